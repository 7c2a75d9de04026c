"""A user's policy turns the kernel store off, so these run in a process of their own."""

SOURCE = """
import jax, jax.numpy as jnp, numpy as np, jaxgrp
from jaxgrp.policies import AtIntensity, Periodic

jax.config.update("jax_enable_x64", True)
model = jaxgrp.Model(jaxgrp.Weibull(60.0, 2.5), jaxgrp.KijimaII({"failure": 0.5, "planned": 0.0}))


class Capped(AtIntensity):
    def due(self, now):
        return jnp.minimum(super().due(now), now.last_service + 10)


class Sooner(Periodic):
    def due(self, now):
        return now.last_service + self.every - 20 * now.failures


assert set(jaxgrp.simulate(model, horizon=200, policy=Capped(1.0), paths=20).services) == {19}

def cost(every, key):
    return jaxgrp.pure.expected_cost(key, model, Sooner(every), jaxgrp.Costs(0.0, 1.0), horizon=250.0, capacity=24)

costs, slopes = jax.jit(jax.vmap(jax.value_and_grad(cost), (None, 0)))(80.0, jax.random.split(jax.random.key(0), 2000))
assert abs(costs.mean() / jaxgrp.simulate(model, horizon=250, policy=Sooner(80.0)).services.mean() - 1) < 0.02
assert np.isnan(slopes.mean())
"""


def test_a_subclass_follows_its_own_rule_and_a_gradient_that_would_be_biased_is_nan(script):
    outcome = script(SOURCE)
    assert outcome.code == 0, outcome.err
