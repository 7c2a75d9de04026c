"""Planned work, as every schedule keeps it: a `Service` for each kind, and on each walker a `Diary` for each."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxgrp.history.spans import PLANNED
from jaxgrp.models.model import Model
from jaxgrp.models.rules import AgeRule
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.simulation.loop import STALLED, Count, Event, Flag, Time, Walker
from jaxgrp.simulation.policies import Policy, Situation

_JUST_UNDER = 1 - 1e-10


def comes_before(due: AnyArray, end: AnyArray) -> AnyArray:
    """Rounding is not to bring a service that is due at the end to just before it."""
    return due < end * _JUST_UNDER


class Service(NamedTuple):
    policy: Policy
    type: Int[AnyArray, ""]
    repair: Float[AnyArray, ""] | None = None
    """The share of the whole age that it leaves; NaN or None to use the model's rule for its type."""
    replaces: Bool[AnyArray, ""] | None = None
    """Whether it brings a new system, whose waits for every service start afresh."""
    planner: Model | None = None
    """The model by which the policy reads ages and intensities. A planner does not know which draw is the truth."""


class Diary(NamedTuple):
    due: Float[AnyArray, "*systems"]
    last_service: Float[AnyArray, "*systems"]
    last_repair: Float[AnyArray, "*systems"]
    failures: Int[AnyArray, "*systems"]
    """Since the last service."""
    done: Int[AnyArray, "*systems"]
    believed: Any = None
    """The age rule's state under the planner's model, if there is one."""

    @classmethod
    def blank(cls, service: Service, dtype: Any = float) -> "Diary":
        """A new system's, with nothing due yet."""
        zero, none = jnp.zeros((), dtype), jnp.zeros((), jnp.int32)
        return cls(zero + jnp.inf, zero, zero, none, none, service.planner and service.planner.ageing.new(dtype))

    def noting(self, time: Time, failed: Any, serviced: Any, replaced: Any = False) -> "Diary":
        return self._replace(
            last_service=jnp.where(serviced | replaced, time, self.last_service),
            last_repair=jnp.where(failed | replaced, time, self.last_repair),
            failures=jnp.where(serviced | replaced, 0, self.failures + failed),
            done=self.done + serviced,
        )

    def planning(self, service: Service, model: Model, state: Any, time: Time, covariates: Array) -> "Diary":
        """With the next service, for a system that its latest intervention left in that state at that time."""
        known = (model, state) if service.planner is None else (service.planner, self.believed)
        now = Situation(time, self.last_service, self.last_repair, self.failures, *known, covariates)
        due = jnp.asarray(service.policy.due(now), self.due.dtype).reshape(())
        return self._replace(due=jnp.where(due < time, time, due))


Services = Sequence[Service]


class Next(NamedTuple):
    """The soonest service. Of several that are due together, it is the first in order."""

    due: Time
    chosen: list[Flag]

    @classmethod
    def of(cls, diaries: Sequence[Diary]) -> "Next":
        due = functools.reduce(jnp.minimum, (diary.due for diary in diaries)) if diaries else jnp.asarray(jnp.inf)
        chosen, open_ = [], jnp.asarray(True)
        for number, diary in enumerate(diaries, 1):
            chosen.append(open_ if number == len(diaries) else open_ & (diary.due == due))
            open_ &= ~chosen[-1]
        return cls(due, chosen)

    def pick(self, values: Sequence[Any], otherwise: Any) -> Any:
        """Its value, from one for each kind. None stands for `otherwise`."""
        for chosen, value in zip(self.chosen, values, strict=True):
            otherwise = otherwise if value is None else jnp.where(chosen, value, otherwise)
        return otherwise

    def type(self, services: Services) -> Count:
        return self.pick([service.type for service in services], jnp.zeros((), jnp.int32))  # type: ignore[no-any-return]


def with_diaries(walker: Walker, diaries: Sequence[Diary]) -> Walker:
    return walker._replace(place=walker.place._replace(diaries=tuple(diaries)))


def planned_ahead(services: Services, model: Model, walker: Walker, covariates: Array) -> Walker:
    """With each kind's next service worked out. The walker's place has `diaries`."""
    diaries = [
        diary.planning(service, model, walker.state, walker.clock, covariates)
        for service, diary in zip(services, walker.place.diaries, strict=True)
    ]
    for diary in diaries:
        walker = walker._replace(idle=jnp.where(jnp.isnan(diary.due), STALLED, walker.idle))
    return with_diaries(walker, diaries)


def noted(services: Services, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
    """`after`, with the event in its diaries, and with any effect of a service that is not the model's own."""
    if not services:
        return after
    soonest, span = Next.of(before.place.diaries), event.span
    serviced = span.kind == PLANNED
    replaced = serviced & soonest.pick([service.replaces for service in services], False)

    def left(rule: AgeRule, earlier: Any, later: Any) -> Any:
        if any(service.repair is not None for service in services):
            share = soonest.pick([service.repair for service in services], jnp.nan)
            given = rule.with_age(earlier, share * rule.course(earlier).age_after(span.gap))
            later = choose(serviced & ~jnp.isnan(share), given, later)
        if any(service.replaces is not None for service in services):
            later = choose(replaced, rule.new(span.gap.dtype), later)
        return later

    diaries, acted = [], serviced | event.failed
    for service, diary, chosen in zip(services, before.place.diaries, soonest.chosen, strict=True):
        if service.planner is not None:
            rule = service.planner.ageing
            later = rule.after_event(diary.believed, jnp.where(acted, span.gap, 0), span.type, span.kind)
            diary = diary._replace(believed=left(rule, diary.believed, choose(acted, later, diary.believed)))
        diaries.append(diary.noting(after.clock, event.failed, serviced & chosen, replaced))
    after = after._replace(
        state=left(model.ageing, before.state, after.state),
        record=jax.tree.map(lambda so_far: jnp.where(replaced, 0, so_far), after.record),
        idle=jnp.where(serviced & ~(after.clock > before.clock), before.idle + 1, after.idle),
    )
    return with_diaries(after, diaries)
