"""One self-contained HTML page: what to do, then the evidence, then an appendix for the statistician."""

from collections.abc import Mapping
from typing import Any

from markupsafe import Markup

from jaxgrp.decisions.classes import Member, Price
from jaxgrp.decisions.fleet.modes import ASSUMPTION, mode_table
from jaxgrp.estimation.result import Fit
from jaxgrp.files import PathLike, check_target, write_csv, write_text
from jaxgrp.history.history import History
from jaxgrp.inference.compare_result import Comparison
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.systems import shown_of
from jaxgrp.numerics.batching import Progress
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import as_command
from jaxgrp.report import plots
from jaxgrp.report.assessment import Assessment, Request, assess
from jaxgrp.report.figure import new_axes
from jaxgrp.report.first_page.brief import Brief
from jaxgrp.report.html import figure, render
from jaxgrp.report.plant import Plant
from jaxgrp.report.workbook import check_workbook, write_workbook

_VECTOR_UP_TO = 2000


def write_report(
    subject: History | Posterior | Fit | Comparison,
    out: PathLike,
    *,
    title: str = "Reliability report",
    horizon: float | None = None,
    mission: float | None = None,
    lead_time: float | None = None,
    service_level: float = 0.95,
    failure_cost: Price = None,
    service_cost: Price = None,
    replacement_cost: Price = None,
    downtime_cost: Price = None,
    service_repair: float | None = None,
    service_type: str | None = None,
    life: float | None = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    uncertainty: bool = True,
    csv: PathLike | None = None,
    workbook: PathLike | None = None,
    refits: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> list[str]:
    """Write one self-contained HTML page with the advice, the forecast and the evidence for them.

    Args:
        subject: A posterior, a history to infer from, one fit, or a comparison. Of a comparison it takes the best model
            that has a finite maximum and ruled out no failure in the backtest. A history with `classes` gets a
            page for the plant, and one for each class. Each cost may then be a dict by class.
        out: The HTML file to write.
        title: The page's heading.
        horizon: How far the forecast looks ahead. None takes a year. If the record has no calendar unit or is shorter,
            it takes a quarter of the record, and at least one service cycle.
        mission: A time for which to give the chance of no failure.
        lead_time: How long a spare takes to arrive. It gives the stock of spares to hold.
        service_level: The chance that the stock lasts through a lead time.
        failure_cost: The cost of one failure with its repair. Costs left out come from the log, as in `maintain`.
        service_cost: The cost of one service.
        replacement_cost: The cost of a new system.
        downtime_cost: The cost of one hour down, which adds to each job's cost as in `maintain`.
        service_repair: For the advice, the share of the whole age that a service leaves. None lets it act as the log's
            services did.
        service_type: Which of the log's planned actions to advise on. None takes the dearest, or with no costs the
            rarest.
        life: The life over which plans are costed, which `maintain` calls `horizon`.
        covariates: The values to advise for, by name. Those left out take the fleet's average.
        level: The level of the intervals of the forecast and the advice.
        uncertainty: Whether those two allow for the uncertainty of the model and its parameters.
        csv: A file that gets a row for each system. None writes none.
        workbook: An .xlsx file that gets the budget by month and the jobs due. None writes none.
        refits: The number of simulated samples behind the checks. None takes 1,000, or down to 100 where refits are
            slow.
        seed: The same seed gives the same result.
        progress: Called with the amount of work done and the total.

    Returns:
        The conclusions of its first page, as sentences.
    """
    check_target(out)
    if csv:
        check_target(csv, out)
    if workbook:
        check_workbook(workbook, covariates)
    maintenance = {
        "failure_cost": failure_cost,
        "service_cost": service_cost,
        "replacement_cost": replacement_cost,
        "downtime_cost": downtime_cost,
        "service_repair": service_repair,
        "service_type": service_type,
        "horizon": life,
        "covariates": covariates,
    }
    request = Request(horizon, mission, lead_time, service_level, level, uncertainty, maintenance, refits, seed)
    found: Assessment | Plant
    if isinstance(subject, History) and subject.classes:
        found = Plant.of(subject, request, progress, lambda own: own)
    else:
        found = assess(subject, request.for_class(None), progress)
    conclusions = write_page(found, out, title)
    if csv:
        write_csv(csv, found.systems())
    if workbook:
        write_workbook(found.history, members_of(found), workbook, seed)
    return conclusions


def members_of(found: Assessment | Plant) -> list[Member]:
    return found.members if isinstance(found, Plant) else [Member("Fleet", found.history, found)]


def write_page(found: Assessment | Plant, out: PathLike, title: str, command: str | None = None) -> list[str]:
    def picture(plot: str, of: Any, description: str, wide: bool = False, **options: Any) -> Markup:
        vector = len(found.history.rows.gap) <= _VECTOR_UP_TO
        ax = getattr(plots, plot)(of, new_axes(*((8.4, 4.0) if wide else (4.9, 3.5))), **options)
        return figure(ax, plot.replace("_", " "), description, vector)

    helpers = {"picture": picture, "mode_table": mode_table, "of_modes": ASSUMPTION, "shown_of": shown_of}
    helpers["flags"] = (
        as_command(Options(**options).flags()) if (options := found.history.reading.get("options")) else ""
    )
    if isinstance(found, Plant):
        write_text(out, render("plant.html", plant=found, title=title, command=command, **helpers))
        return found.sentences()
    brief = Brief(found)
    write_text(out, render("page.html", found=found, brief=brief, title=title, command=command, **helpers))
    return brief.sentences()
