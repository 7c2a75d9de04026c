"""The one event loop. A step takes a system to its next event: a failure, a planned action or an edge of observation.

Paths, bootstrap histories, expected counts, forecasts, policies and studies differ only in their schedule, which
says what lies ahead, and in their tally, which says what to keep. A walker with a calendar also stops at the end of
each month. Its schedule never hears of that, and it keeps what is left of its draw.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int, UInt64

from jaxgrp.errors import InputError
from jaxgrp.history.spans import END, FAILURE, FILLER, NO_DATES, PLANNED, Spans
from jaxgrp.models.heterogeneity import Record
from jaxgrp.models.model import Model, log_multiplier
from jaxgrp.numerics.arrays import choose
from jaxgrp.numerics.streams import Key, exponential_at, stratified_exponential_at, uniform_at
from jaxgrp.simulation.calendar import Calendar

STALLED = 32
"""After this many failures in a row that take no time, a path has piled up."""

Time = Float[Array, ""]
Count = Int[Array, ""]
Flag = Bool[Array, ""]


class Walker(NamedTuple):
    """One simulated system, between two events. `run` takes many, with a first axis of lanes."""

    stream: Key
    draws: Count
    """How many steps have drawn from the stream."""
    state: Any
    """The age rule's, as the last intervention left it."""
    clock: Time
    """Of that intervention."""
    failures: Count
    idle: Count
    """Failures in a row that took no time."""
    done: Flag
    place: Any
    """Where it has got to in its schedule."""
    record: Record | None
    """Where systems differ: what its past says about this one."""
    stratum: UInt64[Array, ""] | None = None
    """Its place among walkers that share one stream and stratify its draws."""
    calendar: Calendar | None = None

    @classmethod
    def start(cls, stream: Key, state: Any, record: Record | None, clock: Time, place: Any) -> "Walker":
        zero = jnp.zeros((), jnp.int32)
        return cls(stream, zero, state, clock, zero, zero, jnp.asarray(False), place, record)

    @classmethod
    def new(cls, stream: Key, model: Model, place: Any, dtype: Any = float) -> "Walker":
        """A new system at time 0."""
        return cls.start(
            stream, model.ageing.new(dtype), Record.blank(model.heterogeneity, dtype), jnp.zeros((), dtype), place
        )

    def draw_hazard(self) -> Float[Array, ""]:
        if self.stratum is None:
            return exponential_at(self.stream, self.draws, self.clock.dtype)
        return stratified_exponential_at(self.stream, self.draws, self.stratum)

    def draw_type(self, shares: Float[Array, " types"]) -> Count:
        stream = self.stream
        if self.stratum is not None:  # Types are drawn plainly, so each member needs a stream of its own.
            stream = stream._replace(high=stream.high ^ (self.stratum >> 32).astype(jnp.uint32))
        return draw_type(stream, self.draws, shares)

    @property
    def piled_up(self) -> Flag:
        return (self.idle >= STALLED) | jnp.isnan(self.clock)


class Ahead(NamedTuple):
    """What a schedule has in store for a walker."""

    hazard: Float[Array, ""]
    """The system fails once it has accumulated this much: a standard exponential draw."""
    failure_type: Count
    stop: Time
    """If no failure comes first, a planned action or an end comes now; inf for never."""
    planned: Flag | bool
    planned_type: Count | int
    covariates: Float[Array, " covariates"]
    start: Time | None = None
    """No failure comes before this: the system is not watched, or is known to have lasted."""
    first: Flag | bool = False
    period: Float[Array, " edges"] | None = None
    offset: Time | float = 0.0
    """From the walker's clock to the one on which results are wanted."""
    multiplier: Float[Array, ""] | float = 1.0
    """A known factor on the intensity, beside that of the covariates."""


class Event(NamedTuple):
    """What one step did. Whatever a tally does not use is never computed."""

    span: Spans
    failed: Flag
    time: Time
    number: Count
    """How many failures came before it."""
    hazard: Float[Array, ""]
    """Accumulated under observation. Its expectation is that of `failed`, and it is continuous in the parameters."""


class Schedule(Protocol):
    def ahead(self, walker: Walker) -> Ahead: ...

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        """`after`, moved on in the schedule, and marked if it is done."""


class Tally(Protocol):
    def note(self, event: Event) -> Any:
        """What to keep of one event."""

    def add(self, total: Any, notes: Any, step: Count) -> Any:
        """Take in a block of notes, with axes of steps and lanes, that begins at the given step."""


