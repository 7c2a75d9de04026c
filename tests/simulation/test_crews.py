"""Fleets that share crews and spares, against the closed forms of queues."""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import Exponential, InputError, KijimaII, Model, Renewal, Weibull, pure, simulate_fleet
from jaxgrp.policies import AtAge, Periodic

RANDOM = Model(Exponential(30.0), Renewal())
WEARING = Model(Weibull(100.0, 3.0), KijimaII({"failure": 0.5, "planned": 0.2}))


def near(samples, truth, slack=0.0):
    """To four standard errors, and any `slack` for the start."""
    return abs(samples.mean() - truth) < 4 * samples.std() / len(samples) ** 0.5 + slack * abs(truth)


@pytest.mark.parametrize(("systems", "crews"), [(7, 2), (30, 7)])
def test_the_machine_repair_queue(systems, crews):
    down = np.arange(systems + 1)
    chances = np.cumprod([1, *((systems - down[:-1]) / 30 * 9 / np.minimum(down[1:], crews))])
    chances /= chances.sum()
    paths = simulate_fleet(RANDOM, systems=systems, crews=crews, repair_time=Exponential(9.0), horizon=2e4, paths=64)
    assert near(paths.availability, 1 - chances @ down / systems, 1e-3)
    assert near(paths.waiting / 2e4, chances @ np.maximum(down - crews, 0), 3e-3)
    assert near(paths.utilisation, chances @ np.minimum(down, crews) / crews, 2e-3)
    np.testing.assert_allclose(paths.downtime, paths.waiting + crews * 2e4 * paths.utilisation)


def test_stock_outs_follow_palms_theorem():
    """Orders in transit are those of a closed network, whose chances do not depend on the lead time's distribution."""
    systems, spares, lead = 7, 2, 12.0
    orders = np.arange(systems + spares + 1)
    running = systems - np.maximum(orders - spares, 0)
    chances = np.cumprod([1, *(running[:-1] / 30 * lead / orders[1:])])
    chances /= chances.sum()
    paths = simulate_fleet(RANDOM, systems=systems, repair_time=0, spares=spares, lead_time=lead, horizon=2e4, paths=64)
    assert near(paths.availability, chances @ running / systems, 1e-3)
    assert near(paths.stock_outs / 2e4, chances @ (running * (orders >= spares)) / 30, 2e-3)
    np.testing.assert_allclose(paths.downtime, paths.waiting_for_spares)


def test_with_no_waiting_the_systems_are_those_of_simulate():
    paths = simulate_fleet(WEARING, systems=5, repair_time=0, horizon=400, policy=Periodic(80), paths=4000)
    alone = jaxgrp.simulate(WEARING, horizon=400, service_every=80, paths=400_000)
    assert near(paths.failures / 5, alone.mean, 1e-3) and set(paths.services) == {20} and set(paths.availability) == {1}
    np.testing.assert_allclose(paths.cost(jaxgrp.Costs(5, 2), downtime=9), 5 * paths.failures + 40)


def test_systems_run_on_until_a_crew_is_free_for_their_service():
    """Five are due at 80, and two crews take 10 for each: the last begins at 100, and is cut short at 104."""
    model = Model(Weibull(1e9, 3.0), WEARING.rule)
    plan = {"policy": Periodic(80), "service_time": 10, "horizon": 104}
    paths = simulate_fleet(model, systems=5, crews=2, repair_time=0, paths=4000, **plan)
    assert set(paths.services) == {5} and set(paths.waiting) == {0}
    np.testing.assert_allclose(paths.downtime, 44)


def test_the_pure_function_is_batched_over_models(x64):
    def availability(key, mean_gap):
        model = Model(Exponential(mean_gap), Renewal())
        return pure.simulate_fleet(key, model, systems=3, repair_time=10.0, horizon=2e4).availability

    found = jax.jit(jax.vmap(availability))(jax.random.split(jax.random.key(0), 3), np.array([10.0, 90.0, -1.0]))
    np.testing.assert_allclose(found, [0.5, 0.9, np.nan], atol=0.015)


def test_each_path_draws_its_model_from_a_posterior():
    """After ten failures in 300, the rate is gamma, and a count is negative binomial."""
    posterior = jaxgrp.infer(jaxgrp.History.from_gaps(np.full(10, 30.0)), "exponential/renewal")
    failures = simulate_fleet(posterior, systems=5, repair_time=0, horizon=300, paths=4000).failures
    truth = stats.nbinom(10, 300 / (300 + 1500))
    assert math.isclose(failures.mean(), truth.mean(), rel_tol=0.04)
    assert math.isclose(failures.std(), truth.std(), rel_tol=0.08)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"crews": 0}, "crews"),
        ({"spares": 2}, "together"),
        ({"repair_time": -1}, "negative"),
        ({"repair_time": "long"}, "equally likely"),
        ({"spares": 2, "lead_time": np.nan}, "finite"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(InputError, match=words):
        simulate_fleet(RANDOM, **{"systems": 7, "repair_time": 9, "horizon": 100} | options)


def test_services_that_take_time_can_pile_up_under_a_threshold():
    model = Model(WEARING.baseline, jaxgrp.KijimaI(0.5))
    with pytest.raises(jaxgrp.PileUpError, match="threshold"):
        simulate_fleet(model, systems=3, repair_time=5, horizon=2000, policy=AtAge(60), service_time=4, paths=8)
