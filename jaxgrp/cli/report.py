"""`jaxgrp report`."""

import textwrap
from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.options import Fitting, Reading, check_outputs, export, obtain, option, pairs, subject_from
from jaxgrp.cli.terminal import COMMAND, progress, say
from jaxgrp.text import listed, printable

if TYPE_CHECKING:
    from jaxgrp.cli.options import Source
    from jaxgrp.estimation.result import Fit
    from jaxgrp.inference.compare_result import Comparison
    from jaxgrp.inference.posterior.result import Posterior


def report(
    files: options.LogOrSaved,
    reading: Reading,
    fitting: Fitting,
    out: Annotated[Path, option("The HTML page to write.", metavar="FILE")] = Path("report.html"),
    model: options.Models = None,
    rank_by: Annotated[str | None, option("Pick one model by this criterion, in place of weighing them.")] = None,
    title: Annotated[str | None, option("The page's heading.")] = None,
    horizon: Annotated[
        float | None, option("How far to forecast. Default: a year, or a quarter of the record.")
    ] = None,
    mission: Annotated[float | None, option("Give the chance of lasting this much more time.")] = None,
    lead_time: options.LeadTime = None,
    service_level: options.ServiceLevel = 0.95,
    failure_cost: options.FailureCost = None,
    service_cost: options.ServiceCost = None,
    replacement_cost: options.ReplacementCost = None,
    downtime_cost: options.DowntimeCost = None,
    service_repair: options.ServiceRepair = None,
    service_type: options.ServiceType = None,
    life: Annotated[float | None, option("How long a system is kept. Default: as long as the record shows.")] = None,
    at: options.At = None,
    level: options.Level = 0.95,
    uncertainty: options.Uncertainty = True,
    csv: options.Csv = None,
    workbook: Annotated[
        Path | None, option("Write the budget by month and the jobs due to this .xlsx file.", metavar="FILE")
    ] = None,
    refits: options.Refits = None,
    json: options.Json = False,
) -> None:
    """Write one self-contained page, which begins with what to do."""
    from jaxgrp.report.assessment import Assessment, Request, assess
    from jaxgrp.report.page import members_of, write_page
    from jaxgrp.report.plant import Plant
    from jaxgrp.report.workbook import check_workbook, write_workbook

    check_outputs(reading.inputs(files), None, out, csv, workbook)
    if workbook:
        check_workbook(workbook, at)
    prices = options.prices(
        failure_cost=failure_cost,
        service_cost=service_cost,
        replacement_cost=replacement_cost,
        downtime_cost=downtime_cost,
    )
    source = obtain(files, model, reading, fitting)

    def subject_of(own: "Source") -> "Posterior | Fit | Comparison":
        if isinstance(own, jaxgrp.History) and (rank_by or fitting.asks_for_a_fit(model)):
            with progress("Comparing models") as step:
                return jaxgrp.compare(own, model, rank_by=rank_by or "aicc", progress=step, **fitting.keywords())
        return subject_from(own, model, fitting)

    names = listed([Path(file).name.removeprefix("example:") for file in files if file != "-"], 3)
    title = title or f"Reliability report: {names}".removesuffix(": ")
    maintenance = {
        **prices,
        "service_repair": service_repair,
        "service_type": service_type,
        "horizon": life,
        "covariates": pairs(at, "--at"),
    }
    request = Request(horizon, mission, lead_time, service_level, level, uncertainty, maintenance, refits, fitting.seed)
    found: Assessment | Plant
    if isinstance(source, jaxgrp.History) and source.classes:
        with progress("Classes") as step:
            found, notes = Plant.of(source, request, step, subject_of), source.notes
    else:
        request, subject = request.for_class(None), subject_of(source)
        with progress("Checking and forecasting") as step:
            found, notes = assess(subject, request, step), subject.notes
    conclusions = write_page(found, out, title, COMMAND.get())
    if json:
        document = {"format": 1, "report": str(out), "conclusions": conclusions} | found.evidence()
        print(dumps(document, indent=2, allow_nan=False))
    else:
        print("\n\n".join(textwrap.fill(printable(line), 100) for line in conclusions))
    for note in notes:
        say(f"Note: {note}")
    say(f"Wrote {out}")
    export(csv, found.systems)
    if workbook:
        write_workbook(found.history, members_of(found), workbook, fitting.seed)
        say(f"Wrote {workbook}")
