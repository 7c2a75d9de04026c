"""What a log says of each job under observation: how long it kept its system down, its cost and its failure mode."""

from typing import NamedTuple

import numpy as np

from jaxgrp.history.log.downtime import down_until
from jaxgrp.history.log.events import NEW
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.history.timeline import Timeline


class Jobs(NamedTuple):
    """One entry for each failure, planned event and replacement, in order of system and time."""

    row: np.ndarray
    """The span that it ends. Failures that were merged share one."""
    kind: np.ndarray
    length: np.ndarray
    """NaN if the log does not say, as for `cost`."""
    down: np.ndarray
    """The part of its length that no earlier job covers, and that lies within the record."""
    cost: np.ndarray
    mode: np.ndarray
    """Empty if the log does not say."""

    @classmethod
    def of(cls, history: Timeline) -> "Jobs":
        if (record := history.record) is None:
            return cls(*(np.empty(0, kind) for kind in (int, int, float, float, float, str)))
        log, calendar = record.log, history.calendar
        row_of = np.full(len(log.value), -1)
        # A replacement may close two spans, of which the first is its own.
        row_of[calendar.places.entry[::-1]] = np.arange(len(calendar.places.entry))[::-1]
        rows = np.where(record.event < 0, -1, row_of[record.event])
        counted = np.where(log.kind == FAILURE, calendar.rows.failed[rows], np.isin(log.kind, (PLANNED, NEW)))
        supposed = (log.kind == PLANNED) & (log.row == 0)
        entries = np.flatnonzero(counted & ~supposed & (rows >= 0))
        entries = entries[np.argsort(rows[entries], kind="stable")]
        rows = rows[entries]

        def detail(column: np.ndarray | None, blank: object) -> np.ndarray:
            return np.full(len(entries), blank) if column is None else column[entries]

        system, start, finished = calendar.row_system[rows], calendar.row_time[rows], detail(log.finished, np.nan)
        until = np.minimum(down_until(system, start, finished), calendar.ends[system])
        covered = np.where(np.diff(system, prepend=-1) == 0, np.roll(until, 1), 0)
        down = np.where(np.isnan(finished), np.nan, until - np.maximum(start, covered))
        length = finished - log.value[entries]
        return cls(rows, log.kind[entries], length, down, detail(log.cost, np.nan), detail(log.mode, ""))

    def where(self, chosen: np.ndarray) -> "Jobs":
        return Jobs(*(column[chosen] for column in self))

    @property
    def failures(self) -> "Jobs":
        return self.where(self.kind == FAILURE)

    @property
    def replacements(self) -> "Jobs":
        return self.where(self.kind == NEW)

    def services(self, history: Timeline, label: str) -> "Jobs":
        return self.where((self.kind == PLANNED) & (np.array(history.types)[history.rows.type[self.row]] == label))

    def mean_cost(self) -> float | None:
        """Of one stoppage, whose jobs add up. None if no job has a cost, or all are free."""
        priced = self.where(~np.isnan(self.cost))
        return float(priced.cost.sum() / len(np.unique(priced.row))) if priced.cost.sum() > 0 else None

    def stoppages(self) -> np.ndarray:
        """The length of each whose jobs have an end. Jobs that begin together last as long as the longest."""
        timed = self.where(~np.isnan(self.length))
        return np.maximum.reduceat(timed.length, np.unique(timed.row, return_index=True)[1])
