"""One path's estimate of what a policy is expected to cost, with an unbiased gradient."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxgrp.history.spans import PLANNED
from jaxgrp.numerics.arrays import nan_unless
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.crossing import services_gained
from jaxgrp.simulation.held import Path, change
from jaxgrp.simulation.sample import Setup


class Costs(NamedTuple):
    """What each job costs.

    Attributes:
        failure: One failure with its repair.
        service: One service. None if it has no price.
        replacement: A new system. None if it has no price.
    """

    failure: float
    service: float | None = None
    replacement: float | None = None


class _Bill(NamedTuple):
    """For each step of a path."""

    began: Float[Array, " steps"]
    ended: Float[Array, " steps"]
    charged: Float[Array, " steps"]

    @classmethod
    def of(cls, path: Path, horizon: Array, costs: Costs, discount: Array) -> "_Bill":
        events, over = path.events, path.starts.done
        began = jnp.where(over, horizon, events.span.elapsed + events.span.skip)
        ended = jnp.where(over, horizon, events.time)
        serviced = events.span.kind == PLANNED
        jobs = costs.failure * events.failed + (0 if costs.service is None else costs.service) * serviced
        # This has a mean of 0, and takes out most of the failures' noise.
        luck = costs.failure * (events.failed - events.hazard)
        return cls(began, ended, jobs * jnp.exp(-discount * ended) - luck * jnp.exp(-discount * began))

    @property
    def to_come(self) -> Float[Array, " steps"]:
        return jnp.cumsum(self.charged[::-1])[::-1]


@functools.partial(jax.jit, static_argnums=4)
def path_cost(setup: Setup, costs: Costs, discount: Array, stream: Key, capacity: int) -> Array:
    """To the horizon, on the path of that stream. NaN if the path does not get there."""
    horizon, service = setup.schedule.time, setup.schedule.service
    path = Path.of(setup, stream, capacity, "all")
    bill = _Bill.of(path, horizon, costs, discount)

    # A span's chance weights only what follows. What another path costs from then on removes most of the noise.
    other = Path.of(lax.stop_gradient(setup), derive(stream, 0, 1), capacity, "none")
    other_bill = _Bill.of(other, horizon, costs, discount)
    usual = jnp.nan_to_num(jnp.interp(bill.began, other_bill.began, other_bill.to_come), posinf=0, neginf=0)
    total = bill.charged.sum() + jnp.sum(lax.stop_gradient(bill.to_come - usual) * change(path.log_chances))

    if service is not None and service.policy.fixed_interval is None and costs.service is not None:
        gained = services_gained(setup, path, derive(stream, 0, 2), capacity)
        total += costs.service * jnp.exp(-discount * horizon) * gained
    return nan_unless(path.is_sound(setup), total, (setup, costs, discount))
