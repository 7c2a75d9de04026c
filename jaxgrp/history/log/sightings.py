"""When each system of a fleet was seen, and how long it may go unseen before it cannot have been watched."""

import functools
import math

import numpy as np

_FALSE_ALARM = 0.001
"""The chance that any system of a fleet is wrongly found absent, if its rows come at random."""
_CLEAR = 4.0
"""Minus the logarithm of Chernoff's bound on a chance. The chance itself is then about 0.003."""
_MISSED_ROUNDS = 2.5
_FEWEST_ROUNDS = 4
_SHORTEST_STAY = 0.05
"""Rows that fill less than this share of the record are one burst of trouble, which shows no usual wait."""
_EARLY_WAITS, _EARLY_WAITS_EACH = 10, 3


class Sightings:
    """Arrays have an entry for each system, which is NaN if it was never seen."""

    def __init__(self, system: np.ndarray, time: np.ndarray, routine: np.ndarray, systems: int) -> None:
        """`routine` marks planned work and inspections. A time that is not finite is left out."""
        known = np.flatnonzero(np.isfinite(time))
        known = known[np.lexsort((time[known], system[known]))]
        system, self.times = system[known], time[known]
        self.counts = np.bincount(system, minlength=systems)
        self.rounds = np.bincount(system, routine[known], systems)
        after = np.cumsum(self.counts)
        padded = np.append(self.times, np.nan)
        self.first = np.where(self.counts > 0, padded[after - self.counts], np.nan)
        self.last = np.where(self.counts > 0, padded[after - 1], np.nan)
        later = (np.diff(system) == 0) & (np.diff(self.times) > 0)
        self.waits, self._waiter = np.diff(self.times)[later], system[1:][later]
        self.wait_counts = np.bincount(self._waiter, minlength=systems)

    @functools.cached_property
    def mean_waits(self) -> np.ndarray:
        return (self.last - self.first) / np.maximum(self.wait_counts, 1)

    def early_waits(self) -> np.ndarray:
        """Each system's first few. Wear shortens the later ones."""
        rank = np.arange(len(self.waits)) - (np.cumsum(self.wait_counts) - self.wait_counts)[self._waiter]
        return self.waits[rank < max(_EARLY_WAITS_EACH, _EARLY_WAITS / max(1, int(np.count_nonzero(self.wait_counts))))]

    def absent(self, silence: np.ndarray) -> np.ndarray:
        """Whether each system's silence is too long to be one more of its waits."""
        longest = np.zeros(len(self.counts))
        np.maximum.at(longest, self._waiter, self.waits)
        stayed = self.last - self.first > _SHORTEST_STAY * np.ptp(self.times)
        ratios = np.divide(silence, longest, out=np.zeros(len(longest)), where=stayed)
        absent = (self.rounds >= _FEWEST_ROUNDS) & (self.wait_counts >= _FEWEST_ROUNDS - 1) & (ratios > _MISSED_ROUNDS)
        for system in np.flatnonzero(ratios > 1).tolist():
            ratio, waits = ratios[system], self.wait_counts[system]
            # That one exponential wait exceeds the longest of the others by this ratio.
            log_chance = math.lgamma(waits + 1) + math.lgamma(ratio + 1) - math.lgamma(waits + ratio + 1)
            absent[system] |= log_chance < math.log(_FALSE_ALARM / len(longest))
        return absent

    def stagger(self, silence: np.ndarray, chosen: np.ndarray, since: np.ndarray | None = None) -> float:
        """How many times longer the systems' silences at one edge are than one period for all would leave.

        It is 0 if that could be chance. `since` is when a system is known to have been watched from, if it is.
        """
        since = np.full(len(silence), np.nan) if since is None else since
        spans, waits = self.last - np.fmin(since, self.first), self.wait_counts + (since < self.first)
        chosen = chosen & (spans > 0)
        # For rows at random in one period, each of these is a standard exponential.
        surprises = waits[chosen] * np.log1p(np.maximum(silence[chosen], 0) / spans[chosen])
        mean = float(surprises.mean()) if chosen.any() else 0.0
        beyond_chance = mean > 1 and len(surprises) * (mean - 1 - math.log(mean)) > _CLEAR
        return min(mean, float(np.median(surprises)) / math.log(2)) if beyond_chance else 0.0

    def silence_in_waits(self, began: np.ndarray) -> float:
        """The time that the systems ran before the fleet's first row, in units of that between its first rows."""
        moments, began = np.unique(self.times), began[~np.isnan(began)]
        steps = min(_EARLY_WAITS, len(moments) - 1)
        running = np.sum(np.maximum(moments[steps] - np.maximum(began, moments[0]), 0))
        return float(np.sum(np.maximum(moments[0] - began, 0)) * steps / running) if running else 0.0
