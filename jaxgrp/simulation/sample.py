"""Paths of a new system as pure functions of a key: what `jaxgrp.simulate` and `jaxgrp.pure` both draw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.history.history import History
from jaxgrp.history.log.events import EVENTS
from jaxgrp.history.months import Origin
from jaxgrp.history.spans import END, FAILURE, PADDING, PLANNED, Spans
from jaxgrp.history.traced import UNUSED, Events
from jaxgrp.models.model import Model, bind
from jaxgrp.numerics.arrays import AnyArray, is_traced, namespace
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.calendar import Calendar, Clock
from jaxgrp.simulation.loop import Walker, run
from jaxgrp.simulation.policies import Policy, is_batch
from jaxgrp.simulation.schedules.horizon import NO_LIMIT, FailureTypes, Horizon, Types
from jaxgrp.simulation.schedules.services import Service
from jaxgrp.simulation.tallies import AllSpans


class Setup(NamedTuple):
    """A bound model, and what is scheduled for it."""

    model: Model
    schedule: Horizon
    covariates: Float[AnyArray, " covariates"]
    clock: Clock | None = None
    fleet: Key | None = None
    """If given, the systems share the months of this stream. Otherwise each has its own."""

    @property
    def interrupted(self) -> bool:
        """Whether other rows lie between the failures."""
        return self.schedule.service is not None or self.clock is not None

    def is_possible(self) -> Bool[Array, ""]:
        """What the host would have refused with an error, for values that may be traced."""
        policy = self.schedule.service is None or self.schedule.service.policy.in_domain()
        effects = jnp.isfinite(self.covariates * self.model.coefficients).all()
        return self.model.in_domain() & (self.schedule.time >= 0) & policy & effects

    def walker(self, stream: Key) -> Walker:
        walker = self.schedule.walker(stream, self.model, self.covariates)
        return walker._replace(calendar=Calendar.of(self.clock, self.fleet or stream))

    def walkers(self, streams: Key) -> Walker:
        """A new system for each stream."""
        return jax.vmap(self.walker)(streams)

    def draw(self, streams: Key, rows: int) -> tuple[Walker, Spans]:
        return run(self.model, self.schedule, self.walkers(streams), AllSpans(), block=rows)


def set_up(
    model: Model,
    horizon: Any,
    events: int | None,
    types: Types,
    covariates: Mapping[str, Any] | None,
    policy: Policy | None,
    service_type: str,
    origin: Origin | None,
) -> tuple[Setup, tuple[str, ...]]:
    """Also gives the names of the types of intervention. Times and covariates may be traced."""
    if horizon is None and events is None:
        raise InputError("Say where paths stop: give a horizon, a number of events, or both.")
    if events is not None:
        require_count("events", events, NO_LIMIT)
    values, told_apart = dict(covariates or {}), getattr(model, "types", ())
    serviced = policy is not None
    labels = told_apart or tuple(sorted({"failure", *[service_type] * serviced}, key=str.lower))
    bound = bind(model, labels, tuple(values))
    check_calendar_fits(model, origin, horizon, events)
    if model.is_batch() or is_batch(policy) or any(map(np.ndim, jax.tree.leaves((horizon, values)))):
        raise InputError(
            "This takes one model, and one number for each time and covariate, but was given arrays. For a batch, "
            "use jax.vmap(lambda key, model: jaxgrp.pure.sample(key, model, events=50))(keys, models). "
            "A field that is a vector needs jaxgrp.parameter(size=...)."
        )
    random = [label for label in labels if not serviced or label != service_type] or list(labels)
    only = {random[0]: 1.0} if len(random) == 1 and (types is None or not told_apart or len(labels) == 1) else types
    failure_types, service = FailureTypes.of(only, labels), None
    xp = namespace((horizon, policy, values))
    in_order = xp.array(list(values.values()), float)
    if policy is not None:
        if horizon is None or events is not None or failure_types.sequence is not None:
            raise InputError("A service needs a horizon and no count of events, with any types given as shares.")
        require_choice("service type", service_type, labels)
        service = Service(policy.simplest(bound, in_order), np.int32(labels.index(service_type)))
    time = xp.asarray(np.inf if horizon is None else horizon, float)
    schedule = Horizon(time, np.int32(events or NO_LIMIT), failure_types, service)
    return Setup(bound, schedule, in_order, Clock.of(origin)), labels


def check_calendar_fits(model: Model, origin: Origin | None, horizon: Any, events: int | None) -> None:
    if model.dated and origin is None:
        raise InputError(f"{model.name} acts by the calendar. Give the date of time 0 as `start`, or with --from.")
    if origin is not None and (horizon is None or events is not None):
        raise InputError("A date for time 0 needs a horizon, and no count of events.")


class Failures(NamedTuple):
    """One entry for each failure in turn, and 0 after the last."""

    times: Float[AnyArray, "*batch capacity"]
    gaps: Float[AnyArray, "*batch capacity"]
    """Since the previous failure."""
    types: Int[AnyArray, "*batch capacity"]

    @classmethod
    def of(cls, spans: Spans, serviced: bool) -> "Failures":
        xp = namespace(spans)
        # A first gap that never ends is a failure at infinity.
        failed = spans.failed | ((spans.kind == END) & (spans.gap == np.inf))
        times, gaps, types = (xp.where(failed, one, 0) for one in (spans.elapsed + spans.gap, spans.gap, spans.type))
        if serviced or spans.dated:  # Planned events, or the ends of months, lie between the failures.
            order = xp.argsort(~failed, axis=-1, stable=True)
            times, types = (xp.take_along_axis(one, order, axis=-1) for one in (times, types))
            gaps = xp.where(times > 0, xp.diff(times, axis=-1, prepend=0), 0)
        return cls(times, gaps, types)


class Sample(eqx.Module):
    """The history of a system or a fleet, in arrays of a fixed size that `jit`, `vmap` and `grad` can pass around.

    For a fleet from `pure.sample`, `gaps`, `times` and `count` have a first axis of systems. From `pure.from_events`,
    they hold all the failures, system by system.

    Attributes:
        gaps: The times between failures, and 0 after the last.
        times: The times of the failures, and 0 after the last.
        count: The failures that it holds.
        complete: False if it was cut short or makes no sense. Its likelihood, fits and posteriors are then NaN.
    """

    spans: Spans
    complete: Bool[Array, "*batch"]
    capacity: int = eqx.field(static=True)
    types: tuple[str, ...] = eqx.field(static=True, default=("failure",))
    covariates: tuple[str, ...] = eqx.field(static=True, default=())
    serviced: bool = eqx.field(static=True, default=False)
    systems: int | None = eqx.field(static=True, default=None)
    """Of a simulated fleet, whose systems have the same number of rows."""
    events: Events | None = None
    """Those that it was built from, one for each row."""
    several: bool = eqx.field(static=True, default=False)
    """Whether those may be of more than one system."""
    origin: Origin | None = eqx.field(static=True, default=None)
    """If it has one, its spans are cut at the ends of months."""

    @property
    def fleet(self) -> bool:
        return self.several or (self.systems or 1) > 1

    def _by_system(self) -> Spans:
        if self.systems is None:
            return self.spans
        *batch, rows = self.spans.gap.shape
        split = (*batch, self.systems, rows // self.systems)
        return Spans(*(column.reshape(*split, *column.shape[len(batch) + 1 :]) for column in self.spans))

    def _failures(self) -> Failures:
        if self.events is None:
            return Failures.of(self._by_system(), self.serviced)
        xp = namespace(self)
        order = xp.argsort(~self.spans.failed, axis=-1, stable=True)
        columns = (self.spans.failed, self.events.time, self.events.system, self.spans.type)
        failed, time, system, type = (xp.take_along_axis(column, order, axis=-1) for column in columns)
        follows = (system == xp.roll(system, 1, axis=-1)) & np.broadcast_to(np.arange(time.shape[-1]) > 0, time.shape)
        gap = time - xp.where(follows, xp.roll(time, 1, axis=-1), 0)
        return Failures(*(xp.where(failed, column, 0) for column in (time, gap, type)))

    @property
    def count(self) -> Int[Array, "*batch"]:
        return namespace(self).minimum(self._by_system().failed.sum(axis=-1), self.capacity)

    @property
    def gaps(self) -> Float[Array, "*batch capacity"]:
        return self._failures().gaps[..., : self.capacity]

    @property
    def times(self) -> Float[Array, "*batch capacity"]:
        return self._failures().times[..., : self.capacity]

    def to_history(self) -> History:
        """The same events for the host's functions, such as `jaxgrp.fit` and `jaxgrp.forecast`.

        Returns:
            The history. A simulated fleet's systems are numbered from 1.

        Raises:
            InputError: If the sample is traced, is a batch, or is not complete.
        """
        if is_traced(self) or self.spans.gap.ndim != 1:
            raise InputError(
                "A History is one sample, on the host. Return the sample from jit first, and take one from a batch "
                "with jax.tree.map(lambda leaf: leaf[0], samples)."
            )
        if not self.complete:
            raise InputError("This sample is not complete: its capacity ran out, or its numbers make no sense.")
        spans, events = jax.device_get((self.spans, self.events))
        if events is None:
            used, values, kind = spans.kind != PADDING, spans.gap, spans.kind
            system = np.cumsum(spans.first & used)
            if spans.dated:
                used &= (kind != END) | np.append(spans.first[1:], True)
        else:
            used, values, kind = events.kind != UNUSED, events.time, events.kind
            system = events.system
        history = (History.from_gaps if events is None else History.from_times)(
            values[used],
            system=system[used] if self.fleet else None,
            event=np.array(EVENTS)[kind[used]],
            type=np.where(kind <= PLANNED, np.array(self.types)[spans.type], "")[used],
            covariates=dict(zip(self.covariates, (events or spans).covariates[used].T, strict=True)),
        )
        return history.starting_at(self.origin)


def is_sound(walkers: Walker, spans: Spans) -> Bool[Array, " lanes"]:
    """Whether each lane finished, with no gap of 0 or inf, which no likelihood could use."""
    spoilt = (spans.gap == jnp.inf) | ((spans.kind == FAILURE) & ~spans.observed)
    return walkers.done & ~walkers.piled_up & ~spoilt.any(axis=-1)
