"""A maintenance policy with its costs."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.decisions.basis import Subject, describe_basis
from jaxgrp.decisions.maintenance.actions import Actions
from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.figures import Costed, Curve, Saving
from jaxgrp.decisions.maintenance.rounding import Rounding
from jaxgrp.decisions.maintenance.thresholds import Candidate, Threshold
from jaxgrp.decisions.maintenance.words import Words
from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, finite_or_none
from jaxgrp.errors import InputError
from jaxgrp.history import dates
from jaxgrp.inference.routines import Routine
from jaxgrp.inference.selfcheck.result import SelfCheck
from jaxgrp.simulation.cost import Costs
from jaxgrp.simulation.policies import Policy

if TYPE_CHECKING:
    import pandas as pd


def _setting(value: float) -> float | None:
    return None if value == math.inf else value


def _named(policy: Policy) -> dict[str, Any]:
    """A threshold, as the arguments that make it."""
    return {"policy": type(policy).__name__} | {
        name: finite_or_none(float(value)) for name, value in vars(policy).items()
    }


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Advice(Shown):
    """A maintenance plan with its cost, and what it saves.

    Times are in the history's unit. If the parameters are taken as known, `cost_rate_interval`, `saving_interval` and
    `chance_of_saving` are None. All but `threshold` describe the best plain plan: one of intervals and ages alone.

    Attributes:
        service_interval: The advised time between services, rounded so that a planner can keep it. None if none is
            advised, or a service has no cost.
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
        threshold: None, unless a service timed by wear or by failures saves 3% on the cheapest interval, on good
            evidence. It is then the advice in the text, and takes the place of `service_interval`. It has the
            `policy`, its `cost_rate`, and its `saving` as a share of the plain plan's cost.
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
    plain: Costed
    rounding: Rounding | None
    threshold: Threshold | None
    candidates: Sequence[Candidate]
    practice: Routine | None
    """The log's own service schedule."""
    present: Plan
    """That and its replacements. With neither, present practice is to run to failure."""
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
    curve_restarts: bool
    """Whether the curve of services is for intervals that each repair restarts."""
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
            if meter and self.service_interval and not self.on_dates(self.plan)
            else None
        )

    def on_dates(self, plan: Plan) -> bool:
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
        return self.plain.rate

    @property
    def cost_rate_interval(self) -> tuple[float, float] | None:
        return self.plain.interval

    @property
    def run_to_failure_rate(self) -> float:
        return self.plain.against_failure.rival_rate

    @property
    def saving(self) -> float:
        """As a share of the cost of running to failure."""
        return self.plain.against_failure.share

    @property
    def saving_error(self) -> float:
        return self.plain.against_failure.error

    @property
    def saving_interval(self) -> tuple[float, float] | None:
        return self.plain.against_failure.interval

    @property
    def chance_of_saving(self) -> float | None:
        """That the advised change costs less than present practice. None if there is no change."""
        return None if self.keeps_practice else self.plain.against_practice.chance

    @property
    def good_intervals(self) -> tuple[float, float] | None:
        """The service intervals that cost at most 5% more than the best."""
        return self.curves["service"].nearly_best() if self.service_interval and self.curves else None

    @property
    def advised(self) -> Costed:
        return self.threshold.costed if self.threshold else self.plain

    @property
    def against_practice(self) -> Saving:
        return self.advised.against_practice

    @property
    def changes_practice(self) -> bool:
        return bool(self.threshold) or not self.keeps_practice

    @property
    def services(self) -> bool:
        """Whether a service is advised, however it is timed."""
        return bool(self.threshold or self.service_interval)

    @property
    def to_do(self) -> Actions | None:
        return self.actions and self.actions.as_advised()

    @property
    def depends_on_horizon(self) -> bool:
        intervals, _, ages = np.array(list(self.by_horizon.values()), float).T
        return bool(intervals.max() > 1.4 * intervals.min() or ages.max() > 1.4 * ages.min())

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

    @property
    def words(self) -> Words:
        return Words(self)

    def verdict(self) -> list[str]:
        return self.words.verdict()

    def to_frame(self) -> "pd.DataFrame":
        """List what each system needs now.

        Returns:
            A DataFrame with one row for each system. Times count from the end of its record, and are NaN for never.
            If a threshold is advised, `threshold_due` is the wait for the next service under it.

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
        tables = [*filter(None, [self.to_do and self.to_do.table(self.fit.history)]), *self.words.tables()]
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
        present, warnings = self.plain.against_practice, [self.warning] if self.warning else []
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
                "advised": finite_or_none(self.money(self.advised.rate)),
                "present": finite_or_none(self.money(present.rival_rate)),
            },
            "service_meter_interval": self.service_meter_interval,
            "rounding": self.rounding
            and {
                "exact_interval": _setting(self.rounding.exact.interval),
                "exact_age": _setting(self.rounding.exact.age),
                "extra_cost": self.rounding.extra,
            },
            "threshold": self.threshold
            and _named(self.threshold.policy)
            | {
                "cost_rate": self.threshold.cost_rate,
                "cost_rate_interval": listed(self.advised.interval),
                "saving": finite_or_none(self.threshold.saving),
            },
            "thresholds_tried": [
                _named(one.policy) | {"saving": finite_or_none(one.saving), "why_not": one.why_not}
                for one in self.candidates
            ],
            "check": self.check and self.check.to_dict() | {"withheld_advice": self.withheld is not None},
            "systems": self.actions and self.actions.to_list(self.fit.history),
            "curves": {name: {k: listed(v) for k, v in curve._asdict().items()} for name, curve in self.curves.items()},
            "verdict": [*warnings, *self.verdict()],
            "notes": [*warnings, *self.notes],
        }
