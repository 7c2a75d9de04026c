"""What every baseline must do with every rule."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import BASELINES, slow_but

from jaxgrp.models.family import model_from
from jaxgrp.models.likelihood import Exposure, span_terms
from jaxgrp.numerics.streams import derive, exponential_at, seed_key
from jaxgrp.simulation.sample import set_up

RULES = {
    "renewal": {},
    "minimal": {},
    "kijima1": {"repair": 0.4},
    "kijima2": {"repair": 0.4},
    "mixed+speedup": {"repair": 0.4, "mix": 0.3, "speedup": 1.15},
    "ara2": {"repair": 0.4},
    "ari2": {"repair": 0.7},
}
EVENTS = 6


def sampled_and_scored(model, stream):
    """A path's gaps, and its log-likelihood with the residuals and the gradient."""
    spans = set_up(model, None, EVENTS, None, None, None, "planned", None)[0].draw(stream, EVENTS)[1]
    spans, bound = jax.tree.map(lambda leaf: leaf[0], spans), dataclasses.replace(model, coefficients=jnp.zeros(0))

    def log_likelihood(model):
        found = span_terms(model, Exposure.of(spans))
        return found.log_likelihood.sum(), found.accumulated

    return spans.gap, jax.value_and_grad(log_likelihood, has_aux=True)(bound)


@jax.jit
def under_each_rule(models, stream):
    """Compiled together, the rules share their baseline's loops."""
    return {rule: sampled_and_scored(model, stream) for rule, model in models.items()}


# The Weibull's inverse has a closed form, and the lognormal's is searched.
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("baseline", slow_but(BASELINES, "weibull", "lognormal"))
def test_every_baseline_with_every_rule(baseline, rule, x64):
    stream = derive(seed_key(1), np.arange(1))

    def run(scale):
        shared = BASELINES[baseline] | {"scale": scale}
        models = {name: model_from(f"{baseline}/{name}", shared | own) for name, own in RULES.items()}
        return under_each_rule(models, stream)[rule]

    gaps, ((value, residuals), slopes) = run(100.0)
    longer, ((other, _), _) = run(1e8)
    # The likelihood's residuals are the very exponential draws that the sampler used.
    np.testing.assert_allclose(residuals, exponential_at(stream, np.arange(EVENTS)), rtol=1e-7)
    assert np.isfinite(np.hstack([value, *jax.tree.leaves(slopes)])).all()
    np.testing.assert_allclose(longer, 1e6 * gaps, rtol=1e-7)
    assert other == pytest.approx(float(value) - EVENTS * np.log(1e6), rel=1e-8)
