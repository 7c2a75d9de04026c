"""MTBF, MTTR and availability: as observed, and as forecast."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import Table, finite_or_none, number
from jaxgrp.history.history import History
from jaxgrp.history.jobs import Jobs
from jaxgrp.history.units import SECONDS
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.simulation.futures import Counts
from jaxgrp.text import count_of


class Uptime(NamedTuple):
    """For the fleet, or with arrays for each system."""

    mtbf: Any
    """Running time for each failure."""
    mttr: Any
    availability: Any
    """The share of the time without any job, planned ones included."""

    def to_dict(self) -> dict[str, float | None]:
        return {name: finite_or_none(value) for name, value in self._asdict().items()}


class Availability(NamedTuple):
    observed: Uptime
    observed_by_system: Uptime
    forecast: Uptime | None = None
    limits: tuple[float, float] | None = None
    """Of the fleet's availability over the horizon."""
    forecast_by_system: np.ndarray | None = None

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, history: History, notes: list[str]) -> "Availability | None":
        """None unless the log says when some repair ended."""
        jobs, calendar = Jobs.of(history), history.calendar
        jobs = jobs.where(calendar.row_time[jobs.row] >= calendar.starts[calendar.row_system[jobs.row]])
        repairs = jobs.failures.where(~np.isnan(jobs.failures.length))
        if not len(repairs.row):
            return None
        down, unknown = jobs.down.copy(), np.isnan(jobs.down)
        for kind in np.unique(jobs.kind[unknown]):
            timed = down[(jobs.kind == kind) & ~unknown]
            down[(jobs.kind == kind) & unknown] = timed.mean() if len(timed) else 0
        if unknown.any():
            notes.append(
                f"The log gives no end for {count_of(int(unknown.sum()), 'job')}. Availability takes each to last "
                "as long as the others of its kind, or no time if none has an end."
            )

        def total(rows: Any, values: np.ndarray) -> np.ndarray:
            return np.bincount(calendar.row_system[rows], values, history.systems)

        every_row, stopped = slice(None), np.unique(repairs.row)
        watched = total(every_row, calendar.rows.gap - calendar.rows.skip)
        failures = total(every_row, calendar.rows.failed)
        up = np.maximum(watched - total(jobs.row, down), 0)
        repairing, timed = total(stopped, repairs.stoppages()), total(stopped, np.ones(len(stopped)))
        fleet = Uptime(up.sum() / failures.sum(), repairing.sum() / timed.sum(), up.sum() / watched.sum())
        return cls(fleet, Uptime(up / failures, repairing / timed, up / watched))

    @np.errstate(all="ignore")
    def with_forecast(
        self, counts: Counts, in_service: np.ndarray, horizon: float, failures: Spread, level: float
    ) -> "Availability":
        each, fleet = on_same_device(_down_spreads, level, counts.down)
        up = fleet.on_host().times(-1 / horizon / in_service.sum()).plus(1)
        mtbf = up.mean * horizon * in_service.sum() / failures.typical
        return self._replace(
            forecast=Uptime(mtbf, self.observed.mttr, up.mean),
            limits=(float(up.upper), float(up.lower)),
            forecast_by_system=np.where(in_service, 1 - np.asarray(each) / horizon, np.nan),
        )

    def table(self, history: History, level: float) -> Table:
        def cells(uptime: Uptime) -> tuple[str, ...]:
            return duration(uptime.mtbf, history), duration(uptime.mttr, history), share(uptime.availability)

        rows = [("observed", *cells(self.observed), "")]
        if self.forecast and self.limits:
            rows.append(("forecast", *cells(self.forecast), " to ".join(map(share, self.limits))))
        return Table(("", "MTBF", "MTTR", "availability", f"{100 * level:g}% interval"), rows, "Availability")

    def to_dict(self) -> dict[str, Any]:
        ahead = self.forecast and self.forecast.to_dict() | {"availability_interval": self.limits}
        return {"observed": self.observed.to_dict(), "forecast": ahead}

    def columns(self) -> dict[str, np.ndarray]:
        columns = {f"observed_{name}": values for name, values in self.observed_by_system._asdict().items()}
        return columns if self.forecast_by_system is None else columns | {"availability": self.forecast_by_system}


def _down_spreads(level: float, down: AnyArray) -> tuple[AnyArray, Spread]:
    return down.mean(axis=0), Spread.of(down.sum(axis=1), level)


def share(availability: float) -> str:
    """With enough digits to show the downtime."""
    return f"{availability:.{1 if availability < 0.99 else 2 if availability < 0.999 else 3}%}"


def duration(time: float, history: History) -> str:
    """In hours if that is plainer than a fraction of a longer unit."""
    hours = time * SECONDS.get(history.unit or "", 0) / SECONDS["hours"]
    return f"{number(hours, 3)} hours" if time < hours < 72 else history.span(number(time, 3))
