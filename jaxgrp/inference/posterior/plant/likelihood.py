"""The likelihood of the model with switches, with its overall rate integrated out. docs/posterior.md has the algebra.

The intensity is a sum of terms: wear, early failures, repeats and teething. Each is given a share of the failures, so
turning one on leaves the total as it was. Arrays have a last axis of particles, along which a CPU vectorises.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln
from jaxtyping import Float, Int

from jaxgrp.history.history import History
from jaxgrp.history.spans import END, FAILURE, PLANNED, Spans
from jaxgrp.inference.posterior.evaluation import room_for_lives
from jaxgrp.inference.posterior.plant.months import BURST_TIMES, ByMonth, interventions_before
from jaxgrp.models.extras.calendar import Change, Season
from jaxgrp.models.extras.past import Past
from jaxgrp.models.heterogeneity import Lives, Record, log1p_over
from jaxgrp.models.rules import Mixed
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.elementary import log
from jaxgrp.numerics.recurrence import accumulate

_NEWTON_STEPS = 2
_TINY = 1e-300

Values = dict[str, Array]
Each = Float[Array, " particles"]
ByRow = Float[Array, "rows particles"]


class Observed(NamedTuple):
    spans: Spans
    follows: Int[AnyArray, " rows"]
    """The kind of the latest intervention before each span."""
    months: ByMonth | None

    @classmethod
    def of(cls, history: History, dated: bool) -> "Observed":
        spans = history.at_capacity
        return cls(spans, interventions_before(spans), ByMonth.of(history, room_for_lives(history)) if dated else None)


class Solved(NamedTuple):
    """What the data make of the overall rate, given the rest."""

    log_likelihood: Each
    """Marginal, under a flat prior on the log of the scale."""
    log_scale: Each
    log_early_scale: Each
    log_rate: Each
    """The scales above, and the sizes of the bursts, are before this factor on the whole intensity."""
    precision: Each
    """That of `log_rate`."""


class _Power(NamedTuple):
    """A power law of the age, with a scale of 1."""

    at_end: ByRow
    accumulated: ByRow


class _Hazard(NamedTuple):
    """Of age, anywhere within a span."""

    origin: ByRow
    effect: Any
    shapes: tuple[Each, Each]
    rates: list[Each]


class _Luck(NamedTuple):
    """The overall rate integrated out, where the failures of each group share one gamma factor."""

    gain: Each
    """In log-likelihood, over equal groups whose hazards add up to the failures. It leaves out the failures' ranks."""
    log_rate: Each
    variance: Each
    """What it adds to that of `log_rate`."""

    @classmethod
    def of(cls, variance: Each, counts: Float[Array, " groups"], hazards: Float[Array, "groups particles"]) -> "_Luck":
        """By Laplace's method, which is made exact for a variance of 0."""
        total, counts, variance = counts.sum(), counts[:, None], variance[None]
        log_rate = log(total / hazards.sum(axis=0))
        for _ in range(_NEWTON_STEPS):
            scaled = hazards * jnp.exp(log_rate)[None]
            shrunk = 1 / (1 + variance * scaled)
            expected = scaled * (1 + variance * counts) * shrunk
            curvature = jnp.sum(expected * shrunk, axis=0)
            log_rate += jnp.clip((total - expected.sum(axis=0)) / curvature, -1, 1)
        scaled = hazards * jnp.exp(log_rate)[None]
        risk = _total((1 + variance * counts) * scaled * log1p_over(variance * scaled))
        return cls(total * (1 + log_rate) - risk - log(curvature / total) / 2, log_rate, 1 / curvature - 1 / total)


def _total(terms: Array) -> Array:
    """Along the first axis. A CPU would work out the terms of a plain sum one by one, and not in vectors."""
    if terms.ndim > 2:
        return accumulate(jnp.ones(()), terms)[-1]
    return lax.optimization_barrier(jnp.ones(len(terms))) @ terms


