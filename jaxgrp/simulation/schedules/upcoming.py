"""What lies ahead of a system whose record has just ended: its routine services, and a horizon."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxgrp.history.spans import END, PLANNED
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.streams import exponential_at, uniform_at
from jaxgrp.simulation.loop import Ahead, Event, Flag, Time, Walker
from jaxgrp.simulation.policies import Periodic
from jaxgrp.simulation.schedules.horizon import FailureTypes
from jaxgrp.simulation.schedules.services import Diary, Next, Service, Services, comes_before, noted, planned_ahead


class Downtime(NamedTuple):
    repairs: Float[AnyArray, " lengths"] | Baseline
    """Equally likely lengths, or their distribution."""
    services: Float[AnyArray, " services"]

    def of_job(self, before: Walker, event: Event) -> Time:
        """0 if the event brings none."""
        share = uniform_at(before.stream, before.draws, 2)
        if isinstance(self.repairs, Baseline):
            drawn = self.repairs.inverse_cumulative_hazard(-log(share), jnp.zeros_like(share))
        else:
            drawn = self.repairs[(share * len(self.repairs)).astype(jnp.int32)]
        service = Next.of(before.place.diaries).pick(list(self.services), 0.0)
        return jnp.where(event.failed, before.place.pace * drawn, (event.span.kind == PLANNED) * service)


class Place(NamedTuple):
    covariates: Float[AnyArray, " covariates"]
    diaries: tuple[Diary, ...]
    every: Float[AnyArray, " services"] | None
    """This system's own intervals, for the services that are periodic."""
    use: Float[AnyArray, ""]
    """Its running time in one unit of the calendar's. The diaries, `every` and the clock are in running time."""
    pace: Float[AnyArray, ""]
    """A factor on the length of each repair."""
    first_failure: Float[AnyArray, ""]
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
    services: tuple[Service, ...]
    downtime: Downtime | None
    endurance: Float[AnyArray, ""] | None = None
    """If given, the hazard that the system withstands in place of a random draw."""

    def _until(self, walker: Walker) -> Time:
        moved, use = (self.after_failure > 0) & (walker.failures > 0), walker.place.use
        return jnp.where(moved, walker.place.first_failure + use * self.after_failure, use * self.time)

    def _own_services(self, place: Place) -> Services:
        if place.every is None:
            return self.services
        return [
            one._replace(policy=Periodic(every, one.policy.restarts)) if type(one.policy) is Periodic else one
            for one, every in zip(self.services, place.every, strict=True)
        ]

    def ahead(self, walker: Walker) -> Ahead:
        soonest, until = Next.of(walker.place.diaries), self._until(walker)
        planned = comes_before(soonest.due, until)
        return Ahead(
            hazard=exponential_at(walker.stream, walker.draws) if self.endurance is None else self.endurance,
            failure_type=self.types.next(walker),
            stop=jnp.where(planned, jnp.maximum(soonest.due, 0), until),  # One that is overdue comes at once.
            planned=planned,
            planned_type=soonest.type(self.services),
            covariates=walker.place.covariates,
            start=jnp.zeros(()),
        )

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        after, first = noted(self.services, model, before, after, event), event.failed & (before.failures == 0)
        recounted = first & (self.after_failure > 0)
        diaries = tuple(one._replace(done=jnp.where(recounted, 0, one.done)) for one in after.place.diaries)
        first_failure = jnp.where(first, event.time, after.place.first_failure)
        after = after._replace(
            place=after.place._replace(diaries=diaries, first_failure=first_failure),
            done=(event.span.kind == END) | (after.failures >= self.quota),
        )
        if self.downtime is None:
            return self.after_job(model, after, None)
        length = self.downtime.of_job(before, event)
        return self.after_job(model, self.excused(before, after, ~event.failed & (length > 0)), length)

    def excused(self, before: Walker, after: Walker, took_time: Flag) -> Walker:
        """Periodic services may come back to back if they take time. Under a threshold, that is a pile-up."""
        periodic = Next.of(before.place.diaries).pick([type(one.policy) is Periodic for one in self.services], False)
        return after._replace(idle=jnp.where(took_time & periodic, 0, after.idle))

    def after_job(self, model: Model, walker: Walker, length: Time | None) -> Walker:
        """The clock runs on while the age stands still. A service that falls due meanwhile waits."""
        if length is not None:
            place, until = walker.place, self._until(walker)
            up_again = walker.clock + place.use * length
            place = place._replace(down=place.down + jnp.minimum(length, (until - walker.clock) / place.use))
            walker = walker._replace(clock=up_again, place=place, done=walker.done | (up_again >= until))
        return planned_ahead(self._own_services(walker.place), model, walker, walker.place.covariates)
