"""The part of a gradient that comes from services crossing the horizon.

Under a threshold, a failure moves the services after it. So the expected number before the horizon changes smoothly
with the parameters, although one path's changes in steps that its derivative never sees. This adds the flow across the
horizon, by smoothed perturbation analysis (Gong and Ho, 1987). In a span of the path, it finds the time at which a
failure would put a later service exactly on the horizon. The flow is the density of that failure, times the chance that
no other moves the service, times the speed of that service over its slope by the failure's time.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.numerics.arrays import choose, no_slope_if
from jaxgrp.numerics.streams import Key, uniform_at
from jaxgrp.simulation.held import Path, Stretch, change, withstanding
from jaxgrp.simulation.loop import Time, Walker, run
from jaxgrp.simulation.sample import Setup
from jaxgrp.simulation.schedules.services import comes_before
from jaxgrp.simulation.tallies import HAZARD

_SPANS = 4
"""So many of a path's are tried, mostly late ones."""
_HALVINGS = 32
_MARGIN = 1e-9
_ON_THE_HORIZON = 1e-6
_NO_FAILURE = 700.0


def _entry(values: Array, index: Array) -> Array:
    """`values[index]`. The gradient of that is a scatter-add, whose sum has no fixed order on a GPU."""
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values[index]
    chosen = jnp.arange(len(values)) == jnp.minimum(index, len(values) - 1)
    return jnp.where(chosen.reshape(-1, *[1] * (values.ndim - 1)), values, 0).sum(axis=0)


def _services_after(stretch: Stretch, failure: Time, count: int) -> Float[Array, " count"]:
    """Their times, if that failure is the last. The first that is not before the horizon repeats."""
    model, schedule, walker = stretch.setup.model, stretch.setup.schedule, stretch.walker
    service = schedule.services[0]

    def after(system: tuple[Any, Time, Any], time: Time, type: Any, kind: int) -> tuple[Any, Time, Any]:
        state, clock, diary = system
        state = model.ageing.after_event(state, time - clock, type, kind)
        diary = diary.noting(time, kind == FAILURE, kind == PLANNED)
        return state, time, diary.planning(service, model, state, time, walker.place.covariates)

    def next_service(system: tuple[Any, Time, Any], _: None) -> tuple[Any, Time]:
        _, clock, diary = system
        in_time = comes_before(diary.due, schedule.time)
        serviced = after(system, jnp.where(in_time, diary.due, clock), service.type, PLANNED)
        return choose(in_time, serviced, system), diary.due

    running = walker.state, walker.clock, walker.place.diaries[0]
    repaired = after(running, failure, stretch.ahead.failure_type, FAILURE)
    return lax.scan(next_service, repaired, length=count)[1]


def _chance_of_staying(stretch: Stretch, failure: Time, wanted: Array, most_steps: int) -> Array:
    """That no more failures come, which is exact; or only such as move nothing, which one path shows."""
    (model, schedule, *_), horizon = stretch.setup, stretch.setup.schedule.time
    walker, _ = stretch.step(stretch.risk(failure - stretch.opens, wanted))
    lanes = jax.tree.map(lambda leaf: leaf[None], walker._replace(done=walker.done | ~wanted))
    limits: Any = {"block": 1, "most_steps": most_steps}
    _, hazard = run(model, withstanding(schedule, jnp.asarray(_NO_FAILURE)), lanes, HAZARD, jnp.zeros(1), **limits)
    ends, _ = run(model, schedule, lanes, **limits)
    (diary,) = ends.place.diaries
    miss = jnp.minimum(jnp.abs(diary.due - horizon), jnp.abs(diary.last_service - horizon))
    return (jnp.exp(-hazard) + ((ends.failures > walker.failures) & (miss < _ON_THE_HORIZON * horizon)))[0]


