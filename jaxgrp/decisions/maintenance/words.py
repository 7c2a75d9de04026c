"""The advice in sentences and tables."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.figures import NEARLY, Curve, Saving
from jaxgrp.decisions.maintenance.rounding import calendar_name
from jaxgrp.decisions.maintenance.search import HOPELESS
from jaxgrp.decisions.maintenance.thresholds import WORTH_THE_TROUBLE
from jaxgrp.display.tables import Table, amount, number
from jaxgrp.history.history import History
from jaxgrp.inference.routines import on_the_meter
from jaxgrp.simulation.policies import AtAge, AtIntensity, Policy
from jaxgrp.text import chance, count_of

if TYPE_CHECKING:
    from jaxgrp.decisions.maintenance.advice import Advice

IN_STEPS = "Few systems in the log went so long without a service. Lengthen the interval in steps, and watch."
_ROWS_SHOWN = 9
_TOO_SMALL_TO_TELL = 0.001


class Words(NamedTuple):
    advice: "Advice"

    @property
    def _history(self) -> History:
        return self.advice.fit.history

    def _span(self, time: float) -> str:
        return self._history.span(number(time, 4 if time == float(f"{time:.4g}") else 3))

    def use_of(self, time: float) -> str:
        """A stretch of running."""
        if self._history.meter:
            return f"{on_the_meter(self._history, time)} ({self._span(time)} at average use)"
        name = calendar_name(time, self._history)
        return f"{name} ({self._span(time)})" if name else self._span(time)

    def interval_of(self, plan: Plan) -> str:
        """The present one reads as it does wherever present practice is named."""
        as_now = plan.interval == self.advice.present.interval and not self._history.meter
        return self._span(plan.interval) if as_now or self.advice.on_dates(plan) else self.use_of(plan.interval)

    def every(self, plan: Plan) -> str:
        interval = self.interval_of(plan)
        return f"every {interval.removeprefix('1 ') if '(' in interval and not self._history.meter else interval}"

    def trigger(self, policy: Policy) -> str:
        """To follow "service"."""
        if isinstance(policy, AtAge):
            age = float(policy.age)
            if self._history.meter:  # It must not be taken for a reading of the meter.
                return f"whenever the virtual age reaches that of a new system after {self.use_of(age)}"
            return f"whenever the virtual age reaches {self._span(age)}"
        if isinstance(policy, AtIntensity):
            unit = (self._history.unit or "time unit").removesuffix("s")
            return f"whenever the intensity reaches {number(float(policy.level), 3)} failures per {unit}"
        return policy.describe()

    def how_to_keep(self, policy: Policy) -> str:
        if not isinstance(policy, AtAge | AtIntensity):
            return "The count of failures starts again at each service."
        measure = "virtual age is the wear" if isinstance(policy, AtAge) else "intensity is the rate of failure"
        return (
            f"The {measure} that the model reckons from the log. Each repair moves the date of the next service, "
            "so run this again as the log grows."
        )

    def _actions(self, plan: Plan, policy: Policy | None = None) -> list[str]:
        """A policy takes the place of the plan's interval."""
        advice, actions = self.advice, []
        verb = "service" if advice.alone or not advice.practice else f"do the {advice.practice.label}"
        if policy:
            actions.append(f"{verb} {self.trigger(policy)}")
        elif plan.interval < math.inf and advice.costs.service:
            restarted = f"{self.interval_of(plan)} after the last repair or service"
            actions.append(f"{verb} {restarted if plan.restarts else self.every(plan)}")
        if plan.age < math.inf:
            start = "the system was last as new" if advice.renews else "installation"
            age = self._span(plan.age) if plan.age == advice.present.age else self.use_of(plan.age)
            actions.append(f"replace {age} after {start}")
        return actions

    def _advised_actions(self) -> list[str]:
        return self._actions(self.advice.plan, self.advice.threshold and self.advice.threshold.policy)

    def _described(self, plan: Plan) -> str:
        return " and ".join(self._actions(plan)) or "run to failure"

    def practice(self) -> str:
        advice = self.advice
        parts = [advice.practice.describe(self._history)] if advice.practice else []
        if advice.present.age < math.inf:
            parts.append(f"a replacement every {self._span(advice.present.age)}")
        return " and ".join(parts) or "running to failure"

    def in_brief(self) -> str:
        """For a table's cell."""
        advice = self.advice
        if not advice.changes_practice:
            return f"keep to {self.practice()}"
        stops = advice.costs.service and advice.practice and not advice.services
        return ", and ".join(["stop the service"] * bool(stops) + self._advised_actions()) or "run to failure"

    def _headline(self) -> str:
        advice = self.advice
        actions, life = self._advised_actions(), f"a life of {self._span(advice.horizon)}"
        if advice.withheld:
            return f"Advice: keep to present practice, {self.practice()}, for now."
        if advice.practice and not advice.costs.service:
            return f"Advice: {actions[0] if actions else f'do not replace within {life}'}."
        if not actions:
            stop = "stop the service" + ", and run to failure" * advice.alone
            opening = stop if advice.practice else "run to failure"
            return f"Advice: {opening}. No planned action tried is shown to pay for itself over {life}."
        if not advice.changes_practice:
            actions[0] = f"keep to present practice, and {actions[0]}"
        if advice.costs.service and not advice.services:
            actions.insert(0, "do not service")
        if advice.costs.replacement and not advice.replacement_age:
            actions.append(f"do not replace within {life}")
        return f"Advice: {', and '.join(actions)}."

    def _cost(self) -> str:
        advice, advised = self.advice, self.advice.advised
        cost = f"{amount(advice.money(advised.rate))} {advice.money_unit}"
        if advised.interval:
            lower, upper = (amount(advice.money(limit)) for limit in advised.interval)
            cost += f" ({100 * advice.level:g}%: {lower} to {upper})"
        # Otherwise the headline has given the life, or it has no part.
        if advice.services and not advice.costs.replacement:
            cost += ", in the long run" if advice.renews else f", over a life of {self._span(advice.horizon)}"
        return f"That costs {cost}."

    def _rivals(self) -> Iterator[str]:
        advice, (rate, interval, against_failure, against_practice) = self.advice, self.advice.advised

        def against(rival: str, saving: Saving) -> str:
            cost = amount(advice.money(saving.rival_rate))
            return f"{rival} costs {cost}, so this is {saving.describe(advice.level)}"

        if advice.present != Plan() and advice.changes_practice:
            yield against(f"Present practice, {self.practice()},", against_practice)
        same = advice.present != Plan() and against_practice.rival_rate == against_failure.rival_rate
        if (advice.services or advice.replacement_age) and not same:
            rival = f"{'Running to failure' if advice.alone else 'Doing without it'} for {self._span(advice.horizon)}"
            # The costliest paths of a ruinous plan are not followed to the end.
            ruinous = interval and against_failure.rival_rate > HOPELESS / 2 * max(rate, against_practice.rival_rate)
            yield f"{rival} costs over {HOPELESS / 2:g} times as much." if ruinous else against(rival, against_failure)

    def without_threshold(self) -> str:
        advice = self.advice
        extra = advice.cost_rate / advice.advised.rate - 1
        plan = self._described(advice.plan)
        return f"With no threshold, the advice would be to {plan}, which costs {extra:.0%} more."

    def _rounding(self) -> str | None:
        plan, rounding = self.advice.plan, self.advice.rounding
        if not rounding:
            return None
        settings = (("interval", rounding.exact.interval, plan.interval), ("age", rounding.exact.age, plan.age))
        changed = [
            f"the {name} from {on_the_meter(self._history, exact) if self._history.meter else self._span(exact)}"
            for name, exact, kept in settings
            if not math.isclose(exact, kept, rel_tol=0.01)
        ]
        extra = f"under {_TOO_SMALL_TO_TELL:.1%}" if rounding.extra < _TOO_SMALL_TO_TELL else f"{rounding.extra:.1%}"
        return f"Rounding {' and '.join(changed)} adds {extra} to the cost." if changed else None

    def _falls_due(self) -> bool:
        """Whether any advised service comes within the life."""
        return bool(self.advice.threshold) or (self.advice.service_interval or math.inf) < self.advice.horizon

    def _leeway(self) -> str | None:
        good, plan, history = self.advice.good_intervals, self.advice.plan, self._history
        if not good or not good[0] <= plan.interval <= good[1] or self.held_back():
            return None
        if plan.restarts != self.advice.curve_restarts or not self._falls_due():
            return None
        least = number(good[0] * (history.meter.average if history.meter else 1), 3)
        most = on_the_meter(history, good[1]) if history.meter else self._span(good[1])
        return f"Any interval from {least} to {most} is within {NEARLY:.0%} of the best."

    def held_back(self) -> str | None:
        """Why the advice stops short of what the models alone would say."""
        if withheld := self.advice.withheld:
            return f"The models would advise to {self._described(withheld)}, but they fail their check against the log."
        if self.advice.one_step:
            return (
                "The log cannot tell whether the service helps, so it is lengthened by one step and not stopped. "
                "Go further only if failures do not rise."
            )
        return None

    def verdict(self) -> list[str]:
        advice = self.advice
        lines = [f"{self._headline()} {self._cost()}", *self._rivals()]
        lines.append(_joined(*(advice.check.sentences() if advice.check else ()), self.held_back()))
        if advice.threshold:
            lines.append(_joined(self.how_to_keep(advice.threshold.policy), self.without_threshold()))
        else:
            lines += [self._declined(), _joined(self._rounding(), self._leeway())]
        if advice.actions and advice.actions.replace_at_failure is not None and advice.actions.replace_at_failure.any():
            worn = count_of(int(advice.actions.replace_at_failure.sum()), "system")
            lines.append(
                f"That is the plan for a new system. Keeping {worn} of the log would cost more than replacing."
            )
        if advice.depends_on_horizon:
            lines.append(
                f"The advice depends on how long the system is kept, here {self._span(advice.horizon)}: see the table."
            )
        return [line for line in lines if line]

    def _declined(self) -> str:
        if not self.advice.declined:
            return ""
        plan, saving = self.advice.declined
        return (
            f"The cheapest plan on average is to {self._described(plan)}. But the "
            f"chance that it saves money is only {chance(saving.chance or 0)}, which is too weak to act on."
        )

    def horizon_table(self) -> Table | None:
        advice, longest = self.advice, self._history.calendar.ends.max()
        if not advice.depends_on_horizon:
            return None
        rows = [
            (
                number(life, 3),
                "as now" if plan == advice.present else ", and ".join(self._actions(plan)) or "run to failure",
                "as above" if life == advice.horizon else "beyond the record" * bool(life > longest),
            )
            for life, plan in advice.by_horizon.items()
        ]
        header = ("life", f"best plan{' with no threshold' * bool(advice.threshold)}, roughly", "")
        return Table(header, rows, "If the system is kept for another time")

    def thresholds_table(self) -> Table | None:
        """None unless a service of some kind is worth having."""
        advice = self.advice
        if not advice.candidates or not (self._falls_due() or advice.candidates[0].saving > WORTH_THE_TROUBLE):
            return None
        rows = []
        for policy, saving, why_not in advice.candidates:
            rate = advice.cost_rate * (1 - saving)
            rows.append((self.trigger(policy), amount(advice.money(rate)), f"no: {why_not}" if why_not else "yes"))
        return Table(("service", f"cost {advice.period}", "advised"), rows, "The best thresholds")

    def setting_of(self, curve: str) -> str:
        """What varies along a curve."""
        if curve != "service":
            return "replacement age"
        return "interval from the last repair or service" if self.advice.curve_restarts else "service interval"

    def _curve_table(self, name: str, curve: Curve) -> Table:
        advice, best, count = self.advice, int(np.argmin(curve.rate)), len(curve.rate)
        advised = np.flatnonzero(curve.values == (advice.plan.interval if name == "service" else advice.plan.age))
        near = np.geomspace(curve.values[best] / 3, curve.values[best] * 3, _ROWS_SHOWN)
        shown = sorted({best, *advised.tolist(), *np.minimum(np.searchsorted(curve.values, near), count - 1).tolist()})
        band = [""] * count
        if curve.lower is not None and curve.upper is not None:
            band = [
                f"{amount(advice.money(lower))} to {amount(advice.money(upper))}"
                for lower, upper in zip(curve.lower, curve.upper, strict=True)
            ]
        rows = [(number(curve.values[i], 3), amount(advice.money(curve.rate[i])), band[i]) for i in shown]
        setting = self.setting_of(name) + " at average use" * bool(self._history.meter)
        return Table((setting, f"cost {advice.period}", f"{100 * advice.level:g}% interval"), rows)

    def tables(self) -> list[Table]:
        """The evidence for the plan."""
        curves = [self._curve_table(name, curve) for name, curve in self.advice.curves.items()]
        return [table for table in (self.horizon_table(), *curves, self.thresholds_table()) if table]


def _joined(*sentences: str | None) -> str:
    return " ".join(filter(None, sentences))
