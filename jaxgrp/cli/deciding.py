"""`jaxgrp maintain` and `jaxgrp report`."""

import textwrap
from json import dumps
from pathlib import Path
from typing import Annotated

import jaxgrp
from jaxgrp.cli.options import (
    Fitting,
    Json,
    Level,
    LogOrFit,
    ModelName,
    Models,
    Plot,
    Reading,
    Refits,
    Uncertainty,
    check_outputs,
    draw,
    numbers,
    obtain_fit,
    option,
)
from jaxgrp.cli.simulating import At
from jaxgrp.cli.terminal import progress, say, show
from jaxgrp.text import printable


def maintain(
    file: LogOrFit,
    reading: Reading,
    fitting: Fitting,
    failure_cost: Annotated[float, option("The cost of one failure with its repair.")],
    service_cost: Annotated[
        float | None, option("The cost of one planned action.", "--service-cost", "--planned-cost")
    ] = None,
    replacement_cost: Annotated[float | None, option("The cost of a new system.")] = None,
    service_repair: Annotated[
        float | None, option("The share of the age that a service leaves: 0 as new, 1 no effect.")
    ] = None,
    service_type: Annotated[str | None, option("Which of the log's planned actions to schedule.")] = None,
    horizon: Annotated[float | None, option("The longest life to consider.")] = None,
    model: ModelName = None,
    at: At = None,
    level: Level = 0.95,
    uncertainty: Uncertainty = True,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Find the service interval and replacement age with the lowest cost rate."""
    check_outputs(file, plot)
    fitted = obtain_fit(file, model, reading, fitting)
    with progress("Costing policies") as report:
        advice = jaxgrp.maintain(
            fitted,
            failure_cost=failure_cost,
            service_cost=service_cost,
            replacement_cost=replacement_cost,
            service_repair=service_repair,
            service_type=service_type,
            horizon=horizon,
            covariates=numbers(at, "--at"),
            level=level,
            uncertainty=uncertainty,
            seed=fitting.seed,
            progress=report,
        )
    show(advice, json)
    draw(plot, "costs", advice)


def report(
    file: LogOrFit,
    reading: Reading,
    fitting: Fitting,
    out: Annotated[Path, option("The HTML page to write.", metavar="FILE")] = Path("report.html"),
    model: Models = None,
    rank_by: Annotated[str, option("The criterion that picks the model.")] = "aicc",
    title: Annotated[str | None, option("The page's heading.")] = None,
    horizon: Annotated[
        float | None, option("How far to forecast. Default: a year, or a quarter of the record.")
    ] = None,
    mission: Annotated[float | None, option("Give the chance of lasting this much more time.")] = None,
    refits: Refits = None,
    json: Json = False,
) -> None:
    """Write one self-contained page, with the conclusion first."""
    from jaxgrp.estimation.saved import is_saved_fit

    check_outputs(file, None, out)
    if is_saved_fit(file):
        subject = obtain_fit(file, model[0] if model else None, reading, fitting)
    else:
        history = reading.read(file)
        with progress("Comparing models") as step:
            subject = jaxgrp.compare(history, model, rank_by=rank_by, progress=step, **fitting.keywords())
    title = title or ("Reliability report" if file == "-" else f"Reliability report: {Path(file).name}")
    with progress("Checking and forecasting") as step:
        conclusions = jaxgrp.write_report(
            subject, out, title=title, horizon=horizon, mission=mission, refits=refits, seed=fitting.seed, progress=step
        )
    if json:
        print(dumps({"format": 1, "report": str(out), "conclusions": conclusions}, indent=2))
    else:
        print("\n\n".join(textwrap.fill(printable(line), 100) for line in conclusions))
    for note in subject.notes:
        say(f"Note: {note}")
    say(f"Wrote {out}")
