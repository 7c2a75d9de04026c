"""Systems that differ: each one's intensity is multiplied by its own gamma variable of mean 1.

`heterogeneity` is its variance. The multiplier is never drawn. Given a system's record so far it is gamma again,
so it integrates out of each next span, both in the likelihood and in the event loop. docs/models.md has the algebra.
The factor of a month integrates out of the likelihood in the same way, once the spans are put in order of month.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxgrp.history.spans import PADDING, Spans
from jaxgrp.models.baselines.series import expm1_ratio
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.elementary import log, log1p
from jaxgrp.numerics.recurrence import accumulate, previous

_SMALL = 1e-4


def log1p_over(x: AnyArray) -> AnyArray:
    """ln(1 + x) / x, with the right derivatives at 0, where systems are alike."""
    xp = namespace(x)
    safe = xp.where(x < _SMALL, 1, x)
    return xp.where(x < _SMALL, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), (log1p if xp is jnp else np.log1p)(safe) / safe)


class Record(NamedTuple):
    """All that a system's past says about its multiplier."""

    failures: Float[AnyArray, "*batch"]
    hazard: Float[AnyArray, "*batch"]
    """Accumulated under observation, at a multiplier of 1."""

    @classmethod
    def blank(cls, heterogeneity: Any, dtype: Any = float) -> "Record | None":
        """A new system's. None if the model has no heterogeneity, so that it costs such models nothing."""
        return None if heterogeneity is None else cls(jnp.zeros((), dtype), jnp.zeros((), dtype))

    def plus(self, other: "Record") -> "Record":
        return Record(self.failures + other.failures, self.hazard + other.hazard)

    def multiplier(self, heterogeneity: AnyArray) -> AnyArray:
        """Its mean."""
        return (1 + heterogeneity * self.failures) / (1 + heterogeneity * self.hazard)

    def risk(self, heterogeneity: AnyArray, hazard: AnyArray) -> AnyArray:
        """Minus the log of the chance of no failure while `hazard` more accumulates."""
        growth = heterogeneity * hazard / (1 + heterogeneity * self.hazard)
        risk = self.multiplier(heterogeneity) * hazard * log1p_over(growth)
        return namespace(risk).where(hazard == np.inf, np.inf, risk)

    def hazard_for(self, heterogeneity: Array, risk: Array) -> Array:
        """The inverse of `risk`."""
        growth = heterogeneity * risk / (1 + heterogeneity * self.failures)
        return risk / self.multiplier(heterogeneity) * expm1_ratio(growth)

    def log_factor(self, heterogeneity: Array, hazard: Array) -> Array:
        """The log of the mean multiplier once `hazard` more has accumulated with no failure."""
        return log(self._replace(hazard=self.hazard + hazard).multiplier(heterogeneity))


def life_so_far(values: Float[Array, " rows"], first: Bool[Array, " rows"]) -> Float[Array, " rows"]:
    """The running sum over each system's spans. A span that is `first` begins a new one."""
    return accumulate(~first, values)


def records_before(added: Record, first: Bool[Array, " rows"]) -> Record:
    """Its system's record before each span, from what each adds."""
    return Record(*(life_so_far(jnp.where(first, 0, previous(column)), first) for column in added))


class ByMonth(NamedTuple):
    """An order of the spans in which each month's lie together, as each system's do in their own order."""

    order: Int[Array, " rows"]
    back: Int[Array, " rows"]
    first: Bool[Array, " rows"]
    """In that order, whether a span opens a month."""

    @classmethod
    def of(cls, spans: Spans) -> "ByMonth":
        order = jnp.argsort(spans.months.astype(jnp.int32))
        months = _permuted(spans.months, order)
        return cls(order, jnp.argsort(order), (jnp.arange(len(order)) == 0) | (months != previous(months)))

    def records_before(self, added: Record) -> Record:
        """Its month's record before each span."""
        so_far = records_before(Record(*(_permuted(column, self.order) for column in added)), self.first)
        return Record(*(_permuted(column, self.back) for column in so_far))


def _permuted(values: Array, order: Array) -> Array:
    """With each row taken once, the gradient adds nothing up, and so repeats on a GPU."""
    return jnp.asarray(values).at[order].get(unique_indices=True, mode="promise_in_bounds")


class Lives(NamedTuple):
    """The likelihood of whole records, in which a factor on every hazard can be moved without a pass over the rows."""

    first: Bool[Array, " rows"]
    last_rows: Int[Array, " lives"] | None
    """-1 after the last. With None, each total stays on its own row, and the other rows stand for empty records."""
    counts: Float[Array, " lives"]
    ranks: Float[Array, " rows"]
    """For each failure, how many its system had before."""
    order: Int[Array, " rows"] | None = None
    """Where months stand in for lives."""

    @classmethod
    def of_months(cls, spans: Spans) -> "Lives":
        months = ByMonth.of(spans)
        in_order = Spans(*(jnp.asarray(column)[months.order] for column in spans))._replace(first=months.first)
        return cls.of(in_order)._replace(order=months.order)

    @classmethod
    def of(cls, spans: Spans, most: int | None = None) -> "Lives":
        """With a limit on their number, totals are gathered into that many."""
        failed, last_rows = spans.failed.astype(spans.gap.dtype), None
        if most is not None:
            ended = jnp.cumsum(jnp.roll(spans.first, -1) & (spans.kind != PADDING))
            last_rows = jnp.where(jnp.arange(most) < ended[-1], jnp.searchsorted(ended, jnp.arange(most) + 1), -1)
        lives = cls(spans.first, last_rows, failed, failed * (life_so_far(failed, spans.first) - 1))
        return lives._replace(counts=lives.totals(failed))

    def totals(self, values: Float[Array, " rows"]) -> Float[Array, " lives"]:
        """Any further axes of `values` are kept."""
        further = tuple(range(1, values.ndim))
        first = jnp.expand_dims(self.first, further)
        so_far = life_so_far(values if self.order is None else _permuted(values, self.order), first)
        if self.last_rows is None:
            return jnp.where(jnp.roll(first, -1), so_far, 0)
        return jnp.where(jnp.expand_dims(self.last_rows >= 0, further), so_far[self.last_rows], 0)

    def log_likelihood(self, heterogeneity: Array, hazards: Float[Array, " lives"]) -> Array:
        """All of it but the log intensities at a multiplier of 1."""
        risks = (1 + heterogeneity * self.counts) * hazards * log1p_over(heterogeneity * hazards)
        return jnp.sum(log1p(heterogeneity * self.ranks)) - jnp.sum(risks)

    def rate_step(self, heterogeneity: Array, hazards: Float[Array, " lives"]) -> tuple[Array, Array]:
        """Newton's step for the log of a factor on every hazard, and the curvature of the log-likelihood in it."""
        expected = hazards * Record(self.counts, hazards).multiplier(heterogeneity)
        curvature = jnp.sum(expected / (1 + heterogeneity * hazards))
        return jnp.clip(jnp.sum(self.counts - expected) / curvature, -1, 1), curvature


def slice_means(heterogeneity: Float[np.ndarray, " models"], count: int) -> Float[np.ndarray, "models count"]:
    """The multiplier's mean within each of `count` equally likely slices. Their own mean is exactly 1."""
    from scipy.special import gammainc, gammaincinv

    shape = 1 / np.maximum(heterogeneity, 1e-6)[:, None]
    means = count * np.diff(gammainc(shape + 1, gammaincinv(shape, np.linspace(0, 1, count + 1))))
    return np.where(heterogeneity[:, None] > 0, np.maximum(means, 1e-12), 1)
