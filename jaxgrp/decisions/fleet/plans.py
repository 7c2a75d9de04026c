"""Plans of service side by side, on the same simulated futures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxgrp.decisions.fleet.availability import share
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import Table, amount, number


class Plan(NamedTuple):
    """What the fleet can expect within the horizon."""

    name: str
    failures: Spread
    services: float
    cost: Spread | None
    """None unless every kind of job has a price."""
    availability: float | None

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"failures": self.failures.to_dict(), "cost": self.cost and self.cost.to_dict()}


def plan_table(plans: Sequence[Plan], level: float) -> Table:
    """The first is present practice."""
    rows = [
        (
            plan.name + ", as now" * (plan is plans[0]),
            *plan.failures.typical_cells(3),
            number(plan.services, 3),
            amount(plan.cost.mean) if plan.cost else "",
            share(plan.availability) if plan.availability else "",
        )
        for plan in plans
    ]
    header = ("plan", "failures", f"{100 * level:g}% interval", "services", "cost", "availability")
    return Table(header, rows, "Plans side by side. Wear that a plan leaves for after the horizon is not counted")
