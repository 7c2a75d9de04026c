"""What limited crews and spares do to a forecast, and what one more of each would buy."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrp.decisions.fleet.availability import share
from jaxgrp.display.tables import Table, amount, number
from jaxgrp.errors import InputError, require_count, require_positive
from jaxgrp.history.history import History
from jaxgrp.history.jobs import Jobs
from jaxgrp.history.units import SECONDS
from jaxgrp.numerics.padding import bucket
from jaxgrp.simulation.fleet import Resources
from jaxgrp.simulation.futures import Counts, Futures
from jaxgrp.simulation.workshop import MOST_SYSTEMS
from jaxgrp.text import count_of


def hours_in_a_unit(history: History, option: str) -> float:
    """For an option that rests on how long the log's jobs took."""
    if not len(Jobs.of(history).failures.stoppages()):
        raise InputError(f"{option} needs the length of the repairs. Give their ends with --column finished=NAME.")
    if history.unit not in SECONDS:
        raise InputError(f"{option} needs the log's unit of time. Give it with --unit, such as hours or days.")
    return SECONDS[history.unit] / SECONDS["hours"]


class Staffing(NamedTuple):
    crews: int | None
    spares: int | None
    """None for no limit."""
    lead_time: float | None

    def check(self, horizon: float | None) -> None:
        if self.crews is not None:
            require_count("crews", self.crews, MOST_SYSTEMS)
        if self.spares is not None:
            require_count("spares", self.spares, MOST_SYSTEMS, least=0)
            if self.lead_time is None:
                raise InputError("A stock of spares needs the time that a new one takes: give --lead-time.")
        if self.limited and horizon is None:
            raise InputError("Crews and spares are simulated up to a horizon. Give one with --horizon.")

    @property
    def limited(self) -> bool:
        return self.crews is not None or self.spares is not None

    def resources(self, busy: np.ndarray) -> Resources:
        """Jobs that are under way keep their crews. Padding lets one more of either share the kernel."""

        def padded(times: np.ndarray) -> np.ndarray:
            return np.pad(times, (0, bucket(len(times) + 1, 8, 1) - len(times)), constant_values=np.inf)

        crews = np.sort(busy)[::-1][: self.crews]
        spares = None if self.spares is None else padded(np.zeros(self.spares))
        return Resources(padded(crews), spares, np.float64(self.lead_time or 0))


class Workload(NamedTuple):
    """The fleet's means within the horizon, with so many crews and spares.

    Attributes:
        crews: Their number. None if each system has its own.
        spares: The stock. None if it never runs out.
        availability: The share of the time in which the systems run.
        hours_down: Over all the systems.
        hours_waiting: The part of that in which a failed system has its spare, but no crew.
        hours_without_spare: The part in which it has no spare.
        stock_outs: The failures that find no spare on the shelf.
    """

    crews: int | None
    spares: int | None
    availability: float
    hours_down: float
    hours_waiting: float
    hours_without_spare: float
    stock_outs: float


class Crews(NamedTuple):
    """What the fleet's crews and spares give, and what one more would.

    Attributes:
        given: The `Workload` with those asked for.
        with_another_crew: That with one more. None if crews are not limited.
        with_another_spare: Likewise.
    """

    given: Workload
    with_another_crew: Workload | None
    with_another_spare: Workload | None

    @classmethod
    def of(cls, futures: Futures, history: History, horizon: float, staffing: Staffing) -> tuple["Crews", Counts]:
        """Also gives what happens with those asked for. All the cases share their luck."""
        hours, outlook = hours_in_a_unit(history, "--crews" if staffing.crews else "--spares"), futures.outlook

        def simulated(case: Staffing) -> tuple[Workload, Counts]:
            counts, queues = futures.counts_sharing(horizon, case.resources(outlook.busy))
            down = float(counts.down.sum(axis=1).mean())
            workload = Workload(
                crews=case.crews,
                spares=case.spares,
                availability=1 - down / (horizon * int(outlook.in_service.sum())),
                hours_down=hours * down,
                hours_waiting=hours * float(queues.for_crews.mean()),
                hours_without_spare=hours * float(queues.for_spares.mean()),
                stock_outs=float(queues.stock_outs.mean()),
            )
            return workload, counts

        (given, counts), (crews, spares, _) = simulated(staffing), staffing
        another_crew = None if crews is None else simulated(staffing._replace(crews=crews + 1))[0]
        another_spare = None if spares is None else simulated(staffing._replace(spares=spares + 1))[0]
        return cls(given, another_crew, another_spare), counts

    def _others(self) -> dict[str, Workload]:
        cases = {"crew": self.with_another_crew, "spare": self.with_another_spare}
        return {name: case for name, case in cases.items() if case}

    def sentence(self, hour_cost: float | None) -> str:
        given = self.given
        held = [count_of(n, name) for name, n in (("crew", given.crews), ("spare", given.spares)) if n is not None]
        waiting = number(given.hours_waiting + given.hours_without_spare, 2)
        text = f"With {' and '.join(held)}, failed systems wait {waiting} hours in all."
        for name, case in self._others().items():
            saved = given.hours_down - case.hours_down
            if saved < max(0.05, 1e-3 * given.hours_down):
                text += f" One more {name} would save next to nothing."
            else:
                worth = f", worth {amount(saved * hour_cost, 2)}" if hour_cost else ""
                text += f" One more {name} would save {number(saved, 2)} hours of downtime{worth}."
        return text

    def table(self) -> Table:
        def cells(case: Workload) -> tuple[str, ...]:
            waits = (number(case.hours_waiting, 3) * bool(case.crews), number(case.hours_without_spare, 3) * stocked)
            return share(case.availability), number(case.hours_down, 3), *waits, number(case.stock_outs, 2) * stocked

        stocked = self.given.spares is not None
        rows = [("as given", *cells(self.given))]
        rows += [(f"one more {name}", *cells(case)) for name, case in self._others().items()]
        header = ("", "availability", "hours down", "waiting for a crew", "waiting for a spare", "stock-outs")
        return Table(header, rows, "Crews and spares")

    def to_dict(self) -> dict[str, Any]:
        return {name: case and case._asdict() for name, case in self._asdict().items()}


class Totals(NamedTuple):
    """The whole fleet's within the horizon, on each path."""

    failures: np.ndarray
    down: np.ndarray


def price_of_downtime(history: History, hour_cost: float | None) -> float:
    """For one unit of the log's time."""
    if hour_cost is None:
        return 0.0
    require_positive("The cost of an hour down", hour_cost)
    return hour_cost * hours_in_a_unit(history, "--downtime-cost")
