"""Where a simulated system stands on the calendar. The event loop takes it through one month at a time."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgrp.history.months import Origin
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.gamma_draws import unit_gamma_at
from jaxgrp.numerics.streams import Key, derive

_LUCK = 5
"""The second number of the months' stream, which no other stream that is derived from a fleet's has."""


class Clock(NamedTuple):
    """How a system's clock lies on the calendar."""

    moment: Float[AnyArray, "*systems"]
    """That of its time 0."""
    pace: Float[AnyArray, "*systems"]
    """The months in one unit of time. At 0, it stays in one month."""

    @classmethod
    def of(cls, origin: Origin | None) -> "Clock | None":
        return origin and cls(np.float64(origin.moment), np.float64(origin.pace))


class Distant(NamedTuple):
    """From some month on, every month is taken as an average one. That spares a long wait their ends."""

    month: Float[AnyArray, ""]
    factor: Float[AnyArray, ""]


class Calendar(NamedTuple):
    clock: Clock
    luck: Key
    """The stream of the months' factors. Systems that share it share their good and bad months."""
    reached: Float[Array, ""]
    """The month into which the walker has run since its last event; -inf if it has crossed into none."""
    spent: Float[Array, ""]
    """The hazard that it has accumulated in the earlier months of this span."""
    distant: Distant | None = None

    @classmethod
    def of(cls, clock: Clock | None, fleet: Key) -> "Calendar | None":
        """For a system of the fleet that has that stream."""
        if clock is None:
            return None
        zero = jnp.zeros_like(clock.moment)
        return cls(clock, derive(fleet, 0, _LUCK), zero - jnp.inf, zero)

    @property
    def resumed(self) -> Array:
        return self.reached > -jnp.inf

    def afresh(self) -> "Calendar":
        return self._replace(reached=jnp.full_like(self.reached, -jnp.inf), spent=jnp.zeros_like(self.spent))

    def month_at(self, time: Array) -> Array:
        return jnp.maximum(jnp.floor(self.clock.moment + self.clock.pace * time), self.reached)

    def start_of(self, month: Array) -> Array:
        return (month - self.clock.moment) / self.clock.pace

    def end_of(self, month: Array) -> Array:
        end = self.start_of(month + 1)
        return end if self.distant is None else jnp.where(month < self.distant.month, end, jnp.inf)

    def factor(self, model: Model, month: Array) -> Any:
        factor = jnp.exp(model.log_factor(month)) if model.dated else 1.0
        if (variance := model.month_variance) is not None:
            factor *= unit_gamma_at(self.luck, month.astype(jnp.int32), jnp.asarray(variance))
        return factor if self.distant is None else jnp.where(month < self.distant.month, factor, self.distant.factor)
