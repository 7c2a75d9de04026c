"""The one likelihood: any baseline, any age rule, any history."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrp.numerics.precision import require_float64
from jaxgrp.process.history import History
from jaxgrp.process.model import Model, bind, log_multiplier
from jaxgrp.process.spans import Spans


def span_terms(model: Model, spans: Spans) -> tuple[Array, Array]:
    """For each span, the log intensity at its failure and the hazard accumulated under observation."""
    length, age = spans.exposure(model.rule.ages(spans))
    effect = log_multiplier(model.coefficients, spans.covariates)
    log_intensity = model.baseline.log_hazard(age + length) + effect
    accumulated = model.baseline.cumulative_hazard(length, age) * jnp.exp(effect)
    return jnp.where(spans.failed, log_intensity, 0), jnp.where(spans.observed, accumulated, 0)


def span_log_likelihoods(model: Model, spans: Spans) -> Array:
    log_intensity, accumulated = span_terms(model, spans)
    return jnp.where(accumulated == jnp.inf, -jnp.inf, log_intensity - accumulated)


@jax.jit
def total_log_likelihood(model: Model, spans: Spans) -> Array:
    return jnp.sum(span_log_likelihoods(model, spans))


def log_likelihood(model: Model, history: History) -> Array:
    """The log-likelihood, or -inf if the history is impossible. Pure: `jit`, `vmap` and `grad` apply."""
    require_float64()
    return total_log_likelihood(bind(model, history.types, history.covariates), history.spans)
