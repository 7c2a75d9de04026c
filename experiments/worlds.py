"""Systems whose truth is known, simulated in NumPy with none of jaxgrp's code."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

LIFE, SYSTEMS, USUAL_INTERVAL = 1460.0, 12, 365.0
FAILURE_COST, SERVICE_COST = 6000.0, 2500.0
FUTURE = {"events": 5, "share": 0.25}
"""Five more failures, and a count over a quarter of the record."""
_PATHS = 20_000
_AGES = np.union1d(np.linspace(0, 1.01 * LIFE, 4000), np.geomspace(1e-9, 1, 200))

Curve = Callable[[np.ndarray], np.ndarray]
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the age after the last intervention and the gap since, to the age after this one."""


def weibull(scale: float, shape: float) -> Curve:
    return lambda age: (age / scale) ** shape


def kijima(kind: int, repair: float) -> Rule:
    return (lambda age, gap: age + repair * gap) if kind == 1 else (lambda age, gap: repair * (age + gap))


@dataclasses.dataclass(frozen=True)
class World:
    cumulative_hazard: Curve
    repair: Rule
    service: Rule
    spread: float = 0.0
    """The variance of a gamma multiplier on each system's intensity."""
    first_multiplier: float = 1.0
    """A further one on the first system's."""

    def run(
        self, systems: int, interval: float, restarts: bool, seed: int | np.ndarray
    ) -> tuple[list[tuple], np.ndarray]:
        """Each step's systems, times and whether they failed; and each system's cost, with failures as hazard."""
        rng, table = np.random.default_rng(seed), self.cumulative_hazard(_AGES)
        multiplier = rng.gamma(1 / self.spread, self.spread, systems) if self.spread else np.ones(systems)
        multiplier[0] *= self.first_multiplier
        system, age, now, due = np.arange(systems), np.zeros(systems), np.zeros(systems), np.full(systems, interval)
        events, cost = [], np.zeros(systems)
        while len(system):
            start, stop = np.interp(age, _AGES, table), np.minimum(due, LIFE)
            wait = np.interp(start + rng.exponential(size=systems)[system] / multiplier[system], table, _AGES) - age
            failed = wait < stop - now
            gap, now = np.where(failed, wait, stop - now), np.where(failed, now + wait, stop)
            going = now < LIFE
            hazard = multiplier[system] * (np.interp(age + gap, _AGES, table) - start)
            cost[system] += FAILURE_COST * hazard + SERVICE_COST * (going & ~failed)
            events.append((system[going], now[going], failed[going]))
            age = np.where(failed, self.repair(age, gap), self.service(age, gap))
            due = np.where(failed & (not restarts), due, now + interval)
            system, age, now, due = system[going], age[going], now[going], due[going]
        return events, cost

    def log(self, seed: int | np.ndarray) -> pd.DataFrame:
        """A fleet under the usual service."""
        system, time, failed = map(np.concatenate, zip(*self.run(SYSTEMS, USUAL_INTERVAL, False, seed)[0], strict=True))
        events = pd.DataFrame({"system": system, "time": time, "event": np.where(failed, "failure", "PM")})
        ends = pd.DataFrame({"system": range(SYSTEMS), "time": LIFE, "event": "end"})
        return pd.concat([events, ends]).sort_values(["system", "time"])

    @functools.cache  # noqa: B019  (the worlds live as long as the program)
    def cost_rate(self, interval: float | None, restarts: bool = False) -> float:
        return float(self.run(_PATHS, interval or np.inf, restarts, 10**6)[1].mean() / LIFE)

    def least_cost_rate(self, restarts: bool = False) -> float:
        """Over no service and every fixed interval; with `restarts`, also over those that a repair restarts."""
        plans = [(float(np.ceil(LIFE / count)), kind) for count in range(2, 15) for kind in {False, restarts}]
        return min(self.cost_rate(None), *(self.cost_rate(*plan) for plan in plans))

    def excess(self, interval: float | None, restarts: bool = False) -> float:
        """Over the best fixed interval. A plan that beats it earns no credit."""
        return max(self.cost_rate(interval, restarts) / self.least_cost_rate() - 1, 0)


MINIMAL, RENEWAL = kijima(2, 1), kijima(2, 0)
HELD = {
    "Overhaul": World(weibull(330, 2.4), MINIMAL, RENEWAL),
    "Random failures": World(weibull(280, 1), MINIMAL, MINIMAL),
    "Useless service": World(weibull(750, 2.4), MINIMAL, MINIMAL),
    "Partial service": World(weibull(420, 3), kijima(2, 0.8), kijima(2, 0.3)),
    "Kijima I": World(weibull(450, 2.5), kijima(1, 0.5), kijima(1, 0.1)),
}
"""Worlds that a default model holds exactly."""
BEYOND = {
    "Lognormal": World(lambda age: -stats.lognorm.logsf(age, 0.6, scale=260), kijima(2, 0.8), RENEWAL),
    "Bathtub": World(lambda age: weibull(2000, 0.5)(age) + weibull(360, 4)(age), MINIMAL, RENEWAL),
    "Unequal systems": World(weibull(330, 2.4), MINIMAL, RENEWAL, spread=0.5),
    "Two rules": World(weibull(330, 2.8), kijima(1, 0.4), kijima(2, 0.2)),
}


@dataclasses.dataclass(frozen=True)
class Machine:
    """One Weibull system of scale 100, never serviced."""

    kind: int
    shape: float
    repair: float

    def gaps(self, rng: np.random.Generator, count: int, paths: int = 1, age: float = 0.0) -> np.ndarray:
        ages, gaps = np.full(paths, age), np.empty((paths, count))
        for k in range(count):
            gaps[:, k] = 100 * ((ages / 100) ** self.shape + rng.exponential(size=paths)) ** (1 / self.shape) - ages
            ages = kijima(self.kind, self.repair)(ages, gaps[:, k])
        return gaps

    def record_and_future(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, dict[str, float]]:
        """One path: its first `count` gaps, and what a forecast over `FUTURE` should then find."""
        gaps = self.gaps(rng, count)[0]
        age, horizon, coming = self.age_after(gaps), FUTURE["share"] * gaps.sum(), np.empty(0)
        while len(coming) < FUTURE["events"] or coming.sum() <= horizon:
            more = self.gaps(rng, 16, age=age)[0]
            age, coming = self.age_after(more, age), np.append(coming, more)
        times = coming.cumsum()
        waits = {f"wait[{number}]": times[number - 1] for number in range(1, int(FUTURE["events"]) + 1)}
        return gaps, waits | {"count": np.sum(times <= horizon)}

    def age_after(self, gaps: np.ndarray, age: float = 0.0) -> float:
        return float(functools.reduce(kijima(self.kind, self.repair), gaps, age))
