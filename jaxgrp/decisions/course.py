"""The fleet's failures in each month, or other period, up to a horizon."""

from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.fleet.spares import fleet_failures_by
from jaxgrp.decisions.spread import Spread
from jaxgrp.history import dates, months
from jaxgrp.history.history import History
from jaxgrp.models.model import Model
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.fleet import Resources
from jaxgrp.simulation.futures import Futures, Outlook

_PERIODS, _MONTHS = 12, (3, 24)
"""A horizon of this many months goes month by month, and any other in equal periods."""
_PATHS, _FEWEST_PATHS, _LANES = 2048, 100, 100_000


class Periods(NamedTuple):
    """Failures in the coming periods.

    Attributes:
        edges: When they begin and end, counted from the end of the record.
        failures: The fleet's in each, as a `Spread`.
    """

    edges: np.ndarray
    failures: Spread


class Course(NamedTuple):
    """What it takes to simulate a forecast again."""

    stacks: list[Model]
    history: History
    outlook: Outlook
    key: Key
    doubt: float
    resources: Resources | None

    def _edges(self, horizon: float) -> np.ndarray:
        count = horizon * months.pace_of(self.history.unit) if dates.year(self.history) else 0
        return np.linspace(0, horizon, 1 + (round(count) if _MONTHS[0] <= round(count) <= _MONTHS[1] else _PERIODS))

    def _failures_by(self, futures: Futures, time: float) -> np.ndarray:
        if self.resources is None:
            return fleet_failures_by(futures, time)
        return np.sum(futures.counts_sharing(time, self.resources)[0].failures, axis=1)  # type: ignore[no-any-return]

    @in_float64
    def periods(self, horizon: float, level: float) -> Periods:
        paths, edges = int(np.clip(_LANES // self.history.systems, _FEWEST_PATHS, _PATHS)), self._edges(horizon)
        futures = Futures.of(self.stacks, self.history, paths, self.outlook, self.key)
        futures = futures._replace(doubt=self.doubt, strict=False)
        so_far = np.column_stack([self._failures_by(futures, edge) for edge in edges[1:]])
        with np.errstate(invalid="ignore"):
            each = np.where(so_far < np.inf, np.diff(so_far, prepend=0), np.inf)
        return Periods(edges, Spread.of(each, level).with_plain_mean(self.doubt))
