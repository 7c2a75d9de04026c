"""What to do."""

import math
from collections.abc import Iterator

import numpy as np

from jaxgrp.decisions.maintenance.actions import Actions
from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.figures import NEARLY
from jaxgrp.decisions.maintenance.words import IN_STEPS
from jaxgrp.history import dates
from jaxgrp.inference.routines import routines
from jaxgrp.report.first_page.wording import MOST_NAMED, Wording
from jaxgrp.text import listed


class Instructions(Wording):
    def actions(self) -> list[str]:
        """The first is the main one."""
        advice = self.found.advice
        actions = self.plan()
        if advice and advice.to_do:
            actions += self._next_jobs(advice.to_do)
        if self.found.check and self.found.check.failed:
            actions.append("Find out what lies behind the failures that the models do not explain, and run this again.")
        actions += self._remedies()
        if bad := [self.history.labels[system] for system in self.bad_actors]:
            actions.append(f"Find out why {listed(bad, MOST_NAMED)} {'fails' if len(bad) == 1 else 'fail'} so often.")
        if self.found.forecast and self.found.forecast.supply:
            actions.append(self.found.forecast.spares_sentence())
        return actions

    def plan(self) -> list[str]:
        """The standing instructions, with their cautions."""
        return list(self._priced_actions(self.found.advice) if self.found.advice else self._unpriced_actions())

    def _remedies(self) -> list[str]:
        remedies = {
            "repeats": (
                "Find out why failures come back so soon. The repairs may not hold, or one fault may be called in "
                "several times (--merge-within joins such calls)."
            ),
            "teething": "Find out why failures follow the service: it may be done badly.",
            "season": "Have crews and spares ready for the busy season.",
            "changed": "Find out what changed the rate of failure. Keep it if it helped, and undo it if not.",
        }
        if self.answer("changed") and "Did the change work?" in self.found.posterior.verdicts["changed"].sentence:  # type: ignore[union-attr]
            del remedies["changed"]  # The user knows what it was.
        return [remedy for question, remedy in remedies.items() if self.answer(question) == "yes"]

    def _priced_actions(self, advice: Advice) -> Iterator[str]:
        plan, present, each = advice.plan, advice.present, "each system" if self.history.systems > 1 else "the system"
        if advice.at:
            each = f"a system with {listed([f'{name} {value}' for name, value in advice.at.items()])}"
        name, words = self.service, advice.words
        verb = "Service" if advice.alone else f"Do the {name} on"
        counted = f"{words.interval_of(plan)} after its last repair or {name}" if plan.restarts else words.every(plan)
        if advice.threshold:
            yield f"{verb} {each} {words.trigger(advice.threshold.policy)}."
            yield f"{words.how_to_keep(advice.threshold.policy)} {words.without_threshold()}"
        elif advice.keeps_practice and advice.check and advice.check.failed and advice.cost_rate_interval:
            yield f"Keep to present practice for now: {words.practice()}."
        elif advice.keeps_practice and present == Plan():
            yield "Go on repairing after each failure. The log does not show that planned work would pay for itself."
        elif advice.keeps_practice:
            yield f"Keep to present practice: {words.practice()}. No change is shown to cost less."
        elif advice.service_interval:
            changed = plan.interval != present.interval and advice.practice and advice.practice.regular
            same = plan.interval == present.interval and plan.restarts == present.restarts
            against = f", not {words.every(present)}" if changed else ", as now" * same
            slight = advice.against_practice.share < NEARLY
            yield f"{verb} {each} {counted}{against}." + " The gain is small." * slight
        elif advice.costs.service and present.interval < math.inf:
            yield f"Stop the routine {name}: it costs more than the failures that it prevents."
        yield from filter(None, [words.held_back()])
        if IN_STEPS in advice.notes:
            yield "Get there in steps, and watch the failures. Keep any service that safety or the law requires."
        if plan.age != present.age and plan.age < math.inf:
            start = "it was last as new" if advice.renews else "it was installed"
            yield f"Replace {each} {words.use_of(plan.age)} after {start}."
        elif plan.age != present.age:
            yield "Stop the routine replacements: they cost more than the failures that they prevent."
        # With a meter, every system has its own interval on the calendar.
        if advice.actions and advice.actions.tailored and not self.history.meter:
            yield from self._exceptions(advice, advice.actions.service_interval)

    def _exceptions(self, advice: Advice, intervals: np.ndarray) -> Iterator[str]:
        usual, words = advice.service_interval or math.inf, advice.words
        own = np.where(dates.in_service(self.history), intervals, usual)
        groups = [
            f"{self.named(np.flatnonzero(own == one))} {words.every(Plan(one)) if one < math.inf else 'never'}"
            for one in np.unique(own[own != usual])
        ]
        if groups:
            yield f"Better still, service {'; '.join(groups[:3])}{'; and more below' * (len(groups) > 3)}."

    def _next_jobs(self, actions: Actions) -> Iterator[str]:
        history = self.history
        for job, due in ((self.service, actions.service_due), ("replacement", actions.replacement_due)):
            overdue, first = np.flatnonzero(due == 0), int(np.argmin(due))
            if history.systems == 1 and due[0] < math.inf:
                yield f"The next {job} is due {self.on(0, due[0])}."
            elif len(overdue):
                yield f"Due for {job} now: {self.named(overdue)}."
            elif due[first] < math.inf:
                yield f"The next {job} is that of system {history.labels[first]}, {self.on(first, due[first])}."
        if actions.replace_at_failure is not None and actions.replace_at_failure.any():
            which = self.named(np.flatnonzero(actions.replace_at_failure)) if history.systems > 1 else "the system"
            job = "failure or service" if np.isfinite(actions.service_due).any() else "failure"
            yield f"Replace {which} at the next {job}: keeping it would cost more than a new one."

    def _unpriced_actions(self) -> Iterator[str]:
        wear, service = self.answer("wear"), self.answer("service_helps")
        kinds = [one for one in routines(self.history).values() if one.every < math.inf]
        practice = [
            one.describe(self.history) if one.regular else f"{one.label}, on no fixed schedule" for one in kinds
        ]
        if self.found.check and self.found.check.failed:
            yield f"Keep to present practice for now{f' ({listed(practice)})' if practice else ''}."
        elif practice and service == "yes":
            helping = "some of it" if len(kinds) > 1 else "it"
            yield f"Keep up the planned work ({listed(practice)}): {helping} lowers the risk of failure."
        elif practice and service == "no":
            yield f"Review the planned work ({listed(practice)}): the log shows no benefit from it."
        elif practice:
            yield f"Keep up the planned work for now ({listed(practice)}): the log cannot tell whether it helps."
        elif wear == "yes":
            yield "Consider planned service or replacement: failures come faster with age."
        elif wear == "no":
            yield "Go on repairing after each failure. Age does not raise the risk, so planned work would not lower it."
        else:
            yield "Go on repairing after each failure. So far the log does not justify planned work."
        if (wear == "yes" or practice) and not self.found.cost:
            yield "Find out what a failure and a service cost. This report can then give the best plan and its saving."
