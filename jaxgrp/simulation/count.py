"""One path's estimate of the expected count, in a form whose derivatives are unbiased too.

The estimate is the hazard that the path accumulates. With the draws held fixed, it jumps when a failure crosses a
service, or the point where a reduced intensity dies out, and its plain derivative would miss those jumps. At the end
of a month it has a kink. So such a span is *held*: its failure keeps its quantile among the failures that come in
time, and so never crosses, while the path is weighted by the chance of what happened. Neither changes the value.
"""

import functools
from types import SimpleNamespace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.history.spans import END, FAILURE
from jaxgrp.models.heterogeneity import Record
from jaxgrp.models.model import Model, log_multiplier
from jaxgrp.numerics.arrays import nan_unless
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.loop import Ahead, Event, Piece, Walker, step
from jaxgrp.simulation.sample import Setup

_CERTAIN = 1e100
"""No system outlasts this much hazard, and the derivatives of more could overflow."""
_INSTANT = 1e-12
"""A stand-in length that lies inside any support."""


def _change(value: Array) -> Array:
    """0, with the derivatives of `value`."""
    return value - lax.stop_gradient(value)


def _log_intensity(model: Model, state: Any, after: Array | float) -> Array:
    baseline, age = model.along(model.ageing.course(state), to_come=True)
    return baseline.log_hazard(age + after)


def _hazard(model: Model, walker: Walker, ahead: Ahead, length: Array) -> Array:
    baseline, age = model.along(model.ageing.course(walker.state), to_come=True)
    multiplier = ahead.multiplier * jnp.exp(log_multiplier(model.coefficients, ahead.covariates))
    return multiplier * baseline.cumulative_hazard(length, age + _skipped(walker, ahead))


def _skipped(walker: Walker, ahead: Ahead) -> Array | float:
    return 0.0 if ahead.start is None else ahead.start - walker.clock


def _held_step(setup: Setup, walker: Walker) -> tuple[Walker, tuple[Event, Array]]:
    """Also gives the log of the chance of the span's outcome, or 0 if it is not held."""
    model, scheduled = setup.model, setup.schedule.ahead(walker)
    if walker.calendar:  # The chance of having come this far is in the path's weight already.
        walker = walker._replace(calendar=lax.stop_gradient(walker.calendar))
    ahead, _, cut = Piece.of(model, walker, scheduled)
    room = ahead.stop - walker.clock - _skipped(walker, ahead)
    whole = _hazard(model, walker, ahead, room)
    jumps = ahead.planned | cut | (_log_intensity(model, walker.state, ahead.stop - walker.clock) == -jnp.inf)
    held = jumps & (whole > 0) & (whole < _CERTAIN) & ~walker.done
    # Elsewhere there are stand-ins, so that no infinity can poison the derivatives.
    risk = jnp.where(held, _hazard(model, walker, ahead, jnp.where(held, room, _INSTANT)), 1)
    if walker.record is not None:
        risk = walker.record.risk(model.heterogeneity, risk)
    chance = -jnp.expm1(-risk)
    # 1 - exp(-draw) stays the same share of the chance.
    draw = ahead.hazard - jnp.log1p(-jnp.expm1(ahead.hazard) * _change(chance) / lax.stop_gradient(chance))
    draw += walker.calendar.spent if walker.calendar else 0
    schedule: Any = SimpleNamespace(ahead=lambda _: scheduled._replace(hazard=draw), onward=setup.schedule.onward)
    walker, event = step(model, schedule, walker)
    return walker, (event, jnp.where(held, jnp.where(event.failed, jnp.log(chance), -risk), 0))


def _follow(setup: Setup, stream: Key, capacity: int, hold: bool) -> tuple[Walker, tuple[Event, Any]]:
    def advance(walker: Walker, _: None) -> tuple[Walker, tuple[Event, Any]]:
        if hold:
            return _held_step(setup, walker)
        walker, event = step(setup.model, setup.schedule, walker)
        return walker, (event, None)

    return lax.scan(advance, setup.walker(stream), length=capacity + 1)


def _bend(setup: Setup, walker: Walker) -> Array:
    """The share by which a failure at the horizon would raise the intensity, or 0 if that is not finite.

    The estimate has a kink of this size where a failure crosses the horizon, which second derivatives would miss.
    """
    model, record, room = setup.model, walker.record, setup.schedule.time - walker.clock
    repaired = model.ageing.after_event(walker.state, room, setup.schedule.types.next(walker), FAILURE)
    ratio = jnp.exp(_log_intensity(model, repaired, 0.0) - _log_intensity(model, walker.state, room))
    if record is not None:
        ratio *= record.plus(Record(1, 0)).multiplier(model.heterogeneity) / record.multiplier(model.heterogeneity)
    return jnp.where(jnp.isfinite(ratio), ratio - 1, 0)


@functools.partial(jax.jit, static_argnums=2)
def accumulated_hazard(setup: Setup, stream: Key, capacity: int) -> Array:
    """To the horizon, on the path of that stream. NaN if the path does not get there."""
    can_jump = setup.interrupted or not setup.model.rule.age_alone
    walker, (events, log_chances) = _follow(setup, stream, capacity, hold=can_jump)
    total = events.hazard.sum()
    if can_jump:
        # Any number that does not depend on the path may be taken off. Another path's total removes most of the noise.
        _, (others, _) = _follow(lax.stop_gradient(setup), derive(stream, 0, 1), capacity, hold=False)
        total += (total - jnp.nansum(others.hazard)) * jnp.expm1(_change(log_chances.sum()))
    last = jnp.sum(events.hazard, where=(events.span.kind == END) & (events.time == setup.schedule.time))
    total += _bend(*lax.stop_gradient((setup, walker))) * _change(last) ** 2 / 2
    sound = walker.done & ~walker.piled_up & setup.is_possible() & (setup.schedule.time < jnp.inf)
    return nan_unless(sound, total, setup)
