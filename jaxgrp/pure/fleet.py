"""One path of a fleet that shares crews and spares."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from jaxgrp.history.months import Date, Origin
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.model import Model
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.streams import from_jax_key
from jaxgrp.simulation.policies import Policy, as_policy
from jaxgrp.simulation.sample import set_up
from jaxgrp.simulation.schedules.horizon import Types
from jaxgrp.simulation.workshop import FleetPaths, Workshop, follow_fleets

_follow = jax.jit(follow_fleets, static_argnums=(4, 5))


def simulate_fleet(
    key: PRNGKeyArray,
    model: Model,
    *,
    systems: int,
    repair_time: Baseline | ArrayLike,
    horizon: ArrayLike,
    crews: int | None = None,
    spares: int | None = None,
    lead_time: ArrayLike | None = None,
    policy: Policy | None = None,
    service_time: ArrayLike = 0.0,
    service_type: str = "planned",
    types: Types = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    start: Date | None = None,
    unit: str = "days",
) -> FleetPaths:
    """One path of `jaxgrp.simulate_fleet`. `vmap` it over keys, models, policies and times; it has no gradient.

    Args:
        key: One `jax.random` key.
        model: One model.
        systems: As for `jaxgrp.simulate_fleet`. It is not traced.
        repair_time: As for `jaxgrp.simulate_fleet`.
        horizon: As for `jaxgrp.simulate_fleet`.
        crews: As for `jaxgrp.simulate_fleet`. It is not traced.
        spares: As for `jaxgrp.simulate_fleet`. It is not traced.
        lead_time: As for `jaxgrp.simulate_fleet`.
        policy: As for `jaxgrp.simulate_fleet`.
        service_time: As for `jaxgrp.simulate_fleet`.
        service_type: As for `sample`.
        types: As for `sample`.
        covariates: As for `sample`, with one value for all the systems.
        start: As for `sample`.
        unit: As for `sample`.

    Returns:
        The fleet's totals.
    """
    require_float64()
    workshop = Workshop.of(systems, crews, repair_time, service_time, spares, lead_time)
    setup, _ = set_up(model, horizon, None, types, covariates, as_policy(policy), service_type, Origin.of(start, unit))
    models, streams = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (setup.model, from_jax_key(key)))
    found = _follow(setup, models, workshop, streams, systems, 1)
    return jax.tree.map(lambda leaf: leaf[0], found)  # type: ignore[no-any-return]
