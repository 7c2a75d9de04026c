"""`jaxgrp fit` and `jaxgrp compare`."""

from pathlib import Path
from typing import Annotated

import jaxgrp
from jaxgrp.cli.options import (
    MODELS,
    File,
    Fitting,
    Json,
    ModelName,
    Plot,
    Reading,
    check_outputs,
    draw,
    obtain_fit,
    option,
)
from jaxgrp.cli.terminal import progress, say, show


def fit(
    file: File,
    reading: Reading,
    fitting: Fitting,
    model: ModelName = None,
    out: Annotated[Path | None, option("Save the fit as JSON, for the other commands.", metavar="FILE")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Estimate one model from a maintenance log."""
    check_outputs(file, plot, out)
    result = obtain_fit(file, model, reading, fitting)
    if out:
        result.save(out)
        say(f"Wrote {out}")
    show(result, json)
    draw(plot, "expected_failures", result)


def compare(
    file: File,
    reading: Reading,
    fitting: Fitting,
    model: Annotated[list[str] | None, option(f"A candidate. Repeatable. {MODELS}", metavar="BASELINE/RULE")] = None,
    rank_by: Annotated[str, option("aicc, bic, log-likelihood, mae or mse.")] = "aicc",
    replications: Annotated[int | None, option("For Monte Carlo. Default: up to 10,000.")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Fit the candidate models, validate each by Monte Carlo, and rank them."""
    check_outputs(file, plot)
    history = reading.read(file)
    with progress("Comparing models") as report:
        result = jaxgrp.compare(
            history, model, rank_by=rank_by, replications=replications, progress=report, **fitting.keywords()
        )
    show(result, json)
    draw(plot, "comparison", result)
