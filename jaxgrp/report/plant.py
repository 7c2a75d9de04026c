"""The report on a plant of several classes: one page for the whole, and then each class's first page."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from jaxgrp.decisions.classes import Member, check_prices, for_each_class, refuse_covariates
from jaxgrp.decisions.plant.result import left_out, of_advice, ranked, results_of, stacked, summed, total_failures
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import Table, amount, number
from jaxgrp.history.classes import CLASSES
from jaxgrp.history.history import History
from jaxgrp.numerics.batching import Progress
from jaxgrp.report.assessment import Assessment, Request, assess, default_horizon
from jaxgrp.report.first_page.brief import Brief, Headline, scope_of
from jaxgrp.text import chance, listed

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True, eq=False)
class Plant:
    history: History
    members: list[Member]
    """Each one's result is an assessment. The dearest come first."""

    @classmethod
    def of(
        cls, history: History, request: Request, progress: Progress | None, subject_of: Callable[[History], Any]
    ) -> "Plant":
        check_prices(history, *(value for key, value in request.maintenance.items() if key.endswith("_cost")))
        refuse_covariates(request.maintenance["covariates"])
        request = request._replace(horizon=request.horizon or default_horizon(history))
        members = for_each_class(
            history, lambda own, name: assess(subject_of(own), request.for_class(name), None), progress
        )
        members = [
            one._replace(result=None, why_not="It has no forecast.") if one.result and not one.result.forecast else one
            for one in members
        ]
        found = results_of(members)
        costs = [one.cost for one in found]
        stakes = [cost.mean for cost in costs] if all(costs) else [one.forecast.fleet_failures.typical for one in found]
        return cls(history, ranked(members, stakes))

    @property
    def column(self) -> str:
        return str(self.history.reading[CLASSES]["column"])

    @functools.cached_property
    def briefs(self) -> dict[str, Brief]:
        return {one.name: Brief(one.result) for one in self.members if one.result}

    @functools.cached_property
    def _advice(self) -> dict[str, Any]:
        """Empty if no class has any."""
        advised = [one._replace(result=one.result.advice) for one in self.members if one.result and one.result.advice]
        return of_advice(advised).total if advised else {}

    @functools.cached_property
    def _totals(self) -> tuple[Spread, Spread | None]:
        """Of failures, and of cost if every class has one."""
        found: list[Any] = results_of(self.members)
        forecasts, cost = [one.forecast for one in found], None
        if all(one.cost for one in found):
            paths = [one.forecast.cost_by_path(one.cost_of_a_failure, one.prices) for one in found]
            cost = summed(forecasts, [one.cost for one in found], paths)
        return total_failures(forecasts), cost

    def scope(self) -> str:
        return f"{scope_of(self.history)} The classes are those of its column {self.column}."

    def actions(self) -> Iterator[str]:
        for name, brief in self.briefs.items():
            yield f"{name}: {' '.join(brief.plan())}"

    def headlines(self) -> list[Headline]:
        (failures, cost), period, lines = self._totals, next(iter(self.briefs.values())).period, []
        present, advised = self._advice.get("present_cost"), self._advice.get("advised_cost")
        if present and advised and advised < present:
            detail = f"{1 - advised / present:.0%} of what present practice costs, on average over a life."
            lines.append(
                Headline(
                    f"Saving {self._advice['period'].replace('a year', 'each year')}",
                    amount(present - advised, 2),
                    detail,
                )
            )
        as_now = ", if nothing changes" * bool(lines)
        lines.append(Headline(f"Failures {period}", number(failures.mean, 3), f"Likely {failures.limits(3)}{as_now}."))
        if cost:
            detail = f"Likely {amount(cost.lower, 2)} to {amount(cost.upper, 2)}{as_now}."
            lines.append(Headline(f"Cost {period}", amount(cost.mean, 2), detail))
        omitted = listed([one.name for one in self.members if not one.result])
        return [line._replace(detail=line.detail + f" Without {omitted}." * bool(omitted)) for line in lines]

    def table(self) -> Table:
        def cells(brief: Brief) -> tuple[str, ...]:
            found, advice = brief.found, brief.found.advice
            assert found.forecast and found.forecast.fleet_failures
            saved = advice.money(advice.against_practice.rival_rate - advice.advised.rate) if advice else None
            sure = advice.against_practice.chance if advice and advice.changes_practice else None
            return (
                f"{found.history.systems:,}",
                brief.answer("wear") or "",
                number(found.forecast.fleet_failures.typical, 2),
                amount(found.cost.mean, 2) if found.cost else "",
                "" if saved is None else amount(saved, 2),
                "" if sure is None else chance(sure),
            )

        period = next(iter(self.briefs.values())).period
        header = (
            "class",
            "systems",
            "wears out",
            f"failures {period}",
            f"cost {period}",
            f"saving {self._advice.get('period')}",
            "chance of a saving",
        )
        return Table(header, [(name, *cells(brief)) for name, brief in self.briefs.items()])

    def cautions(self) -> Iterator[str]:
        def those(have: Callable[[Assessment], Any]) -> str:
            return listed([name for name, brief in self.briefs.items() if have(brief.found)])

        yield from left_out(self.members)
        if names := those(lambda found: found.check and found.check.failed):
            yield f"For {names}, the models failed their check against the log, so no change is advised."
        if names := those(lambda found: not found.advice):
            yield f"For {names} there is no costed plan, so the saving leaves that out: see the appendix."
        if names := those(lambda found: found.advice and found.advice.leaves_out_work):
            yield f"For {names}, the saving is a share of a cost that leaves out other planned work."
        if names := those(lambda found: found.cost and found.forecast and found.forecast.unpriced(found.prices)):
            yield f"For {names}, the cost leaves out planned work that has no price."
        yield "The plant's ranges take each class's luck as its own. Each class's page says how far to trust it."

    def sentences(self) -> list[str]:
        lines = [f"What should we do? {' '.join(self.actions())}"]
        lines += [f"{line.label}: {line.value}. {line.detail}" for line in self.headlines()]
        return [*lines, " ".join(self.cautions())]

    def systems(self) -> "pd.DataFrame":
        return stacked(self.members, Assessment.systems)

    def evidence(self) -> dict[str, Any]:
        def of_class(member: Member) -> dict[str, Any]:
            own = (
                {"conclusions": self.briefs[member.name].sentences()} | member.result.evidence()
                if member.result
                else {}
            )
            return {"class": member.name, "why_not": member.why_not} | own

        failures, cost = self._totals
        total = {"failures": failures.to_dict(), "cost": cost and cost.to_dict()} | self._advice
        return {"by": self.column, "total": total, "classes": [of_class(member) for member in self.members]}