def _flow_from(setup: Setup, walker: Walker, luck: Array, capacity: int) -> Array:
    """Through a failure in the walker's next span. If several services can cross, `luck` picks one for all."""
    still = Stretch.of(*lax.stop_gradient((setup, walker)))
    horizon = still.setup.schedule.time

    def in_time(failure: Time) -> Array:
        return comes_before(_services_after(still, failure, capacity), horizon)

    edges = still.opens + still.room * jnp.array([_MARGIN, 1 - _MARGIN])
    early, late = jax.vmap(in_time)(edges)
    crossings = jnp.abs(early.sum() - late.sum())
    which = jnp.minimum(early.sum(), late.sum()) + (luck * crossings).astype(int)

    def halve(_: int, bracket: Array) -> Array:
        middle = bracket.mean()
        return jnp.where(jnp.array([True, False]) == (in_time(middle)[which] == early[which]), middle, bracket)

    failure = lax.fori_loop(0, _HALVINGS, halve, edges).mean()
    due, slope = jax.jvp(lambda time: _services_after(still, time, capacity)[which], (failure,), (1.0,))

    def failed_by(stretch: Stretch, time: Time) -> Array:
        return -jnp.expm1(-stretch.risk(time - stretch.opens))

    density = jax.jvp(lambda time: failed_by(still, time), (failure,), (1.0,))[1]
    found = (crossings > 0) & (jnp.abs(due - horizon) < _ON_THE_HORIZON * horizon) & (density > 0) & (slope != 0)
    weight = crossings * density * _chance_of_staying(still, failure, found, capacity) / jnp.abs(slope)
    found &= weight > 0

    # With none found, nothing that follows may reach the derivatives. The failure moves as a held one does.
    moving = Stretch.of(*choose(found, (setup, walker), (still.setup, still.walker)))
    uncertain = still.is_uncertain()
    chance = jnp.where(uncertain, -jnp.expm1(-moving.risk(moving.room, uncertain)), 1)
    failure -= change(failed_by(moving, failure) / chance) * lax.stop_gradient(chance) / density
    lateness = _entry(_services_after(moving, failure, capacity), which) - moving.setup.schedule.time
    return jnp.where(found, -weight * change(lateness), 0)


def _shifts_by_steps(setup: Setup, path: Path) -> Array:
    """Whether some failure shifted the next service by a fixed amount, while another's time mattered.

    The flow would then depend on how many of the first kind follow the second, which is not allowed for.
    """

    def due_and_slope(walker: Walker, time: Time) -> tuple[Time, Array]:
        return jax.jvp(lambda time: _services_after(Stretch.of(setup, walker), time, 1)[0], (time,), (1.0,))  # type: ignore[no-any-return]

    due, slope = jax.vmap(due_and_slope)(path.starts, path.events.time)
    failed, moves = path.events.failed, jnp.abs(slope) > _MARGIN
    shifts = jnp.abs(due - path.starts.place.diaries[0].due) > _ON_THE_HORIZON * setup.schedule.time
    return jnp.any(failed & shifts & ~moves) & jnp.any(failed & moves)


def services_gained(setup: Setup, path: Path, stream: Key, capacity: int) -> Array:
    """0, with the derivatives that the path's count of services lacks. The path holds all its spans."""
    hazards = lax.stop_gradient(path.events.hazard)
    hazard_after = jnp.cumsum(hazards[::-1])[::-1] - hazards
    odds = jnp.where(path.starts.done, 0, (1 + hazard_after) ** -3)
    shares = odds / odds.sum()
    picked = jnp.searchsorted(jnp.cumsum(shares), (jnp.arange(_SPANS) + uniform_at(stream, 0)) / _SPANS)
    starts = jax.vmap(lambda span: jax.tree.map(lambda leaf: _entry(leaf, span), path.starts))(picked)
    luck = uniform_at(stream, 1 + jnp.arange(_SPANS))
    flows = jax.vmap(lambda walker, luck: _flow_from(setup, walker, luck, capacity))(starts, luck)
    return jnp.mean(flows / shares[picked]) + no_slope_if(_shifts_by_steps(*lax.stop_gradient((setup, path))), setup)
