"""The whole page: what to do, what it saves, what is coming, where to look, and why."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.fleet.availability import duration, share
from jaxgrp.decisions.fleet.modes import UNRECORDED
from jaxgrp.decisions.maintenance.actions import Actions
from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.display.tables import Table, amount, digits_to_tell, number
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.past import describe_past
from jaxgrp.inference.posterior.verdicts import QUESTIONS
from jaxgrp.reading.rows.window import NO_REGISTER
from jaxgrp.report.first_page.instructions import Instructions
from jaxgrp.report.first_page.wording import MOST_NAMED
from jaxgrp.text import chance, count_of, listed

_QUESTIONS = QUESTIONS | {"repairs_help": "Does a repair make the next failure less likely?"}
_SIGNS = {
    "repeats": "repairs that do not hold",
    "teething": "faults that a service brings in",
    "season": "a season",
    "changed": "a lasting change",
}
_WORTH_A_LINE = 0.25
"""Extras that are less probable than they were before the log was read share one line."""
_FEW_FAILURES = 15
_STANDS_OUT = 1.5
"""A system needs attention if it is forecast this many times the average's failures."""


class Headline(NamedTuple):
    label: str
    value: str
    detail: str


def scope_of(history: History) -> str:
    counts = [count_of(history.systems, "system"), count_of(history.failures, "failure")]
    counts += [count_of(history.planned, "service")] * bool(history.planned)
    if history.origins is None:
        return f"From a log of {listed(counts)}."
    first = dates.moments(history, history.calendar.starts).min()
    last = dates.moments(history, history.calendar.ends).max()
    period = " and ".join(str(dates.written(moment, history)) for moment in (first, last))
    return f"From a log of {listed(counts)}, between {period}."


