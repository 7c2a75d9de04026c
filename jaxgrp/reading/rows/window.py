"""When the record began and ended, for the systems that have no start or end of their own."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.log.events import NEW, START
from jaxgrp.history.log.sightings import Sightings
from jaxgrp.history.spans import END, PLANNED
from jaxgrp.reading.cells.dates import as_date
from jaxgrp.reading.cells.grammar import DAY
from jaxgrp.reading.cells.meanings import IGNORE, INSTALLED
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.entries import FIRST, LAST, Entries
from jaxgrp.text import count_of, listed

NO_REGISTER = (
    "A system that had no row is not in this log. If there are any, each system's rate is too high, and the fleet's "
    "forecast leaves out their failures. List all the systems with --assets."
)
_FEWEST_ROWS = 12
"""Fewer say too little of the period that they come from."""
_NEAR_THE_EDGE = 0.05
"""If every system has an event within this share of the period from its edge, their own events serve as edges."""
_ROUNDING, _ROUNDING_WAITS = 0.02, 6
"""An edge moves to the turn of the month, if that adds no more than this share and this many of the fleet's waits."""
_PLAIN_STAGGER, _DOUBTFUL_STAGGER = 3.0, 1.8
"""Repeat calls, or a rate that falls, can lengthen the last silences about twofold."""


class Rows(NamedTuple):
    """Every row that shows that its system was watched, even if it is left out."""

    system: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    kept: np.ndarray


