"""The stock that covers the failures of one lead time, if each takes one spare and each spare is reordered at once."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrp.display.tables import finite_or_none
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.simulation.futures import Futures, mean_widening

_WINDOWS, _PILOT_SHARE = 12, 16


class Supply(NamedTuple):
    lead_time: float
    service_level: float
    """The chance that the stock lasts through a lead time."""
    horizon: float
    """The stock must do for the busiest lead time within this."""


class Stock(NamedTuple):
    spares: float
    """inf if failures run away on too many paths."""
    demand: float
    """The mean in that lead time."""
    chance: float
    """That the stock lasts through it."""

    @classmethod
    def of(cls, futures: Futures, supply: Supply) -> "Stock":
        """Demand is low just after a round of services, so the next lead time alone would leave the store short."""
        starts = np.unique(np.linspace(0, max(supply.horizon - supply.lead_time, 0), _WINDOWS))
        pilot = futures._replace(paths=tuple(-(-paths // _PILOT_SHARE) for paths in futures.paths))
        # Ranked by the log, so that a few paths that run away do not decide.
        loads = [np.log1p(np.minimum(_demand(pilot, start, supply.lead_time), 1e6)).mean() for start in starts]
        demand = _demand(futures, starts[np.argmax(loads)], supply.lead_time)
        spares = float(np.quantile(demand, supply.service_level, method="inverted_cdf"))
        return cls(spares, float(demand.mean()) / mean_widening(futures.doubt), float(np.mean(demand <= spares)))

    def to_dict(self) -> dict[str, Any]:
        stock = int(self.spares) if self.spares < np.inf else None
        return {"stock": stock, "mean_demand": finite_or_none(self.demand), "chance_of_cover": self.chance}


def _over_systems(_: None, failures: AnyArray) -> AnyArray:
    return failures.sum(axis=1)


def fleet_failures_by(futures: Futures, time: float) -> np.ndarray:
    """On each path."""
    return np.asarray(on_same_device(_over_systems, None, futures.counts(time).failures))


def _demand(futures: Futures, start: float, length: float) -> np.ndarray:
    """The whole fleet's, on each path."""
    after = fleet_failures_by(futures, start + length)
    return after - np.where(after < np.inf, fleet_failures_by(futures, start), 0) if start else after
