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
from jaxgrp.history.spans import END, FAILURE, Spans
from jaxgrp.models.model import Model, bind
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.loop import Walker, run
from jaxgrp.simulation.schedules.horizon import NO_LIMIT, FailureTypes, Horizon, Service, Types
from jaxgrp.simulation.tallies import AllSpans


class Setup(NamedTuple):
    """A bound model, and what is scheduled for it."""

    model: Model
    schedule: Horizon
    covariates: Float[AnyArray, " covariates"]

    def is_possible(self) -> Bool[Array, ""]:
        """What the host would have refused with an error, for values that may be traced."""
        every = jnp.inf if self.schedule.service is None else self.schedule.service.every
        effects = jnp.isfinite(self.covariates * self.model.coefficients).all()
        return (
            self.model.baseline.in_domain()
            & self.model.rule.in_domain()
            & (self.schedule.time >= 0)
            & (every > 0)
            & effects
            & jnp.all(jnp.asarray(1 if self.model.speedup is None else self.model.speedup) > 0)
            & (
                self.model.heterogeneity is None
                or (self.model.heterogeneity >= 0) & (self.model.heterogeneity < jnp.inf)
            )
        )

    def walker(self, stream: Key) -> Walker:
        return Walker.new(stream, self.model, self.schedule.place(self.covariates))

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
    service_every: Any,
    service_type: str,
) -> tuple[Setup, tuple[str, ...]]:
    """Also gives the names of the types of intervention. Times and covariates may be traced."""
    if horizon is None and events is None:
        raise InputError("Say where paths stop: give a horizon, a number of events, or both.")
    if events is not None:
        require_count("events", events, NO_LIMIT)
    values, told_apart = dict(covariates or {}), getattr(model, "types", ())
    serviced = service_every is not None
    labels = told_apart or tuple(sorted({"failure", *[service_type] * serviced}, key=str.lower))
    bound = bind(model, labels, tuple(values))
    if any(np.ndim(leaf) for leaf in jax.tree.leaves((model, horizon, service_every, values))):
        raise InputError(
            "This takes one model, and one number for each time and covariate, but was given arrays. For a batch, "
            "use jax.vmap(lambda key, model: jaxgrp.pure.sample(key, model, events=50))(keys, models)."
        )
    random = [label for label in labels if not serviced or label != service_type] or list(labels)
    only = {random[0]: 1.0} if len(random) == 1 and (types is None or not told_apart or len(labels) == 1) else types
    failure_types, service = FailureTypes.of(only, labels), None
    xp = namespace((horizon, service_every, values))
    if serviced:
        if horizon is None or events is not None or failure_types.sequence is not None:
            raise InputError("Regular service needs a horizon and no count of events, with any types given as shares.")
        require_choice("service type", service_type, labels)
        service = Service(xp.asarray(service_every, float), np.int32(labels.index(service_type)))
    time = xp.asarray(np.inf if horizon is None else horizon, float)
    schedule = Horizon(time, np.int32(events or NO_LIMIT), failure_types, service)
    return Setup(bound, schedule, xp.array(list(values.values()), float)), labels


class Failures(NamedTuple):
    """One entry for each failure in turn, and 0 after the last."""

    times: Float[AnyArray, "*batch capacity"]
    gaps: Float[AnyArray, "*batch capacity"]
    """Since the previous failure."""
    types: Int[AnyArray, "*batch capacity"]

    @classmethod
    def of(cls, spans: Spans, serviced: bool) -> "Failures":
        # A first gap that never ends is a failure at infinity.
        failed = spans.failed | ((spans.kind == END) & (spans.gap == jnp.inf))
        times, gaps, types = (jnp.where(failed, one, 0) for one in (spans.elapsed + spans.gap, spans.gap, spans.type))
        if serviced:  # Planned events lie between the failures.
            order = jnp.argsort(~failed, axis=-1, stable=True)
            times, types = (jnp.take_along_axis(one, order, axis=-1) for one in (times, types))
            gaps = jnp.where(times > 0, jnp.diff(times, axis=-1, prepend=0), 0)
        return cls(times, gaps, types)


class Sample(eqx.Module):
    """One system's history in arrays of a fixed size, which `jit`, `vmap` and `grad` can pass around."""

    spans: Spans
    complete: Bool[Array, "*batch"]
    """False if the capacity ran out before the horizon, or if the failures piled up."""
    capacity: int = eqx.field(static=True)
    types: tuple[str, ...] = eqx.field(static=True, default=("failure",))
    covariates: tuple[str, ...] = eqx.field(static=True, default=())
    serviced: bool = eqx.field(static=True, default=False)

    @property
    def count(self) -> Int[Array, "*batch"]:
        """The failures that it holds."""
        return jnp.minimum(jnp.sum(self.spans.failed, axis=-1), self.capacity)

    @property
    def gaps(self) -> Float[Array, "*batch capacity"]:
        """The times between failures, and 0 after the last."""
        return Failures.of(self.spans, self.serviced).gaps[..., : self.capacity]

    @property
    def times(self) -> Float[Array, "*batch capacity"]:
        """The times of the failures, and 0 after the last."""
        return Failures.of(self.spans, self.serviced).times[..., : self.capacity]


def is_sound(walkers: Walker, spans: Spans) -> Bool[Array, " lanes"]:
    """Whether each lane finished, with no gap of 0 or inf, which no likelihood could use."""
    spoilt = (spans.gap == jnp.inf) | ((spans.kind == FAILURE) & ~spans.observed)
    return walkers.done & ~walkers.piled_up & ~spoilt.any(axis=-1)
