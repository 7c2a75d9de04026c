"""Making and saving figures without touching Matplotlib's global state."""

import re
import warnings
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from jaxgrp.errors import InputError
from jaxgrp.files import PathLike, replacing
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.history.timeline import Timeline
from jaxgrp.text import printable

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
INK = "#222222"
_MISSING_GLYPH = r"Glyph \d+ .*missing from|Matplotlib currently does not support"
_NO_FONT = (
    "The plots' font lacks the script of some names, which show as boxes there. Text and tables have them right. "
    "To mend it, name a font that has the script under font.family in a matplotlibrc file."
)


def literal(text: str) -> str:
    """A user's label, which Matplotlib must not read as mathematics."""
    return printable(text).replace("$", r"\$")


def time_label(history: Timeline, what: str = "Time") -> str:
    return literal(f"{what} ({history.unit})" if history.unit else what)


def show_dates(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=8)
    ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator), label_text="Date")


def on_clock(ax: Axes, history: History, times: ArrayLike, system: int | None = None) -> np.ndarray:
    """Times along the x axis: as dates, if they are one system's or all the systems began together."""
    if history.origins is None or (system is None and np.any(history.origins != history.origins[0])):
        return np.asarray(times)
    show_dates(ax)
    return dates.moments(history, times, system or 0)


def band(ax: Axes, x: Any, lower: Any, upper: Any, alpha: float, colour: str = COLOURS[0], **style: Any) -> None:
    """Shade an interval round a curve."""
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, lw=0, **style)


def per_time(history: History, what: str) -> str:
    return literal(f"{what} per {(history.unit or 'unit of time').removesuffix('s')}")


def new_axes(width: float = 7.5, height: float = 4.4) -> Axes:
    return Figure(figsize=(width, height), layout="constrained").add_subplot()


def prepare(ax: Axes | None, **labels: Any) -> Axes:
    """The given axes, or pyplot's new ones so that a notebook shows them."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(figsize=(7.5, 4.4), layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
    ax.set(**labels)
    return ax


def picture_format(target: PathLike) -> str:
    kind = Path(target).suffix[1:].lower() or "png"
    if kind not in FigureCanvasBase.get_supported_filetypes() or kind == "pgf":
        raise InputError(f"Cannot draw a .{kind} file. Use .png, .svg or .pdf.")
    return kind


def save(ax: Axes, target: PathLike) -> None:
    with replacing(target) as temporary:
        draw_into(ax, temporary, picture_format(target), dpi=130)


def draw_into(ax: Axes, target: Path | BinaryIO, kind: str, dpi: int) -> None:
    """Matplotlib warns of each character that its font lacks. This says so once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH)
        ax.figure.savefig(target, format=kind, dpi=dpi)  # type: ignore[union-attr]
    messages = (_NO_FONT if re.match(_MISSING_GLYPH, str(one.message)) else one.message for one in caught)
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=3)
