"""`jaxgrp compare`."""

from typing import Annotated

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.options import Fitting, Reading, check_outputs, draw, option
from jaxgrp.cli.terminal import progress, show


def compare(
    files: options.Log,
    reading: Reading,
    fitting: Fitting,
    model: options.Models = None,
    rank_by: Annotated[str, option("aicc, bic, log-likelihood, mae, mse or backtest.")] = "aicc",
    backtest: Annotated[bool, option("Score each model out of sample.")] = True,
    replications: Annotated[int | None, option("For Monte Carlo. Default: up to 3,072, stratified.")] = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Fit the candidate models, validate each by Monte Carlo, and rank them."""
    check_outputs(reading.inputs(files), plot)
    history = reading.read(files)
    with progress("Comparing models") as report:
        result = jaxgrp.compare(
            history,
            model,
            rank_by=rank_by,
            backtest=backtest,
            replications=replications,
            progress=report,
            **fitting.keywords(),
        )
    show(result, json)
    draw(plot, "comparison", result)