def draw_type(stream: Key, draw: Count, shares: Float[Array, " types"]) -> Count:
    if len(shares) == 1:
        return jnp.zeros((), jnp.int32)
    return jnp.sum(uniform_at(stream, draw, 1, shares.dtype) > jnp.cumsum(shares)[:-1], dtype=jnp.int32)


class Piece(NamedTuple):
    """As much of what lies ahead as falls within one month."""

    ahead: Ahead
    month: Float[Array, " dated"]
    cut: Flag | bool
    """Whether the month ends before the schedule's stop."""

    @classmethod
    def of(cls, model: Model, walker: Walker, ahead: Ahead) -> "Piece":
        if (calendar := walker.calendar) is None:
            if model.dated:
                raise InputError(NO_DATES)
            return cls(ahead, jnp.zeros(0, walker.clock.dtype), False)
        start = walker.clock if ahead.start is None else jnp.clip(ahead.start, walker.clock, ahead.stop)
        month = calendar.month_at(start)
        start = jnp.where(calendar.resumed, jnp.maximum(start, calendar.start_of(month)), start)
        end = jnp.maximum(calendar.end_of(month), start)
        cut = end < ahead.stop
        ahead = ahead._replace(
            hazard=jnp.maximum(ahead.hazard - calendar.spent, jnp.finfo(end.dtype).eps),
            stop=jnp.where(cut, end, ahead.stop),
            planned=ahead.planned & ~cut,
            planned_type=jnp.where(cut, 0, ahead.planned_type),
            start=start,
            first=ahead.first & ~calendar.resumed,
            multiplier=ahead.multiplier * calendar.factor(model, month),
        )
        return cls(ahead, month[None], cut)


def step(model: Model, schedule: Schedule, walker: Walker) -> tuple[Walker, Event]:
    """A walker that is done stays as it is, and gives padding."""
    (ahead, month, cut), clock = Piece.of(model, walker, schedule.ahead(walker)), walker.clock
    room = ahead.stop - clock
    skip = jnp.zeros_like(room) if ahead.start is None else jnp.clip(ahead.start - clock, 0, room)
    multiplier = ahead.multiplier * jnp.exp(log_multiplier(model.coefficients, ahead.covariates))
    record, heterogeneity = walker.record, jnp.asarray(0 if model.heterogeneity is None else model.heterogeneity)
    withstood = ahead.hazard if record is None else record.hazard_for(heterogeneity, ahead.hazard)
    course = model.ageing.course(walker.state)
    baseline, age = model.along(course, to_come=True)
    age += skip
    drawn = skip + baseline.inverse_cumulative_hazard(withstood / multiplier, age)
    fails = ~(drawn >= room)  # So that a NaN is passed on, to be reported.
    gap, type = jnp.where(fails, drawn, room), jnp.where(fails, ahead.failure_type, ahead.planned_type)
    time = jnp.where(fails, clock + gap, ahead.stop)

    acts = fails | ahead.planned
    kind = jnp.where(fails, FAILURE, jnp.where(ahead.planned, PLANNED, END)).astype(jnp.int32)
    # Gaps too short for the clock matter only on the way to a stop, which they would never reach.
    stalls = fails & ~(time > clock) & (ahead.stop < jnp.inf)
    moved = walker._replace(
        draws=walker.draws + 1,
        state=choose(acts, model.ageing.after_event(walker.state, jnp.where(acts, gap, 0), type, kind), walker.state),
        clock=jnp.where(acts, time, clock),
        failures=walker.failures + fails.astype(jnp.int32),
        idle=jnp.where(stalls, walker.idle + 1, 0),
    )

    survives = ~fails & (gap > skip) & (gap < jnp.inf)
    # Elsewhere the length is a stand-in that lies inside the support, so that it cannot poison gradients.
    length = jnp.where(survives, gap - skip, lax.stop_gradient(jnp.where(drawn < jnp.inf, drawn - skip, 1) / 2))
    hazard = jnp.where(survives, multiplier * baseline.cumulative_hazard(length, age), 0)
    if record is not None:
        moved = moved._replace(record=record.plus(Record(fails.astype(gap.dtype), jnp.where(fails, withstood, hazard))))
        hazard = record.risk(heterogeneity, hazard)
    span = Spans(
        gap=gap,
        elapsed=clock,
        skip=skip,
        left=room - skip,
        kind=kind,
        type=type,
        first=jnp.asarray(ahead.first),
        ageless=jnp.asarray(False),
        covariates=ahead.covariates,
        period=jnp.zeros(0, gap.dtype) if ahead.period is None else ahead.period,
        month=month,
    )
    event = Event(span, fails, ahead.offset + time, walker.failures, jnp.where(fails, ahead.hazard, hazard))
    if (calendar := walker.calendar) is None:
        moved = schedule.onward(model, walker, moved, event)
    else:
        next_month = calendar._replace(reached=month[0] + 1, spent=calendar.spent + hazard)
        waiting = moved._replace(draws=walker.draws, calendar=next_month)
        onward = schedule.onward(model, walker, moved._replace(calendar=calendar.afresh()), event)
        moved = choose(cut & ~fails, waiting, onward)
    moved = moved._replace(done=moved.done | moved.piled_up)
    nothing = Event(FILLER, False, jnp.inf, 0, 0)  # type: ignore[arg-type]
    return choose(walker.done, (walker, nothing), (moved, event))


