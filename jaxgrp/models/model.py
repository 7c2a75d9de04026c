"""A generalized renewal process: a baseline, an age rule and, for a fleet, what makes its systems differ."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.errors import InputError
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.extras.bursts import Burst, remembering, with_bursts
from jaxgrp.models.extras.calendar import Factor, Months
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.extras.known import in_order
from jaxgrp.models.extras.past import Past
from jaxgrp.models.fields import Parameter, as_parameter
from jaxgrp.models.glossary import GLOSSARY
from jaxgrp.models.intensity_reduction import reduced
from jaxgrp.models.part import is_network, show
from jaxgrp.models.rules import AgeRule, Course
from jaxgrp.models.speedup import faster, quickening

SPEEDUP, HETEROGENEITY = "+speedup", "+heterogeneity"
E = TypeVar("E")


def _optional(value: Any) -> Parameter | None:
    return None if value is None else as_parameter(value)


def _is_table(value: Any) -> bool:
    return isinstance(value, dict)


def _is_whole(value: Any) -> bool:
    """A dict inside a network is no table by type."""
    return _is_table(value) or is_network(value)


def _as_float(value: Any) -> Parameter:
    """An integer or float32 array would drag the arithmetic down to its own precision."""
    return value.astype(float) if isinstance(value, jax.Array) else as_parameter(value)


def _in_order(table: Mapping[str, Any], labels: Sequence[str], what: str) -> Any:
    if missing := [label for label in labels if label not in table]:
        raise InputError(
            f"The model has no value for the {what} {missing[0]!r}. It knows: {', '.join(table) or 'none'}."
        )
    values = [table[label] for label in labels]
    return jnp.stack(values) if any(isinstance(v, jax.Array) for v in values) else np.array(values, float)


class Model(eqx.Module):
    """A generalized renewal process. It is a pytree, so `jit`, `vmap` and `grad` apply to functions of it.

    Args:
        baseline: The hazard at each virtual age, such as `Weibull(100, 2)`.
        rule: What an intervention does to that age, such as `KijimaI(0.3)`.
        coefficients: The effect of each named covariate. The intensity is multiplied by exp(sum of products).
        heterogeneity: If given, each system's intensity is also multiplied by its own gamma variable, of mean 1 and
            this variance.
        speedup: If given, each intervention multiplies the speed at which a system ages by this. It may be a dict
            by type.
        extras: Any of `Repeats`, `Teething`, `Season`, `Change` and `Months`.
    """

    baseline: Baseline
    rule: AgeRule
    coefficients: Parameter = eqx.field(converter=as_parameter, default_factory=dict)
    heterogeneity: Parameter | None = eqx.field(converter=_optional, default=None)
    speedup: Parameter | None = eqx.field(converter=_optional, default=None)
    extras: tuple[Extra, ...] = eqx.field(converter=in_order, default=())

    def __check_init__(self) -> None:
        if not isinstance(self.baseline, Baseline) or not isinstance(self.rule, AgeRule):
            raise InputError("A model takes a baseline and an age rule: Model(Weibull(100, 2), KijimaI(0.3)).")
        if _is_table(self.heterogeneity):
            raise InputError("heterogeneity is one number for the whole fleet.")
        for name, value in self.own_fields().items():
            GLOSSARY[name].domain.check(name, value)

    def own_fields(self) -> dict[str, Any]:
        """Those that belong to neither part."""
        fields = {"speedup": self.speedup, "coefficient": self.coefficients, "heterogeneity": self.heterogeneity}
        return {name: value for name, value in fields.items() if value is not None}

    def in_domain(self) -> Array:
        """The check that construction makes, for parameters that may be traced."""
        possible = self.baseline.in_domain() & self.rule.in_domain()
        for extra in self.extras:
            possible &= extra.in_domain()
        for name, value in self.own_fields().items():
            possible &= jnp.all(GLOSSARY[name].domain.holds(value))
        return possible

    def is_batch(self) -> bool:
        """For a model as users write it."""
        own = jax.tree.leaves((self.own_fields(), self.extras))
        return self.baseline.extra_axes() or self.rule.extra_axes() or any(map(np.ndim, own))

    @property
    def name(self) -> str:
        additions = SPEEDUP * (self.speedup is not None) + HETEROGENEITY * (self.heterogeneity is not None)
        additions += "".join(f"+{extra.name}" for extra in self.extras)
        return f"{self.baseline.name}/{self.rule.label()}{additions}"

    def extras_like(self, kind: type[E]) -> tuple[E, ...]:
        return tuple(extra for extra in self.extras if isinstance(extra, kind))

    @property
    def dated(self) -> bool:
        return any(extra.dated for extra in self.extras)

    def undated(self) -> "Model":
        """Without what acts by the calendar."""
        return dataclasses.replace(self, extras=tuple(extra for extra in self.extras if not extra.dated))

    def without(self, kind: type[Extra]) -> "Model":
        return dataclasses.replace(self, extras=tuple(extra for extra in self.extras if not isinstance(extra, kind)))

    def entered(self, spans: Spans) -> Spans:
        """The spans from which its ages follow: with any uncertain past filled in."""
        return next((past.entered(spans) for past in self.extras_like(Past)), spans)

    def log_factor(self, month: Array) -> Array | float:
        """That of the calendar, apart from the month's own luck."""
        return sum(extra.log_factor(month) for extra in self.extras_like(Factor))  # type: ignore[type-abstract]

    @property
    def month_variance(self) -> Parameter | None:
        return next((extra.variance for extra in self.extras_like(Months)), None)

    @property
    def ageing(self) -> AgeRule:
        """The rule as kernels follow it: with the baseline if it needs that, any speedup and any bursts."""
        rule = self.rule.with_baseline(self.baseline)
        rule = rule if self.speedup is None else quickening(rule, self.speedup)
        return remembering(rule) if self.extras_like(Burst) else rule

    def along(self, course: Course, to_come: bool = False) -> tuple[Baseline, Array]:
        """A baseline whose hazard is the intensity on that course, and the age on it at which the course begins."""
        baseline, age = self.baseline, course.age
        if course.reduction is not None:
            baseline = reduced(baseline, course.reduction, age, to_come)
        if course.speed is not None:
            baseline, age = faster(baseline, course.speed), age / course.speed
        if course.follows is not None:
            baseline, age = with_bursts(baseline, age, course.follows, self.extras_like(Burst))
        return baseline, age

    @property
    def types(self) -> tuple[str, ...]:
        """The types of intervention that the rule tells apart."""
        tables = filter(_is_table, jax.tree.leaves((self.rule, self.speedup), is_leaf=_is_whole))
        return tuple(sorted({label for table in tables for label in table}))

    def __repr__(self) -> str:
        effects = f", coefficients={show(self.coefficients)}" if len(self.coefficients) else ""
        for name in ("heterogeneity", "speedup"):
            effects += "" if (value := getattr(self, name)) is None else f", {name}={show(value)}"
        effects += f", extras={list(self.extras)!r}" if self.extras else ""
        return f"Model({self.baseline!r}, {self.rule!r}{effects})"


