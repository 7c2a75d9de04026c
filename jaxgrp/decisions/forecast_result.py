"""A forecast's figures, and how they are shown."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.decisions.basis import Subject, describe_basis, grouped_history
from jaxgrp.decisions.course import Course, Periods
from jaxgrp.decisions.fleet.availability import Availability
from jaxgrp.decisions.fleet.crews import Crews, Totals
from jaxgrp.decisions.fleet.modes import UNRECORDED, Mode, mode_table
from jaxgrp.decisions.fleet.plans import Plan, plan_table
from jaxgrp.decisions.fleet.spares import Stock, Supply
from jaxgrp.decisions.outcome import Outcome
from jaxgrp.decisions.outlook import prices_of
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, Table, amount, finite_or_none, number
from jaxgrp.history import dates
from jaxgrp.history.jobs import Jobs
from jaxgrp.inference.posterior.systems import MOST_SHOWN, Multipliers, shown_of
from jaxgrp.inference.routines import Routine
from jaxgrp.inference.selfcheck.result import SelfCheck
from jaxgrp.text import listed

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast(Shown):
    """The coming failures of each system and of the fleet.

    Arrays have one row for each system, in the order of the history's `labels`. Each time, wait or count of failures is
    a `Spread`, with a `mean`, `median`, `lower` and `upper`.

    Attributes:
        times: The coming failures on each system's own clock, with the shape (systems, events).
        wait: The time from the end of each system's record to each coming failure, with the same shape.
        failures: Each system's failures within the horizon. None with no horizon.
        survival: Each system's chance of no failure during the mission. None with no mission.
        fleet_wait: The time to the coming failures anywhere in the fleet, with the shape (events,).
        fleet_failures: The fleet's failures within the horizon. None with no horizon.
        fleet_survival: The chance that no system fails during the mission. None with no mission.
        multipliers: Each system's failure intensity against that of an average one: its `mean`, `lower`, `upper` and
            `chance_worse`. None if the models take all systems as alike.
        modes: For each failure mode, its `name`, `share` of the failures, `cost`, verdict on `wear`, `forecast` and
            `stock`. Empty if no modes were forecast.
        stock: The `spares` to hold for failures of any mode, the mean `demand` in the busiest lead time, and the
            `chance` that the spares last through it. None with no lead time.
        availability: The `mtbf`, `mttr` and `availability`, as `observed` and, with a horizon, as `forecast`. None
            unless the log says when some repair ended.
        crews: With limited crews or spares, the workload as `given`, `with_another_crew` and `with_another_spare`.
            Each has its `availability`, `hours_down`, `hours_waiting`, `hours_without_spare` and `stock_outs`.
        plans: If several intervals were given: present practice and each of them, with its `name`, `failures`, number
            of `services`, `cost` and `availability`.
        outcome: For a log read with `as_of`, what then happened: its `failures`, the time `within` which they came, and
            whether the interval `held`. None otherwise.
        by_period: The fleet's `failures` in each month, or twelfth, of the horizon, and the `edges` of those periods.
            It is simulated when first asked for. None with no horizon.
        check: How the models did against the log: whether they `passed`, and `sentences()` that say how. None if no
            check was asked for.
        notes: What the forecast supposes, and cautions.
    """

    fit: Subject
    """The posterior or the fit that it comes from."""
    level: float
    paths: int
    origin: str
    uncertainty: bool
    """Whether the figures include the uncertainty of the parameters."""
    ages: np.ndarray
    """The virtual age now, at the estimate or under the most probable model."""
    wait: Spread
    fleet_wait: Spread
    services: tuple[Routine, ...]
    """The planned maintenance that it supposes."""
    warning: str | None
    notes: tuple[str, ...]
    horizon: float | None = None
    failures: Spread | None = None
    fleet_failures: Spread | None = None
    mission: float | None = None
    survival: np.ndarray | None = None
    fleet_survival: float | None = None
    services_done: np.ndarray | None = None
    """How many of each the whole fleet is expected to have within the horizon."""
    multipliers: Multipliers | None = None
    availability: Availability | None = None
    modes: tuple[Mode, ...] = ()
    supply: Supply | None = None
    stock: Stock | None = None
    check: SelfCheck | None = None
    course: Course | None = None
    totals: Totals | None = None
    crews: Crews | None = None
    plans: tuple[Plan, ...] = ()
    downtime_cost: float | None = None
    """Of an hour."""
    downtime_price: float = 0.0
    """The same for one unit of the log's time."""

    def as_plan(self) -> Plan:
        assert self.fleet_failures is not None and self.services_done is not None
        return Plan(
            name=" and ".join(routine.describe(self.fit.history) for routine in self.services) or "no planned work",
            failures=self.fleet_failures,
            services=float(self.services_done.sum()),
            cost=None if self.unpriced() else self.cost(),
            availability=self.availability and self.availability.forecast and self.availability.forecast.availability,
        )

    @functools.cached_property
    def by_period(self) -> Periods | None:
        return self.course.periods(self.horizon, self.level) if self.course and self.horizon else None

    @property
    def widened(self) -> bool:
        return bool(self.check and self.check.failed and self.uncertainty)

    def check_sentences(self) -> list[str]:
        if not self.check:
            return []
        widened = "So the ranges of failures and cost are widened, and what comes may differ from any forecast."
        return (
            self.check.sentences() + [widened if self.widened else "So this forecast is doubtful."] * self.check.failed
        )

    @property
    def times(self) -> Spread:
        """(systems, events): the coming failures on each system's own clock."""
        return self.wait.plus(self.fit.history.calendar.ends[:, None])

    @property
    def outcome(self) -> Outcome | None:
        return Outcome.of(self.fit.history, self.horizon, self.fleet_failures)

    def cost(self, failure_cost: float | None = None, prices: Mapping[str, float] | None = None) -> Spread | None:
        """Price the fleet's failures and planned work within the horizon, and its downtime if that was given a cost.

        Args:
            failure_cost: The cost of one failure. None takes the log's mean.
            prices: The cost of one job, by kind of planned work. Other kinds take the log's mean, and any with no price
                is left out: see `unpriced`.

        Returns:
            The total, in whose interval only the failures and the downtime vary. None with no horizon, or no cost of a
            failure.
        """
        failure_cost = failure_cost or Jobs.of(grouped_history(self.fit)).failures.mean_cost()
        if not failure_cost or self.fleet_failures is None or self.services_done is None:
            return None
        each = self._prices(prices or {})
        unplanned = self.fleet_failures._replace(mean=self.fleet_failures.typical).times(failure_cost)
        if self.downtime_price and self.totals:
            down = self.downtime_price * self.totals.down
            both = Spread.of(failure_cost * self.totals.failures + down, self.level)
            unplanned = both._replace(mean=unplanned.mean + down.mean())
        return unplanned.plus(self.services_done[: len(each)] @ np.array(each))

    def cost_by_path(self, failure_cost: float | None = None, prices: Mapping[str, float] | None = None) -> np.ndarray:
        """The samples behind `cost`, where that is not None."""
        assert self.totals is not None and self.services_done is not None
        failure_cost = failure_cost or Jobs.of(grouped_history(self.fit)).failures.mean_cost() or 0
        each = self._prices(prices or {})
        planned = self.services_done[: len(each)] @ np.array(each)
        return failure_cost * self.totals.failures + self.downtime_price * self.totals.down + planned  # type: ignore[no-any-return]

    def _downtime_sentence(self) -> str:
        assert self.totals is not None and self.downtime_cost
        lost = self.downtime_price * float(self.totals.down.mean())
        hours = f"{number(lost / self.downtime_cost, 3)} hours of downtime at {amount(self.downtime_cost)} each"
        return f"{'That includes' if self.cost() else 'Expect'} {hours}, or {amount(lost)}."

    def _prices(self, given: Mapping[str, float]) -> list[float]:
        return prices_of(self.services, grouped_history(self.fit), given)

    def unpriced(self, prices: Mapping[str, float] | None = None) -> list[Routine]:
        """List the planned work that `cost` leaves out, because neither the log nor `prices` says what it costs.

        Args:
            prices: As given to `cost`.

        Returns:
            Each such kind of work, with its `label` and its interval, `every`.
        """
        return [one for one, price in zip(self.services, self._prices(prices or {}), strict=True) if not price]

    def cost_caveat(self, prices: Mapping[str, float] | None = None) -> str:
        """A sentence to follow the cost, with a space before it. Empty if nothing is left out."""
        work = " and ".join(one.describe(self.fit.history) for one in self.unpriced(prices))
        return f" That leaves out {work}, for which the log gives no cost." if work else ""

    def date(self, wait: float, system: int | None = None) -> str | None:
        """So long after the end of a system's record, or of all. None if there is no such date."""
        history = self.fit.history
        moment = dates.fleet_ahead(history, wait) if system is None else dates.ahead(history, wait, system)
        return dates.written(moment, history)

    def _dates(self, wait: Spread, system: int | None = None) -> dict[str, str | None]:
        return {name: self.date(getattr(wait, name), system) for name in ("median", "lower", "upper")}

    def _date_cells(self, wait: Spread, system: int | None = None) -> tuple[str, str]:
        median, lower, upper = self._dates(wait, system).values()
        return (median, f"{lower} to {upper or 'far off'}") if median else ("", "")

    def _span(self, time: float | None) -> str:
        return self.fit.history.span(number(time))

    def _condition(self) -> str:
        history = self.fit.history
        if self.services:
            return f", with {' and '.join(routine.describe(history) for routine in self.services)}"
        return ", with no more planned maintenance" if history.planned or history.replacements else ""

    def headlines(self) -> list[str]:
        """State the main figures in plain words.

        Returns:
            Sentences on the failures to expect, and on any cost, mission and spares.
        """
        percent, condition = f"{100 * self.level:g}%", self._condition()
        where = " in the fleet" if self.fit.history.systems > 1 else ""
        lines = []
        if (count := self.fleet_failures) is not None:
            expected = "about " * bool(count.skewed) + number(count.typical, count.digits(3))
            until = f", to {end}" if (end := self.date(self.horizon or 0)) else ""
            within = f"in the next {self._span(self.horizon)}{until} ({percent}: {count.limits()})"
            lines.append(f"Expect {expected} failures{where} {within}{condition}.")
        if cost := self.cost():
            mean, lower, upper = (amount(value, cost.digits(3)) for value in (cost.mean, cost.lower, cost.upper))
            ending = f".{self.cost_caveat()}" if self.unpriced() or not self.services else ", planned work included."
            lines.append(f"At the log's mean costs, that comes to {mean} ({percent}: {lower} to {upper}){ending}")
        if self.downtime_cost:
            lines.append(self._downtime_sentence())
        if self.crews:
            lines.append(self.crews.sentence(self.downtime_cost))
        if self.mission:
            lines.append(self.mission_sentence())
        if not lines and self.origin == "now":
            lines.append(f"The next failure{where} {self._when_next()}{condition}.")
        if outcome := self.outcome:
            lines.append(outcome.sentence(self.fit.history))
        return lines + ([self.spares_sentence()] if self.supply else [])

    def _when_next(self) -> str:
        wait = self.fleet_wait.at(0)
        if wait.median == np.inf:
            return "will more likely than not never come"
        within = f"within {self._span(float(f'{wait.median:.3g}'))} ({100 * self.level:g}%: {wait.limits()})"
        by = f", or by {day}" if (day := self.date(wait.median)) else ""
        return f"is as likely as not to come {within}{by}"

    def mission_sentence(self) -> str:
        where, chance = " in the fleet" * (self.fit.history.systems > 1), f"{100 * (self.fleet_survival or 0):.3g}%"
        return f"The chance of no failure{where} in the next {self._span(self.mission)} is {chance}{self._condition()}."

    def spares_sentence(self) -> str:
        assert self.supply and self.stock
        stocks = {mode.name: number(mode.stock.spares) for mode in self.modes if mode.stock}
        unnamed = stocks.pop(UNRECORDED, None)
        each = listed([f"{name} {count}" for name, count in stocks.items()], 9)
        text = f"Stock spares for this many failures: {each}." if each else f"Stock {number(self.stock.spares)} spares."
        text += f" Failures with no recorded mode need {unnamed} more." * bool(each and unnamed)
        wait = f"a wait of {self._span(self.supply.lead_time)} for delivery"
        return f"{text} That covers {wait}, {100 * self.supply.service_level:g} times in 100."

    def _interval(self) -> str:
        return f"{100 * self.level:g}% interval"

    def wait_table(self) -> Table:
        history, events = self.fit.history, range(len(self.fleet_wait.mean))
        header = ("mean", "median", self._interval(), "median date", "between")
        if history.systems > 1:
            rows = [
                (str(k + 1), *self.fleet_wait.at(k).cells(), *self._date_cells(self.fleet_wait.at(k))) for k in events
            ]
            return Table(("next", *header), rows, "Wait for the coming failures anywhere in the fleet")
        coming = [
            (str(history.failures + k + 1), *self.times.at(0, k).cells(), *self._date_cells(wait), wait.cells()[1])
            for k in events
            for wait in [self.wait.at(0, k)]
        ]
        end = self._span(history.calendar.ends[0]) + (f", on {self.date(0)}" if self.date(0) else "")
        return Table(
            ("failure", *header, "median wait"), coming, f"Times of the coming failures; the record ends at {end}"
        )

    @property
    def worst_first(self) -> np.ndarray:
        """By the failures within the horizon, or with none by the wait for the next."""
        return np.argsort(-self.failures.typical if self.failures else self.wait.median[:, 0], kind="stable")

    def system_table(self) -> Table:
        history, rows = self.fit.history, []
        running = self.worst_first[dates.in_service(history)[self.worst_first]]
        for i in running[:MOST_SHOWN].tolist():
            wait, count = self.wait.at(i, 0), self.failures and self.failures.at(i)
            rows.append(
                (
                    history.labels[i],
                    number(self.ages[i], 4),
                    f"{self.multipliers.mean[i]:.2f}" if self.multipliers else "",
                    *(count.typical_cells(3) if count else ("", "")),
                    *(self._date_cells(wait, i) if history.origins is not None else wait.cells()[1:]),
                    "" if self.survival is None else f"{100 * self.survival[i]:.3g}%",
                )
            )
        first = "median wait" if history.origins is None else "next failure"
        header = ("system", "age", "multiplier", "failures", self._interval(), first, self._interval(), "lasts mission")
        return Table(header, rows, f"Each system, worst first{shown_of(len(running))}")

    def tables(self) -> list[Table]:
        history = self.fit.history
        tables = [self.wait_table(), *([self.system_table()] if history.systems > 1 else [])]
        tables = [*([plan_table(self.plans, self.level)] if self.plans else []), *tables]
        tables += [self.crews.table()] if self.crews else []
        tables += [mode_table(self.modes, self.level)] if self.modes else []
        return tables + ([self.availability.table(history, self.level)] if self.availability else [])

    def to_frame(self) -> "pd.DataFrame":
        """List the systems as a table, worst first.

        Returns:
            A DataFrame with one row for each system: its age, its wait for the next failure, and its other figures.
        """
        import pandas as pd

        history = self.fit.history
        columns: dict[str, Any] = {"system": history.labels, "now": history.calendar.ends, "age": self.ages}
        columns["in_service"] = dates.in_service(history)
        columns |= self.multipliers.columns() if self.multipliers else {}
        if self.failures:
            columns |= {f"failures_{name}": values for name, values in self.failures._asdict().items()}
        for name in ("median", "lower", "upper"):
            columns[f"wait_{name}"] = waits = getattr(self.wait, name)[:, 0]
            if history.origins is not None:
                columns[f"next_failure_{name}"] = [dates.written(one, history) for one in dates.ahead(history, waits)]
        columns |= {} if self.survival is None else {"survival": self.survival}
        columns |= self.availability.columns() if self.availability else {}
        return pd.DataFrame(columns).iloc[self.worst_first].reset_index(drop=True)

    def summary(self) -> Summary:
        """Lay out the headlines, tables and notes for reading.

        Returns:
            Text, which a notebook shows as HTML.
        """
        uncertainty = "included" if self.uncertainty else "left out"
        title = f"Forecast from {describe_basis(self.fit)}, {self.paths:,} paths, parameter uncertainty {uncertainty}"
        blocks: list[str | Table] = [
            *self.headlines(),
            *filter(None, [" ".join(self.check_sentences())]),
            *self.tables(),
        ]
        return Summary.of(title, self.fit.history, blocks, self.notes, self.warning)

    def to_dict(self) -> dict[str, Any]:
        """Give the forecast as plain data, as `jaxgrp forecast --json` prints it.

        Returns:
            A dict that JSON can hold. What is infinite or absent is None.
        """
        history, times, events = self.fit.history, self.times, range(len(self.fleet_wait.mean))
        in_service = dates.in_service(history).tolist()
        more = self.multipliers.columns() if self.multipliers else {}
        more |= self.availability.columns() if self.availability else {}
        systems = []
        for i, (label, end) in enumerate(zip(history.labels, history.calendar.ends, strict=True)):
            system = {
                "system": label,
                "now": float(end),
                "age": finite_or_none(self.ages[i]),
                "next_times": [times.at(i, k).to_dict() for k in events],
                "next_waits": [self.wait.at(i, k).to_dict() for k in events],
                "failures": self.failures and self.failures.at(i).to_dict(),
                "survival": None if self.survival is None else float(self.survival[i]),
                "in_service": in_service[i],
                **{name: finite_or_none(values[i]) for name, values in more.items()},
            }
            if history.origins is not None:
                system |= {"date": self.date(0, i), "next_dates": [self._dates(self.wait.at(i, k), i) for k in events]}
            systems.append(system)
        fleet = {
            "next_waits": [self.fleet_wait.at(k).to_dict() for k in events],
            "failures": self.fleet_failures and self.fleet_failures.to_dict(),
            "survival": finite_or_none(self.fleet_survival),
            "date": self.date(0),
            "horizon_date": self.horizon and self.date(self.horizon),
            "next_dates": [self._dates(self.fleet_wait.at(k)) for k in events] if self.date(0) else None,
            "cost": cost.to_dict() if (cost := self.cost()) else None,
            "downtime_cost": self.downtime_price * float(self.totals.down.mean())
            if self.totals and self.downtime_price
            else None,
            "cost_leaves_out": [one.label for one in self.unpriced()] if cost else None,
        }
        settings = {
            name: getattr(self, name) for name in ("level", "paths", "origin", "uncertainty", "horizon", "mission")
        }
        about = {"format": FORMAT, "model": self.fit.name, "parameters": self.fit.parameters, "unit": history.unit}
        words = {"headlines": self.headlines(), "notes": [*filter(None, [self.warning]), *self.notes]}
        services = [routine.to_dict() for routine in self.services]
        parts = {
            "happened": outcome._asdict() if (outcome := self.outcome) else None,
            "check": self.check and self.check.to_dict() | {"widened": self.widened},
            "crews": self.crews and self.crews.to_dict(),
            "plans": [plan.to_dict() for plan in self.plans],
            "modes": [mode.to_dict() for mode in self.modes],
            "spares": self.supply._asdict() | self.stock.to_dict() if self.supply and self.stock else None,
            "availability": self.availability and self.availability.to_dict(),
        }
        return about | settings | {"services": services, "fleet": fleet, "systems": systems} | parts | words
