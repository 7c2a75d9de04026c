"""How a history was observed, so that simulated ones can be observed the same way."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.history.log.ordering import latest
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.numerics.padding import capacity
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.calendar import Calendar, Clock
from jaxgrp.simulation.loop import STALLED, Ahead, Count, Event, Flag, Walker
from jaxgrp.simulation.schedules.horizon import NO_LIMIT
from jaxgrp.simulation.schedules.services import Diary, Service, comes_before, noted, planned_ahead, with_diaries


class Stop(NamedTuple):
    """A planned event, a pause or the end of a system. Each also carries what is fixed for its system."""

    time: Float[AnyArray, " stops"]
    planned: Bool[AnyArray, " stops"]
    pause: Bool[AnyArray, " stops"]
    """Observation stops here, and resumes at the next stop's `start`."""
    type: Int[AnyArray, " stops"]
    start: Float[AnyArray, " stops"]
    """When the observation that leads up to this stop began."""
    born: Float[AnyArray, " stops"]
    """When the system was new, if it replaced another."""
    quota: Int[AnyArray, " stops"]
    """The system ends on this failure."""
    next_system: Int[AnyArray, " stops"]
    """The first stop of the next system."""
    first_known: Int[AnyArray, " stops"]
    known: Int[AnyArray, " stops"]
    """Where the observed types of the system's failures begin in `Scheme.types`, and their number."""
    covariates: Float[AnyArray, "stops covariates"]
    period: Float[AnyArray, "stops edges"]
    clock: Clock | None = None
    """Where the spans are to be cut at the ends of months."""


class Place(NamedTuple):
    stop: Count
    first: Flag
    failures: Count
    """Of the present system."""
    until: Count
    """The first stop that is left to another lane."""
    root: Key | None
    """If given, each system has a stream of its own, derived from this. Otherwise they go on along one."""
    diaries: tuple[Diary, ...] = ()


def _on_its_stream(walker: Walker) -> Walker:
    """For a walker at the start of a system."""
    stop, root = walker.place.stop, walker.place.root
    if root is None:
        return walker
    return walker._replace(stream=choose(stop == 0, root, derive(root, stop)), draws=jnp.zeros_like(walker.draws))


def _clocks(history: History, rows: np.ndarray) -> Clock:
    """Simulated jobs take no time, so each stretch is placed by the date of the row that ends it."""
    pace, places = months.pace_of(history.unit), history.places
    ended = months.moments(history, history.calendar.row_time[rows], places.system[rows])
    return Clock(ended - pace * (places.time - places.born)[rows], np.full(len(rows), pace))


