"""What follows a history: its own future under the truth, or many under a posterior's draws."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from jaxgrp.errors import InputError, require_count, require_positive
from jaxgrp.history.spans import END, PADDING, PLANNED, Spans
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import each
from jaxgrp.numerics.streams import Key, ReplicateStream, derive
from jaxgrp.simulation.calendar import Calendar, Clock
from jaxgrp.simulation.futures import MOST_SERVICES
from jaxgrp.simulation.loop import Ahead, Count, Event, Time, Walker, run
from jaxgrp.simulation.policies import Periodic
from jaxgrp.simulation.present import present_of
from jaxgrp.simulation.schedules.services import Diary, Service, noted, planned_ahead
from jaxgrp.simulation.tallies import FailureTimes
from jaxgrp.study.grid import only

COUNT = "count"
_NO_SERVICE = Service(Periodic(np.inf), np.int32(0))
_MOST_EVENTS, _MOST_STEPS, _BLOCK = 100, 100_000 + MOST_SERVICES, 4


class Future(NamedTuple):
    """How far a study looks past the end of each record."""

    events: int = 0
    horizon: float | None = None
    share: float | None = None
    """A horizon, as a share of the record's length."""

    @classmethod
    def of(cls, table: Mapping[str, Any] | None) -> "Future | None":
        if table is None:
            return None
        only(table, cls._fields, "[future]")
        if not table or ("horizon" in table and "share" in table):
            raise InputError("[future] needs `events`, or one of `horizon` and `share`, or both kinds.")
        if "events" in table:
            require_count("future.events", table["events"], _MOST_EVENTS)
        for name in table.keys() - {"events"}:
            require_positive(f"future.{name}", table[name])
        return cls(**table)

    @property
    def waits(self) -> list[str]:
        return [f"wait[{number}]" for number in range(1, self.events + 1)]

    @property
    def names(self) -> list[str]:
        return self.waits + [COUNT] * bool(self.horizon or self.share)

    def named(self, waits: Any, count: Any) -> dict[str, Any]:
        values = dict(zip(self.waits, waits, strict=True)) | {COUNT: count}
        return {name: values[name] for name in self.names}

    def horizon_after(self, record: Any) -> Any:
        return self.horizon if self.share is None else self.share * record


class _Place(NamedTuple):
    covariates: Float[Array, " covariates"]
    ended: Time
    diaries: tuple[Diary]
    counted: Count


class _Onward(NamedTuple):
    """A system goes on from the end of its record, until it has both passed the horizon and failed enough."""

    shares: Float[AnyArray, " types"]
    service: Service
    horizon: Time
    events: int

    def ahead(self, walker: Walker) -> Ahead:
        place = walker.place
        return Ahead(
            hazard=walker.draw_hazard(),
            failure_type=walker.draw_type(self.shares),
            stop=jnp.maximum(place.diaries[0].due, place.ended),
            planned=True,
            planned_type=self.service.type,
            covariates=place.covariates,
            start=place.ended,
            offset=-place.ended,
        )

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        within = event.time <= self.horizon
        after = noted([self.service], model, before, after, event)
        after = planned_ahead([self.service], model, after, after.place.covariates)
        place = after.place._replace(counted=after.place.counted + (event.failed & within).astype(jnp.int32))
        return after._replace(place=place, done=(~within & (after.failures >= self.events)) | (event.time == jnp.inf))


class Continued(NamedTuple):
    model: Model
    shares: Float[AnyArray, " types"]
    service: Service
    key: Key
    clock: Clock | None

    @classmethod
    def of(
        cls, model: Model, shares: np.ndarray, service: Service | None, key: Key, clock: Clock | None = None
    ) -> "Continued":
        return cls(model, shares, service or _NO_SERVICE, key, clock)


def own_futures(
    static: tuple[Future, int], shared: Continued, group: tuple[Int[Array, " replicates"], Spans]
) -> dict[str, Array]:
    """The kernel."""
    return each(lambda replicate, spans: _own_future(*static, shared, replicate, spans), *group)  # type: ignore[no-any-return]


