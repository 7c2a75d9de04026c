"""Fleets of new systems that share crews and spares, under a model or under a posterior."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Int

from jaxgrp.decisions.basis import Subject, as_subject, basis_of
from jaxgrp.decisions.practice import as_services, chosen_service, covariates_at
from jaxgrp.errors import InputError, PileUpError, require_count, require_positive
from jaxgrp.history import months
from jaxgrp.history.months import Date, Origin
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.declaration import FINITE
from jaxgrp.models.extras.past import Past
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import is_traced
from jaxgrp.numerics.batching import Progress, batched, join, map_members, plan_layout
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key, Purpose, derive, purpose_key
from jaxgrp.simulation.calendar import Clock
from jaxgrp.simulation.fleet import SHARING_SYSTEM_BYTES
from jaxgrp.simulation.paths import MOST_PATHS
from jaxgrp.simulation.policies import SERVICES_PILE_UP, Policy, checked_policy
from jaxgrp.simulation.sample import Setup, set_up
from jaxgrp.simulation.schedules.horizon import NO_LIMIT, FailureTypes, Horizon, Types
from jaxgrp.simulation.tallies import pile_up
from jaxgrp.simulation.workshop import FleetPaths, Workshop, follow_fleets, stack_for

_DRAWS = 1024


class _Shared(NamedTuple):
    setup: Setup
    models: Model
    workshop: Workshop
    key: Key


def fleets(static: tuple[int, int], shared: _Shared, paths: Int[Array, " paths"]) -> FleetPaths:
    """The kernel."""
    models = stack_for(shared.models, paths)
    return follow_fleets(shared.setup, models, shared.workshop, derive(shared.key, paths), *static)


@in_float64
def simulate_fleet(
    model: Model | Subject,
    *,
    systems: int,
    repair_time: Baseline | ArrayLike,
    horizon: float,
    crews: int | None = None,
    spares: int | None = None,
    lead_time: float | None = None,
    policy: Policy | None = None,
    service_time: float = 0.0,
    service_type: str | None = None,
    types: Types = None,
    covariates: Mapping[str, float] | None = None,
    start: Date | None = None,
    unit: str = "days",
    paths: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
) -> FleetPaths:
    """Simulate fleets whose systems wait for shared crews and spares. A system does not age while it is down.

    Args:
        model: One model; or a posterior or a fit, from which each path draws its own. A service then acts as in the
            log, a threshold is read off the most probable model, and time 0 is the end of the record.
        systems: How many there are. All are new at time 0.
        repair_time: How long a crew takes for a repair: a distribution such as `jaxgrp.Exponential(9.0)`, a number, or
            a list of equally likely times.
        horizon: How long to follow them.
        crews: How many jobs can be done at once. None gives each system its own.
        spares: The stock at time 0. Each failure takes one and orders another. None never runs out.
        lead_time: How long an order takes. It goes with `spares`.
        policy: When to service, from `jaxgrp.policies`. A system runs on until a crew is free for its service.
        service_time: How long a service takes. One that takes no time needs no crew.
        service_type: Its type. The default is "planned", or the log's own.
        types: As for `simulate`, with one model.
        covariates: The value of each, for all the systems. Under a posterior, those left out take the log's average.
        start: As for `simulate`, with one model. The systems of a path share their good and bad months.
        unit: As for `simulate`.
        paths: The number of fleets to simulate.
        seed: The same seed gives the same result. Runs that differ in crews or spares then share their luck.
        progress: Called with the amount of work done and the total.

    Returns:
        Each path's totals.

    Raises:
        PileUpError: If failures or services pile up on any path, or under a posterior on most.
    """
    if is_traced((model if isinstance(model, Model) else None, repair_time, horizon, policy, covariates, seed)):
        raise InputError("simulate_fleet runs on the host. Inside jit or vmap, use jaxgrp.pure.simulate_fleet.")
    require_positive("horizon", horizon)
    require_count("paths", paths, MOST_PATHS)
    workshop = Workshop.of(systems, crews, repair_time, service_time, spares, lead_time)
    if not workshop.is_possible():
        raise InputError("repair_time, service_time and lead_time must be finite, and cannot be negative.")
    policy = checked_policy(policy)
    if isinstance(model, Model):
        for name, value in (covariates or {}).items():
            FINITE.check(f"The covariate {name!r}", value)
        origin = Origin.of(start, unit)
        setup, _ = set_up(model, horizon, None, types, covariates, policy, service_type or "planned", origin)
        stacks = [jax.tree.map(lambda leaf: np.asarray(leaf)[None], setup.model)]
    elif types is None and start is None:
        setup, stacks = _from_the_log(
            as_subject(model, "a simulation", seed), horizon, policy, service_type, covariates, seed
        )
    else:
        raise InputError("A posterior or a fit takes the types and the date from its log. Drop `types` and `start`.")

    sizes = np.cumsum([len(stack.coefficients) for stack in stacks])
    edges, parts = np.round(paths * np.append(0, sizes) / sizes[-1]).astype(int), []
    for stack, first, last in zip(stacks, edges[:-1].tolist(), edges[1:].tolist(), strict=True):
        if last > first:
            layout = plan_layout(last - first, SHARING_SYSTEM_BYTES * systems)
            kernel = batched(fleets, (systems, layout.execution.block(1)), layout, quick=False)
            own = setup._replace(clock=setup.clock if stack.dated else None)
            shared = jax.device_get(_Shared(own, stack, workshop, purpose_key(seed, Purpose.SIMULATION)))
            parts.append(map_members(functools.partial(kernel, shared), np.arange(first, last), layout, progress))
    found = join(parts, paths)
    lost = int(np.sum(~found.complete))
    if lost > (0 if isinstance(model, Model) else paths / 2):
        raise PileUpError(f"{pile_up()}{SERVICES_PILE_UP * (policy is not None and policy.fixed_interval is None)}")
    if lost:
        warnings.warn(f"Failures or services pile up on {lost:,} of {paths:,} paths, which hold NaN.", stacklevel=3)
    return found


def _from_the_log(
    subject: Subject,
    horizon: float,
    policy: Policy | None,
    service_type: str | None,
    covariates: Mapping[str, float] | None,
    seed: int,
) -> tuple[Setup, list[Model]]:
    basis, notes = basis_of(subject, _DRAWS, True, seed), list[str]()
    history, service = basis.history, None
    if policy is not None:
        routine = chosen_service(basis, service_type, None, notes)._replace(every=math.inf, policy=policy)
        (service,) = as_services(basis, [routine])
    values = np.array(list(covariates_at(history, covariates or {}, []).values()), float)
    for note in notes:
        warnings.warn(note, stacklevel=4)
    stacks, clock = [stack.without(Past) for stack in basis.stacks], None
    if any(stack.dated for stack in stacks):
        clock = Clock(months.moments(history, history.calendar.ends).max(), np.float64(months.pace_of(history.unit)))
    schedule = Horizon(np.float64(horizon), np.int32(NO_LIMIT), FailureTypes(basis.type_shares()), service)
    return Setup(jax.tree.map(lambda leaf: leaf[0], basis.central), schedule, values, clock), stacks