class Scheme(NamedTuple):
    stops: Stop
    size: Int[AnyArray, ""]
    """The number of stops before the padding."""
    types: Int[AnyArray, " capacity"]
    shares: Float[AnyArray, " types"]
    """Failures beyond the known ones draw their types from these."""
    services: tuple[Service, ...] = ()
    """Those whose times depend on the failures, and so are not among the stops."""

    def _as_new(self, model: Model, walker: Walker) -> Walker:
        walker = with_diaries(walker, [Diary.blank(service, self.shares.dtype) for service in self.services])
        clock = jnp.zeros((), self.shares.dtype)
        return planned_ahead(self.services, model, walker._replace(clock=clock), self._stop(walker.place).covariates)

    def walker(self, model: Model, stream: Key, first: Count, until: Count, apart: bool) -> Walker:
        """For the systems from one stop until another. Those that draw `apart` can be shared out in any way."""
        place = Place(first, jnp.array(True), jnp.zeros((), jnp.int32), until, stream if apart else None)
        walker = self._as_new(model, Walker.new(stream, model, place, self.shares.dtype))
        return _on_its_stream(walker)._replace(
            done=first >= until, calendar=Calendar.of(self._stop(place).clock, stream)
        )

    def edges(self, stretches: int) -> Int[np.ndarray, " stretches+1"]:
        """The stops at which to cut a fleet into stretches of whole systems."""
        starts = np.unique(np.append(0, self.stops.next_system[: self.size]))
        return starts[np.arange(stretches + 1) * (len(starts) - 1) // stretches].astype(np.int32)

    def _stop(self, place: Place) -> Stop:
        return jax.tree.map(lambda column: column[place.stop if len(column) > 1 else 0], self.stops)

    def ahead(self, walker: Walker) -> Ahead:
        place, stop = walker.place, self._stop(walker.place)
        type = walker.draw_type(self.shares)
        if len(self.shares) > 1:
            type = jnp.where(place.failures < stop.known, self.types[stop.first_known + place.failures], type)
        for service, diary in zip(self.services, place.diaries, strict=True):
            sooner = comes_before(diary.due, stop.time)
            time, planned, kind = choose(sooner, (diary.due, True, service.type), (stop.time, stop.planned, stop.type))
            stop = stop._replace(time=time, planned=planned, type=kind)
        return Ahead(
            hazard=walker.draw_hazard(),
            failure_type=type,
            stop=stop.time,
            planned=stop.planned,
            planned_type=stop.type,
            covariates=stop.covariates,
            start=stop.start,
            first=place.first,
            period=stop.period,
            offset=stop.born,
        )

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        place, stop, span = before.place, self._stop(before.place), event.span
        spoilt = (event.failed & ~span.observed) | ~(span.gap < jnp.inf)  # No likelihood could use a gap of 0 or inf.
        failures = place.failures + event.failed.astype(jnp.int32)
        after = planned_ahead(self.services, model, noted(self.services, model, before, after, event), stop.covariates)
        reached = span.kind == END if self.services else ~event.failed
        onward = after.place._replace(stop=place.stop + reached, first=jnp.array(False), failures=failures)
        after = after._replace(idle=jnp.where(spoilt, STALLED, after.idle), place=onward)
        next_system = place._replace(stop=stop.next_system, first=True, failures=0)  # type: ignore[arg-type]
        fresh = self._as_new(model, after._replace(state=model.ageing.new(span.gap.dtype), place=next_system))
        fresh = _on_its_stream(fresh._replace(record=jax.tree.map(jnp.zeros_like, after.record)))
        over = (((span.kind == END) & ~stop.pause) | (failures == stop.quota)) & ~after.piled_up
        after = choose(over, fresh, after)
        calendar = after.calendar and after.calendar._replace(clock=self._stop(after.place).clock)
        return after._replace(done=after.place.stop >= place.until, calendar=calendar)

    @classmethod
    def of(cls, history: History, until: str = "observed", by_type: bool = True, dated: bool = False) -> "Scheme":
        """Each system stops as it did (`observed`), at its last `time`, or at its `count` of failures.

        Without `by_type` all interventions are of one type, so that logs with different types share a kernel.
        """
        rows, places = history.rows, history.places
        # A replacement begins a life of its own, simulated as one more system.
        life, last_rows = history.row_life, np.flatnonzero(np.roll(rows.first, -1))
        counts = np.bincount(life[rows.failed], minlength=len(last_rows))
        by_count = {"observed": rows.failed[last_rows], "time": counts < 0, "count": counts > 0}[until]
        # A covariate that changed at a failure changes at that time, whatever happens then.
        pauses = history.pauses | (rows.failed & ~np.roll(rows.first, -1) & history.changes_covariates)
        # A failure outside observation is not random here: like a planned event, it only sets the age.
        fixed = np.flatnonzero((rows.kind == PLANNED) | ((rows.kind == FAILURE) & ~rows.observed) | pauses)
        owner = np.concatenate([life[fixed], np.arange(len(last_rows))])
        order = np.argsort(owner, kind="stable")
        source, owner = np.concatenate([fixed, last_rows])[order], owner[order]
        final = order >= len(fixed)
        opened = (places.began - places.born)[latest(rows.first | (rows.skip > 0) | np.roll(pauses, 1))]
        stops = Stop(
            time=np.where(final & by_count[owner], np.inf, (places.time - places.born)[source]),
            planned=~final & ~pauses[source],
            pause=~final & pauses[source],
            type=rows.type[source] * by_type,
            born=places.born[source],
            start=np.where((until == "count") & (counts[owner] == 0), np.inf, opened[source]),
            quota=np.where(by_count, counts, NO_LIMIT)[owner],
            next_system=np.searchsorted(owner, owner, side="right"),
            first_known=(np.cumsum(counts) - counts)[owner],
            known=counts[owner],
            covariates=rows.covariates[source],
            period=rows.period[source],
            clock=_clocks(history, source) if dated else None,
        )
        return cls._padded(stops, rows.type[rows.failed], history.type_shares() if by_type else np.ones(1))

    @classmethod
    def uniform(
        cls,
        covariates: np.ndarray,
        events: int | None,
        horizon: float | None,
        shares: np.ndarray,
        service: Service | None,
        clock: Clock | None,
    ) -> "Scheme":
        """A system for each row of covariates, observed from new until the horizon or its last event."""
        times = np.array([horizon or np.inf])
        if every := service and service.policy.fixed_interval:
            due = every * np.arange(1, times[0] // every + 1)
            times = np.append(due[due < times[0]], times)
        system, stop = np.divmod(np.arange(len(covariates) * len(times)), len(times))
        zeros = np.zeros_like(system)
        stops = Stop(
            time=times[stop],
            planned=stop < len(times) - 1,
            pause=zeros > 0,
            type=zeros + (service.type if service else 0),
            start=np.zeros(len(system)),
            born=np.zeros(len(system)),
            quota=zeros + (events or NO_LIMIT),
            next_system=(system + 1) * len(times),
            first_known=zeros,
            known=zeros,
            covariates=covariates[system],
            period=np.empty((len(system), 0)),
            clock=jax.tree.map(lambda value: np.full(len(system), value), clock),
        )
        return cls._padded(stops, zeros[:1], shares)._replace(services=(service,) if service and not every else ())

    @classmethod
    def _padded(cls, stops: Stop, types: np.ndarray, shares: np.ndarray) -> "Scheme":
        def pad(column: np.ndarray) -> np.ndarray:
            column = column.astype(np.int32) if column.dtype.kind == "i" else column
            return np.resize(column, (1 if len(column) == 1 else capacity(len(column)), *column.shape[1:]))

        types = types if len(shares) > 1 else np.zeros(1, int)
        return cls(jax.tree.map(pad, stops), np.int32(len(stops.time)), pad(types), shares)
