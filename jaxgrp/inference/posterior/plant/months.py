"""A dated log's exposure month by month, in a form that is cheap to weigh under many models.

Each month keeps some of its pieces, which stand for the rest. They only share out the hazard among the months; its
total is exact. Their error must be small beside the chance variation of a month's failures, or it would be taken for
good and bad months.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.history.log.ordering import before, latest
from jaxgrp.history.spans import END, FAILURE, PLANNED, Spans
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.padding import bucket, take_padded

_FEWEST_MONTHS = 64
_FEWEST_PIECES = 8
_PIECES_FOR_A_FAILURE = 4
_MANY_PIECES = 256
"""A month keeps more than this only in a log with as many rows for each month."""
_ROOM, _TIMES_USUAL = 4.0, 8.0
"""A piece stands for at most so much hazard, and so many times an average piece's on top."""
BURST_TIMES = np.geomspace(0.002, 0.2, 6)
"""In mean gaps. Where a burst falls is worked out for these times, and interpolated between them."""


class ByMonth(NamedTuple):
    """The months run from the record's first to its last, and then on as padding with no exposure."""

    number: Float[AnyArray, " months"]
    failures: Float[AnyArray, " months"]
    rank: Float[AnyArray, " rows"]
    """For each failure, how many its month had before."""
    row: Int[AnyArray, "pieces months"]
    life: Int[AnyArray, "pieces months"]
    opened: Float[AnyArray, "pieces months"]
    closed: Float[AnyArray, "pieces months"]
    """Both count from the last intervention."""
    weight: Float[AnyArray, "pieces months"]
    """How many like it each piece stands for."""
    most_hazard: Float[AnyArray, ""]
    """That one piece may stand for. A hazard with spikes would otherwise put them all in the month that kept one."""
    repeats: Float[AnyArray, "times months"]
    teething: Float[AnyArray, "times months"]
    """The hazard of a burst of size 1 after each such intervention."""
    lives: Int[AnyArray, "2 lives"]
    """The first and the last month of each life."""

    @classmethod
    def of(cls, history: History, lives: int) -> "ByMonth":
        cut = history.for_kernels(dated=True)
        pieces, rows = cut.rows, len(history.at_capacity.gap)
        month = (pieces.months - pieces.months[pieces.observed].min()).astype(int)
        latest_month = int(month[pieces.observed].max())
        count, kept = _sizes(history.whole or history)
        month, seen = np.clip(month, 0, latest_month), np.flatnonzero(pieces.observed)
        row = months.pieces_of(history).row

        failed = np.flatnonzero(pieces.failed)
        failed = failed[np.argsort(month[failed], kind="stable")]
        rank = np.zeros(rows)
        rank[row[failed]] = np.arange(len(failed)) - np.searchsorted(month[failed], month[failed])

        chosen, weight = _stand_ins(pieces, seen, month, _proneness(cut), (kept, count))
        follows, used = interventions_before(pieces), np.count_nonzero(weight)
        repeats, teething = (
            _bursts(pieces, seen[follows[seen] == kind], month, count, float(history.rows.mean_gap()))
            for kind in (FAILURE, PLANNED)
        )
        opening = np.flatnonzero(pieces.first)
        first = np.minimum.reduceat(np.where(pieces.observed, month, latest_month), opening)
        last = np.maximum(first, month[np.roll(opening, -1) - 1])
        return cls(
            number=pieces.months[seen].min() + np.arange(count),
            failures=np.bincount(month[failed], minlength=count).astype(float),
            rank=rank,
            row=row[chosen].astype(np.int32),
            life=cut.row_life[chosen].astype(np.int32),
            opened=pieces.skip[chosen],
            closed=pieces.gap[chosen],
            weight=weight,
            most_hazard=np.float64(_ROOM + _TIMES_USUAL * len(failed) / used if used < len(seen) else np.inf),
            repeats=repeats,
            teething=teething,
            lives=np.array(take_padded((first, last), 0, lives), np.int32),
        )


def _sizes(history: History) -> tuple[int, int]:
    """The room for months, and how many pieces each keeps."""
    pieces = history.for_kernels(dated=True).rows
    numbers = pieces.months[pieces.observed].astype(int)
    in_each = np.bincount(numbers - numbers.min())
    count = bucket(len(in_each), _FEWEST_MONTHS)
    most = max(_MANY_PIECES, len(history.rows.gap) // count)
    kept = min(np.clip(_PIECES_FOR_A_FAILURE * history.failures // len(in_each), _FEWEST_PIECES, most), in_each.max())
    return count, bucket(int(kept), 2, per_doubling=1)


def interventions_before(rows: Spans) -> np.ndarray:
    """The kind of the latest before each span, or END if there has been none."""
    kinds = np.where(rows.first, END, before(rows.kind))
    return kinds[latest(rows.first | (kinds != END))]


def _proneness(history: History) -> np.ndarray:
    """For each row, a rough multiplier of its life, as if every rate were constant."""
    rows, life = history.rows, history.row_life
    failures, time = np.bincount(life, rows.failed), np.bincount(life, rows.observed * (rows.gap - rows.skip))
    expected = time * max(failures.sum(), 1) / time.sum()
    variance = max(0, np.sum((failures - expected) ** 2 - expected) / np.sum(expected**2))
    return ((1 + variance * failures) / (1 + variance * expected))[life]


def _stand_ins(
    pieces: Spans, seen: np.ndarray, month: np.ndarray, proneness: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """With their weights. A month's pieces are put in order of their likely age, and taken at equal steps of risk."""
    (kept, count), since_new = shape, pieces.elapsed + pieces.skip
    since_service = since_new - pieces.elapsed[latest(pieces.first | before(pieces.kind == PLANNED))]
    order = seen[np.lexsort((since_service[seen], month[seen]))]
    risks = ((pieces.gap - pieces.skip) * proneness)[order]
    sizes, totals = np.bincount(month[order], minlength=count), np.bincount(month[order], risks, count)
    steps = np.arange(kept)[:, None]
    spaced = np.searchsorted(np.cumsum(risks), np.cumsum(totals) - totals + (steps + 0.5) / kept * totals)
    whole = sizes <= kept
    places = np.minimum(np.where(whole, np.cumsum(sizes) - sizes + steps, spaced), len(order) - 1)
    return order[places], np.where(whole, steps < sizes, totals / kept / risks[places])


def _bursts(pieces: Spans, chosen: np.ndarray, month: np.ndarray, count: int, mean_gap: float) -> np.ndarray:
    opened, closed = pieces.skip[chosen] / mean_gap, pieces.gap[chosen] / mean_gap
    hazards = (np.exp(-opened / time) - np.exp(-closed / time) for time in BURST_TIMES)
    return np.array([np.bincount(month[chosen], hazard, count) for hazard in hazards], float)
