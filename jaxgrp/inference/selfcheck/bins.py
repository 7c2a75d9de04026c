"""A history cut into pieces that each lie in one period, and in one range of time since each intervention."""

from typing import NamedTuple

import numpy as np

from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.history.log.ordering import before, latest
from jaxgrp.history.spans import END, FAILURE, PLANNED, Spans
from jaxgrp.numerics.padding import bucket

_PERIODS = 24
_MONTHS_SHOWN = (12, 96)
"""A dated record of this length goes month by month. A longer one goes by several, and a shorter by equal periods."""
_SHARES = {PLANNED: (0.03, 0.1, 0.25, 0.5, 0.75, 0.9), FAILURE: (0.01, 0.04, 0.15, 0.35, 0.6, 0.85)}
"""Of the time under observation, the shares at which the ranges of time since such an intervention end."""
_SAMPLES = 2000
_SLIVER = 1e-7
_FEWEST_PIECES = 1024


class Axis(NamedTuple):
    """A quantity that runs evenly through the observed part of each span. NaN where it has no value."""

    start: np.ndarray
    stop: np.ndarray
    edges: np.ndarray
    """Of its bins."""

    def crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """The span of each, and the share of that which lies before it."""
        rows = np.flatnonzero(self.stop > self.start)
        start, stop = self.start[rows], self.stop[rows]
        margin = _SLIVER * (stop - start)
        first, last = (np.searchsorted(self.edges, value) for value in (start + margin, stop - margin))
        owner = np.repeat(np.arange(len(rows)), last - first)
        edge = self.edges[np.arange(len(owner)) - (np.cumsum(last - first) - last)[owner]]
        return rows[owner], (edge - start[owner]) / (stop - start)[owner]

    def bins(self, row: np.ndarray, share: np.ndarray) -> np.ndarray:
        """At that share of each span; -1 for none."""
        value = self.start[row] + share * (self.stop - self.start)[row]
        return np.where(np.isnan(value), -1, np.clip(np.searchsorted(self.edges, value) - 1, 0, len(self.edges) - 2))


def _calendar(history: History) -> tuple[np.ndarray, np.ndarray]:
    """When each span came under observation and ended: as moments if there are dates, or else on its own clock."""
    places = history.calendar.places
    times = (np.where(history.rows.observed, time, np.nan) for time in (places.began, places.time))
    start, stop = (time if history.origins is None else months.moments(history, time, places.system) for time in times)
    return start, stop


def _every_month(start: np.ndarray, stop: np.ndarray) -> np.ndarray:
    return np.arange(np.floor(np.nanmin(start) + _SLIVER), np.ceil(np.nanmax(stop) - _SLIVER) + 1)


def periods(history: History) -> Axis:
    start, stop = _calendar(history)
    first, last, (fewest, most) = np.nanmin(start), np.nanmax(stop), _MONTHS_SHOWN
    if history.origins is None or last - first < fewest:
        return Axis(start, stop, np.linspace(first, last, _PERIODS + 1))
    length = next(
        (one for one in (1, 3, 6, 12) if last - first <= one * most), 12 * np.ceil((last - first) / 12 / most)
    )
    return Axis(start, stop, length * _every_month(start / length, stop / length))


def since(history: History, kind: int) -> Axis | None:
    """The running time since the latest intervention of that kind. None if none was followed."""
    rows = history.rows
    opening = latest(rows.first | before(rows.kind == kind))
    counted = rows.observed & ~rows.first[opening]
    if not counted.any():
        return None
    start, stop = (
        np.where(counted, rows.elapsed - rows.elapsed[opening] + time, np.nan) for time in (rows.skip, rows.gap)
    )
    so_far = np.cumsum(np.nan_to_num(stop - start))
    marks = (np.arange(_SAMPLES) + 0.5) / _SAMPLES * so_far[-1]
    at = np.searchsorted(so_far, marks)
    edges = np.array([float(f"{edge:.2g}") for edge in np.quantile(stop[at] - (so_far[at] - marks), _SHARES[kind])])
    # Where times are rounded, as to whole days, an edge between two of them would share out the failures unfairly.
    gaps = history.gaps
    if np.allclose(gaps / gaps.min(), np.round(gaps / gaps.min()), rtol=0, atol=1e-3):
        edges = np.ceil(edges / gaps.min() - 1e-3) * gaps.min()
    return Axis(start, stop, np.array([0, *np.unique(edges[(edges > 0) & (edges < np.nanmax(stop))]), np.inf]))


class Binned(NamedTuple):
    spans: Spans
    """Padded."""
    life: np.ndarray
    month: np.ndarray
    """Counted from the record's first, or 0 throughout if the spans have none."""
    bins: list[np.ndarray]
    """Along each axis."""

    @classmethod
    def of(cls, history: History, axes: list[Axis], dated: bool) -> "Binned":
        rows, count = history.rows, len(history.rows.gap)
        by_month = Axis(*(times := _calendar(history)), _every_month(*times)) if dated else None
        cuts = [axis.crossings() for axis in (*axes, by_month) if axis]
        row, closed = map(np.concatenate, zip(*cuts, (np.arange(count), np.ones(count)), strict=True))
        order = np.lexsort((closed, row))
        row, closed = row[order], closed[order]
        first, last = np.diff(row, prepend=-1) > 0, np.diff(row, append=count) > 0
        opened = np.where(first, 0, before(closed))
        whole, middle = Spans(*(column[row] for column in rows)), (opened + closed) / 2
        length = whole.gap - whole.skip
        month = np.maximum(by_month.bins(row, middle), 0) if by_month else np.zeros(len(row), int)
        spans = whole._replace(
            skip=whole.skip + opened * length,
            gap=np.where(last, whole.gap, whole.skip + closed * length),
            kind=np.where(last, whole.kind, END).astype(np.int32),
            first=whole.first & first,
            month=by_month.edges[month][:, None] if by_month else whole.month,
        )
        padded = spans.padded(bucket(len(row), _FEWEST_PIECES))
        return cls(padded, history.row_life[row], month, [axis.bins(row, middle) for axis in axes])

    @property
    def failed(self) -> np.ndarray:
        return self.spans.failed[: len(self.life)]
