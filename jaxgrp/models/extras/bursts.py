"""Failures that follow an intervention: for a while, a term that dies away is added to the hazard."""

import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.history.spans import END, FAILURE, PLANNED, Spans
from jaxgrp.models import coordinates, priors
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.declaration import POSITIVE, Declaration, Domain
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.fields import Parameter, as_parameter
from jaxgrp.models.rules import AgeRule, Course
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.recurrence import accumulate, previous

_LARGEST_EXPONENT = 80.0
"""Within the range of float32."""


def _declared(intervention: str) -> dict[str, Declaration]:
    size = Declaration(
        domain=Domain(low=0.0, words="cannot be negative"),
        bounds=(0.0, 5.0),
        coordinate=coordinates.Variance(),
        prior=priors.Lognormal(0.25, 0.8),
        if_flat=f"nothing was observed just after {intervention}",
        on_bound={("lower", 0): f": no more failures follow {intervention} than its age explains."},
    )
    time = Declaration(
        domain=POSITIVE,
        bounds=(0.0, math.inf),
        coordinate=coordinates.BriefTime(),
        prior=priors.ShareOfGap(0.002, 0.1),
        if_flat=f"no extra failures follow {intervention}",
    )
    return {"size": size, "time": time}


class Burst(Extra):
    """At a time u after the intervention, it adds (size / time) * exp(-u / time) to the hazard."""

    size: Parameter = eqx.field(converter=as_parameter)
    time: Parameter = eqx.field(converter=as_parameter)
    absent: ClassVar = {"size": 0.0}
    follows: ClassVar[int]


class Repeats(Burst):
    """Repairs that do not hold: extra failures soon after a repair, until the next intervention.

    Args:
        size: The hazard that a repair adds in all. Alone, it brings a repeat with the chance 1 - exp(-size).
        time: The added hazard falls by a factor of e in this time.
    """

    declared = _declared("a repair")
    follows = FAILURE
    does = "some repairs do not hold"


class Teething(Burst):
    """Faults that a service brings in: extra failures soon after one, until the next intervention.

    Args:
        size: The hazard that a service adds in all. Alone, it brings a failure with the chance 1 - exp(-size).
        time: The added hazard falls by a factor of e in this time.
    """

    declared = _declared("a service")
    follows = PLANNED
    does = "some services bring faults in"


class _State(NamedTuple):
    own: Any
    """The wrapped rule's."""
    follows: Array
    """The kind of the last intervention, or END if there has been none."""


class _Remembering(AgeRule):
    """Any rule, with the kind of the last intervention kept beside its state."""

    rule: AgeRule
    age_alone = False

    def at_age(self, age: Array) -> _State:
        return _State(self.rule.at_age(age), jnp.asarray(END, jnp.int32))

    def with_age(self, state: _State, age: Array) -> _State:
        return _State(self.rule.with_age(state.own, age), jnp.asarray(PLANNED, jnp.int32))

    def age(self, state: _State) -> Array:
        return self.rule.age(state.own)

    def update(self, state: _State, gap: Array) -> _State:
        raise TypeError("It takes the kind of the intervention too: use `after_event`.")

    def after_event(self, state: _State, gap: Array, type: Array, kind: Any) -> _State:
        return _State(self.rule.after(state.own, gap, type), jnp.asarray(kind, jnp.int32))

    def course(self, state: _State) -> Course:
        return self.rule.course(state.own)._replace(follows=state.follows)

    def states(self, spans: Spans) -> _State:
        return _State(self.rule.states(spans), _last_interventions(spans))

    def courses(self, spans: Spans) -> Course:
        return self.rule.courses(spans)._replace(follows=_last_interventions(spans))


def _last_interventions(spans: Spans) -> Array:
    """The kind of the latest before each span. An end passes it on."""
    before = jnp.where(spans.first, END, previous(spans.kind))
    passed_on = ~spans.first & (before == END)
    return accumulate(passed_on, jnp.where(passed_on, 0, before).astype(spans.gap.dtype)).astype(jnp.int32)


class _WithBurst(Baseline):
    """Its age is the time since the intervention, which left the system at the age `start`."""

    baseline: Baseline
    start: Array
    size: Array
    time: Array

    def _with_burst(self, log_hazard: Array, since: Array) -> Array:
        """Not by logaddexp, whose derivative would be NaN at a size of 0."""
        decay = -since / self.time - log(self.time)
        larger = jnp.maximum(log_hazard, jnp.where(self.size > 0, decay, -jnp.inf))
        larger = lax.stop_gradient(jnp.where(jnp.isfinite(larger), larger, 0))
        burst = self.size * jnp.exp(jnp.minimum(decay - larger, _LARGEST_EXPONENT))
        return larger + log(jnp.exp(log_hazard - larger) + burst)

    def _left(self, since: Array) -> Array:
        return self.size * jnp.exp(-since / self.time)

    def log_hazard(self, age: Array) -> Array:
        return self._with_burst(self.baseline.log_hazard(self.start + age), age)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        return self.baseline.cumulative_hazard(gap, self.start + age) - self._left(age) * jnp.expm1(-gap / self.time)

    def _over_gap(self, gap: Array, age: Array) -> tuple[Array, Array]:
        log_hazard, accumulated = self.baseline._over_gap(gap, self.start + age)
        return self._with_burst(log_hazard, age + gap), accumulated - self._left(age) * jnp.expm1(-gap / self.time)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        held, wanted, since = lax.stop_gradient((self, hazard, age))
        left = held._left(since)
        enough = wanted < left
        # Either term alone would take longer than both. With all of the burst spent, the other would take less.
        by_burst = jnp.where(enough, -held.time * jnp.log1p(-wanted / jnp.where(enough, left, 2 * wanted)), jnp.inf)
        by_age = held.baseline._rough_inverse(jnp.where(enough, wanted, wanted - left), held.start + since)
        guess = jnp.minimum(by_burst, by_age)
        never = guess == jnp.inf
        # Where no failure comes, a search for an early stand-in keeps the derivatives finite.
        reachable = jnp.where(never, held.cumulative_hazard(held.time, since), hazard)
        return jnp.where(never, jnp.inf, invert(self, reachable, age, jnp.where(never, held.time, guess)))

    def tail_index(self) -> Any:
        return self.baseline.tail_index()

    def largest_age(self) -> Any:
        return self.baseline.largest_age() - self.start


def remembering(rule: AgeRule) -> AgeRule:
    return _Remembering(rule)


def with_bursts(baseline: Baseline, age: Array, follows: Array, bursts: tuple[Burst, ...]) -> tuple[Baseline, Array]:
    """The baseline of a span that begins at that age, and the age on it at which the span begins."""
    size, time = jnp.zeros_like(age), jnp.zeros_like(age) + bursts[0].time
    for burst in bursts:
        size = jnp.where(follows == burst.follows, burst.size, size)
        time = jnp.where(follows == burst.follows, burst.time, time)
    return _WithBurst(baseline, age, size, time), jnp.zeros_like(age)
