"""One candidate's posterior over standard normal coordinates, as a pure function of the data."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln, ndtr, ndtri
from jaxtyping import Bool, Float

from jaxgrp.estimation.search.surface import SCALE
from jaxgrp.history.spans import Spans
from jaxgrp.inference.posterior.candidates import Resolved
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.heterogeneity import Lives
from jaxgrp.models.likelihood import Exposure, plain_terms, summed_log_likelihood
from jaxgrp.models.nesting import Translation, shared_family
from jaxgrp.models.priors import FlatInLog, Joint, Prior, Setting
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.streams import Key, uniform

_LEAST_SHARE = 1e-12
_NEWTON_STEPS = 2
_LOGISTIC_WIDTH = 0.6
"""A logistic curve of this width is close to a standard normal one."""
_GAMMA_NODES = 2048
_FARTHEST_LOG = 600.0
"""Beyond this, a scale or a factor on the intensity would overflow in a forecast."""


class Target(eqx.Module):
    """The priors' numbers and the bounds are leaves, so candidates of one structure share their compiled code."""

    family: ModelFamily = eqx.field(static=True)
    sampled: tuple[int, ...] = eqx.field(static=True)
    """The slot of each coordinate."""
    closed_form: bool = eqx.field(static=True)
    """Whether the scale is a mere factor with a flat prior. It integrates out, unless it is among the `sampled`."""
    priors: tuple[Prior, ...]
    lower: Float[AnyArray, " parameters"]
    upper: Float[AnyArray, " parameters"]

    @classmethod
    def of(cls, candidate: Resolved, with_scale: bool = False) -> "Target":
        family = candidate.family
        unlimited = isinstance(candidate.priors[SCALE], FlatInLog) and candidate.flat_range == (0, np.inf)
        # A joint prior may need the scale itself.
        closed_form = family.proportional and unlimited and not any(isinstance(one, Joint) for one in candidate.priors)
        integrated = closed_form and not (with_scale or family.shares_luck)
        priors = {i: one for i, one in enumerate(candidate.priors) if one and not (integrated and i == SCALE)}
        return cls(family, tuple(priors), closed_form, tuple(priors.values()), candidate.lower, candidate.upper)

    @classmethod
    def shared(cls, candidate: Resolved, types: int) -> tuple["Target", Translation]:
        """In the form that the most candidates have, with the way back. Its fixed parameters keep a coordinate."""
        own, (family, pins) = cls.of(candidate), shared_family(candidate.family, types)
        there = Translation.between(own.family, family, pins)
        given, priors = dict(zip(own.sampled, own.priors, strict=True)), {}
        for i, (slot, declared) in enumerate(zip(family.slots, family.declared, strict=True)):
            if there.pins[i] is None and there.sources[i] in given:
                priors[i] = given[there.sources[i]]
            elif slot.field in pins and slot.field not in family.rule.per_type and declared.prior:
                priors[i] = declared.prior
        target = cls(family, tuple(priors), own.closed_form, tuple(priors.values()), there(own.lower), there(own.upper))
        return target, Translation.between(family, own.family, {})

    @property
    def dimensions(self) -> int:
        """With nothing to sample, there is one that is not active."""
        return max(1, len(self.sampled))

    def active(self) -> Bool[Array, " dimensions"]:
        return jnp.stack([self.lower[i] < self.upper[i] for i in self.sampled] or [False])

    @property
    def integrated(self) -> bool:
        return self.closed_form and SCALE not in self.sampled


class Evaluated(NamedTuple):
    value: Float[Array, ""]
    """The log-likelihood, times whatever turns the coordinates' normal prior into the model's."""
    vector: Float[Array, " parameters"]
    """A scale that has been integrated out is at its best value."""
    log_likelihood: Float[Array, ""]
    """At that vector."""


