"""The one likelihood: any baseline, any age rule, any history."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxgrp.errors import CannotFitError
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.baselines.weibull import Exponential
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.heterogeneity import ByMonth, Record, records_before
from jaxgrp.models.model import Model, bind, log_multiplier
from jaxgrp.models.rules import Minimal
from jaxgrp.numerics.arrays import nan_unless
from jaxgrp.numerics.precision import cast, require_float64

Rows = Float[Array, " rows"]


class Exposure(NamedTuple):
    """Spans with what no parameter changes, so that each row's term needs nothing but that row and its age.

    Unobserved rows get stand-ins that lie inside any support holding the real rows, so that they cannot
    poison gradients. Mask their results with `spans.observed`.
    """

    spans: Spans
    length: Rows
    """Of each span's observed part."""
    rank: Rows | None
    """Where only counts are known: for each failure, its place among those of its period."""
    by_month: ByMonth | None

    @classmethod
    def of(cls, spans: Spans) -> "Exposure":
        rank = None
        if spans.grouped:
            so_far = jnp.cumsum(spans.failed, dtype=spans.gap.dtype)
            rank = jnp.maximum(so_far - jax.lax.cummax(jnp.where(spans.failed, 0, so_far)), 1)
        length = jnp.where(spans.observed, spans.gap - spans.skip, spans.shortest())
        return cls(spans, length, rank, ByMonth.of(spans) if spans.dated else None)

    def age(self, ages: Rows) -> Rows:
        """When each span came under observation, given the age at its start."""
        return jnp.where(self.spans.observed, ages + self.spans.skip, 0)

    def along(self, model: Model) -> tuple[Baseline, Rows]:
        """The baseline that each span follows, and the age on it when the span came under observation."""
        entered = self._replace(spans=model.entered(self.spans))
        course = model.ageing.courses(entered.spans)
        speed, reduction = (
            None if values is None else jnp.where(self.spans.observed, values, harmless)
            for values, harmless in ((course.speed, 1), (course.reduction, 0))
        )
        if course.follows is not None:  # The baseline then holds the age.
            course = course._replace(age=jnp.where(self.spans.observed, course.age, 0))
        baseline, ages = model.along(course._replace(speed=speed, reduction=reduction))
        return baseline, entered.age(ages)


class Terms(NamedTuple):
    log_intensity: Rows
    """At the span's failure."""
    accumulated: Rows
    """The hazard accumulated under observation."""

    @property
    def log_likelihood(self) -> Rows:
        return jnp.where(self.accumulated == jnp.inf, -jnp.inf, self.log_intensity - self.accumulated)

    def record(self, spans: Spans) -> Record:
        """What each span adds to its system's record, if these are `plain_terms`."""
        return Record(spans.failed.astype(self.accumulated.dtype), self.accumulated)


def plain_terms(model: Model, rows: Exposure) -> Terms:
    """Each span's, at a multiplier of 1."""
    spans, (baseline, age) = rows.spans, rows.along(model)
    effect = log_multiplier(model.coefficients, spans.covariates)
    if model.dated:
        effect += model.log_factor(spans.months)
    log_hazard, accumulated = baseline._over_gap(rows.length, age)
    if spans.grouped:
        log_hazard = _log_poisson_factors(model, rows)
    accumulated *= jnp.exp(effect)
    return Terms(jnp.where(spans.failed, log_hazard + effect, 0), jnp.where(spans.observed, accumulated, 0))


def _log_poisson_factors(model: Model, rows: Exposure) -> Rows:
    """The k-th failure of a period that expects m contributes m / k, so that its n failures give m^n / n!."""
    assert rows.rank is not None
    failed, (opened, closed) = rows.spans.failed, rows.spans.period.T
    length = jnp.where(failed, closed - opened, rows.length)
    return jnp.log(model.baseline.cumulative_hazard(length, jnp.where(failed, opened, 0)) / rows.rank)


def require_counts_suffice(model: Model | ModelFamily, method: str = "ml") -> None:
    """Counts for each period have a likelihood only where the intensity ignores when failures came."""
    family = model if isinstance(model, ModelFamily) else ModelFamily.parse(model.name)
    baseline = family.baseline
    if family.extras:
        raise CannotFitError(f"+{family.extras[0].name} needs the times of the failures, and these are only counts.")
    if (family.rule is not Minimal and baseline is not Exponential) or not family.age_alone:
        raise CannotFitError(
            "Counts for each period do not say when each failure came, so they cannot show what a repair does. "
            f"Use minimal repair: --model {baseline.name}/minimal."
        )
    if method != "ml":
        raise CannotFitError("Counts for each period have no gaps for KLS to use. Use --method ml.")


def span_terms(model: Model, rows: Exposure) -> Terms:
    """Each span's, given all that came before it."""
    terms, spans = plain_terms(model, rows), rows.spans
    require_one_kind_of_luck(model.heterogeneity is not None, model.month_variance is not None)
    if model.heterogeneity is not None:
        variance, before = model.heterogeneity, records_before(terms.record(spans), spans.first)
    elif model.month_variance is not None and rows.by_month:
        variance, before = model.month_variance, rows.by_month.records_before(terms.record(spans))
    else:
        return terms
    factor = jnp.where(spans.failed, before.log_factor(variance, terms.accumulated), 0)
    return Terms(terms.log_intensity + factor, before.risk(variance, terms.accumulated))


def require_one_kind_of_luck(by_system: bool, by_month: bool) -> None:
    if by_system and by_month:
        raise CannotFitError(
            "A model with both +heterogeneity and +months can be simulated, but its likelihood has no closed form. "
            "Drop one, or weigh the two as separate models."
        )


def summed_log_likelihood(model: Model, rows: Exposure) -> Float[Array, ""]:
    return jnp.sum(span_terms(model, rows).log_likelihood)


@jax.jit
def total_log_likelihood(model: Model, spans: Spans) -> Float[Array, ""]:
    return summed_log_likelihood(model, Exposure.of(spans))


def bound_to(model: Model, history: History) -> Model:
    """In the history's order, and in float32 if `minimize` has converted the history to that."""
    model = bind(model, history.types, history.covariates)
    return cast(model, jnp.float32) if isinstance(history, History) and history.spans.gap.dtype == "float32" else model


def spans_for(dated: bool, data: Any) -> Spans:
    """Those of a history or of a sample, as a model that is `dated` or not takes them."""
    return (data.for_kernels(dated) if isinstance(data, History) else data).spans  # type: ignore[no-any-return]


def log_likelihood(model: Model, history: History) -> Float[Array, ""]:
    """The log-likelihood of a model. Pure: `jit`, `vmap` and `grad` apply.

    Args:
        model: One model.
        history: The events of one system or of a fleet.

    Returns:
        Its value, or -inf if the history is impossible under the model.
    """
    require_float64()
    model = bound_to(model, history)
    if history.spans.grouped:
        require_counts_suffice(model)
    return nan_if_incomplete(total_log_likelihood(model, spans_for(model.dated, history)), model, history)


def nan_if_incomplete(value: Array, model: Model, data: Any) -> Array:
    """A sample of `jaxgrp.pure` can stand for a history, and may have been cut short."""
    return value if isinstance(data, History) else nan_unless(data.complete, value, model)
