"""What the self-contained pages share. A user's text stays text in them."""

import base64
import io
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.axes import Axes

import jaxgrp
from jaxgrp.display.tables import Table
from jaxgrp.report.figure import draw_into
from jaxgrp.text import printable


def figure(ax: Axes, name: str, description: str, vector: bool = True) -> Markup:
    (kind, mime), buffer = ("svg", "svg+xml") if vector else ("png", "png"), io.BytesIO()
    draw_into(ax, buffer, kind, dpi=170)
    source = f"data:image/{mime};base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Markup('<figure><img src="{}" alt="{}"><figcaption>{}</figcaption></figure>').format(
        source, name, description
    )


def _block(item: str | Table) -> Markup:
    if isinstance(item, Table):
        return Markup(f'<div class="table">{item.html()}</div>')
    return Markup("<p>{}</p>").format(printable(item))


def render(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("jaxgrp.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(str(value)),
    )
    environment.globals.update(values, block=_block, version=jaxgrp.__version__)
    return environment.get_template(template).render()