def run(
    models: Model,
    schedule: Schedule,
    walkers: Walker,
    tally: Tally | None = None,
    total: Any = None,
    *,
    block: int,
    most_steps: Count | int | None = None,
    stragglers: Count | int = 0,
    patience: int = 0,
) -> tuple[Walker, Any]:
    """Step every lane, `block` steps at a time, until all but `stragglers` are done or have taken `most_steps`.

    Stragglers are waited for during the first `patience` steps. `models` is one bound model, or one for each lane.
    With no `most_steps` there is one block, and so reverse-mode derivatives apply.
    """

    def one_step(model: Model, walker: Walker) -> tuple[Walker, Any]:
        walker, event = step(model, schedule, walker)
        return walker, None if tally is None else tally.note(event)

    all_lanes = jax.vmap(one_step, (0 if _is_stack(models) else None, 0))

    def next_block(progress: tuple[Count, Walker, Any]) -> tuple[Count, Walker, Any]:
        steps, walkers, total = progress
        walkers, notes = lax.scan(lambda walkers, _: all_lanes(models, walkers), walkers, length=block)
        return steps + block, walkers, total if tally is None else tally.add(total, notes, steps)

    def unfinished(progress: tuple[Count, Walker, Any]) -> Flag:
        steps, walkers, _ = progress
        left = jnp.where(steps < patience, 0, stragglers) if patience else stragglers
        return (jnp.sum(~walkers.done, dtype=jnp.int32) > left) & (steps < jnp.asarray(most_steps))

    start = (jnp.zeros((), jnp.int32), walkers, total)
    _, walkers, total = next_block(start) if most_steps is None else lax.while_loop(unfinished, next_block, start)
    return walkers, total


def _is_stack(models: Model) -> bool:
    return jnp.ndim(models.coefficients) > 1


def run_to_end(
    models: Model,
    schedule: Schedule,
    walkers: Walker,
    block: int,
    most_steps: Count | int,
    thinning: tuple[int, ...] = (4,),
    tally: Tally | None = None,
    total: Any = None,
) -> tuple[Walker, Any]:
    """Like `run`. Lanes wait for the longest path, so the slowest go on alone: one in each of `thinning`.

    Any `total` has a first axis of lanes.
    """
    if not thinning:
        return run(models, schedule, walkers, tally, total, block=block, most_steps=most_steps)
    slowest, before = len(walkers.done) // thinning[0], jnp.max(walkers.draws)
    whole = run(models, schedule, walkers, tally, total, block=block, most_steps=most_steps, stragglers=slowest)
    slow, steps_left = _first_of(~whole[0].done, slowest), most_steps - (jnp.max(whole[0].draws) - before)
    models = jax.tree.map(lambda leaf: leaf[slow], models) if _is_stack(models) else models
    walkers, total = jax.tree.map(lambda leaf: leaf[slow], whole)
    rest = run_to_end(models, schedule, walkers, block, steps_left, thinning[1:], tally, total)
    return jax.tree.map(lambda all_, part: all_.at[slow].set(part), whole, rest)


def _first_of(chosen: Bool[Array, " lanes"], count: int) -> Int[Array, " count"]:
    """The numbers of the first chosen lanes, filled up with 0. `jnp.nonzero` takes twice the passes."""
    numbers = jnp.arange(len(chosen), dtype=jnp.int32)
    places = jnp.where(chosen, jnp.cumsum(chosen, dtype=jnp.int32) - 1, count)
    return jnp.zeros(count, jnp.int32).at[places].set(numbers, mode="drop")
