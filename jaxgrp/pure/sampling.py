"""Paths of new systems, and the count and the cost that they are expected to reach."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray

from jaxgrp.errors import InputError, require_count
from jaxgrp.history.months import Date, Origin
from jaxgrp.history.spans import Spans
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models.baselines.series import expm1_ratio
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import nan_unless
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.streams import Key, derive, from_jax_key
from jaxgrp.simulation.cost import Costs, path_cost
from jaxgrp.simulation.count import accumulated_hazard
from jaxgrp.simulation.policies import Policy, as_policy
from jaxgrp.simulation.sample import Sample, Setup, is_sound, set_up
from jaxgrp.simulation.schedules.horizon import Types
from jaxgrp.simulation.schedules.services import comes_before


def sample(
    key: PRNGKeyArray,
    model: Model,
    *,
    events: int | None = None,
    horizon: ArrayLike | None = None,
    capacity: int | None = None,
    systems: int | None = None,
    types: Types = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    service_every: ArrayLike | None = None,
    policy: Policy | None = None,
    service_type: str = "planned",
    start: Date | None = None,
    unit: str = "days",
) -> Sample:
    """Simulate a new system, or a fleet of them.

    The gaps have the derivatives of this one path, which miss a failure's crossing a service or the horizon.
    `events`, `capacity`, `systems`, `types`, `service_type`, `start` and `unit` are not traced.

    Args:
        key: One `jax.random` key.
        model: One model.
        events: Follow each system for this many failures.
        horizon: Or up to this time; with both, until the sooner.
        capacity: The most failures and services that each system has room for. A horizon needs it.
        systems: The size of a fleet. `horizon`, `service_every` and each covariate may then have one value for each.
        types: For a rule that tells types apart: those of the failures, as a sequence or as shares.
        covariates: Their values, by name.
        service_every: The time between planned interventions, up to the horizon.
        policy: When to service, from `jaxgrp.policies`, in place of `service_every`. A fleet shares it.
        service_type: Their type.
        start: The date of time 0, such as "2021-01-01". A season, a change or months that differ need it, and with it
            any model's histories have dates. It needs a `horizon`, and no `events`. Each month takes one place
            of the `capacity`.
        unit: The unit of time on that calendar.

    Returns:
        The sample. It is not `complete` if the capacity ran out, the failures piled up, or a parameter or time is out
        of its range.
    """
    require_float64()
    stream, room = from_jax_key(key), events if capacity is None else capacity
    own = {"horizon": horizon, "service_every": service_every, "covariates": dict(covariates or {})}
    if systems is not None:
        require_count("systems", systems, MOST_ROWS)
        own = jax.tree.map(
            lambda value: _for_each(value, systems), own, is_leaf=lambda one: isinstance(one, list | tuple)
        )
    labels: list[str] = []
    origin, fleet = Origin.of(start, unit), stream

    def one_system(stream: Key, own: dict[str, Any]) -> tuple[Spans, Array]:
        values = {name: own["covariates"][name] for name in covariates or ()}
        schedule = (own["horizon"], events, types, values, _policy(policy, own["service_every"]), service_type, origin)
        setup, labels[:] = set_up(model, *schedule)
        setup = setup._replace(fleet=origin and fleet)
        if room is None:
            raise InputError(
                "Arrays have a fixed size, so a horizon needs a capacity: the most failures to make room for."
            )
        require_count("capacity", room, MOST_ROWS // (systems or 1))
        return _draw(setup, stream, room, room + (horizon is not None))

    if systems is None:
        spans, complete = one_system(stream, own)
    else:
        spans, complete = jax.vmap(one_system)(derive(stream, np.arange(systems)), own)
        spans = jax.tree.map(lambda column: column.reshape(spans.gap.size, *column.shape[2:]), spans)
    assert room is not None
    serviced = service_every is not None or policy is not None
    return Sample(spans, complete.all(), room, tuple(labels), tuple(covariates or ()), serviced, systems, origin=origin)


def _policy(policy: Policy | None, service_every: ArrayLike | None) -> Policy | None:
    """A bad interval is data here, and no error."""
    return as_policy(policy, None if service_every is None else jnp.asarray(service_every, float))


def _for_each(value: ArrayLike, systems: int) -> Array:
    values = jnp.asarray(value, float)
    if values.shape not in ((), (systems,)):
        raise InputError(
            f"Give each time and covariate as one number, or as one for each of the {systems} systems, "
            f"not as an array of shape {values.shape}."
        )
    return jnp.broadcast_to(values, (systems,))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw(setup: Setup, stream: Key, capacity: int, rows: int) -> tuple[Spans, Array]:
    walkers, spans = setup.draw(Key(*(word[None] for word in stream)), rows)
    complete = is_sound(walkers, spans) & (walkers.failures <= capacity) & setup.is_possible()
    return jax.tree.map(lambda leaf: leaf[0], (spans, complete))


def expected_count(
    key: PRNGKeyArray,
    model: Model,
    *,
    horizon: ArrayLike,
    capacity: int,
    types: Types = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    service_every: ArrayLike | None = None,
    policy: Policy | None = None,
    service_type: str = "planned",
    start: Date | None = None,
    unit: str = "days",
) -> Float[Array, ""]:
    """One path's unbiased estimate of a new system's failures by `horizon`, with an unbiased gradient.

    It is the hazard that the path accumulates. Average it over keys. Its first and second derivatives estimate those
    of the expected count, by the model's parameters, `horizon`, `service_every` and the covariates.

    Args:
        key: One `jax.random` key.
        model: One model.
        horizon: The time up to which failures count.
        capacity: The most failures and services that the path has room for.
        types: As for `sample`.
        covariates: As for `sample`.
        service_every: As for `sample`.
        policy: As for `sample`. Its fields have unbiased first derivatives too.
        service_type: As for `sample`.
        start: As for `sample`.
        unit: As for `sample`.

    Returns:
        The estimate. It and its gradient are NaN if the capacity runs out.
    """
    require_float64()
    require_count("capacity", capacity, MOST_ROWS)
    policy = _policy(policy, service_every)
    setup, _ = set_up(model, horizon, None, types, covariates, policy, service_type, Origin.of(start, unit))
    return accumulated_hazard(setup, from_jax_key(key), capacity)


def expected_cost(
    key: PRNGKeyArray,
    model: Model,
    policy: Policy | None,
    costs: Costs,
    *,
    horizon: ArrayLike,
    capacity: int,
    discount: ArrayLike = 0.0,
    replacement: ArrayLike | None = None,
    types: Types = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    service_type: str = "planned",
    start: Date | None = None,
    unit: str = "days",
) -> Float[Array, ""]:
    """One path's unbiased estimate of what a new system costs by `horizon`, with an unbiased gradient.

    Average it over keys. Its first derivatives estimate those of the expected cost, by the policy, the model and every
    other number. Its second derivatives do not. A job that falls due at the horizon is not done.

    Args:
        key: One `jax.random` key.
        model: One model.
        policy: When to service, from `jaxgrp.policies`. None runs to failure.
        costs: A `jaxgrp.Costs`, with a price for each kind of job that is done.
        horizon: The time up to which costs count.
        capacity: The most failures and services that one system has room for.
        discount: A continuous rate: a cost at time t counts exp(-discount * t) times.
        replacement: The time after which each system is replaced by a new one. None keeps the first.
        types: As for `sample`.
        covariates: As for `sample`.
        service_type: As for `sample`.
        start: As for `sample`. It cannot go with `replacement`.
        unit: As for `sample`.

    Returns:
        The estimate of the total. It and its gradient are NaN if the capacity runs out.
    """
    require_float64()
    require_count("capacity", capacity, MOST_ROWS)
    if not isinstance(costs, Costs):
        raise InputError(f"Expected costs such as jaxgrp.Costs(failure=5.0, service=1.0), not {type(costs).__name__}.")
    for job, planned in (("service", policy), ("replacement", replacement)):
        if planned is not None and getattr(costs, job) is None:
            raise InputError(f"A {job} is planned but has no price. Give it as jaxgrp.Costs(..., {job}=...).")
    if replacement is not None and start is not None:
        raise InputError("With a date for time 0, each replacement has another future. Cost each life on its own.")
    setup, _ = set_up(model, horizon, None, types, covariates, as_policy(policy), service_type, Origin.of(start, unit))
    stream, rate = from_jax_key(key), jnp.asarray(discount, float)
    if replacement is None:
        return path_cost(setup, costs, rate, stream, capacity)

    def of_life(length: Array) -> Array:
        return path_cost(setup._replace(schedule=setup.schedule._replace(time=length)), costs, rate, stream, capacity)

    assert costs.replacement is not None
    # Every whole life has the same expected cost, so one stands for all.
    life = jnp.minimum(jnp.asarray(replacement, float), setup.schedule.time)
    lives = jnp.floor(setup.schedule.time / life)
    lives -= ~comes_before(lives * life, setup.schedule.time)
    whole, last = jax.vmap(of_life)(jnp.array([life, setup.schedule.time - lives * life]))
    worth_of_all = lives * expm1_ratio(-rate * life * lives) / expm1_ratio(-rate * life)
    total = worth_of_all * (whole + costs.replacement * jnp.exp(-rate * life)) + last * jnp.exp(-rate * life * lives)
    return nan_unless(life > 0, total, life)