class Density:
    """A target with its data. `lives` is a limit on the number of systems and replacements, if one is known."""

    def __init__(self, target: Target, spans: Spans, lives: int | None = None) -> None:
        self.target, self.family, self.spans = target, target.family, spans
        self.failures, self.reference = spans.failures(), spans.reference_scale()
        if target.closed_form:  # Centred, no covariate can overflow the intensity.
            self.centre = jnp.mean(spans.covariates, axis=0, where=spans.observed[:, None])
            spans = spans._replace(covariates=spans.covariates - self.centre[None])
        self.rows = Exposure.of(spans)
        self.lives = None
        if target.closed_form and self.family.shares_luck:
            self.lives = Lives.of(spans, lives) if self.family.heterogeneous else Lives.of_months(spans)

    def _setting(self, position: int) -> Setting:
        target = self.target
        return Setting(target.lower[position], target.upper[position], self.spans, self.family.slots[position].member)

    def prior_draw(self, point: Array) -> Array:
        """The parameters at a point. Under the closed form, the scale is a stand-in."""
        target, family = self.target, self.family
        shares = dict(zip(target.sampled, jnp.clip(ndtr(point), _LEAST_SHARE, 1 - _LEAST_SHARE), strict=False))
        # What follows from the ages has a stand-in until the rest is known.
        values = list(jnp.where(family.derived & (target.lower == 0), self.reference, target.lower))
        joint: dict[str, Joint] = {}
        for i, prior in zip(target.sampled, target.priors, strict=True):
            if isinstance(prior, Joint):
                joint[family.slots[i].field] = prior
            else:
                at = self._setting(i)
                values[i] = jnp.where(at.low < at.high, prior.quantile(shares[i], at), at.low)
        if target.closed_form:
            values[SCALE] = self.reference
        unknown = {*joint, *(key for key, field in family.fields.items() if field.declared.from_ages)}
        for key, prior in joint.items():
            self._draw_jointly(key, prior, shares, values, unknown)
            unknown.remove(key)
        return family.completed(jnp.stack(values), self.spans, target.lower, target.upper)

    def _draw_jointly(
        self, key: str, prior: Joint, shares: dict[int, Array], values: list[Array], unknown: set[str]
    ) -> None:
        family, priors = self.family, dict(zip(self.target.sampled, self.target.priors, strict=True))
        known, owner = family.grouped(values), family.fields[key].owner
        others = {
            one.attribute: known[k] for k, one in family.fields.items() if one.owner == owner and k not in unknown
        }
        own = jnp.stack([shares.get(i, jnp.array(0.5)) for i in family.positions(key)]).reshape(jnp.shape(known[key]))
        for i, value in zip(family.positions(key), jnp.ravel(prior.field(own, others)), strict=True):
            if isinstance(priors.get(i), Joint):
                values[i] = jnp.clip(value, self.target.lower[i], self.target.upper[i])

    def __call__(self, point: Array) -> Evaluated:
        vector = self.prior_draw(point)
        if self.target.closed_form:
            found = self._in_closed_form(vector, point)
        else:
            value = summed_log_likelihood(self.family.build(vector), self.rows)
            found = Evaluated(value + self._log_width(), vector, value)
        possible = jnp.isfinite(found.value) & self.family.build(vector).in_domain()
        return found._replace(value=jnp.where(possible, found.value, -jnp.inf))

    def _log_width(self) -> Array | float:
        """That of the first flat prior. Any other counts as a proper one, over the range that it is followed."""
        for i, prior in zip(self.target.sampled, self.target.priors, strict=True):
            if isinstance(prior, FlatInLog):
                return prior.log_width(self._setting(i))
        return 0.0

    def _in_closed_form(self, vector: Array, point: Array) -> Evaluated:
        """A factor c on the intensity gives c**n * exp(-c * accumulated). A flat prior is dc / (power * c)."""
        model, count = self.family.build(vector), self.failures
        terms, power = plain_terms(model, self.rows), self.family.scale_power(vector)
        hazards = self.lives.totals(terms.accumulated) if self.lives else terms.accumulated.sum()
        log_factor, curvature = jnp.log(count / hazards.sum()), count
        variance: Any = model.month_variance if model.heterogeneity is None else model.heterogeneity
        if self.lives:
            for _ in range(_NEWTON_STEPS):
                step, curvature = self.lives.rate_step(variance, jnp.exp(log_factor) * hazards)
                log_factor += step

        if self.target.integrated:
            log_mass = gammaln(count) - count * (jnp.log(count) - 1)
        else:
            # The coordinate lays a logistic curve over the factor's peak. Its slope, against the share of that curve,
            # turns the coordinate's normal prior into a flat one.
            below, above = (jnp.log(jnp.maximum(ndtr(side * point[0]), _LEAST_SHARE**2)) for side in (1, -1))
            width = _LOGISTIC_WIDTH / jnp.sqrt(curvature)
            log_factor, log_mass = log_factor + width * (below - above), jnp.log(width) - below - above
        hazards *= jnp.exp(log_factor)
        value = terms.log_intensity.sum() + count * log_factor
        value += self.lives.log_likelihood(variance, hazards) if self.lives else -hazards
        scale = self.reference * jnp.exp((jnp.vdot(model.coefficients, self.centre) - log_factor) / power)
        return Evaluated(value + log_mass - jnp.log(power), jnp.concatenate([scale[None], vector[1:]]), value)

    def with_scales_drawn(self, vectors: Float[Array, "parameters draws"], shares: Array) -> Array:
        """An integrated scale, drawn given the rest. `shares` are uniform draws, one for each."""
        if not self.target.integrated:
            return vectors
        log_factors = _log_gamma_quantiles(self.failures, shares)
        return vectors.at[SCALE].multiply(jnp.exp(-log_factors / self.family.scale_power(vectors)))

    def overflows(self, vectors: Float[Array, "parameters draws"]) -> Bool[Array, ""]:
        """Whether covariates far from 0 put the scale at 0 out of reach."""
        if not self.target.closed_form:
            return jnp.array(False)
        shifts = self.centre @ vectors[np.array(self.family.coefficients, int)]
        return jnp.any((jnp.abs(jnp.log(vectors[SCALE])) > _FARTHEST_LOG) | (jnp.abs(shifts) > _FARTHEST_LOG))


def _log_gamma_quantiles(shape: Array, shares: Array) -> Array:
    """Of a gamma variable with mean 1 and a shape of 1 or more, from its density on a grid. JAX has no inverse."""
    logs = jnp.linspace(-7 / jnp.sqrt(shape) - 15 / shape, 7 / jnp.sqrt(shape), _GAMMA_NODES)
    density = jnp.exp(shape * (logs - jnp.expm1(logs)))
    below = jnp.cumsum(density) - density / 2
    return jnp.interp(shares * below[-1], below, logs)


def log_density(target: Target, spans: Spans, point: Array) -> Array:
    """It integrates to the evidence."""
    return Density(target, spans)(point).value - jnp.sum(point**2 + math.log(2 * math.pi)) / 2


def prior_draws(count: int, target: Target, spans: Spans, key: Key) -> Array:
    points = ndtri(uniform(key, (count, target.dimensions)))
    return jax.vmap(Density(target, spans).prior_draw)(points)
