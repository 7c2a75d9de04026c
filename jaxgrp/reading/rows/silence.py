"""Whether the systems ran for long before the first row, so that the record cannot have begun when they were new."""

import numpy as np

from jaxgrp.history.log.events import NEW
from jaxgrp.history.units import SECONDS
from jaxgrp.reading.cells.dates import as_date
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.entries import FIRST
from jaxgrp.reading.rows.window import Window

# Silences are in waits between the first rows. Wear with a shape of 2.5 gives a long one in one log of a hundred.
_LONG = 20
_FAIRLY_LONG = 8
_DOUBTFUL_FOR_A_METER = 3.5
_FEW_WAITS, _MANY_WAITS = 10, 30


def doubt(window: Window, is_meter: bool) -> None:
    """A meter that plainly did not start at new needs no question: the window's options are changed."""
    if window.options.start is not None or not window.is_log or not window.entries.log.cumulative:
        return
    if window.dated:
        return _among_dates(window)
    seen, entries = window.seen, window.entries
    leads, waits = seen.first[window.startless & ~np.isnan(seen.first)], seen.early_waits()
    opens_new = np.any((entries.log.kind == NEW) & (entries.log.value <= seen.first[entries.system]))
    if len(waits) < 3 or not len(leads) or opens_new or not np.isnan(window.origin).all():
        return
    silence, ends = leads.mean() / waits.mean(), window.stated_ends()
    trial = len(ends) == window.present.sum() > 1 and not np.ptp(ends)  # All run to one reading, and so from new.
    told = f"On average a system's first row is at {leads.mean():,.0f}, and its next ones {waits.mean():,.0f} apart."
    if is_meter and not trial and silence > _FAIRLY_LONG:
        window.options = Options(start=FIRST).plus(window.options)
        window.notes.append(f"{told} So each is watched from its first reading. If from new, give --start 0.")
    elif silence > (_LONG if trial else _doubtful(len(waits), is_meter)):
        text = f"{told} Is each watched only from its first row, or from new?"
        raise Unclear(text, Options(start=FIRST), Options(start="0"))


def _doubtful(waits: int, is_meter: bool) -> float:
    if waits < _FEW_WAITS:  # Their mean is too uncertain a measure.
        return np.inf
    if is_meter:
        return _DOUBTFUL_FOR_A_METER
    return _LONG if waits < _MANY_WAITS else _LONG / 2


def _among_dates(window: Window) -> None:
    seen, began = window.seen, np.where(window.startless, window.origin, np.nan)
    if np.isnan(began).all() or not np.ptp(seen.times):
        return
    first, year = seen.times.min(), SECONDS["years"]
    silence, usual_wait = first - np.nanmin(began), seen.waits.mean() if len(seen.waits) else 0
    # Wear seldom keeps several systems quiet for a year, or one for longer than it was then watched.
    telling = silence > max(np.ptp(seen.times), year) or np.sum(first - began > year) >= 3
    if seen.silence_in_waits(began) > (_FAIRLY_LONG if telling else _LONG) and silence > 1.5 * usual_wait:
        installed = as_date(np.nanmin(began))
        raise Unclear(
            f"The first system was new on {installed}, but the log has no row before {as_date(first)}. When did the "
            "record begin? Time that was not recorded would count as free of failures, and look like wear.",
            Options(start=as_date(window.turn_of_month(first, later=False))),
            Options(start=installed),
        )