def bind(model: Model, types: Sequence[str], covariates: Sequence[str]) -> Model:
    """Replace values keyed by label with arrays in a history's order, which is what kernels take."""
    if not isinstance(model, Model):
        raise InputError(f"Expected a jaxgrp.Model, not {type(model).__name__}. A fit has one in `.model`.")

    def by_type(value: Any) -> Any:
        return _in_order(value, types, "type of intervention") if _is_table(value) else value

    if unknown := [name for name in model.coefficients if name not in covariates]:
        raise InputError(f"The model has a coefficient for {unknown[0]!r}, but no value of that covariate was given.")
    # A covariate that the model does not name has no effect.
    coefficients = _in_order(dict.fromkeys(covariates, 0.0) | model.coefficients, covariates, "covariate")
    baseline = jax.tree.map(_as_float, model.baseline)
    rule, speedup = jax.tree.map(by_type, jax.tree.map(_as_float, (model.rule, model.speedup)), is_leaf=_is_whole)
    heterogeneity, extras = jax.tree.map(_as_float, (model.heterogeneity, model.extras))
    return Model(baseline, rule, coefficients, heterogeneity, speedup, extras)


def log_multiplier(coefficients: Array, covariates: Array) -> Array:
    """The log of the factor by which covariates, along their last axis, multiply the intensity."""
    return jnp.sum(covariates * jnp.broadcast_to(coefficients, covariates.shape), axis=-1)


def tail_index(model: Model, multiplier: Any = 1.0, failures: Any = 0) -> np.ndarray:
    """The moments of the wait for a failure, after so many, are infinite from this order on."""
    index = np.asarray(model.baseline.tail_index()) * multiplier
    if model.heterogeneity is None:
        return index
    with np.errstate(all="ignore"):  # The chance of no failure falls only as a power of the accumulated hazard.
        mixed = np.asarray(model.baseline.hazard_power()) * (failures + np.divide(1, model.heterogeneity))
    return np.where(model.heterogeneity > 0, mixed, index)
