"""One path's estimate of the expected count: the hazard that it accumulates. Its derivatives are unbiased too."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.history.spans import END, FAILURE
from jaxgrp.models.heterogeneity import Record
from jaxgrp.numerics.arrays import nan_unless
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.held import Path, change, log_intensity
from jaxgrp.simulation.loop import Walker
from jaxgrp.simulation.sample import Setup


def _bend(setup: Setup, walker: Walker) -> Array:
    """The share by which a failure at the horizon would raise the intensity, or 0 if that is not finite.

    The estimate has a kink of this size where a failure crosses the horizon, which second derivatives would miss.
    """
    model, record, room = setup.model, walker.record, setup.schedule.time - walker.clock
    repaired = model.ageing.after_event(walker.state, room, setup.schedule.types.next(walker), FAILURE)
    ratio = jnp.exp(log_intensity(model, repaired, 0.0) - log_intensity(model, walker.state, room))
    if record is not None:
        ratio *= record.plus(Record(1, 0)).multiplier(model.heterogeneity) / record.multiplier(model.heterogeneity)
    return jnp.where(jnp.isfinite(ratio), ratio - 1, 0)


@functools.partial(jax.jit, static_argnums=2)
def accumulated_hazard(setup: Setup, stream: Key, capacity: int) -> Array:
    """To the horizon, on the path of that stream. NaN if the path does not get there."""
    can_jump = setup.interrupted or not setup.model.rule.age_alone
    path = Path.of(setup, stream, capacity, "jumps" if can_jump else "none")
    events, total = path.events, path.events.hazard.sum()
    if can_jump:
        # Any number that does not depend on the path may be taken off. Another path's total removes most of the noise.
        other = Path.of(lax.stop_gradient(setup), derive(stream, 0, 1), capacity, "none")
        total += (total - jnp.nansum(other.events.hazard)) * jnp.expm1(change(path.log_chances.sum()))
    last = jnp.sum(events.hazard, where=(events.span.kind == END) & (events.time == setup.schedule.time))
    total += _bend(*lax.stop_gradient((setup, path.last))) * change(last) ** 2 / 2
    return nan_unless(path.is_sound(setup), total, setup)
