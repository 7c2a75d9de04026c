"""Paths whose derivatives are unbiased although their events can change order.

With the draws held fixed, a path jumps when a failure crosses a service, or the point where a reduced intensity dies
out, and its plain derivative would miss those jumps. At the end of a month it has a kink. So such a span is *held*: its
failure keeps its quantile among the failures that come in time, and so never crosses, while the path is weighted by
the chance of what happened. Neither changes the value.
"""

from types import SimpleNamespace
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.models.model import Model, log_multiplier
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.loop import Ahead, Event, Flag, Piece, Schedule, Time, Walker, step
from jaxgrp.simulation.sample import Setup

_CERTAIN = 1e100
"""No system outlasts this much hazard, and the derivatives of more could overflow."""
_INSTANT = 1e-12
"""A stand-in length that lies inside any support."""

Hold = Literal["none", "jumps", "all"]
"""With "all", no failure crosses the horizon either."""


def change(value: Array) -> Array:
    """0, with the derivatives of `value`."""
    return value - lax.stop_gradient(value)


def log_intensity(model: Model, state: Any, after: Array | float) -> Array:
    baseline, age = model.along(model.ageing.course(state), to_come=True)
    return baseline.log_hazard(age + after)


class Stretch(NamedTuple):
    """The time in which a walker's next step may bring a failure."""

    setup: Setup
    walker: Walker
    ahead: Ahead
    cut: Flag | bool

    @classmethod
    def of(cls, setup: Setup, walker: Walker) -> "Stretch":
        if walker.calendar:  # The chance of having come this far is in the path's weight already.
            walker = walker._replace(calendar=lax.stop_gradient(walker.calendar))
        ahead, _, cut = Piece.of(setup.model, walker, setup.schedule.ahead(walker))
        return cls(setup, walker, ahead, cut)

    @property
    def opens(self) -> Time:
        return self.walker.clock if self.ahead.start is None else self.ahead.start

    @property
    def room(self) -> Time:
        return self.ahead.stop - self.opens

    def _hazard(self, length: Array) -> Array:
        model, ahead = self.setup.model, self.ahead
        baseline, age = model.along(model.ageing.course(self.walker.state), to_come=True)
        multiplier = ahead.multiplier * jnp.exp(log_multiplier(model.coefficients, ahead.covariates))
        skipped = 0.0 if ahead.start is None else ahead.start - self.walker.clock
        return multiplier * baseline.cumulative_hazard(length, age + skipped)

    def risk(self, length: Array, wanted: Flag | bool = True) -> Array:
        """Minus the log of the chance of lasting so long. Where it is not wanted, no infinity poisons derivatives."""
        hazard = jnp.where(wanted, self._hazard(jnp.where(wanted, length, _INSTANT)), 1)
        record = self.walker.record
        return hazard if record is None else record.risk(self.setup.model.heterogeneity, hazard)

    def is_uncertain(self) -> Flag:
        """Whether a failure may come within it, and may not."""
        whole = self._hazard(self.room)
        return (whole > 0) & (whole < _CERTAIN) & ~self.walker.done

    def step(self, draw: Array) -> tuple[Walker, Event]:
        """With a failure once so much risk has been run within it."""
        spent = self.walker.calendar.spent if self.walker.calendar else 0
        return step(self.setup.model, withstanding(self.setup.schedule, draw + spent), self.walker)


def withstanding(schedule: Schedule, hazard: Array) -> Any:
    """The schedule, with that in place of each random draw."""
    return SimpleNamespace(ahead=lambda walker: schedule.ahead(walker)._replace(hazard=hazard), onward=schedule.onward)


def _held_step(setup: Setup, walker: Walker, hold: Hold) -> tuple[Walker, Event, Array]:
    stretch = Stretch.of(setup, walker)
    ahead, held = stretch.ahead, stretch.is_uncertain()
    if hold == "jumps":
        dies_out = log_intensity(setup.model, walker.state, ahead.stop - walker.clock) == -jnp.inf
        held &= ahead.planned | stretch.cut | dies_out
    risk = stretch.risk(stretch.room, held)
    chance = -jnp.expm1(-risk)
    # 1 - exp(-draw) stays the same share of the chance.
    draw = ahead.hazard - jnp.log1p(-jnp.expm1(ahead.hazard) * change(chance) / lax.stop_gradient(chance))
    walker, event = stretch.step(draw)
    return walker, event, jnp.where(held, jnp.where(event.failed, jnp.log(chance), -risk), 0)


class Path(NamedTuple):
    """But for `last`, these have a first axis of steps."""

    last: Walker
    starts: Walker
    events: Event
    log_chances: Any
    """Of each held span's outcome, and 0 for any other."""

    @classmethod
    def of(cls, setup: Setup, stream: Key, capacity: int, hold: Hold) -> "Path":
        def advance(walker: Walker, _: None) -> tuple[Walker, tuple[Walker, Event, Any]]:
            if hold == "none":
                (after, event), log_chance = step(setup.model, setup.schedule, walker), None
            else:
                after, event, log_chance = _held_step(setup, walker, hold)
            return after, (walker, event, log_chance)

        last, steps = lax.scan(advance, setup.walker(stream), length=capacity + 1)
        return cls(last, *steps)

    def is_sound(self, setup: Setup) -> Flag:
        return self.last.done & ~self.last.piled_up & setup.is_possible() & (setup.schedule.time < jnp.inf)
