"""A maintenance policy with its costs, and how it is shown."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgrp.decisions.basis import Subject, describe_basis
from jaxgrp.decisions.maintenance.actions import Actions
from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.search import HOPELESS
from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, Table, amount, finite_or_none, number
from jaxgrp.errors import InputError
from jaxgrp.history import dates
from jaxgrp.inference.routines import Routine, on_the_meter
from jaxgrp.inference.selfcheck.result import SelfCheck
from jaxgrp.simulation.cost import Costs
from jaxgrp.text import chance, count_of

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 9
NEARLY = 0.05
"""A plan that costs at most this much more than the best is nearly as good."""
IN_STEPS = "Few systems in the log went so long without a service. Lengthen the interval in steps, and watch."


def _limits(values: np.ndarray, level: float) -> np.ndarray:
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=-1, method="inverted_cdf")


def _setting(value: float) -> float | None:
    return None if value == math.inf else value


class Curve(NamedTuple):
    """The mean cost rate as one setting varies and the other stays as advised.

    Attributes:
        values: The service intervals or replacement ages that were tried.
        rate: The mean cost for each unit of time, at each value.
        lower: Its lower limit. None if the parameters are taken as known.
        upper: Its upper limit, or None likewise.
    """

    values: np.ndarray
    rate: np.ndarray
    lower: np.ndarray | None
    upper: np.ndarray | None

    @classmethod
    def of(cls, values: np.ndarray, rates: np.ndarray, level: float | None) -> "Curve":
        lower, upper = _limits(rates, level) if level else (None, None)
        return cls(values, rates.mean(axis=1), lower, upper)

    def nearly_best(self) -> tuple[float, float]:
        """The range of settings round the best that are nearly as good."""
        best = int(np.argmin(self.rate))
        limit, logs, edges = (1 + NEARLY) * self.rate[best], np.log(self.values), []
        for side in (slice(best, None, -1), slice(best, None)):
            rising = np.minimum(np.maximum.accumulate(self.rate[side]), 10 * limit)
            edges.append(float(f"{np.exp(np.interp(limit, rising, logs[side])):.3g}"))
        return edges[0], edges[1]


class Saving(NamedTuple):
    """Of one plan against a rival, as a share of the rival's cost."""

    rival_rate: float
    share: float
    error: float
    """The Monte Carlo standard error of `share`."""
    interval: tuple[float, float] | None
    chance: float | None
    """That there is a saving at all."""

    @classmethod
    def of(cls, rates: np.ndarray, rival: np.ndarray, level: float | None) -> "Saving":
        """`level` is None where the draws differ by their luck alone."""
        ratio = float(rates.mean() / rival.mean())
        error = float(np.std(rates - ratio * rival, ddof=1) / rival.mean() / math.sqrt(len(rates))) if ratio else 0.0
        if level is None:
            return cls(float(rival.mean()), 1 - ratio, error, None, None)
        lower, upper = _limits(1 - rates / rival, level).tolist()
        return cls(float(rival.mean()), 1 - ratio, error, (lower, upper), float(np.mean(rates < rival)))

    def describe(self, level: float) -> str:
        if self.interval is None or self.chance is None:
            return f"a saving of {self.share:.1%}, with a Monte Carlo error of {100 * self.error:.1g} points."
        limits = f"{100 * level:g}%: {self.interval[0]:.0%} to {self.interval[1]:.0%}"
        return f"a mean saving of {self.share:.0%} ({limits}). The chance that it saves money is {chance(self.chance)}."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Advice(Shown):
    """A maintenance plan with its cost, and what it saves.

    Times are in the history's unit. If the parameters are taken as known, `cost_rate_interval`, `saving_interval` and
    `chance_of_saving` are None.

    Attributes:
        service_interval: The advised time between services. None if none is advised, or a service has no cost.
        replacement_age: The advised age at which to replace a system. None if no replacement is advised.
        run_to_failure: Whether neither a service nor a replacement is advised.
        cost_rate: The plan's mean cost for each unit of time.
        cost_rate_interval: Its lower and upper limit.
        saving: What the plan saves, as a share of the cost of running to failure.
        saving_interval: Its lower and upper limit.
        keeps_practice: Whether the advice is to go on as in the log.
        chance_of_saving: The chance that the advised change costs less than present practice. None if there is no
            change.
        good_intervals: The range of service intervals that cost at most 5% more than the best. None if no service is
            advised, or there are no curves.
        curves: The cost rate against the interval, under "service", and against the age, under "replacement". Only an
            action with a cost has one.
        check: How the models did against the log: whether they `passed`, and `sentences()` that say how. If they
            failed, the advice is to keep to present practice. None if no check was asked for.
        service_meter_interval: With a meter, the advised use between services, in its units. `service_interval` is then
            the time that this takes at the fleet's average use. None with no meter, or if the service stays on dates.
        notes: What the advice supposes, and cautions.
    """

    fit: Subject
    """The posterior or the fit that it comes from."""
    costs: Costs
    horizon: float
    level: float
    plan: Plan
    renews: bool
    """Whether the replacement age counts from when the system was last as new, and not from its installation."""
    cost: Curve
    """At the plan alone."""
    against_failure: Saving
    practice: Routine | None
    """The log's own service schedule."""
    present: Plan
    """That and its replacements. With neither, present practice is to run to failure."""
    against_practice: Saving
    keeps_practice: bool
    declined: tuple[Plan, Saving] | None
    """A plan that is cheaper on average, but on evidence too weak to advise it."""
    check: SelfCheck | None
    withheld: Plan | None
    """What would be advised, had the models passed the check."""
    one_step: bool
    """Whether the interval is lengthened only so far because the log cannot tell whether the service helps."""
    by_horizon: dict[float, Plan]
    actions: Actions | None
    """For each system of the log. None if the advice is for chosen covariates."""
    at: dict[str, float | str]
    """Those covariates."""
    service_label: str
    """The kind of planned work that it is about."""
    service_repair: float
    """What the user said a service leaves of the age. NaN if it acts as in the log."""
    alone: bool
    """Whether no other planned work goes on beside the plan."""
    curves: dict[str, Curve]
    warning: str | None
    notes: tuple[str, ...]

    @property
    def service_interval(self) -> float | None:
        return _setting(self.plan.interval) if self.costs.service else None

    @property
    def service_meter_interval(self) -> float | None:
        meter = self.fit.history.meter
        return (
            meter.average * self.service_interval
            if meter and self.service_interval and not self._on_dates(self.plan)
            else None
        )

    def _on_dates(self, plan: Plan) -> bool:
        return self.practice is not None and not self.practice.by_meter and plan.interval == self.practice.every

    @property
    def repairs_restart_service(self) -> bool:
        """Whether the interval counts from the last repair or service, and not from the last service."""
        return self.plan.restarts

    @property
    def replacement_age(self) -> float | None:
        return _setting(self.plan.age)

    @property
    def run_to_failure(self) -> bool:
        return self.service_interval is None and self.replacement_age is None

    @property
    def cost_rate(self) -> float:
        return float(self.cost.rate[0])

    @property
    def cost_rate_interval(self) -> tuple[float, float] | None:
        lower, upper = self.cost.lower, self.cost.upper
        return None if lower is None or upper is None else (float(lower[0]), float(upper[0]))

    @property
    def run_to_failure_rate(self) -> float:
        return self.against_failure.rival_rate

    @property
    def saving(self) -> float:
        """As a share of the cost of running to failure."""
        return self.against_failure.share

    @property
    def saving_error(self) -> float:
        return self.against_failure.error

    @property
    def saving_interval(self) -> tuple[float, float] | None:
        return self.against_failure.interval

    @property
    def chance_of_saving(self) -> float | None:
        """That the advised change costs less than present practice. None if there is no change."""
        return None if self.keeps_practice else self.against_practice.chance

    @property
    def good_intervals(self) -> tuple[float, float] | None:
        """The service intervals that cost at most 5% more than the best."""
        return self.curves["service"].nearly_best() if self.service_interval and self.curves else None

    @property
    def systems_running(self) -> float:
        """How many systems at average use the advice is for. That for chosen covariates is for one."""
        history = self.fit.history
        return 1 if self.at else float(history.use @ dates.in_service(history))

    @property
    def period(self) -> str:
        """That of `money`."""
        history = self.fit.history
        return "a year" if dates.calendar_year(history) else f"per {(history.unit or 'time unit').removesuffix('s')}"

    def money(self, rate: Any) -> Any:
        """A cost rate of one system, for all that are running and for a year."""
        return rate * (dates.calendar_year(self.fit.history) or 1) * self.systems_running

    @property
    def money_unit(self) -> str:
        """To follow an amount."""
        running = int(dates.in_service(self.fit.history).sum())
        return self.period + (" for one such system" if self.at else f" for the {running:,} systems" * (running > 1))

    @property
    def leaves_out_work(self) -> bool:
        """Whether planned work goes on whose cost is not in the rates."""
        return not self.alone or bool(self.practice and not self.costs.service)

    def in_brief(self) -> str:
        """For a table's cell."""
        if self.keeps_practice:
            return f"keep to {self.describe_practice()}"
        stops = self.costs.service and self.practice and not self.service_interval
        return ", and ".join(["stop the service"] * bool(stops) + self._actions(self.plan)) or "run to failure"

    def _span(self, time: float) -> str:
        return self.fit.history.span(number(time, 4 if time == float(f"{time:.4g}") else 3))

    def use_of(self, time: float) -> str:
        """A stretch of running, in words."""
        history = self.fit.history
        return (
            f"{on_the_meter(history, time)} ({self._span(time)} at average use)" if history.meter else self._span(time)
        )

    def interval_of(self, plan: Plan) -> str:
        return self._span(plan.interval) if self._on_dates(plan) else self.use_of(plan.interval)

    def _actions(self, plan: Plan) -> list[str]:
        actions = []
        if plan.interval < math.inf and self.costs.service:
            when = f"{self.interval_of(plan)} after the last repair or service"
            verb = "service" if self.alone or not self.practice else f"do the {self.practice.label}"
            actions.append(f"{verb} {when if plan.restarts else 'every ' + self.interval_of(plan)}")
        if plan.age < math.inf:
            start = "the system was last as new" if self.renews else "installation"
            age = self._span(plan.age) if plan.age == self.present.age else self.use_of(plan.age)
            actions.append(f"replace {age} after {start}")
        return actions

    def _headline(self) -> str:
        actions, life = self._actions(self.plan), f"a life of {self._span(self.horizon)}"
        if self.withheld:
            return f"Advice: keep to present practice, {self.describe_practice()}, for now."
        if self.practice and not self.costs.service:
            return f"Advice: {actions[0] if actions else f'do not replace within {life}'}."
        if not actions:
            opening = "stop the service" + ", and run to failure" * self.alone if self.practice else "run to failure"
            return f"Advice: {opening}. No planned action tried is shown to pay for itself over {life}."
        if self.keeps_practice:
            actions[0] = f"keep to present practice, and {actions[0]}"
        if self.costs.service and not self.service_interval:
            actions.insert(0, "do not service")
        if self.costs.replacement and not self.replacement_age:
            actions.append(f"do not replace within {life}")
        return f"Advice: {', and '.join(actions)}."

    def describe_practice(self) -> str:
        parts = [self.practice.describe(self.fit.history)] if self.practice else []
        if self.present.age < math.inf:
            parts.append(f"a replacement every {self._span(self.present.age)}")
        return " and ".join(parts) or "running to failure"

    def _life(self) -> str:
        named = self.run_to_failure or self.costs.replacement  # The headline has given the life, or it has no part.
        return "" if named else f", over a life of {self._span(self.horizon)}"

    @property
    def _doing_nothing_is_ruinous(self) -> bool:
        """Its costliest paths are then not followed to the end."""
        rates = (self.cost_rate, self.against_practice.rival_rate)
        return self.cost.lower is not None and self.run_to_failure_rate > HOPELESS / 2 * max(rates)

    def held_back(self) -> str | None:
        """Why the advice stops short of what the models alone would say."""
        if self.withheld:
            plan = " and ".join(self._actions(self.withheld)) or "run to failure"
            return f"The models would advise to {plan}, but they fail their check against the log."
        if self.one_step:
            return (
                "The log cannot tell whether the service helps, so it is lengthened by one step and not stopped. "
                "Go further only if failures do not rise."
            )
        return None

    def cautions(self) -> list[str]:
        return [*(self.check.sentences() if self.check else ()), *filter(None, [self.held_back()])]

    def verdict(self) -> list[str]:
        history = self.fit.history
        cost = f"{amount(self.money(self.cost_rate))} {self.money_unit}"
        if limits := self.cost_rate_interval:
            cost += f" ({100 * self.level:g}%: {amount(self.money(limits[0]))} to {amount(self.money(limits[1]))})"
        lines = [f"{self._headline()} That costs {cost}{self._life()}."]
        rivals = {}
        if self.present != Plan() and not self.keeps_practice:
            rivals[f"Present practice, {self.describe_practice()},"] = self.against_practice
        same = self.present != Plan() and self.against_practice.rival_rate == self.run_to_failure_rate
        if not self.run_to_failure and not same:
            doing_nothing = "Running to failure" if self.alone else "Doing without it"
            rivals[f"{doing_nothing} for {self._span(self.horizon)}"] = self.against_failure
        for rival, saving in rivals.items():
            if saving is self.against_failure and self._doing_nothing_is_ruinous:
                lines.append(f"{rival} costs over {HOPELESS / 2:g} times as much.")
            else:
                lines.append(
                    f"{rival} costs {amount(self.money(saving.rival_rate))}, so this is {saving.describe(self.level)}"
                )
        lines += filter(None, [" ".join(self.cautions())])
        if self.declined:
            plan, saving = self.declined
            lines.append(
                f"The cheapest plan on average is to {' and '.join(self._actions(plan)) or 'run to failure'}. But the "
                f"chance that it saves money is only {chance(saving.chance or 0)}, which is too weak to act on."
            )
        if (good := self.good_intervals) and good[0] <= self.plan.interval <= good[1] and not self.held_back():
            least = number(good[0] * (history.meter.average if history.meter else 1), 3)
            most = on_the_meter(history, good[1]) if history.meter else self._span(good[1])
            lines.append(f"Any interval from {least} to {most} is within {NEARLY:.0%} of the best.")
        if self.actions and self.actions.replace_at_failure is not None and self.actions.replace_at_failure.any():
            worn = count_of(int(self.actions.replace_at_failure.sum()), "system")
            lines.append(
                f"That is the plan for a new system. Keeping {worn} of the log would cost more than replacing."
            )
        if self.depends_on_horizon:
            lines.append(
                f"The advice depends on how long the system is kept, here {self._span(self.horizon)}: see the table."
            )
        return lines

    @property
    def depends_on_horizon(self) -> bool:
        intervals, _, ages = np.array(list(self.by_horizon.values()), float).T
        return bool(intervals.max() > 1.4 * intervals.min() or ages.max() > 1.4 * ages.min())

    def _horizon_table(self) -> Table:
        longest = self.fit.history.calendar.ends.max()
        rows = [
            (
                number(life, 3),
                "as now" if plan == self.present else ", and ".join(self._actions(plan)) or "run to failure",
                "as advised" if life == self.horizon else "beyond the record" * bool(life > longest),
            )
            for life, plan in self.by_horizon.items()
        ]
        return Table(("life", "best plan, roughly", ""), rows, "If the system is kept for another time")

    def _curve_table(self, name: str, curve: Curve) -> Table:
        best, count = int(np.argmin(curve.rate)), len(curve.rate)
        advised = np.flatnonzero(curve.values == (self.plan.interval if name == "service" else self.plan.age))
        near = np.geomspace(curve.values[best] / 3, curve.values[best] * 3, _ROWS_SHOWN)
        shown = sorted({best, *advised.tolist(), *np.minimum(np.searchsorted(curve.values, near), count - 1).tolist()})
        band = [""] * count
        if curve.lower is not None and curve.upper is not None:
            band = [
                f"{amount(self.money(a))} to {amount(self.money(b))}"
                for a, b in zip(curve.lower, curve.upper, strict=True)
            ]
        rows = [(number(curve.values[i], 3), amount(self.money(curve.rate[i])), band[i]) for i in shown]
        setting = "service interval" if name == "service" else "replacement age"
        setting += " at average use" * bool(self.fit.history.meter)
        return Table((setting, f"cost {self.period}", f"{100 * self.level:g}% interval"), rows)

    def tables(self) -> list[Table]:
        """The evidence for the plan."""
        tables = [self._horizon_table()] * self.depends_on_horizon
        return tables + [self._curve_table(name, curve) for name, curve in self.curves.items()]

    def to_frame(self) -> "pd.DataFrame":
        """List what each system needs now.

        Returns:
            A DataFrame with one row for each system. Times count from the end of its record, and are NaN for never.

        Raises:
            InputError: If the advice is for chosen covariates, and so not about the log's own systems.
        """
        import pandas as pd

        if self.actions is None:
            raise InputError("Advice for chosen covariates (--at) is not about the log's own systems. Drop them.")
        return pd.DataFrame(self.actions.columns(self.fit.history)).replace(np.inf, np.nan)

    def summary(self) -> Summary:
        """Lay out the advice and its evidence for reading.

        Returns:
            Text, which a notebook shows as HTML.
        """
        tables = [*filter(None, [self.actions and self.actions.table(self.fit.history)]), *self.tables()]
        title = f"Maintenance under {describe_basis(self.fit)}"
        return Summary.of(title, self.fit.history, [*self.verdict(), *tables], self.notes, self.warning)

    def to_dict(self) -> dict[str, Any]:
        """Give the advice as plain data, as `jaxgrp maintain --json` prints it.

        Returns:
            A dict that JSON can hold. What is infinite or absent is None.
        """

        def listed(values: Any) -> list[float | None] | None:
            return None if values is None else [finite_or_none(value) for value in values]

        plain = ("run_to_failure", "service_interval", "repairs_restart_service", "replacement_age", "horizon", "level")
        figures = ("cost_rate", "run_to_failure_rate", "saving", "saving_error", "chance_of_saving")
        present, warnings = self.against_practice, [self.warning] if self.warning else []
        return {
            "format": FORMAT,
            "model": self.fit.name,
            "parameters": self.fit.parameters,
            "costs": self.costs._asdict(),
            **{name: getattr(self, name) for name in (*plain, "keeps_practice", "depends_on_horizon")},
            **{name: finite_or_none(getattr(self, name)) for name in figures},
            **{
                name: listed(getattr(self, name))
                for name in ("cost_rate_interval", "saving_interval", "good_intervals")
            },
            "present_practice": {
                "service": self.practice and self.practice.to_dict(),
                "replacement_age": _setting(self.present.age),
                "cost_rate": finite_or_none(present.rival_rate),
                "saving": finite_or_none(present.share),
                "saving_interval": listed(present.interval),
            },
            "by_horizon": [
                {"horizon": life, "service_interval": _setting(plan.interval), "replacement_age": _setting(plan.age)}
                for life, plan in self.by_horizon.items()
            ],
            "fleet_cost": {
                "period": self.period,
                "advised": finite_or_none(self.money(self.cost_rate)),
                "present": finite_or_none(self.money(present.rival_rate)),
            },
            "service_meter_interval": self.service_meter_interval,
            "check": self.check and self.check.to_dict() | {"withheld_advice": self.withheld is not None},
            "systems": self.actions and self.actions.to_list(self.fit.history),
            "curves": {name: {k: listed(v) for k, v in curve._asdict().items()} for name, curve in self.curves.items()},
            "verdict": [*warnings, *self.verdict()],
            "notes": [*warnings, *self.notes],
        }
