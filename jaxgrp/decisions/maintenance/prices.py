"""What each action costs: as given, or else as the log shows."""

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.fleet.crews import price_of_downtime
from jaxgrp.decisions.practice import service_label
from jaxgrp.display.tables import amount
from jaxgrp.errors import InputError, NoCostsError, require_positive
from jaxgrp.history.jobs import Jobs
from jaxgrp.inference.routines import routines
from jaxgrp.simulation.cost import Costs
from jaxgrp.text import listed


def check_costs(*given: float | None) -> None:
    for name, value in zip(Costs._fields, given, strict=True):
        if value is not None:
            require_positive(f"The cost of a {name}", value)


def prices(
    basis: Basis,
    failure: float | None,
    service: float | None,
    replacement: float | None,
    service_type: str | None,
    notes: list[str],
) -> Costs:
    """Given the cost of a failure and of some action, it takes nothing from the log."""
    if failure and (service or replacement):
        return Costs(failure, service, replacement)
    jobs, practice = Jobs.of(basis.history), routines(basis.history)
    by_label = {label: jobs.services(basis.history, label).mean_cost() for label in practice}
    if service_type is None and not service and len(practice) > 1 and any(by_label.values()):
        raise InputError(f"Say which planned action to schedule with --service-type: {', '.join(practice)}.")
    given = {"failure": failure, "service": service, "replacement": replacement}
    logged = {
        "failure": jobs.failures.mean_cost(),
        "service": by_label[service_label(basis, service_type, practice)] if practice else None,
        "replacement": jobs.replacements.mean_cost(),
    }
    failure, service, replacement = (given[name] or logged[name] for name in Costs._fields)
    if not failure:
        raise NoCostsError("Give the cost of a failure with --failure-cost, or a log with a cost column.")
    if not (service or replacement):
        raise NoCostsError(
            "Give the cost of a service (--service-cost), of a replacement (--replacement-cost), or both."
        )
    if taken := [f"{amount(cost, 4)} for a {name}" for name, cost in logged.items() if cost and not given[name]]:
        lost = "" if given["failure"] else " If that leaves out lost production, give the whole with --failure-cost."
        notes.append(f"The log's mean costs are used: {listed(taken)}.{lost}")
    return Costs(failure, service, replacement)


def with_downtime(basis: Basis, costs: Costs, hour_cost: float, service_type: str | None, notes: list[str]) -> Costs:
    """A job of a kind that the log never timed is taken to need no downtime."""
    history, practice = basis.history, routines(basis.history)
    price, jobs = price_of_downtime(history, hour_cost), Jobs.of(history)
    services = jobs.services(history, service_label(basis, service_type, practice) if practice else "")
    raised, added = {}, []
    for (name, cost), kind in zip(costs._asdict().items(), (jobs.failures, services, jobs.replacements), strict=True):
        lost = price * float(lengths.mean()) if len(lengths := kind.stoppages()) else 0.0
        raised[name] = cost and cost + lost
        added += [f"{amount(lost) if len(lengths) else 'nothing, for want of times in the log,'} to a {name}"] * bool(
            cost
        )
    notes.append(f"Downtime at {amount(hour_cost)} an hour adds {listed(added)}.")
    return Costs(**raised)
