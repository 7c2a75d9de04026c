"""The cost of a policy and its gradient, against published values and finite differences of a NumPy simulator."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from policy_oracle import simulated
from scipy import integrate

from jaxgrp import Costs, InputError, KijimaII, Minimal, Mixed, Model, Renewal, Weibull, pure
from jaxgrp.policies import AtAge, AtFailure, AtIntensity, Periodic

pytestmark = pytest.mark.usefixtures("x64")
POLICIES = {
    "periodic": (Periodic, 80.0),
    "restarting": (functools.partial(Periodic, restarts=True), 70.0),
    "age": (AtAge, 100.0),
    "intensity": (AtIntensity, 0.03),
    "failure": (AtFailure, 2.0),
}
BASE = {"scale": 100.0, "shape": 3.0, "repair": 0.4, "service": 0.25, "horizon": 300.0, "discount": 0.002}
STEPS = {"repair": 0.1, "service": 0.1, "discount": 0.1}


def over_keys(function, paths):
    return jax.jit(lambda keys: jax.lax.map(function, keys, batch_size=500))(jax.random.split(jax.random.key(0), paths))


def assert_mean(samples, truth, name="", truth_error=0.0):
    """To four standard errors."""
    error = np.hypot(np.std(samples) / len(samples) ** 0.5, truth_error)
    assert abs(np.mean(samples) - truth) < 4 * error, (name, np.mean(samples), truth, error)
    return error


def model_of(scale, shape, repair, service):
    return Model(Weibull(scale, shape), Mixed({"failure": repair, "planned": service}, {"failure": 1, "planned": 0}))


@pytest.mark.parametrize("name", POLICIES)
def test_every_slope(name):
    """No service of a path without failures lies near the horizon, where the expected cost itself has a step."""
    policy, setting = POLICIES[name]
    values = BASE | {"setting": setting}

    def cost(values, key):
        model = model_of(*(values[field] for field in ("scale", "shape", "repair", "service")))
        limits = {"horizon": values["horizon"], "capacity": 20, "discount": values["discount"]}
        return pure.expected_cost(key, model, policy(values["setting"]), Costs(5.0, 2.0), **limits)

    def theirs(field="scale", factor=1):
        return simulated(name, 150_000, kind=1, **values | {field: values[field] * factor})[0]

    costs, slopes = over_keys(functools.partial(jax.value_and_grad(cost), values), 30_000)
    assert_mean(costs, (truth := theirs()).mean(), "cost", truth.std() / len(truth) ** 0.5)
    for field in values.keys() - {"setting"} if name == "failure" else values:
        share = STEPS.get(field, 0.02)
        slope = (theirs(field, 1 + share) - theirs(field, 1 - share)) / (2 * share * values[field])
        error = assert_mean(slopes[field], slope.mean(), field, slope.std() / len(slope) ** 0.5)
        assert error * values[field] < 0.04 * truth.mean()  # Or the comparison would show nothing.


def long_run_rate(model, policy, costs, horizon, capacity, paths):
    """Over the second half of each path, which has forgotten its start. For each path."""

    def rate(key):
        by = jax.vmap(lambda time: pure.expected_cost(key, model, policy, costs, horizon=time, capacity=capacity))
        return jnp.diff(by(jnp.array([horizon / 2, horizon])))[0] / (horizon / 2)

    return over_keys(rate, paths)


def test_the_off_road_engines():
    """For 10,000 hours, under the fit of de Toledo et al. (2015)."""
    model, costs = model_of(15_586.0, 2.458, 0.471, 0.0), Costs(1.23, 1.0)
    assert_mean(1e4 * long_run_rate(model, Periodic(15_000.0), costs, 150_000.0, 48, 4000), 1.2853, truth_error=2e-4)
    for age, truth in ((11_753.0, 1.2554), (12_500.0, 1.249)):
        assert_mean(1e4 * long_run_rate(model, AtAge(age), costs, 600_000.0, 112, 1000), truth, truth_error=5e-4)


def test_age_replacement_as_in_the_reliability_package():
    model = Model(Weibull(1000.0, 2.5), Renewal())
    assert_mean(long_run_rate(model, AtAge(493.05), Costs(5.0, 1.0), 60_000.0, 160, 1000), 0.00346204)


def test_discounted_age_replacement_as_in_relife():
    """Its best age is 59.19751, where the slope changes sign."""
    scale, shape, rate = 1 / 0.0122785, 3.46597396, 0.04

    def exact(age):
        def failing(time):
            return shape / time * (time / scale) ** shape * np.exp(-((time / scale) ** shape) - rate * time)

        failed, lasted = integrate.quad(failing, 0, age)[0], np.exp(-((age / scale) ** shape) - rate * age)
        return (11 * failed + 3 * lasted) / (1 - failed - lasted)

    def cost(age, key):
        model = Model(Weibull(scale, shape), Renewal())
        return pure.expected_cost(key, model, AtAge(age), Costs(11.0, 3.0), horizon=400.0, capacity=20, discount=rate)

    ages = np.array([50, 59.19751, 70])
    costs, slopes = over_keys(lambda key: jax.vmap(jax.value_and_grad(cost), (0, None))(ages, key), 10_000)
    for place, age in enumerate(ages):
        assert_mean(costs[:, place], exact(age), "cost")
        assert_mean(slopes[:, place], (exact(age + 0.01) - exact(age - 0.01)) / 0.02, "slope")
    assert slopes[:, 0].mean() < 0 < slopes[:, 2].mean() and exact(ages[1]) < min(exact(59.1), exact(59.3))


def test_replacement_under_minimal_repair_has_its_closed_form():
    def cost(life, horizon):
        model, costs = Model(Weibull(100.0, 2.0), Minimal()), Costs(5.0, replacement=30.0)
        limits = {"horizon": horizon, "capacity": 40, "replacement": life}
        return pure.expected_cost(jax.random.key(0), model, None, costs, **limits)

    costs = jax.jit(jax.vmap(cost))(np.array([200.0, 200.0, 900.0, -1.0]), np.array([500.0, 600.0, 300.0, 300.0]))
    np.testing.assert_allclose(costs, [2 * (20 + 30) + 5, 3 * 20 + 2 * 30, 45, np.nan])


def test_what_cannot_be_costed():
    def cost(policy, costs, **options):
        return pure.expected_cost(jax.random.key(0), model, policy, costs, horizon=300.0, capacity=16, **options)

    model = Model(Weibull(100.0, 2.0), Minimal())
    assert np.isnan(cost(AtAge(50.0), Costs(5.0, 1.0)))  # No service takes the age back down.
    with pytest.raises(InputError, match="service is planned but has no price"):
        cost(AtAge(50.0), Costs(5.0))
    with pytest.raises(InputError, match="replacement is planned but has no price"):
        cost(None, Costs(5.0), replacement=100.0)
    with pytest.raises(InputError, match="Expected a policy"):
        cost(80.0, Costs(5.0, 1.0))


def test_failures_that_move_no_service_do_not_hide_those_that_do():
    """Half the repairs are minimal. Differences of the cost itself, on common keys, need no derivative."""
    model = Model(Weibull(60.0, 2.5), KijimaII({"minor": 1.0, "major": 0.3, "planned": 0.0}))

    def cost(age, key):
        limits = {"horizon": 270.0, "capacity": 28, "types": {"minor": 1, "major": 1}}
        return pure.expected_cost(key, model, AtAge(age), Costs(0.0, 1.0), **limits)

    ages = np.array([58.0, 60.0, 62.0])
    costs, slopes = over_keys(lambda key: jax.vmap(jax.value_and_grad(cost), (0, None))(ages, key), 15_000)
    differences = (costs[:, 2] - costs[:, 0]) / 4
    error = assert_mean(slopes[:, 1], differences.mean(), truth_error=differences.std() / len(differences) ** 0.5)
    assert error < 0.05 * abs(differences.mean())


def test_an_intensity_that_is_all_but_never_reached_has_a_gradient():
    def cost(level, shape):
        model = Model(Weibull(100.0, shape), Renewal())
        return pure.expected_cost(
            jax.random.key(0), model, AtIntensity(level), Costs(5.0, 1.0), horizon=90.0, capacity=12
        )

    by_level, by_shape = jax.jit(jax.grad(cost, (0, 1)))(0.03, 1.0005)
    assert by_level == 0 and np.isfinite(by_shape)
