"""What comes next, from each system's present age and the time it has already survived."""

import dataclasses
import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxgrp.decisions.basis import Basis, Subject, as_subject, basis_of
from jaxgrp.decisions.course import Course
from jaxgrp.decisions.fleet.availability import Availability
from jaxgrp.decisions.fleet.crews import Crews, Staffing, Totals, price_of_downtime
from jaxgrp.decisions.fleet.modes import modes_of
from jaxgrp.decisions.fleet.spares import Stock, Supply
from jaxgrp.decisions.forecast_result import Forecast
from jaxgrp.decisions.outlook import outlook_of
from jaxgrp.decisions.practice import check_service_repair, chosen_service
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import number
from jaxgrp.errors import InputError, require_choice, require_count, require_level, require_positive
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.history.jobs import Jobs
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.routines import Routine, replacement_routine, routines
from jaxgrp.models.part import is_built_in
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Purpose, purpose_key
from jaxgrp.simulation.futures import MOST_SERVICES, Counts, Futures
from jaxgrp.simulation.paths import MOST_STORED
from jaxgrp.simulation.policies import Periodic, Policy, checked_policy
from jaxgrp.simulation.present import USUAL_MODELS, present_ages
from jaxgrp.simulation.schedules.horizon import Types
from jaxgrp.simulation.tallies import pile_up

ORIGINS = ("now", "zero")
_PATHS, _FEWEST_PATHS, _STORED = 20_000, 100, 10_000_000
_FEWER_BY_MONTHS = 5
"""A path that goes month by month takes many more steps."""
_SHARING = 20_000_000
"""With shared crews, a path's work grows as the square of its systems."""
_MOST_EVENTS = 1000
_DRAWS_FOR_LONG_LOGS, _LONG_LOG = 1024, 2048


