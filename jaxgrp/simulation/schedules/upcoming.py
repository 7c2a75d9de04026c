"""What lies ahead of a system whose record has just ended: its routine services, and a horizon."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from jaxgrp.history.spans import END, PLANNED
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.numerics.streams import exponential_at, uniform_at
from jaxgrp.simulation.loop import Ahead, Event, Time, Walker
from jaxgrp.simulation.schedules.horizon import FailureTypes


class Services(NamedTuple):
    """One entry for each kind. With none there is still one, which is never due."""

    every: Float[AnyArray, " services"]
    type: Int[AnyArray, " services"]
    restarts: Bool[AnyArray, " services"]
    """Whether a repair restarts the wait."""
    repair: Float[AnyArray, " services"]
    """The share of the whole age that it leaves; NaN to use the model's rule for its type."""
    replaces: Bool[AnyArray, " services"]
    """Whether it brings a new system, whose waits for every service start afresh."""


class Downtime(NamedTuple):
    repairs: Float[AnyArray, " lengths"]
    """Equally likely."""
    services: Float[AnyArray, " services"]


class Place(NamedTuple):
    covariates: Float[AnyArray, " covariates"]
    due: Float[AnyArray, " services"]
    every: Float[AnyArray, " services"]
    """This system's own intervals."""
    use: Float[AnyArray, ""]
    """Its running time in one unit of the calendar's. `due`, `every` and the walker's clock are in running time."""
    pace: Float[AnyArray, ""]
    """A factor on the length of each repair."""
    first_failure: Float[AnyArray, ""]
    services: Float[AnyArray, " services"]
    """How many of each kind it has had."""
    down: Float[AnyArray, ""]


class Upcoming(NamedTuple):
    """Time counts from the end of the record, which the system is known to have reached."""

    time: Float[AnyArray, ""]
    """inf for no horizon."""
    quota: Int[AnyArray, ""]
    """The system stops on this failure."""
    after_failure: Float[AnyArray, ""]
    """If positive, the first failure moves the horizon to this long after it, and services count from then."""
    types: FailureTypes
    services: Services
    downtime: Downtime | None
    endurance: Float[AnyArray, ""] | None = None
    """If given, the hazard that the system withstands in place of a random draw."""

    def _until(self, walker: Walker) -> Time:
        moved, use = (self.after_failure > 0) & (walker.failures > 0), walker.place.use
        return jnp.where(moved, walker.place.first_failure + use * self.after_failure, use * self.time)

    def ahead(self, walker: Walker) -> Ahead:
        due, until = walker.place.due, self._until(walker)
        return Ahead(
            hazard=exponential_at(walker.stream, walker.draws) if self.endurance is None else self.endurance,
            failure_type=self.types.next(walker),
            stop=jnp.minimum(due.min(), until),
            planned=due.min() < until,
            planned_type=self.services.type[_soonest(due)],
            covariates=walker.place.covariates,
            start=jnp.zeros(()),
        )

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        services, place, kind = self.services, before.place, _soonest(before.place.due)
        serviced, repair = event.span.kind == PLANNED, services.repair[kind]
        done, replaced = serviced & (jnp.arange(len(place.due)) == kind), serviced & services.replaces[kind]
        first = event.failed & (before.failures == 0)
        place = place._replace(
            due=jnp.where(done | replaced | (event.failed & services.restarts), event.time + place.every, place.due),
            first_failure=jnp.where(first, event.time, place.first_failure),
            services=jnp.where(first & (self.after_failure > 0), 0, place.services + done),
        )
        state = choose(
            serviced & ~jnp.isnan(repair), model.ageing.with_age(before.state, repair * event.age), after.state
        )
        after = after._replace(
            state=choose(replaced, model.ageing.new(float), state),
            record=jax.tree.map(lambda so_far: jnp.where(replaced, 0, so_far), after.record),
            place=place,
            done=(event.span.kind == END) | (after.failures >= self.quota),
        )
        if self.downtime is None:
            return after
        lengths = self.downtime.repairs
        drawn = lengths[(uniform_at(before.stream, before.draws, 2) * len(lengths)).astype(jnp.int32)]
        return self.after_job(
            after, jnp.where(event.failed, place.pace * drawn, serviced * self.downtime.services[kind])
        )

    def after_job(self, walker: Walker, length: Time) -> Walker:
        """The clock runs on while the age stands still. A service that falls due meanwhile waits."""
        place, until = walker.place, self._until(walker)
        up_again = walker.clock + place.use * length
        place = place._replace(
            due=jnp.maximum(place.due, up_again),
            down=place.down + jnp.minimum(length, (until - walker.clock) / place.use),
        )
        return walker._replace(clock=up_again, place=place, done=walker.done | (up_again >= until))


def _soonest(due: Float[AnyArray, " services"]) -> Int[AnyArray, ""] | int:
    return jnp.argmin(due) if len(due) > 1 else 0
