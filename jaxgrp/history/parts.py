"""A part of a history, as the models take it: some of its systems, or what was known at some moment."""

import dataclasses

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.spans import END, Spans
from jaxgrp.history.timeline import Placement, Timeline


def _rows_of(history: Timeline, kept: np.ndarray) -> tuple[Spans, Placement]:
    places = Placement(*(column[kept] for column in history.places))
    system = np.unique(places.system, return_inverse=True)[1]
    return Spans(*(column[kept] for column in history.rows)), places._replace(system=system)


def _part(
    history: History, kept: np.ndarray, running: tuple[Spans, Placement], calendar: tuple[Spans, Placement]
) -> History:
    systems = np.unique(history.row_system[kept])
    part = dataclasses.replace(
        history,
        spans=running[0],
        placement=running[1],
        on_calendar=history.on_calendar and calendar,
        labels=tuple(history.labels[system] for system in systems.tolist()),
        last_covariates=None,
        meter=history.meter and history.meter._replace(recent=history.meter.recent[systems]),
        sequel=None,
        reworked=True,
    )
    return History.of(part)


def of_systems(history: History, systems: np.ndarray) -> History:
    kept = np.isin(history.row_system, systems)
    return _part(history, kept, _rows_of(history, kept), _rows_of(history.calendar, kept))


def _shortened(rows: Spans, places: Placement, lost: np.ndarray) -> tuple[Spans, Placement]:
    """Each span by so much at its end. One that loses any is closed by an end."""
    gap, time = rows.gap - lost, places.time - lost
    rows = rows._replace(
        gap=gap, skip=np.minimum(rows.skip, gap), kind=np.where(lost > 0, END, rows.kind).astype(np.int32)
    )
    return rows, places._replace(time=time, began=np.minimum(places.began, time))


def until(history: History, times: np.ndarray) -> History:
    """Up to that time on each system's calendar. Systems that were not yet watched are left out.

    It keeps the whole history's padding, so that it needs no kernels of its own.
    """
    calendar, watched = history.calendar, history.calendar.starts < times
    over = np.maximum(calendar.row_time - times[history.row_system], 0)
    previous_over = np.where(
        np.isin(np.arange(len(over)), history.first_rows), -1, np.roll(calendar.row_time - times[history.row_system], 1)
    )
    kept = watched[history.row_system] & (previous_over < 0)
    (rows, places), (dated_rows, dated_places) = _rows_of(history, kept), _rows_of(calendar, kept)
    # Within a span, the running clock is taken to keep an even pace.
    share = over[kept] / np.where(over[kept] > 0, dated_rows.gap, 1)
    lost = share * rows.gap if history.on_calendar else over[kept]
    part = _part(history, kept, _shortened(rows, places, lost), _shortened(dated_rows, dated_places, over[kept]))
    return dataclasses.replace(part, whole=history)
