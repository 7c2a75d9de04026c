"""Systems whose truth is known, simulated in NumPy with none of jaxgrp's code. Times are in days."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

YEAR, FIVE_YEARS = 365.25, 1826.0
FIRST_DAY = pd.Timestamp("2021-01-01")
METER_HOURS = 14.4
"""In a day at a use of 1."""
FUTURE = {"events": 5, "share": 0.25}
"""Five more failures, and a count over a quarter of the record."""
_PATHS = 10_000
_AGES = np.union1d(np.linspace(0, 2500, 6000), np.geomspace(1e-9, 12_000, 2000))
_CALENDAR_STEP = YEAR / 24

Curve = Callable[[np.ndarray], np.ndarray]
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From the age after the last intervention and the gap since, to the age after this one."""


def weibull(scale: float, shape: float) -> Curve:
    return lambda age: (age / scale) ** shape


def kijima(kind: int, repair: float) -> Rule:
    return (lambda age, gap: age + repair * gap) if kind == 1 else (lambda age, gap: repair * (age + gap))


MINIMAL, RENEWAL = kijima(2, 1), kijima(2, 0)


class Burst(NamedTuple):
    """Hazard that an intervention adds, and the time in which that falls by a factor of e."""

    size: float = 0.0
    time: float = 1.0


def mixed(repair: float, mix: float) -> Rule:
    return lambda age, gap: mix * kijima(1, repair)(age, gap) + (1 - mix) * kijima(2, repair)(age, gap)


class Watch(NamedTuple):
    """A service at a count of failures, or at a virtual age as a planner reckons it by these two rules."""

    repair: Rule
    service: Rule
    age: float = np.inf
    count: float = np.inf


class Fleet(NamedTuple):
    """Each system's place in a run."""

    born: np.ndarray
    first_due: np.ndarray
    use: np.ndarray
    multiplier: np.ndarray


