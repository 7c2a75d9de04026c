"""Rows divided into systems, and what that division shows about other columns."""

import functools
import math

import numpy as np

RARE = 1e-3
"""An arrangement that would arise by chance less often than this settles a matter."""


def share(marked: np.ndarray) -> float:
    """The share that is true; 0 of nothing."""
    return int(np.count_nonzero(marked)) / max(1, marked.size)


class Groups:
    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes
        """For each row, its group. Every number from 0 to the largest is in use."""
        self.sizes = np.bincount(codes)

    @classmethod
    def of(cls, *keys: np.ndarray) -> "Groups":
        """A group for each combination of the keys, which may be numbers or text, in sorted order."""
        combined, *others = (np.unique(key, return_inverse=True)[1] for key in keys)
        for codes in others:
            combined = np.unique(combined * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
        return cls(combined)

    def __len__(self) -> int:
        return len(self.sizes)

    @functools.cached_property
    def order(self) -> np.ndarray:
        """Group by group, in the order of the file."""
        return np.argsort(self.codes, kind="stable")

    @functools.cached_property
    def follows(self) -> np.ndarray:
        """For each row in `order`, whether it has a predecessor in its group."""
        return np.diff(self.codes[self.order], prepend=-1) == 0

    @property
    def in_blocks(self) -> bool:
        return int(np.count_nonzero(np.diff(self.codes))) < len(self)

    @property
    def has_repeats(self) -> bool:
        return len(self) < len(self.codes)

    def most(self, values: np.ndarray) -> np.ndarray:
        """Each group's largest value, ignoring NaN."""
        return np.fmax.reduceat(values[self.order], np.flatnonzero(~self.follows))

    def least(self, values: np.ndarray) -> np.ndarray:
        return -self.most(-values)

    def count(self, marked: np.ndarray) -> np.ndarray:
        return np.bincount(self.codes[marked], minlength=len(self))

    def constant(self, values: np.ndarray) -> bool:
        """Whether each group has one value, apart from NaN."""
        values = values.astype(float)
        return not np.any(self.most(values) > self.least(values))

    def previous(self, values: np.ndarray) -> np.ndarray:
        """For each row, the value on its group's previous row; NaN on a first row."""
        earlier = np.empty(len(values))
        earlier[self.order] = np.where(self.follows, np.roll(values[self.order], 1), np.nan)
        return earlier

    def steps(self, values: np.ndarray) -> np.ndarray:
        """The finite changes from row to row within groups."""
        values = np.where(np.isfinite(values), values, np.nan)
        steps = values - self.previous(values)
        return steps[~np.isnan(steps)]

    def is_sorted(self, values: np.ndarray) -> bool:
        steps = self.steps(values)
        return bool(steps.any() and (np.all(steps >= 0) or np.all(steps <= 0)))

    def counts_rows(self, values: np.ndarray) -> bool:
        """Whether the values number each group's rows, in any order."""
        if self.sizes.max() < 3 or np.any(self.most(values) - self.least(values) != self.sizes - 1):
            return False
        return len(Groups.of(self.codes, values)) == len(values)

    def chains(self, starts: np.ndarray, stops: np.ndarray) -> bool:
        """Whether these are periods, most of which begin where the group's previous one stopped."""
        if np.any(starts > stops) or share(starts < stops) <= 0.5:
            return False
        order = np.lexsort((stops, self.codes))
        later = np.diff(self.codes[order]) == 0
        return later.sum() > 1 and share((starts[order][1:] == stops[order][:-1])[later]) > 0.5

    @property
    def chance_of_order(self) -> float:
        """That values in random order would be sorted within every group."""
        sizes, times = np.unique(self.sizes, return_counts=True)
        return math.exp(-sum(n * math.lgamma(size + 1) for size, n in zip(sizes, times, strict=True)))

    def running(self, values: np.ndarray) -> np.ndarray:
        """Running totals within groups. Their rounding is good enough for evidence."""
        ordered = np.nan_to_num(values[self.order], posinf=0, neginf=0)
        totals = np.cumsum(ordered)
        running = np.empty(len(values))
        running[self.order] = totals - np.repeat((totals - ordered)[~self.follows], self.sizes)
        return running

    @functools.cached_property
    def last_in_file(self) -> np.ndarray:
        last = np.empty(len(self.codes), bool)
        last[self.order] = ~np.roll(self.follows, -1)
        return last

    def chance_of_marking_last(self, marks: int) -> float:
        """That so many marks, placed at random, would all fall on last rows."""

        def log_ways(places: int) -> float:
            return math.lgamma(places + 1) - math.lgamma(places - marks + 1)

        return math.exp(log_ways(len(self)) - log_ways(len(self.codes)))