def _own_future(future: Future, systems: int, shared: Continued, replicate: Array, spans: Spans) -> dict[str, Array]:
    """A fleet's waits are to its soonest failures, and its count is over all its systems."""
    streams = derive(derive(shared.key, replicate, ReplicateStream.FUTURE.value), np.arange(systems))
    fleet = derive(shared.key, replicate, ReplicateStream.HISTORY.value)  # The month under way keeps its luck.
    calendar = Calendar.of(shared.clock, fleet)
    walkers = _at_the_end(shared.model, spans, streams, shared.service)
    walkers = walkers._replace(calendar=jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, systems), calendar))
    times, counts = _followed(future, shared, walkers)
    return future.named(jnp.sort(times.ravel())[: future.events], counts.sum())


def predicted(future: Future, models: Model, spans: Spans, key: Key, level: float) -> dict[str, Array]:
    """A path of one unserviced system under each of a stack of models. Counts beyond the level's limits may be inf."""
    paths = len(models.coefficients)
    streams = derive(key, np.arange(paths)[:, None])
    walkers = jax.tree.map(lambda leaf: leaf[:, 0], jax.vmap(_at_the_end, (0, None, 0))(models, spans, streams))
    beyond = max(0, int(paths * (1 - level) / 2) - 1)
    times, counts = _followed(future, Continued.of(models, np.ones(1), None, key), walkers, beyond)
    return future.named(times.T, counts)


def _at_the_end(model: Model, spans: Spans, streams: Key, service: Service = _NO_SERVICE) -> Walker:
    """Each system, with one of the streams, where its record ends."""
    systems = len(streams.high)
    system = jnp.where(spans.kind == PADDING, systems, jnp.cumsum(spans.first) - 1)
    last = jnp.searchsorted(system, np.arange(systems), side="right") - 1
    first = jnp.concatenate([jnp.zeros(1, last.dtype), last[:-1] + 1])
    times, rows = spans.elapsed + spans.gap, jnp.arange(len(spans.gap))
    ended, none = times[last], jnp.zeros(systems, jnp.int32)
    serviced, repaired = (lax.cummax(jnp.where(kind, rows, -1))[last] for kind in (spans.kind == PLANNED, spans.failed))
    failures_before = jnp.cumsum(jnp.append(False, spans.failed), dtype=jnp.int32)
    diaries = Diary(
        due=ended,
        last_service=jnp.where(serviced < first, 0, times[serviced]),
        last_repair=jnp.where(repaired < first, 0, times[repaired]),
        failures=failures_before[last + 1] - failures_before[jnp.maximum(serviced, first)],
        done=none,
    )
    clocks = jnp.where(spans.kind[last] == END, spans.elapsed[last], ended)
    present, places = present_of(model, spans, last), _Place(spans.covariates[last], ended, (diaries,), none)
    walkers = jax.vmap(Walker.start)(streams, present.state, present.record, clocks, places)
    return jax.vmap(lambda walker: planned_ahead([service], model, walker, walker.place.covariates))(walkers)


def _followed(future: Future, how: Continued, walkers: Walker, stragglers: int = 0) -> tuple[Array, Array]:
    """Each lane's waits and count. The `stragglers` that fail the most are left unfinished."""
    ended = walkers.place.ended
    horizon = future.horizon_after(ended.max())
    schedule = _Onward(how.shares, how.service, jnp.asarray(0.0 if horizon is None else horizon), future.events)
    never = jnp.full((len(ended), future.events), jnp.inf)
    limits = {"most_steps": _MOST_STEPS, "stragglers": stragglers, "patience": future.events}
    walkers, times = run(how.model, schedule, walkers, FailureTimes(), never, block=_BLOCK, **limits)

    # Where failures pile up, the rest come at once and have no number.
    reached = walkers.clock - ended
    times = jnp.where(walkers.piled_up[:, None] & (times == jnp.inf), reached[:, None], times)
    unfinished = (walkers.piled_up | ~walkers.done) & (reached <= schedule.horizon)
    return times, jnp.where(unfinished, jnp.inf, walkers.place.counted)
