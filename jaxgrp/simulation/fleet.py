"""Systems that share crews and spares, on the one event loop.

Running systems do not affect each other. So each proposes the time of its next event, the fleet commits the earliest,
and only that system proposes again. A step depends on the walker alone, so a proposal needs only its time kept.

Repairs are taken in the order in which they have a spare. A service that finds no crew free is booked for when one
should be, and its system runs on until then. The booking stands even if the system fails first.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from jaxgrp.history.spans import PLANNED
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.calendar import Calendar
from jaxgrp.simulation.loop import Count, Time, Walker, step
from jaxgrp.simulation.sample import Setup
from jaxgrp.simulation.schedules.services import Diary, Next, with_diaries
from jaxgrp.simulation.schedules.upcoming import Downtime, Place, Upcoming

_FEW, _MANY = 8, 192
"""Up to the first, comparing each entry is faster than indexing one. Up to the second, so is rewriting them all."""
_ROUNDING = 1e-10
SHARING_SYSTEM_BYTES = 512


class Resources(NamedTuple):
    crews: Float[AnyArray, " crews"]
    """When each is first free; inf for padding."""
    spares: Float[AnyArray, " spares"] | None
    """When each is on the shelf, padded likewise. None if repairs never wait for one."""
    lead_time: Float[AnyArray, ""]

    @classmethod
    def of(cls, crews: int, spares: int | None, lead_time: Any) -> "Resources":
        return cls(np.zeros(crews), None if spares is None else np.append(np.zeros(spares), np.inf), lead_time)


class Queues(NamedTuple):
    """A fleet's totals within the horizon."""

    for_crews: Float[AnyArray, "*paths"]
    for_spares: Float[AnyArray, "*paths"]
    """Both are times for which failed systems waited."""
    stock_outs: Float[AnyArray, "*paths"]
    work: Float[AnyArray, "*paths"]


class _Fleet(NamedTuple):
    walkers: Walker
    proposed: Float[Array, " systems"]
    """When each system next needs the fleet's attention; inf once it is done."""
    ordered: Bool[Array, " systems"]
    """Whether it has failed, and waits for its spare."""
    free: Float[Array, " crews"]
    booked: Float[Array, " crews"]
    """When each crew would be through with the services that were put off."""
    shelf: Float[Array, " spares"] | None
    queues: Queues


def _entry(tree: Any, index: Count) -> Any:
    def of(leaf: Array) -> Array:
        if len(leaf) > _FEW:
            return leaf[index]
        found = leaf[0]
        for number in range(1, len(leaf)):
            found = jnp.where(index == number, leaf[number], found)
        return found

    return jax.tree.map(of, tree)


def _with_entry(tree: Any, index: Count, entry: Any) -> Any:
    def put(leaf: Array, value: Array) -> Array:
        if len(leaf) > _MANY:
            return leaf.at[index].set(value)
        here = jnp.expand_dims(jnp.arange(len(leaf)) == index, range(1, leaf.ndim))
        return jnp.where(here, jnp.asarray(value, leaf.dtype)[None], leaf)

    return jax.tree.map(put, tree, entry)


def _earliest(times: Array) -> tuple[Time, Count]:
    if len(times) > _FEW:
        time, numbers = times.min(), jnp.arange(len(times), dtype=jnp.int32)
        return time, jnp.min(jnp.where(times == time, numbers, len(times) - 1))  # A CPU does not vectorise argmin.
    time, index = times[0], jnp.zeros((), jnp.int32)
    for number in range(1, len(times)):
        time, index = jnp.minimum(time, times[number]), jnp.where(times[number] < time, number, index)
    return time, index


def _proposal(model: Model, schedule: Upcoming, walker: Walker) -> Time:
    time = step(model, schedule, walker)[1].time / walker.place.use
    return jnp.where(jnp.isnan(time), 0, time)  # Such a walker is then committed at once, and reports it.


def _put_off(walker: Walker, until: Time) -> Walker:
    diaries, due = walker.place.diaries, until * walker.place.use
    chosen = zip(diaries, Next.of(diaries).chosen, strict=True)
    return with_diaries(walker, [diary._replace(due=jnp.where(own, due, diary.due)) for diary, own in chosen])


