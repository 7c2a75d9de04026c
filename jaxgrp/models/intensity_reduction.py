"""Arithmetic reduction of intensity (Doyen and Gaudoin, 2004): the age runs on, and the intensity is cut."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from jaxgrp.errors import require_count
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.inversion import invert
from jaxgrp.models.fields import Parameter, as_parameter
from jaxgrp.models.rules import ARA, MOST_MEMORY, AgeRule, Course, KijimaI, KijimaII
from jaxgrp.numerics.elementary import log

_CHECKED_AT = (0.0, 0.25, 0.5, 0.75, 1.0)
"""Where along a span the intensity must not be negative."""
_LOWEST_AT_AN_END = ("exponential", "weibull", "q-exponential", "gamma", "lognormal", "log-linear")
"""Their hazards have no dip, so a span's ends are enough."""
_ROUNDING, _LOG_REACH, _HALVINGS = 1e-9, 27.0, 56


class _State(NamedTuple):
    age: Array
    hazard: Array
    """The baseline's, at the last intervention."""
    left: Any
    """The intensity that it left, as the state of an age rule."""


class ARI(AgeRule):
    """`repair` multiplies the last `memory` rises of the intensity, or with no memory given, all of it.

    Its model name is `ari1`, `ari2` and so on, or `ari`.

    Args:
        repair: The share that an intervention leaves. A dict gives one for each type of intervention.
        memory: How many of the latest rises it acts on, up to 100. None for all.
    """

    repair: Parameter
    baseline: Baseline | None
    memory: int | None = eqx.field(static=True)
    special_cases = (("minimal", {"repair": 1.0}),)
    age_alone = False

    def __init__(self, repair: Parameter, memory: int | None = None) -> None:
        if memory is not None:
            require_count("memory", memory, MOST_MEMORY)
        self.repair, self.memory, self.baseline = as_parameter(repair), memory, None

    def __repr__(self) -> str:
        return super().__repr__().replace(", baseline=None", "")

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return ("repair",)

    def label(self) -> str:
        return f"{self.name}{self.memory or ''}"

    def with_baseline(self, baseline: Baseline) -> "ARI":
        return eqx.tree_at(lambda rule: rule.baseline, self, baseline, is_leaf=lambda leaf: leaf is None)

    @property
    def _on_intensity(self) -> AgeRule:
        """It does to the intensity what this rule does to the age."""
        if self.memory is None:
            return KijimaII(self.repair)
        return KijimaI(self.repair) if self.memory == 1 else ARA(self.repair, self.memory)

    def at_age(self, age: Array) -> _State:
        return _State(age, jnp.zeros_like(age), self._on_intensity.at_age(jnp.zeros_like(age)))

    def age(self, state: _State) -> Array:
        return state.age

    def _hazard(self, age: Array) -> Array:
        assert self.baseline is not None
        usable = (age > 0) & (age < self.baseline.largest_age())
        return jnp.where(usable, jnp.exp(self.baseline.log_hazard(jnp.where(usable, age, _small(self.baseline)))), 0)

    def update(self, state: _State, gap: Array) -> _State:
        age = state.age + gap
        hazard = self._hazard(age)
        return _State(age, hazard, self._on_intensity.update(state.left, hazard - state.hazard))

    def courses(self, spans: Spans) -> Course:
        """The age is the elapsed time, so every hazard is known at once. Only `left` is carried."""
        if type(self) is not ARI:
            return super().courses(spans)
        before, after = self._hazard(spans.elapsed), self._hazard(spans.elapsed + spans.gap)
        intensities = self._on_intensity.ages(spans._replace(elapsed=before, gap=after - before))
        return Course(spans.elapsed, reduction=before - intensities)

    def course(self, state: _State) -> Course:
        return Course(state.age, reduction=state.hazard - self._on_intensity.age(state.left))


def _small(baseline: Baseline) -> Any:
    """An age inside any support."""
    return lax.stop_gradient(1e-3 * jnp.asarray(getattr(baseline, "scale", 1.0)))


class _Reduced(Baseline):
    """The intensity h - reduction. A span in which that is negative is impossible."""

    baseline: Baseline
    reduction: Array

    def log_hazard(self, age: Array) -> Array:
        intensity = jnp.exp(self.baseline.log_hazard(age)) - self.reduction
        return jnp.where(intensity > 0, log(jnp.where(intensity > 0, intensity, 1)), -jnp.inf)

    def _is_negative(self, age: Array) -> Array:
        return jnp.exp(self.baseline.log_hazard(age)) < (1 - _ROUNDING) * self.reduction

    def _unchecked(self, gap: Array, age: Array) -> Array:
        return jnp.maximum(self.baseline.cumulative_hazard(gap, age) - self.reduction * gap, 0)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        fixed, (length, start) = lax.stop_gradient(self), lax.stop_gradient((gap, age))
        shares = (0.0, 1.0) if self.baseline.name in _LOWEST_AT_AN_END else _CHECKED_AT
        negative = functools.reduce(jnp.logical_or, (fixed._is_negative(start + share * length) for share in shares))
        return jnp.where(negative, jnp.inf, self._unchecked(gap, age))


class _Floored(_Reduced):
    """For gaps still to come: a falling intensity stays at 0 once it gets there, and so no failure may come."""

    zero_from: Array
    """That age, or inf."""

    @property
    def scale(self) -> Any:
        return getattr(self.baseline, "scale", 1.0)

    def cumulative_hazard(self, gap: Array, age: Array) -> Array:
        room = jnp.minimum(gap, self.zero_from - age)
        return jnp.where(room > 0, self._unchecked(jnp.where(room > 0, room, gap), age), 0)

    def inverse_cumulative_hazard(self, hazard: Array, age: Array) -> Array:
        ends = self.zero_from < jnp.inf
        total = lax.stop_gradient(self.cumulative_hazard(jnp.where(ends, self.zero_from, _small(self)), age))
        never = ends & (hazard >= total)
        never |= self.baseline.inverse_cumulative_hazard(*lax.stop_gradient((hazard, age))) == jnp.inf
        # Where there is no root, a problem that has one keeps NaN out of the derivatives.
        solvable = _Floored(
            self.baseline, jnp.where(never, 0, self.reduction), jnp.where(never, jnp.inf, self.zero_from)
        )
        gap = invert(solvable, jnp.where(never, 1e-6, hazard), jnp.where(never, 0, age))
        return jnp.where(never, jnp.inf, gap)


def reduced(baseline: Baseline, reduction: Array, age: Array, to_come: bool) -> Baseline:
    """For spans that were observed from `age`, or for one gap `to_come`."""
    if not to_come:
        return _Reduced(baseline, reduction)
    fixed, start = lax.stop_gradient((_Reduced(baseline, reduction), age))
    unit = start + _small(baseline)
    falls = fixed._is_negative(start + unit * jnp.exp(_LOG_REACH))

    def halve(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        log_gap, stride, steps = search
        return (
            log_gap + jnp.where(fixed._is_negative(start + unit * jnp.exp(log_gap)), -stride, stride),
            stride / 2,
            steps + 1,
        )

    first = (jnp.zeros_like(unit), jnp.full_like(unit, _LOG_REACH / 2), jnp.zeros((), jnp.int32))
    log_gap = lax.while_loop(lambda search: falls & (search[2] < _HALVINGS), halve, first)[0]
    return _Floored(baseline, reduction, jnp.where(falls, start + unit * jnp.exp(log_gap), jnp.inf))
