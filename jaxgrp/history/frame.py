"""A history as a table that the reader takes back."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.history.log.events import EVENTS, NEW, START
from jaxgrp.history.spans import END, FAILURE
from jaxgrp.history.timeline import Record, Timeline

if TYPE_CHECKING:
    import pandas as pd


def to_frame(history: Timeline) -> "pd.DataFrame":
    import pandas as pd

    rows, places = history.rows, history.places
    labels = np.array(history.labels or range(1, history.systems + 1), object)
    replaced = np.append(rows.first[1:] & (np.diff(places.system) == 0), False)
    kind = np.where(replaced, NEW, rows.kind)
    columns: dict[str, Any] = {
        "system": labels[places.system],
        "time": rows.period[:, 1] if rows.grouped else places.time,
        "event": np.array(EVENTS)[kind],
        "type": np.where(kind < END, np.array(history.types)[rows.type], ""),
    }
    whole_system = _covariate_columns(history, history.later_covariates)
    if history.origins is not None:
        whole_system["in_service"] = history.origins[places.system]
    details = _job_details(history.record, places.entry) if history.record else {}
    frame = pd.DataFrame(columns | whole_system | details)

    opening, opened = _openings(history)
    starts = frame.iloc[opening][["system", *whole_system]].assign(time=opened, event=EVENTS[START], type="")
    starts = starts.assign(**_covariate_columns(history, rows.covariates[opening]))
    if rows.grouped:  # A period's failures say where it ends.
        frame = frame[(rows.kind != END) | rows.first | (np.roll(rows.kind, 1) != FAILURE)]
    if len(starts):
        frame = pd.concat([starts, frame])[frame.columns].sort_index(kind="stable")
    return frame.reset_index(drop=True)


def _covariate_columns(history: Timeline, table: np.ndarray) -> dict[str, np.ndarray]:
    """With categories as text again."""
    columns = dict(zip(history.covariates, table.T, strict=True))
    for name, values in history.categories.items():
        chosen = sum(number * columns.pop(f"{name}={value}") for number, value in enumerate(values[1:], 1))
        columns[name] = np.array(values)[np.asarray(chosen, int)]
    return columns


def _openings(history: Timeline) -> tuple[np.ndarray, np.ndarray]:
    """The spans in which observation starts or resumes, and when."""
    rows, places = history.rows, history.places
    live = np.flatnonzero(rows.observed | (history.pauses & (places.time > 0)))
    same_system = np.diff(places.system[live], prepend=-1) == 0
    until = np.where(same_system, np.roll(places.time[live], 1), 0)
    resumes = same_system & np.roll(history.pauses[live], 1) & (not rows.grouped)
    # Only a start can carry a value that the system's first event changes.
    changes = ~same_system & history.changes_covariates[live]
    opening = live[(places.began[live] > until) | resumes | changes]
    # A system whose last rows were never observed starts where they end.
    last_live = np.full(history.systems, -1)
    last_live[places.system[live]] = live
    seen_until = np.where(last_live < 0, 0, places.time[last_live])
    closed = (last_live >= 0) & history.pauses[last_live]
    unseen = history.last_rows[(history.ends > seen_until) | closed]
    return np.append(opening, unseen), np.append(places.began[opening], places.time[unseen])


def _job_details(record: Record, entries: np.ndarray) -> dict[str, np.ndarray]:
    """Merged failures add their costs, and end when the last of them does."""
    log, details = record.log, {}
    kept = np.flatnonzero(record.event >= 0)
    if log.finished is not None:
        finished = np.full(len(log.value), np.nan)
        np.fmax.at(finished, record.event[kept], log.finished[kept])
        details["finished"] = finished[entries]
    if log.cost is not None:
        priced = kept[~np.isnan(log.cost[kept])]
        total = np.bincount(record.event[priced], log.cost[priced], len(log.value))
        details["cost"] = np.where(np.isin(entries, record.event[priced]), total[entries], np.nan)
    if log.mode is not None:
        details["mode"] = log.mode[entries]
    if log.meter is not None:
        details["meter_at_event"] = log.meter[entries]
    return details
