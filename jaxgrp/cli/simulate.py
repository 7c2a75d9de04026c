"""`jaxgrp simulate`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.options import Fitting, Reading, check_outputs, numbers, obtain_fit, only_model, option, pairs
from jaxgrp.cli.terminal import progress, say, show
from jaxgrp.errors import InputError
from jaxgrp.files import write_csv


def simulate(
    reading: Reading,
    fitting: Fitting,
    files: Annotated[
        list[str] | None, typer.Argument(metavar="[FILE...]", help="A saved fit, or a log to fit first.")
    ] = None,
    model: options.ModelName = None,
    values: Annotated[
        list[str] | None, option("A parameter's value. Repeatable.", "--set", metavar="NAME=VALUE")
    ] = None,
    horizon: Annotated[float | None, option("Stop each path at this time.")] = None,
    events: Annotated[int | None, option("Stop each path after this many failures.")] = None,
    paths: Annotated[int, option("How many systems to simulate.")] = 10_000,
    types: options.Types = None,
    at: options.At = None,
    service_every: Annotated[float | None, option("Add a planned intervention at each multiple of this time.")] = None,
    service_type: Annotated[str, option("Its type.")] = "planned",
    from_date: Annotated[
        str | None,
        option("The date of time 0, which +season, +change and +months need.", "--from", metavar="DATE"),
    ] = None,
    max_events: Annotated[int, option("Give up on a path with more failures than this.")] = 100_000,
    out: Annotated[Path | None, option("Write every failure to this CSV file.", metavar="FILE")] = None,
    json: options.Json = False,
) -> None:
    """Simulate new systems, from parameter values or from a fit."""
    from jaxgrp.history.log import categories
    from jaxgrp.models.family import model_from
    from jaxgrp.simulation.summary import SimulationSummary

    check_outputs(reading.inputs(files), None, out)
    fitting.fix = [*(fitting.fix or ()), *(values or ())] or None
    chosen = options.parse_types(types)
    if files:
        fitted = obtain_fit(files, only_model(model), reading, fitting)
        process, notes, unit = fitted.model, list(fitted.notes), fitted.history.unit
        chosen = chosen or dict(zip(fitted.history.types, fitted.history.type_shares(), strict=True))
    elif fitting.fix:
        process, notes = model_from(only_model(model) or options.DEFAULT_MODEL, numbers(fitting.fix, "--set")), []
        unit = reading.unit
    else:
        raise InputError("Give a FILE, or the parameters: --set scale=100 --set shape=2 --set repair=0.3.")
    with progress("Simulating") as report:
        result = jaxgrp.simulate(
            process,
            horizon=horizon,
            events=events,
            paths=paths,
            seed=fitting.seed,
            types=chosen,
            covariates=categories.chosen(pairs(at, "--at"), fitted.history.categories if files else {}),
            service_every=service_every,
            service_type=service_type,
            start=from_date,
            unit=unit if from_date and unit else "days",
            max_events=max_events,
            progress=report,
        )
    show(SimulationSummary(process, result, notes), json)
    if out:
        write_csv(out, result.to_frame())
        say(f"Wrote {out}")
