"""One self-contained HTML page: what to do, then the evidence, then an appendix for the statistician."""

import base64
import io
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import jinja2
from markupsafe import Markup

import jaxgrp
from jaxgrp.decisions.fleet.modes import ASSUMPTION, mode_table
from jaxgrp.display.tables import Table
from jaxgrp.estimation.result import Fit
from jaxgrp.files import PathLike, check_target, write_csv, write_text
from jaxgrp.history.history import History
from jaxgrp.inference.compare_result import Comparison
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.systems import shown_of
from jaxgrp.numerics.batching import Progress
from jaxgrp.report import plots
from jaxgrp.report.assessment import Assessment, Request, assess
from jaxgrp.report.figure import new_axes
from jaxgrp.report.first_page.brief import Brief
from jaxgrp.text import printable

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
    failure_cost: float | None = None,
    service_cost: float | None = None,
    replacement_cost: float | None = None,
    service_repair: float | None = None,
    service_type: str | None = None,
    life: float | None = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    uncertainty: bool = True,
    csv: PathLike | None = None,
    refits: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> list[str]:
    """Write the report on a history or its posterior, on a comparison's winner, or on one fit. Returns its conclusions.

    The forecast looks `horizon` ahead: by default a year. If the record has no calendar unit or is shorter, it looks
    a quarter of the record ahead, and at least one service cycle. The other options are those of `forecast` and
    `maintain`, whose horizon is `life` here. `csv` gets a row for each system.
    """
    check_target(out)
    if csv:
        check_target(csv, out)
    maintenance = {
        "failure_cost": failure_cost,
        "service_cost": service_cost,
        "replacement_cost": replacement_cost,
        "service_repair": service_repair,
        "service_type": service_type,
        "horizon": life,
        "covariates": covariates,
    }
    request = Request(horizon, mission, lead_time, service_level, level, uncertainty, maintenance, refits, seed)
    found = assess(subject, request, progress)
    conclusions = write_page(found, out, title)
    if csv:
        write_csv(csv, found.systems())
    return conclusions


def write_page(found: Assessment, out: PathLike, title: str) -> list[str]:
    def picture(plot: str, of: Any, description: str, wide: bool = False, **options: Any) -> Markup:
        draw: Callable[..., Any] = getattr(plots, plot)
        kind, mime = ("svg", "svg+xml") if len(found.history.rows.gap) <= _VECTOR_UP_TO else ("png", "png")
        ax, buffer = new_axes(*((8.4, 4.0) if wide else (4.9, 3.5))), io.BytesIO()
        draw(of, ax, **options).figure.savefig(buffer, format=kind, dpi=170)
        source = f"data:image/{mime};base64,{base64.b64encode(buffer.getvalue()).decode()}"
        return Markup('<figure><img src="{}" alt="{}"><figcaption>{}</figcaption></figure>').format(
            source, plot.replace("_", " "), description
        )

    def block(item: str | Table) -> Markup:
        if isinstance(item, Table):
            return Markup(f'<div class="table">{item.html()}</div>')
        return Markup("<p>{}</p>").format(printable(item))

    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    template = environment.from_string((resources.files("jaxgrp.report") / "page.html").read_text("utf-8"))
    brief = Brief(found)
    template.globals.update(picture=picture, block=block, mode_table=mode_table, of_modes=ASSUMPTION, shown_of=shown_of)
    write_text(out, template.render(found=found, brief=brief, title=title, version=jaxgrp.__version__))
    return brief.sentences()