class Window:
    """Arrays have an entry for each system."""

    def __init__(self, entries: Entries, rows: Rows, options: Options, dated: bool, notes: list[str]) -> None:
        self.entries, self.options, self.dated, self.notes = entries, options, dated, notes
        self.size = int(max(entries.system.max(), rows.system.max(initial=0))) + 1
        self.present = self._any(np.ones(len(entries.system), bool))
        kind, time = entries.log.kind, entries.log.value
        jobs = ~np.isin(rows.kind, (START, END, INSTALLED))
        routine = np.isin(rows.kind, (PLANNED, IGNORE))
        self.seen = Sightings(rows.system, np.where(jobs, rows.time, np.nan), routine, self.size)
        event_times = np.where(jobs & (rows.kind != IGNORE), rows.time, np.nan)
        self.first_event, self.last_event = _extremes(rows.system, event_times, self.size)
        self.first_kept, self.last_kept = _extremes(rows.system[rows.kept], rows.time[rows.kept], self.size)
        self.latest = np.nanmax(rows.time, initial=-np.inf)

        opens = (kind == INSTALLED) | ((kind == NEW) & (time <= self.seen.first[entries.system]) & dated)
        self.origin = _extremes(entries.system, np.where(opens, time, entries.in_service), self.size)[0]
        self.startless = self.present & ~self._any((kind == START) | ~np.isnan(entries.entry))
        self.endless = self.present & ~self._any((kind == END) | ~np.isnan(entries.exit) | (entries.count == 0))
        lifetimes = self.seen.counts.max() <= 1 and not np.isnan(self.origin).all() and options.assets is None
        self.is_log = len(self.seen.waits) + self.present.sum() > 2 and not lifetimes and options.ties != "grouped"
        # A row for every day shows the period of a lone system too.
        self.diary = bool(np.sum(rows.kind == IGNORE) > 5 * np.sum(rows.kind != IGNORE))
        fleet = self.present.sum() > 1 or self.diary
        enough = len(self.seen.times) >= _FEWEST_ROWS or options.assets is not None or options.as_of is not None
        self.one_period = bool(dated and self.is_log and fleet and enough)
        self.opening = float(entries.start[0])
        """When the whole record began, if it is known."""

    def _any(self, marked: np.ndarray) -> np.ndarray:
        return np.bincount(self.entries.system[marked], minlength=self.size) > 0

    def _names(self, chosen: np.ndarray) -> str:
        return listed(np.unique(self.entries.log.system[chosen[self.entries.system]]).tolist())

    def applied(self, cut: float) -> Entries:
        """The entries with their starts and ends. `cut` is the time of --as-of, if the log goes on past it."""
        entries = self.entries
        end, one_period = self._ends(cut)
        start = self._starts(one_period)
        if self.options.ties == "grouped" and np.any(self.first_kept <= start):
            raise InputError("Counts for each period cannot be cut by --start. Give the start of the first period.")
        start = np.where(self.startless & ~(start <= self.origin), start, np.nan)
        if late := int(np.sum(start > (self.origin if self.dated else np.nan_to_num(self.origin)))):
            self.notes.append(
                f"Nothing is known of {count_of(late, 'system')} before the record. That time is not counted as free "
                "of failures. Unless another note says so, nothing in it is taken to have made a system younger."
            )
        if self.one_period and self.options.assets is None and np.min(self.seen.counts[self.present]) in (1, 2):
            self.notes.append(NO_REGISTER)
        entries = dataclasses.replace(entries, start=start[entries.system], end=end[entries.system])
        if (unborn := (self.origin > end) & (self.seen.counts == 0)).any():
            self.notes.append(f"Left out, as installed after the record ends: {self._names(unborn)}.")
            entries = entries.take(np.flatnonzero(~unborn[entries.system]))
        return entries

    def _starts(self, one_period: bool) -> np.ndarray:
        if not np.isnan(self.opening):
            return np.full(self.size, self.opening)
        seen, ageless = self.seen, np.isnan(self.origin) & self.dated
        own = np.where(self.first_event < np.fmin(self.first_kept, np.inf), self.first_event, np.nan)
        if self.options.start == FIRST:
            return np.where(ageless, own, np.fmin(self.first_event, np.fmin(self.first_kept, self.entries.end[0])))
        if one_period and (shared := ageless & self.startless).any():
            opening = self.turn_of_month(seen.times.min(), later=False)
            leads = seen.first - seen.times.min()
            late = shared & seen.absent(leads)
            staggered = 2 * late.sum() >= shared.sum() or seen.stagger(leads, shared) > _DOUBTFUL_STAGGER
            if not (staggered or self._near(self.first_event - opening, shared)):
                self.opening = opening
                others = f", apart from {self._names(late)}, whose rows begin much later" if late.any() else ""
                self.notes.append(
                    f"The record is taken to begin on {as_date(opening)} for all systems{others}. "
                    "If not, give --start DATE, or --start first for each system's own first event."
                )
                own = np.where(late, np.where(seen.first < self.first_kept, seen.first, own), opening)
        return np.where(ageless, own, np.nan)

    def _ends(self, cut: float) -> tuple[np.ndarray, bool]:
        """Also whether they leave it likely that the export covers one period."""
        if not np.isnan(given := self.entries.end[0]):
            return np.full(self.size, given), self.one_period
        seen, one_period = self.seen, self.one_period
        own = np.where(self.last_event > np.fmax(self.last_kept, -np.inf), self.last_event, np.nan)
        if 2 * self.endless.sum() <= self.present.sum() and np.isnan(cut):  # Those with no end stop on a failure.
            ends = self.stated_ends()
            one_period &= bool(len(ends)) and 2 * np.sum(ends >= ends.max() - DAY) > len(ends)
        elif one_period and self.options.end != LAST and self.endless.any():
            closing = self.turn_of_month(self.latest, later=True) if np.isnan(cut) else cut
            gone = self.endless & seen.absent(self.latest - seen.last)
            near = np.isnan(cut) and self._near(self.latest - self.last_event, self.endless)
            if not near and (one_period := self._ends_together(closing, gone)):
                others = f", apart from {self._names(gone)}, whose rows stop much earlier" if gone.any() else ""
                self.notes.append(
                    f"The record is taken to end on {as_date(closing)} for all systems{others}. "
                    "If not, give --end DATE, or --end last for each system's own last event."
                )
                own = np.where(gone, seen.last + DAY * np.ceil(seen.mean_waits / DAY), closing)
        return np.where(self.endless, own, np.nan), one_period

    def stated_ends(self) -> np.ndarray:
        entries = self.entries
        stated = np.where(entries.log.kind == END, entries.log.value, np.fmin(entries.exit, entries.end))
        ends = _extremes(entries.system, stated, self.size)[1]
        return ends[~np.isnan(ends)]

    def _near(self, silences: np.ndarray, chosen: np.ndarray) -> bool:
        return not self.diary and bool(np.all(silences[chosen] <= _NEAR_THE_EDGE * np.ptp(self.seen.times)))

    def _ends_together(self, closing: float, gone: np.ndarray) -> bool:
        since = np.maximum(self.origin, self.seen.times.min())
        stagger = self.seen.stagger(self.latest - self.seen.last, self.present, since)
        if 2 * gone.sum() >= self.present.sum() or stagger > _PLAIN_STAGGER:
            self.notes.append(
                "The systems' rows stop at very different dates, so each is watched to its own last event. If the "
                f"export covers one period for all, give --end {as_date(closing // DAY * DAY)}."
            )
            return False
        if stagger > _DOUBTFUL_STAGGER and self.options.as_of is None and self.options.reading is None:
            answers = [Options(end=as_date(closing)), Options(end=LAST)]
            raise Unclear(
                f"The systems fall silent about {stagger:.1f} times as long before the log ends as their rates "
                "suggest. Were all watched to its end, or each only to its last event?",
                *(answers[::-1] if np.median(self.seen.counts[self.present]) > 3 else answers),
            )
        return True

    def turn_of_month(self, moment: float, later: bool) -> float:
        month = np.datetime64(int(moment), "s").astype("M8[M]") + np.timedelta64(int(later), "M")
        turn, length = float(month.astype("M8[s]").astype(np.int64)), np.ptp(self.seen.times)
        # A moment at which every system has a row is the edge itself.
        shown = np.sum((self.seen.last if later else self.seen.first) == moment) == self.present.sum()
        most = min(_ROUNDING, _ROUNDING_WAITS / len(np.unique(self.seen.times))) * length
        if not shown and abs(turn - moment) <= most:
            return turn
        return moment if later else moment // DAY * DAY


def _extremes(system: np.ndarray, time: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(time)
    first, last = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(first, system[known], time[known])
    np.maximum.at(last, system[known], time[known])
    return np.where(np.isinf(first), np.nan, first), np.where(np.isinf(last), np.nan, last)