def _power(shape: Each, age: Array) -> Array:
    return jnp.where(age > 0, jnp.exp(jnp.expand_dims(shape, range(age.ndim - 1)) * log(age)), 0)


class Likelihood:
    """`lives` is the room for systems and replacements. Times are in units of the history's reference scale."""

    def __init__(self, observed: Observed, lives: int) -> None:
        spans, self.months = observed.spans, observed.months
        self.spans, self.failures, self.unit = spans, spans.failures(), spans.reference_scale()
        self.lives, self.follows = Lives.of(spans, lives), observed.follows[:, None]
        self.seen, self.failed = spans.observed[:, None], spans.failed[:, None]
        self.centre = jnp.mean(spans.covariates, axis=0, where=self.seen)

    def _origins(self, values: Values) -> ByRow:
        """The age at each span's last intervention, or that which makes a first span begin at the right age."""
        spans, gap = self.spans, self.spans.gap[:, None]
        past = jax.vmap(lambda *fields: Past(*fields).added(spans), out_axes=1)(
            values["past_age"], values["past_share"]
        )
        past = jnp.where(spans.elapsed[:, None] == 0, past, 0)
        repair, mix = (values[name].T[jnp.minimum(spans.type, values[name].shape[1] - 1)] for name in ("repair", "mix"))
        rule, ended, zeros = Mixed(repair, mix), (spans.kind == END)[:, None], jnp.zeros_like(past)
        kept, added = (
            jnp.where(ended, 1, rule.update(zeros + 1, zeros)),
            jnp.where(ended, 0, rule.update(zeros, gap + past)),
        )
        kept, added = (jnp.where(spans.first[:, None], 0, jnp.roll(column, 1, axis=0)) for column in (kept, added))
        return (accumulate(kept, added) + past) / self.unit

    def __call__(self, values: Values) -> Solved:
        """`values` have a first axis of particles."""
        spans, count = self.spans, self.failures
        opened, closed = spans.skip[:, None], spans.gap[:, None]
        effect = jnp.exp((spans.covariates - self.centre[None]) @ values["coefficient"].T) if len(self.centre) else 1.0
        origin = self._origins(values)
        start, end = origin + opened / self.unit, origin + closed / self.unit

        shapes, terms = (values["shape"], values["early_shape"]), []
        for shape in shapes:
            at_end = _power(shape, end)
            terms.append(_Power(at_end, jnp.where(self.seen, effect * (at_end - _power(shape, start)), 0)))

        repaired, serviced = self.follows == FAILURE, self.follows == PLANNED
        size, fading = (
            jnp.where(repaired, after_repair[None], after_service[None])
            for after_repair, after_service in (
                (values["repeats_size"], values["teething_size"]),
                (1 / values["repeats_time"], 1 / values["teething_time"]),
            )
        )
        size, left = jnp.where(self.seen & (repaired | serviced), size, 0), jnp.exp(-closed * fading)
        bursts = effect * size * (jnp.exp(-opened * fading) - left)

        of_age = count - _total(bursts)
        shares = (of_age * (1 - values["early_share"]), of_age * values["early_share"])
        rates = [share / _total(term.accumulated) for share, term in zip(shares, terms, strict=True)]
        by_age = sum((rate * shape)[None] * term.at_end for rate, shape, term in zip(rates, shapes, terms, strict=True))
        intensity = effect * (by_age / (end * self.unit) + size * fading * left)
        intensity *= 1 + values["differences"][None] * self.lives.ranks[:, None]
        hazards = bursts + sum(rate[None] * term.accumulated for rate, term in zip(rates, terms, strict=True))
        by_life = self.lives.totals(hazards)

        # A flat prior on the log of the scale is not quite one on the log of the overall rate.
        value = gammaln(count) - count * jnp.log(count) - log(values["shape"] * of_age / count)
        if self.months is None:
            luck = _Luck.of(values["differences"], self.lives.counts, by_life)
        else:
            luck = self._with_calendar(self.months, values, _Hazard(origin, effect, shapes, rates), by_life)
            intensity *= 1 + values["months_variance"][None] * self.months.rank[:, None]
        value += luck.gain + _total(log(jnp.where(self.failed, intensity, 1)))

        shift = values["coefficient"] @ self.centre
        log_scales = (log(self.unit) + (shift - log(rate)) / shape for rate, shape in zip(rates, shapes, strict=True))
        value = jnp.where((of_age > 0) & jnp.isfinite(value), value, -jnp.inf)
        return Solved(value, *log_scales, luck.log_rate, 1 / (1 / count + luck.variance))  # type: ignore[call-arg]

    def _with_calendar(self, months: ByMonth, values: Values, hazard: _Hazard, by_life: Array) -> _Luck:
        """The systems' factors are integrated out first, each life under its average month. Then they are held at
        their means while the months' are. That is exact if the systems are alike, and close otherwise."""
        counts, log_factors = self.lives.counts, _log_factors(values, months.number)
        factors, differences = jnp.exp(log_factors), values["differences"]
        average = _mean_between(factors, *months.lives)
        of_systems = _Luck.of(differences, counts, by_life * average)
        expected = by_life * average * jnp.exp(of_systems.log_rate)[None]
        multipliers = Record(counts[:, None], expected).multiplier(differences[None])

        by_month = self._by_month(months, values, hazard, multipliers)
        by_month *= (jnp.sum(multipliers * expected / average, axis=0) / by_month.sum(axis=0))[None]
        of_months = _Luck.of(values["months_variance"], months.failures, factors * by_month)
        moved = months.failures @ log_factors + self.failures * log(
            jnp.sum(multipliers * expected, axis=0) / self.failures
        )
        return _Luck(*map(jnp.add, of_systems, of_months))._replace(gain=of_systems.gain + of_months.gain + moved)

    def _by_month(self, months: ByMonth, values: Values, hazard: _Hazard, multipliers: Array) -> Array:
        """The hazard in each month, before the calendar's factors."""
        factor = multipliers[months.life] * (hazard.effect[months.row] if len(self.centre) else 1)
        start, end = (
            hazard.origin[months.row] + edge[..., None] / self.unit for edge in (months.opened, months.closed)
        )
        of_age = sum(
            rate[None, None] * (_power(shape, end) - _power(shape, start))
            for rate, shape in zip(hazard.rates, hazard.shapes, strict=True)
        )
        by_month = _total(jnp.minimum(months.weight[..., None] * factor * of_age, months.most_hazard))
        time = months.weight * (months.closed - months.opened)
        usual_factor = _total((time / (time.sum(axis=0, keepdims=True) + _TINY))[..., None] * factor)
        nodes = np.arange(len(BURST_TIMES), dtype=float)
        for name, table in (("repeats", months.repeats), ("teething", months.teething)):
            place = jnp.interp(log(values[f"{name}_time"] / self.spans.mean_gap()), np.log(BURST_TIMES), nodes)
            sizes = values[f"{name}_size"][None] * jnp.maximum(1 - jnp.abs(place[None] - nodes[:, None]), 0)
            by_month += usual_factor * (table.T @ sizes)
        return by_month


def _log_factors(values: Values, numbers: Float[Array, " months"]) -> Float[Array, "months particles"]:
    season = Season(values["season_cos"][None], values["season_sin"][None])
    change = Change(values["change_factor"][None], values["change_year"][None])
    return season.log_factor(numbers[:, None]) + change.log_factor(numbers[:, None])


def _mean_between(factors: Float[Array, "months particles"], first: Array, last: Array) -> Array:
    so_far = accumulate(jnp.ones(()), factors)
    return (so_far[last] - so_far[first] + factors[first]) / (last - first + 1)[:, None]
