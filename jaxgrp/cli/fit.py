"""`jaxgrp fit`."""

from pathlib import Path
from typing import Annotated, Any

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.options import Fitting, Reading, check_outputs, draw, obtain_fit, only_model, option
from jaxgrp.cli.terminal import progress, say, show
from jaxgrp.errors import require_choice, require_level


def fit(
    files: options.Log,
    reading: Reading,
    fitting: Fitting,
    model: options.ModelName = None,
    intervals: Annotated[str, option("profile, bootstrap, wald or none.")] = "profile",
    level: options.Level = 0.95,
    checks: Annotated[bool, option("Add tests of fit, of repair and of trend.", "--checks")] = False,
    target_mtbf: Annotated[
        float | None, option("For weibull/minimal: give the time until this MTBF is reached.")
    ] = None,
    refits: options.Refits = None,
    out: Annotated[Path | None, option("Save the fit as JSON, for the other commands.", metavar="FILE")] = None,
    plot: options.Plot = None,
    json: options.Json = False,
) -> None:
    """Estimate one model from a maintenance log."""
    from jaxgrp.inference.growth import why_no_growth
    from jaxgrp.inference.intervals import METHODS
    from jaxgrp.report.checked_fit import CheckedFit

    require_choice("kind of interval", intervals, (*METHODS, "none"))
    require_level(level)
    check_outputs(reading.inputs(files), plot, out)
    result = obtain_fit(files, only_model(model), reading, fitting)
    if out:
        result.save(out)
        say(f"Wrote {out}")
    growth = None
    if target_mtbf is not None or not why_no_growth(result):
        growth = jaxgrp.reliability_growth(result, target_mtbf=target_mtbf, level=level)
    with progress("Intervals and checks") as report:
        shared: dict[str, Any] = {"refits": refits, "seed": fitting.seed, "progress": report}
        limits = None if intervals == "none" else result.intervals(intervals, level=level, **shared)
        tests = jaxgrp.check(result, **shared) if checks and result.status != "unbounded" else None
    show(CheckedFit(result, limits, tests, growth), json)
    draw(plot, "expected_failures", result)