@dataclasses.dataclass(frozen=True)
class World:
    cumulative_hazard: Curve
    repair: Rule = MINIMAL
    service: Rule = RENEWAL
    spread: float = 0.0
    """The variance of a gamma multiplier on each system's intensity."""
    first_multiplier: float = 1.0
    """A further one on the first system's."""
    repeats: Burst = Burst()  # noqa: RUF009
    teething: Burst = Burst()  # noqa: RUF009
    lasting: Curve | None = None
    """The cumulative hazard, since new, of a second mode that no intervention touches."""
    calendar: Curve | None = None
    """A factor on the intensity, by days since the log began."""
    month_spread: float = 0.0
    systems: int = 12
    life: float = 1460.0
    """The length of the log, and of the life over which plans are costed."""
    usual: float | None = 365.0
    """The log's interval between services."""
    first_service: tuple[float, float] | None = None
    """The range of each system's wait for it, if that is not the usual interval."""
    born: tuple[float, float] = (0.0, 0.0)
    """The range of the days on which the systems were new."""
    use: tuple[float, float] | None = None
    """The range of their rates of use, which a meter records."""
    dated: bool = False
    failure_cost: float = 6000.0
    service_cost: float = 2500.0
    idle_service: float | None = None
    """The interval of a minor service that does nothing."""

    def _factor(self, days: np.ndarray, luck: np.ndarray | None) -> np.ndarray | float:
        factor = self.calendar(days) if self.calendar else 1.0
        return factor if luck is None else factor * luck[(days * 12 // YEAR).astype(int)]

    def _wait(self, age: np.ndarray, hazard: np.ndarray, curve: Curve) -> np.ndarray:
        table = curve(_AGES)
        return np.interp(np.interp(age, _AGES, table) + hazard, table, _AGES, right=np.inf) - age

    def run(
        self,
        fleet: Fleet,
        interval: float,
        restarts: bool,
        rng: np.random.Generator,
        start: float = 0.0,
        watch: Watch | None = None,
        last_service: float = np.inf,
    ) -> tuple[list[tuple], np.ndarray]:
        """Each step's systems, times and whether they failed; and each system's cost, with failures as hazard.

        `start` is the day of the calendar on which the run's clock shows 0. Each term of the hazard has its own draw.
        """
        count, events, cost = len(fleet.born), [], np.zeros(len(fleet.born))
        luck = rng.gamma(1 / self.month_spread, self.month_spread, 200) if self.month_spread and not start else None
        now, due, system = fleet.born.copy(), fleet.born + fleet.first_due, np.arange(count)
        age, since, size, fading = np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count)
        reckoned, failures = np.zeros(count), np.zeros(count)  # These two keep an entry for every system.
        while len(system):
            due = np.where(due > last_service, np.inf, due)
            use, stop = fleet.use[system], np.minimum(due, self.life)
            if self.calendar or luck is not None:
                stop = np.minimum(stop, _CALENDAR_STEP * (np.floor(now / _CALENDAR_STEP + 1e-9) + 1))
            factor = fleet.multiplier[system] * self._factor(start + (now + stop) / 2, luck)
            draws, left = rng.exponential(size=(3, count))[:, system] / factor, size * np.exp(-since / fading)
            terms = [(age + since, self.cumulative_hazard)] + [(now - fleet.born[system], self.lasting)] * bool(
                self.lasting
            )
            waits = [self._wait(at, draw, curve) for (at, curve), draw in zip(terms, draws, strict=False)]
            with np.errstate(all="ignore"):
                waits.append(np.where(draws[2] < left, -fading * np.log1p(-draws[2] / left), np.inf))
            wait = np.min(waits, axis=0) / use
            failed = wait < stop - now
            ran, now = use * np.minimum(wait, stop - now), np.where(failed, now + wait, stop)
            hazard = sum(curve(at + ran) - curve(at) for at, curve in terms) - left * np.expm1(-ran / fading)
            going, since = now < self.life, since + ran
            serviced = going & ~failed & (now >= due)
            cost[system] += self.failure_cost * factor * hazard + self.service_cost * serviced
            acts = going & (failed | serviced)
            events.append((system[acts], now[acts], failed[acts]))
            age = np.where(failed, self.repair(age, since), np.where(serviced, self.service(age, since), age))
            size, fading = (
                np.where(failed, after_repair, np.where(serviced, after_service, old))
                for after_repair, after_service, old in zip(self.repeats, self.teething, (size, fading), strict=True)
            )
            due = np.where(serviced | (failed & restarts), now + interval, due)
            if watch:
                before = reckoned[system]
                after = watch.repair(before, since), watch.service(before, since)
                reckoned[system] = np.select([failed, serviced], after, before)
                failures[system] = np.where(serviced, 0, failures[system] + failed)
                to_go = np.where(failures[system] < watch.count, np.maximum(watch.age - reckoned[system], 0), 0)
                due = np.where(acts, now + to_go / use, due)
            since = np.where(acts, 0, since)
            system, age, since, size, fading, now, due = (
                one[going] for one in (system, age, since, size, fading, now, due)
            )
        return events, cost

    def _multipliers(self, rng: np.random.Generator, count: int) -> np.ndarray:
        return rng.gamma(1 / self.spread, self.spread, count) if self.spread else np.ones(count)

    def log(self, seed: int | np.ndarray) -> pd.DataFrame:
        """A fleet under the usual service. If it is dated, only systems that were new on other days say when."""
        rng, count, usual = np.random.default_rng(seed), self.systems, self.usual or np.inf
        born = rng.uniform(*self.born, count).round()
        if self.born[1] > 0:  # A growing fleet has its first systems from the start.
            born[: count // 4] = 0
        first_due = rng.uniform(*self.first_service, count) if self.first_service else np.full(count, usual)
        fleet = Fleet(born, first_due, rng.uniform(*self.use or (1, 1), count), self._multipliers(rng, count))
        fleet.multiplier[0] *= self.first_multiplier
        system, time, failed = map(np.concatenate, zip(*self.run(fleet, usual, False, rng)[0], strict=True))
        parts = [pd.DataFrame({"system": system, "time": time, "event": np.where(failed, "failure", "PM")})]
        for number in range(count if self.idle_service else 0):
            times = np.arange(born[number] + self.idle_service, self.life, self.idle_service)
            parts.append(pd.DataFrame({"system": number, "time": times, "event": "Service"}))
        parts.append(pd.DataFrame({"system": range(count), "time": self.life, "event": "end"}))
        log = pd.concat(parts).query("time > 0").sort_values(["system", "time"])
        return self._with_dates(log, fleet) if self.dated else log

    def _with_dates(self, log: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
        def dates(days: np.ndarray) -> pd.Index:
            return (FIRST_DAY + pd.to_timedelta(days, "D")).strftime("%Y-%m-%d %H:%M")

        log = log[log.event != "end"]
        time, born = log.time.to_numpy(), fleet.born[log.system]
        columns = {"system": "S" + log.system.astype(str), "date": dates(time), "event": log.event}
        if self.use:
            columns["meter"] = (METER_HOURS * fleet.use[log.system] * (time - born)).round()
        elif any(self.born):
            columns["installed"] = dates(born)
        return pd.DataFrame({name: np.asarray(column) for name, column in columns.items()})

    @functools.cache  # noqa: B019  (the worlds live as long as the program)
    def cost_rate(self, interval: float | None, restarts: bool = False, watch: Watch | None = None) -> float:
        """Of a system that is new when the log ends. With `watch`, the interval is the wait for the first service."""
        rng, ones, interval = np.random.default_rng(10**6), np.ones(_PATHS), interval or np.inf
        fleet = Fleet(0 * ones, interval * ones, ones, self._multipliers(rng, _PATHS))
        last = np.inf if restarts or watch else 0.99 * self.life  # A fixed plan skips one just before the end.
        return float(self.run(fleet, interval, restarts, rng, self.life, watch, last)[1].mean() / self.life)

    def usual_cost_rate(self) -> float:
        """Where use differs, a service by dates comes after more running for a busier system."""
        if not self.use:
            return self.cost_rate(self.usual)
        uses = np.linspace(*self.use, 17)[1::2]
        return float(np.average([self.cost_rate(self.usual * use) for use in uses], weights=uses))

    @functools.cache  # noqa: B019
    def least_cost_rate(self, restarts: bool = False) -> float:
        """Over no service and fixed intervals; with `restarts`, also over those that a repair restarts."""
        counts = [*range(2, 15), *np.geomspace(16, 64, 25 if restarts else 0).round()]
        plans = [(float(np.ceil(self.life / count)), kind) for count in counts for kind in {False, restarts}]
        least = min(self.cost_rate(*plan) for plan in plans)
        # Running to failure takes long to simulate where it is ruinous.
        return least if self.cost_rate(*plans[0]) > 1.3 * least else min(least, self.cost_rate(None))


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