def _commit(model: Model, schedule: Upcoming, downtime: Downtime, lead_time: Time, fleet: _Fleet) -> _Fleet:
    """The fleet's earliest event. Once every system is done, it changes nothing."""
    now, system = _earliest(fleet.proposed)
    before, ordered = _entry((fleet.walkers, fleet.ordered), system)
    after, event = step(model, schedule, before)
    stopped, length = jnp.where(ordered, event.time / before.place.use, now), downtime.of_job(before, event)

    def within(start: Time, end: Time) -> Time:
        return jnp.minimum(end, schedule.time) - jnp.minimum(start, schedule.time)

    # Each failure orders a spare, and takes the first that is to be had.
    shelf, ready = fleet.shelf, now
    if shelf is not None:
        (stocked, place), delivered, orders = _earliest(shelf), now + lead_time, event.failed & ~ordered
        shelf = _with_entry(shelf, place, jnp.where(orders & (stocked < delivered), delivered, stocked))
        ready = jnp.where(orders, jnp.clip(stocked, now, delivered), now)
    short = ready > now

    free_at, crew = _earliest(fleet.free)
    needs_crew = (event.failed & ~short) | ((event.span.kind == PLANNED) & (length > 0))
    put_off = needs_crew & ~event.failed & (free_at > now + _ROUNDING * schedule.time)
    works = needs_crew & ~put_off
    start = jnp.where(event.failed, jnp.maximum(now, free_at), now)
    slot, later_crew = _earliest(jnp.maximum(fleet.booked, fleet.free))

    after = choose(works, schedule.after_job(model, after, start - stopped + length), after)
    after = schedule.excused(before, after, works & ~event.failed)
    walker = choose(short | put_off, choose(put_off, _put_off(before, slot), before), after)
    queues = Queues(
        for_crews=jnp.where(works, within(now, start), 0),
        for_spares=within(now, ready),
        stock_outs=short,
        work=jnp.where(works, within(start, start + length), 0),
    )
    return _Fleet(
        walkers=_with_entry(fleet.walkers, system, walker),
        proposed=_with_entry(fleet.proposed, system, jnp.where(short, ready, _proposal(model, schedule, walker))),
        ordered=_with_entry(fleet.ordered, system, short),
        free=_with_entry(fleet.free, crew, jnp.where(works, start + length, free_at)),
        booked=_with_entry(fleet.booked, jnp.where(put_off, later_crew, len(fleet.booked)), slot + length),
        shelf=shelf,
        queues=jax.tree.map(jnp.add, fleet.queues, queues),
    )


def run_fleets(
    models: Model, schedule: Upcoming, resources: Resources, walkers: Walker, block: int, most_steps: Count | int
) -> tuple[Walker, Queues]:
    """`models` has a first axis of paths, and `walkers` of paths and systems. The schedule has a horizon."""
    downtime, running = schedule.downtime, schedule._replace(downtime=None)
    assert downtime is not None

    def start(model: Model, walkers: Walker) -> _Fleet:
        proposed = jax.vmap(lambda walker: _proposal(model, running, walker))(walkers)
        crews, nothing = jnp.asarray(resources.crews), Queues(*jnp.zeros(len(Queues._fields)))
        return _Fleet(walkers, proposed, jnp.zeros(len(proposed), bool), crews, crews, resources.spares, nothing)

    # With the paths along the last axis, a CPU vectorises the choice of a system.
    commit = jax.vmap(lambda model, fleet: _commit(model, running, downtime, resources.lead_time, fleet), (0, -1), -1)

    def unfinished(progress: tuple[Count, _Fleet]) -> Array:
        steps, fleets = progress
        return ~fleets.walkers.done.all() & (steps < most_steps)

    def next_block(progress: tuple[Count, _Fleet]) -> tuple[Count, _Fleet]:
        steps, fleets = progress
        return steps + block, lax.scan(lambda fleets, _: (commit(models, fleets), None), fleets, length=block)[0]

    first = jnp.zeros((), int), jax.vmap(start, out_axes=-1)(models, walkers)
    _, fleets = lax.while_loop(unfinished, next_block, first)
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), fleets.walkers), fleets.queues


def new_systems(setup: Setup, schedule: Upcoming, fleet: Key, systems: int) -> Walker:
    """They share the good and bad months of that stream."""
    zero, one, model = jnp.zeros(()), jnp.ones(()), setup.model
    place = Place(setup.covariates, tuple(map(Diary.blank, schedule.services)), None, one, one, zero, zero)

    def new(system: Array) -> Walker:
        walker = Walker.new(derive(fleet, system), model, place)
        return schedule.after_job(model, walker._replace(calendar=Calendar.of(setup.clock, fleet)), None)

    return jax.vmap(new)(jnp.arange(systems))
