"""Ageing that quickens: each intervention multiplies the speed at which a system ages."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.fields import Parameter
from jaxgrp.models.rules import AgeRule, Course


class _State(NamedTuple):
    own: Any
    """The wrapped rule's."""
    speed: Array


class _Quickening(AgeRule):
    """Any rule, applied to the age that each gap adds at the present speed."""

    rule: AgeRule
    speedup: Parameter
    age_alone = False

    def at_age(self, age: Array) -> _State:
        return _State(self.rule.at_age(age), jnp.ones_like(age))

    def with_age(self, state: _State, age: Array) -> _State:
        return state._replace(own=self.rule.with_age(state.own, age))

    def age(self, state: _State) -> Array:
        return self.rule.age(state.own)

    def update(self, state: _State, gap: Array) -> _State:
        # Thousands of services would take the speed to 0 or inf, where ages cannot be divided by it.
        slowest = jnp.finfo(state.speed.dtype).tiny ** 0.3
        speed = jnp.clip(state.speed * self.speedup, slowest, 1 / slowest)
        return _State(self.rule.update(state.own, state.speed * gap), speed)

    def course(self, state: _State) -> Course:
        return self.rule.course(state.own)._replace(speed=state.speed)


class _Faster(Baseline):
    """The intensity speed * h(speed * t), where t is the virtual age over the speed."""

    baseline: Baseline
    speed: Array

    def log_hazard(self, age: Array) -> Array:
        return jnp.log(self.speed) + self.baseline.log_hazard(self.speed * age)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        return self.baseline.cumulative_hazard(self.speed * gap, self.speed * age)

    def _over_gap(self, gap: Array, age: Array) -> tuple[Array, Array]:
        log_hazard, accumulated = self.baseline._over_gap(self.speed * gap, self.speed * age)
        return jnp.log(self.speed) + log_hazard, accumulated

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        gap = self.baseline.inverse_cumulative_hazard(hazard, self.speed * age)
        return jnp.where(gap == jnp.inf, jnp.inf, jnp.where(gap == jnp.inf, 0, gap) / self.speed)

    def tail_index(self) -> Any:
        return self.baseline.tail_index()

    def largest_age(self) -> Any:
        return self.baseline.largest_age() / self.speed


def quickening(rule: AgeRule, speedup: Parameter) -> AgeRule:
    return _Quickening(rule, speedup)


def faster(baseline: Baseline, speed: Array) -> Baseline:
    return _Faster(baseline, speed)
