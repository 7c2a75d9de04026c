"""`jaxgrp fit` and `jaxgrp compare`."""

from typing import Annotated

import jaxgrp
from jaxgrp.cli.options import (
    DEFAULT_MODEL,
    MODELS,
    File,
    Fitting,
    Json,
    ModelName,
    Plot,
    Reading,
    check_outputs,
    draw,
    option,
)
from jaxgrp.cli.terminal import progress, show


def fit(
    file: File, reading: Reading, fitting: Fitting, model: ModelName = None, plot: Plot = None, json: Json = False
) -> None:
    """Estimate one model from a maintenance log."""
    check_outputs(file, plot)
    history = reading.read(file)
    with progress("Fitting"):
        result = jaxgrp.fit(history, model or DEFAULT_MODEL, **fitting.keywords())
    show(result, json)
    draw(plot, "expected_failures", result)


def compare(
    file: File,
    reading: Reading,
    fitting: Fitting,
    model: Annotated[list[str] | None, option(f"A candidate. Repeatable. {MODELS}", metavar="BASELINE/RULE")] = None,
    rank_by: Annotated[str, option("aicc, bic, log-likelihood or mae.")] = "aicc",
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
