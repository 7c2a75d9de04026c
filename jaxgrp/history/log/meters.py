"""Readings of a meter that do not fit their dates."""

from typing import NamedTuple

import numpy as np

_SLIGHT_FALL = 0.1
"""Of the usual rise. Readings a day or two apart are often a little out of order."""
_JUMP = 10
"""Times the usual pace."""


class OddReadings(NamedTuple):
    rows: np.ndarray
    neighbour: float
    """The reading that the first of them conflicts with."""
    beside: str
    """Whether that comes "before" or "after" it."""
    stays: bool
    """Whether the meter goes on from the first of them, as after a reset."""


def odd_readings(system: np.ndarray, date: np.ndarray, reading: np.ndarray) -> OddReadings | None:
    order = np.lexsort((reading, date, system))
    system, date, reading = system[order], date[order], reading[order]
    follows = np.diff(system, prepend=-1) == 0
    rises, waits = np.diff(reading, prepend=np.nan), np.diff(date, prepend=np.nan)
    usual = follows & (rises > 0) & (waits > 0)
    if usual.sum() < 3:
        return None
    before = np.where(follows, np.roll(reading, 1), -np.inf)
    after = np.where(np.roll(follows, -1), np.roll(reading, -1), np.inf)
    falls = follows & (rises < -_SLIGHT_FALL * np.median(rises[usual]))
    peaks = np.roll(falls, -1) & (before <= after)
    dips = falls & ~np.roll(peaks, 1)
    # A last reading has none after it to fall to.
    most = _JUMP * np.quantile(rises[usual] / waits[usual], 0.75) * (waits + np.median(waits[usual]))
    odd = np.flatnonzero(peaks | dips | (follows & np.isinf(after) & (rises > most) & ~np.roll(dips, 1)))
    if not len(odd):
        return None
    resets = odd[dips[odd] & (after[odd] < before[odd])]
    odd = resets if len(resets) else odd
    neighbour, beside = (after, "after") if peaks[odd[0]] else (before, "before")
    return OddReadings(order[odd], float(neighbour[odd[0]]), beside, bool(len(resets)))