class Brief(Instructions):
    def scope(self) -> str:
        return scope_of(self.history)

    def headlines(self) -> list[Headline]:
        forecast, advice = self.found.forecast, self.found.advice
        lines = [self._saving(advice)] if advice and advice.changes_practice else []
        if forecast and (failures := forecast.fleet_failures):
            as_now = ", if nothing changes" if advice and advice.changes_practice else ""
            digits = failures.digits(2 if failures.typical < 100 else 3)
            detail = f"Likely {failures.limits(3)}{as_now}."
            lines.append(Headline(f"Failures {self.period}", number(failures.typical, digits), detail))
            if cost := self.found.cost:
                digits = cost.digits(2)
                detail = f"Likely {amount(cost.lower, digits)} to {amount(cost.upper, digits)}{as_now}."
                detail += forecast.cost_caveat(self.found.prices)
                lines.append(Headline(f"Cost {self.period}", amount(cost.mean, digits), detail))
        if forecast and forecast.availability and (ahead := forecast.availability.forecast):
            past = forecast.availability.observed
            detail = f"It has been {share(past.availability)}. A repair takes {duration(past.mttr, self.history)}."
            lines.append(Headline(f"Availability {self.period}", share(ahead.availability), detail))
        return lines

    def _exposure(self, advice: Advice) -> float:
        """The time for which the advice's systems run within the horizon."""
        return self.found.horizon * advice.systems_running

    def _saving(self, advice: Advice) -> Headline:
        label = "Saving each year" if self.is_a_year else f"Saving per {self.span(self.found.horizon)}"
        label += ", for one such system" * bool(advice.at)
        saving = advice.against_practice
        if not math.isfinite(now := saving.rival_rate * self._exposure(advice)):
            return Headline(label, "Very large", "Under present practice, failures would run away.")
        basis = "in the long run" if advice.renews else "on average over a life"
        detail, digits = f"{saving.share:.0%} of what present practice costs, {basis}.", 2
        if saving.interval and saving.chance is not None:
            least, most = (now * edge for edge in saving.interval)
            digits = digits_to_tell(least, most, digits)
            lower, upper = amount(abs(least), digits), amount(most, digits)
            if least < 0:
                lower, upper = f"from a loss of {lower}", f"a saving of {upper}"
            detail += f" Likely {lower} to {upper}. The chance of some saving is {chance(saving.chance)}."
        return Headline(label, amount(now * saving.share, digits), detail)

    def reasons(self) -> list[tuple[str, str]]:
        reasons = []
        if self.found.advice and (trade := self._trade(self.found.advice)):
            reasons.append(("Where does the saving come from?", trade))
        if posterior := self.found.posterior:
            verdicts = posterior.verdicts
            unseen = [name for name in _SIGNS if name in verdicts and verdicts[name].probability < _WORTH_A_LINE]
            unseen = [name for name in unseen if "Did the change work?" not in verdicts[name].sentence]
            for question, verdict in verdicts.items():
                answer = "This was assumed, not tested." if verdict.assumed else verdict.sentence
                reasons += [(_QUESTIONS[question], answer)] * (question not in unseen)
            if unseen:
                signs = listed([_SIGNS[name] for name in unseen]).replace(" and ", " or ")
                reasons.append(("Anything else?", f"The log shows no clear sign of {signs}."))
            reasons += [pair for pair in posterior.covariate_answers() if pair[1].startswith(("Yes", "No"))][:2]
        if self.found.forecast and (modes := self.found.forecast.modes):
            wearing = {mode.name for mode in modes if mode.wear.answer == "yes"} - {UNRECORDED}
            parts = [f"{mode.name} ({mode.share:.0%}{', which wears out' * (mode.name in wearing)})" for mode in modes]
            reasons.append(("What fails?", f"{listed(parts, 4)}."))
        return reasons

    def _trade(self, advice: Advice) -> str | None:
        """Services against failures, where two fixed schedules differ in nothing else."""
        plan, present, costs = advice.plan, advice.present, advice.costs
        fixed = all(not one.restarts and one.age == math.inf for one in (plan, present))
        if not fixed or advice.threshold or plan.interval == present.interval or self.history.meter:
            return None
        now, advised = (one.services_within(advice.horizon) / advice.horizon for one in (present, plan))
        added, saved = advised - now, advice.against_practice.rival_rate - advice.cost_rate
        prevented = (saved + added * (costs.service or 0)) / costs.failure
        if advice.renews or not math.isfinite(prevented):
            return None
        period = "Each year" if self.is_a_year else f"In {self.span(self.found.horizon)}"
        services, failures = (number(abs(rate) * self._exposure(advice), 2) for rate in (added, prevented))
        jobs = "services" if self.service == "service" else f"{self.service} jobs"
        if added > 0:
            trade = f"about {services} more {jobs} prevent {failures} failures"
        else:
            trade = f"you skip about {services} {jobs}, with {failures if prevented < 0 else 'no'} extra failures"
        return f"{period}, {trade}. That is averaged over a life of {self.span(advice.horizon)}, with none at its end."

    def attention(self) -> Table | None:
        """None for a single system. It has no rows if none stands out."""
        history, forecast, advice = self.history, self.found.forecast, self.found.advice
        if history.systems == 1 or not forecast or not forecast.failures:
            return None
        expected, actions = forecast.failures.typical, advice.to_do if advice else None
        average = expected[dates.in_service(history)].mean()
        worn = expected > _STANDS_OUT * average
        if actions and actions.replace_at_failure is not None:
            worn |= actions.replace_at_failure
        systems = dict.fromkeys([*self.bad_actors, *(i for i in forecast.worst_first.tolist() if worn[i])])
        rows = [
            (history.labels[i], self._trouble(i), number(expected[i], 2), self._remedy(actions, i))
            for i in list(systems)[:MOST_NAMED]
        ]
        title = f"The first {MOST_NAMED} of {len(systems):,}. " * (len(systems) > MOST_NAMED)
        title += f"The average system's forecast of failures is {number(average, 2)}."
        return Table(("system", "why", f"failures {self.period}", "what to do"), rows, title)

    def _trouble(self, system: int) -> str:
        multipliers = self.found.forecast.multipliers if self.found.forecast else None
        failures = int(np.sum(self.history.rows.failed[self.history.row_system == system]))
        if multipliers and system in self.bad_actors:
            return f"About {multipliers.mean[system]:.1f} times as prone to fail as usual; {failures:,} failures so far"
        if self.history.covariates:
            return f"Its age and its {listed(list(self.history.record.log.covariates))}"  # type: ignore[union-attr]
        if self.history.meter and self.history.use[system] > _STANDS_OUT**0.5:
            return f"It runs {self.history.use[system]:.1f} times as much as the average"
        if multipliers and multipliers.mean[system] > _STANDS_OUT**0.5:
            return f"Its record of {count_of(failures, 'failure')}, which may be bad luck"
        return "More worn than the rest" if self.answer("wear") == "yes" else "Its age"

    def _remedy(self, actions: Actions | None, system: int) -> str:
        if actions is None:
            return "Service it first" if self.answer("service_helps") == "yes" else "Watch it"
        steps = []
        if (interval := actions.service_interval[system]) < math.inf:
            every = "about every" if self.history.meter else "every"
            due = self.on(system, actions.service_due[system])
            steps.append(f"{self.service} {due}, then {every} {self.span(interval)}")
        elif actions.service_due[system] < math.inf:
            steps.append(f"{self.service} {self.on(system, actions.service_due[system])}")
        if actions.replace_at_failure is not None:
            steps.append(f"{'replace' if actions.replace_at_failure[system] else 'repair'} at the next failure")
        text = "; ".join(steps) or "watch it"
        return text[:1].upper() + text[1:]

    def trust(self) -> Iterator[str]:
        found, failures = self.found, self.history.failures
        few = ", which is few: expect the figures to move as the log grows" if failures < _FEW_FAILURES else ""
        yield f"It rests on {count_of(failures, 'failure')}{few}."
        if found.forecast and found.forecast.uncertainty:
            yield f"“Likely” means a {100 * found.forecast.level:g}% chance, if the systems are used as before."
        elif found.forecast:
            yield "The ranges leave out what the log cannot settle, so they are too narrow."
        else:
            yield "No forecast could be made. The caveats at the end say why."
        if found.check and not found.check.failed:
            yield from found.check.sentences()
        if retired := int(np.sum(~dates.in_service(self.history))):
            yield f"The figures leave out {count_of(retired, 'system')} taken as retired."
        yield from self._before_the_record()
        if NO_REGISTER in self.history.notes:
            yield "Systems with no row in the log are left out, and so are their coming failures."
        if found.forecast and (outcome := found.forecast.outcome):
            yield outcome.sentence(self.history)
        if found.advice:
            jobs = ("a failure", "a service" if self.service == "service" else f"the {self.service}", "a replacement")
            costs = [f"{amount(cost)} for {job}" for job, cost in zip(jobs, found.advice.costs, strict=True) if cost]
            yield f"Money is in your own currency: {listed(costs)}. Lost production counts only if it is in these."
            if found.advice.costs.service and not math.isnan(left := found.advice.service_repair):
                effect = f"leaves {left:.0%} of the wear" if left else "makes the system as good as new"
                yield f"The plan supposes that a service {effect}. That was given, and does not come from the log."
            if found.advice.depends_on_horizon:
                yield f"The plan is for a life of {self.span(found.advice.horizon)}, and another life would change it."

    def _before_the_record(self) -> Iterator[str]:
        if posterior := self.found.posterior:
            past = describe_past(posterior.grouped_history, posterior.models, weighed=False)
            yield from filter(None, [posterior.grouping.earlier_services, past])

    def warning(self) -> str | None:
        found, lines = self.found, []
        if found.forecast and found.forecast.warning:
            lines.append("This page may be wrong: it was told how failures arise, and the log points to another way.")
        if found.check and found.check.failed:
            steps = ["the ranges of failures and cost are widened"] * bool(found.forecast and found.forecast.widened)
            steps += ["no change is advised"] * bool(found.advice and found.advice.cost_rate_interval)
            result = f"So {' and '.join(steps)}." if steps else "So the figures below are doubtful."
            lines += ["The models failed their check against the log.", *found.check.sentences(), result]
        return " ".join(lines) or None

    def sentences(self) -> list[str]:
        """The page as text."""
        if not self.found.conclusive:
            return [
                "Do these data support a conclusion? No. The failures are too few or too regular to show how they "
                "vary, so the fit has no finite maximum. Collect more data, or use a simpler model."
            ]
        lines = [*filter(None, [self.warning()]), f"What should we do? {' '.join(self.actions())}"]
        lines += [f"{line.label}: {line.value}. {line.detail}" for line in self.headlines()]
        if (table := self.attention()) and table.rows:
            each = (f"{system}: {why}. {remedy}." for system, why, _, remedy in table.rows)
            lines.append(f"Which systems need attention? {' '.join(each)}")
        lines += [f"{question} {answer}" for question, answer in self.reasons()]
        return [*lines, f"How far can this be trusted? {' '.join(self.trust())}"]