@in_float64
def forecast(
    fit: Subject | History,
    *,
    events: int = 3,
    horizon: float | None = None,
    mission: float | None = None,
    lead_time: float | None = None,
    service_level: float = 0.95,
    crews: int | None = None,
    spares: int | None = None,
    downtime_cost: float | None = None,
    modes: bool = True,
    types: Types = None,
    service: bool = True,
    service_every: float | Sequence[float] | None = None,
    policy: Policy | None = None,
    service_type: str | None = None,
    service_repair: float | None = None,
    level: float = 0.95,
    origin: str = "now",
    uncertainty: bool = True,
    check: bool = True,
    paths: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Forecast:
    """Forecast the coming failures of each system and of the fleet.

    All times are in the history's unit, and count from the end of each system's record.

    Args:
        fit: A posterior, a fit, or a history to infer from.
        events: How many coming failures to give the times of, up to 1,000.
        horizon: The time within which to count failures. None counts none.
        mission: A time for which to give the chance of no failure. None gives none.
        lead_time: How long a spare takes to arrive. It gives the stock of spares that lasts that long.
        service_level: The chance that the stock lasts through a lead time.
        crews: How many jobs the fleet can have under way at once. None never keeps a job waiting. It needs a `horizon`,
            and a log that says when its repairs ended.
        spares: The stock of spares, which needs a `lead_time` too. None never runs out.
        downtime_cost: The cost of one hour for which one system is down. It adds to the forecast's cost.
        modes: Whether each failure mode that the log names gets its own forecast and spares. That takes a `horizon` or
            a `lead_time`.
        types: The types of the coming repairs: a repeating sequence, or a dict of shares. None keeps the log's shares.
        service: Whether planned work goes on as in the log. False supposes that there is no more.
        service_every: Another interval between services; with a meter, in time at the average use. None keeps the
            log's. With several, the forecast is for the first, and `plans` sets them all beside present practice.
        policy: Another policy for the service, from `jaxgrp.policies`. It reads ages and intensities off the estimate
            or the most probable model, as a planner would, and the log's own time since the last service.
        service_type: Which of the log's planned actions to change, if it has several.
        service_repair: The share of the whole age that a service leaves: 0 for as new, 1 for no effect. None lets it
            act as the log's services did.
        level: The level of the intervals, such as 0.95 for 95%.
        origin: "now" starts from each system's present age. "zero" is Ferreira's forecast, which simulates from new and
            ignores the observed times; it takes one system with only failures, and gives only their times.
        uncertainty: Whether each path draws its model from the posterior, or from a bootstrap for a KLS fit. False
            takes the estimate, or the most probable model at its medians, as the truth.
        check: Whether to test the models against the log. If they fail, and there is `uncertainty`, the forecast is
            widened.
        paths: The number of simulated futures, at least 100. None takes 20,000, and fewer for a large fleet or for
            models that act by the calendar.
        seed: The same seed gives the same result.
        progress: Called with the amount of work done and the total.

    Returns:
        The forecast.

    Raises:
        PileUpError: If failures pile up within the horizon on most paths.
    """
    require_count("events", events, _MOST_EVENTS)
    require_level(level)
    check_service_repair(service_repair)
    if not (isinstance(service_level, numbers.Real) and 0 < service_level < 1):
        raise InputError(f"The service level is a chance between 0 and 1, such as 0.95, not {service_level!r}.")
    require_choice("origin", origin, ORIGINS)
    intervals = [] if service_every is None else np.ravel(np.array(service_every, object)).tolist()
    for name, value in (
        ("horizon", horizon),
        ("mission", mission),
        *(("service_every", every) for every in intervals),
        ("lead_time", lead_time),
    ):
        if value is not None:
            require_positive(name, value)
    policy = checked_policy(policy, intervals[0] if intervals else None)
    staffing = Staffing(crews, spares, lead_time)
    staffing.check(horizon)
    if horizon is None and (len(intervals) > 1 or downtime_cost is not None):
        raise InputError("Plans are compared, and downtime is priced, up to a horizon. Give one with --horizon.")
    subject = as_subject(fit, "a forecast", seed)
    stored = subject.history.systems * (events + (subject.history.failures if origin == "zero" else 0))
    paths = _usual_paths(subject, stored, staffing) if paths is None else paths
    require_count("paths", paths, MOST_STORED // stored, least=_FEWEST_PATHS)
    if origin == "zero":
        _require_plain(subject.history, horizon or mission or policy or lead_time)
    draws = min(paths, USUAL_MODELS if len(subject.history.rows.gap) <= _LONG_LOG else _DRAWS_FOR_LONG_LOGS)
    basis = basis_of(subject, draws, uncertainty and origin == "now", seed)
    if origin == "zero" and basis.central.dated:
        raise InputError("The forecast from time zero takes a model with no season, change or months.")
    history, notes = basis.history, [*basis.notes, *_notes(basis.history, origin, paths)]
    planned = _planned(basis, service, policy, service_type, service_repair, notes)
    rivals = [_planned(basis, True, Periodic(every), service_type, service_repair, []) for every in intervals[1:]]
    farthest, downtime_price = (
        max(horizon or 0, mission or 0, lead_time or 0),
        price_of_downtime(history, downtime_cost),
    )
    if any(farthest > MOST_SERVICES * routine.every for plan in (planned, *rivals) for routine in plan):
        raise InputError(f"That is over {MOST_SERVICES:,} services ahead. Look less far, or service less often.")
    key = purpose_key(seed, Purpose.FORECAST)
    outlook = outlook_of(basis, planned, types)
    checked = basis.self_check() if check and origin == "now" else None
    doubt = checked.doubt if checked and basis.draws is not None else 0.0
    future = Futures.of(basis.stacks, history, paths, outlook, key)._replace(doubt=doubt)

    waits = future.waits_from_new(history, events, progress) if origin == "zero" else future.waits(events, progress)
    wait, fleet_wait = on_same_device(_wait_spreads, level, waits)
    wait, fleet_wait = wait.on_host(future.has_mean[:, None]), fleet_wait.on_host(future.has_mean.any())
    if basis.draws is not None:
        wait, fleet_wait = (one.with_plain_mean(doubt).without_wild_means() for one in (wait, fleet_wait))
    if np.isinf(wait.upper[outlook.in_service]).any():
        notes.append("A next failure may never come under this model, so some waits have no upper limit.")
    figures: dict[str, Any] = {"wait": wait, "fleet_wait": fleet_wait}
    figures["availability"] = availability = Availability.of(history, notes)

    def counted(future: Futures, notes: list[str]) -> dict[str, Any]:
        assert horizon
        if staffing.limited:
            workshop, counts = Crews.of(future, history, horizon, staffing)
        else:
            workshop, counts = None, future.counts(horizon, progress)
        found = _within(counts, level, doubt, notes)
        uptime = availability and availability.with_forecast(
            counts, outlook.in_service, horizon, found["fleet_failures"], level
        )
        return found | {"crews": workshop, "availability": uptime}

    if horizon:
        resources = staffing.resources(outlook.busy) if staffing.limited else None
        figures |= {"horizon": float(horizon), "course": Course(basis.stacks, history, outlook, key, doubt, resources)}
        figures |= counted(future, notes)
    if staffing.limited:
        notes.append(
            "Crews work round the clock, repairs are taken in turn, and a system runs on until a crew is free for its "
            "service. The times of the next failures, any mission, the modes and the stock to hold suppose no waiting."
        )
    supply = None
    if lead_time:
        cycle = max((routine.every for routine in planned if routine.regular and not routine.policy), default=0)
        supply = Supply(float(lead_time), float(service_level), horizon or cycle)
        figures |= {"supply": supply, "stock": Stock.of(future, supply)}

    def of_mode(posterior: Posterior) -> tuple[Spread | None, Stock | None]:
        own = basis_of(posterior, draws, True, seed)
        # Services fall due as they do for the whole system, whose other failures may have moved them.
        shared = {name: getattr(outlook, name) for name in ("due", "busy", "in_service")}
        future = Futures.of(own.stacks, own.history, paths, outlook_of(own, planned)._replace(**shared), key)
        future = future._replace(doubt=doubt)
        count = on_same_device(_count_spreads, level, future.counts(horizon))[1].on_host() if horizon else None
        return count and count.with_plain_mean(doubt), supply and Stock.of(future, supply)

    if any(routine.policy for routine in planned) and np.any(Jobs.of(history).mode != ""):
        notes.append("The modes are not forecast: under this policy, each one's failures move the others' services.")
    elif modes and (horizon or lead_time):
        figures["modes"] = modes_of(basis, of_mode, notes)
    if mission:
        survival, fleet_survival = future.survival(mission)
        figures |= {"mission": float(mission), "survival": survival, "fleet_survival": fleet_survival}
    found = Forecast(
        fit=subject,
        level=level,
        paths=paths,
        origin=origin,
        uncertainty=basis.draws is not None,
        ages=present_ages(basis.central, history),
        services=planned,
        multipliers=basis.multipliers(level),
        downtime_cost=downtime_cost,
        downtime_price=downtime_price,
        check=checked,
        warning=basis.warning,
        notes=tuple(notes),
        **figures,
    )
    if not rivals:
        return found

    def under(plan: tuple[Routine, ...]) -> Forecast:
        other = Futures.of(basis.stacks, history, paths, outlook_of(basis, plan, types), key)._replace(doubt=doubt)
        return dataclasses.replace(found, services=plan, **counted(other, []))

    present = _planned(basis, True, None, None, None, [])
    return dataclasses.replace(
        found, plans=tuple(one.as_plan() for one in (under(present), found, *map(under, rivals)))
    )


def _require_plain(history: History, extras: object) -> None:
    if extras:
        raise InputError("The forecast from time zero gives only event times. Drop the horizon, mission and service.")
    if history.systems > 1 or not history.rows.failed.all() or history.replacements:
        raise InputError("The forecast from time zero needs one system whose events are all observed failures.")


def _planned(
    basis: Basis, service: bool, policy: Policy | None, type: str | None, repair: float | None, notes: list[str]
) -> tuple[Routine, ...]:
    """The log's own routines, with one of them changed or added if asked."""
    changes = (policy, type, repair) != (None, None, None)
    if not service:
        if changes:
            raise InputError("--no-service cannot go with --service-every, --service-type or --service-repair.")
        return ()
    practice = routines(basis.history)
    if changes:
        changed = chosen_service(basis, type, repair, notes)
        asked = Routine(changed.label, math.inf, repair=changed.repair, by_meter=bool(basis.history.meter))
        if isinstance(policy, Periodic) and is_built_in(policy.__class__):
            changed = asked._replace(every=float(policy.every), restarts=bool(policy.restarts))
        elif policy is not None:
            changed = asked._replace(policy=policy)
        elif changed.every == math.inf:
            raise InputError("Say how often to service, with --service-every.")
        practice[changed.label] = changed
    notes += [
        f"No system had {label} twice, so the forecast supposes no more of it. `forecast --service-every` adds it."
        for label, routine in practice.items()
        if not routine.happens
    ]
    planned = tuple(one for one in (replacement_routine(basis.history), *practice.values()) if one and one.happens)
    if basis.history.replacements and not any(routine.replaces for routine in planned):
        notes.append("Replacements are rare in the log, so the forecast supposes that there are none.")
    notes += [
        f"The log shows no fixed schedule for {routine.label}, so the forecast keeps to its average rate. "
        "`forecast --service-every` tries another."
        for routine in practice.values()
        if not routine.regular
    ]
    return planned


def _wait_spreads(level: float, waits: AnyArray) -> tuple[Spread, Spread]:
    """For each system, and for the soonest failures anywhere in the fleet."""
    paths, _, events = waits.shape
    soonest = namespace(waits).sort(waits.reshape(paths, -1), axis=1)[:, :events]
    return Spread.of(waits, level), Spread.of(soonest, level)


def _count_spreads(level: float, counts: Counts) -> tuple[Spread, Spread, AnyArray, Totals]:
    """Failures for each system and for the fleet, the fleet's services of each kind, and its totals."""
    services = counts.services.sum(axis=1).mean(axis=0)
    totals = Totals(counts.failures.sum(axis=1), counts.down.sum(axis=1))
    return Spread.of(counts.failures, level), Spread.of(totals.failures, level), services, totals


def _within(counts: Counts, level: float, doubt: float, notes: list[str]) -> dict[str, Any]:
    failures, total, services, totals = on_same_device(_count_spreads, level, counts)
    failures, total = (one.on_host().with_plain_mean(doubt) for one in (failures, total))
    if total.median == math.inf:
        raise pile_up()
    if total.skewed:
        notes.append(
            "Under a few plausible parameters failures run away within the horizon. Those paths count in the "
            "intervals, but they swamp the mean, so go by the median."
        )
    totals = Totals(*map(np.asarray, totals))
    return {"failures": failures, "fleet_failures": total, "services_done": np.asarray(services), "totals": totals}


def _usual_paths(subject: Subject, stored: int, staffing: Staffing) -> int:
    """`stored` is how many numbers each path keeps."""
    dated = any(one.family.dated for one in subject.models) if isinstance(subject, Posterior) else subject.model.dated
    fewer = _FEWER_BY_MONTHS if dated else 1
    most = min(_PATHS, _SHARING // subject.history.systems**2) if staffing.limited else _PATHS
    return max(_FEWEST_PATHS, min(most, _STORED // stored) // fewer)


def _notes(history: History, origin: str, paths: int) -> Iterator[str]:
    if origin == "zero":
        yield "Simulated from time zero, as by Ferreira: this ignores the observed times, and can lie in the past."
    if history.origins is not None and np.isnat(dates.fleet_ahead(history, 0)):
        first, *_, last = (
            dates.written(end, history)
            for end in np.sort(dates.ahead(history, np.zeros(history.systems))[dates.in_service(history)])
        )
        yield (
            f"The records end between {first} and {last}, and each system is forecast from the end of its own. "
            "If all were watched to one date, give it with --end."
        )
    if history.meter:
        low, high = (number(history.meter.average * use, 3) for use in np.sort(history.use)[[0, -1]])
        unit = (history.unit or "").removesuffix("s")
        yield f"Each system is taken to keep the use of its last year: {low} to {high} on the meter for each {unit}."
    if paths < 2000:
        yield f"Only {paths:,} paths were simulated, so the limits are rough. `jaxgrp forecast --paths` makes more."
