"""A user's own baseline and rule. They join the registries, so they are defined in a child process."""

import pytest

pytestmark = pytest.mark.usefixtures("x64")
OWN = """
import jax, jax.numpy as jnp, numpy as np, jaxgrp
from jaxgrp import pure
from jaxgrp.estimation.estimator import Estimator

jax.config.update("jax_enable_x64", True)

class Rayleigh(jaxgrp.Baseline):  # With no inverse of its own.
    scale: float
    def log_hazard(self, age):
        return jnp.log(2 * age / self.scale**2)
    def cumulative_hazard(self, gap, age):
        return gap * (2 * age + gap) / self.scale**2

class Halving(jaxgrp.AgeRule):
    def update(self, state, gap):
        return (state + gap) / 2

class Slowed(jaxgrp.KijimaI):
    age_alone = False

# Nothing is known of the likelihood of a rule that changes the intensity in its own way, so it gets swarms.
assert Estimator.of("weibull/halving").settings.algorithm is None
assert Estimator.of("weibull/slowed").settings.algorithm is not None

def run(model, name, fix):
    def everything(key):
        sample = pure.sample(key, model, events=30)
        slopes = jax.grad(lambda model: pure.expected_count(key, model, horizon=50.0, capacity=40))(model)
        return sample.gaps, slopes.baseline.scale, pure.fit(sample, name, fix=fix).parameters["scale"]
    return jax.jit(everything)(jax.random.key(1))

own = run(jaxgrp.Model(Rayleigh(10.0), Halving()), "rayleigh/halving", None)
same = jaxgrp.Model(jaxgrp.Weibull(10.0, 2.0), jaxgrp.KijimaII(0.5))
built_in = run(same, "weibull/kijima2", {"shape": 2, "repair": 0.5})
np.testing.assert_allclose(np.hstack(own), np.hstack(built_in), rtol=1e-6)
"""


@pytest.mark.slow
def test_a_users_own_baseline_and_rule(script):
    outcome = script(OWN)
    assert outcome.code == 0, outcome.err
