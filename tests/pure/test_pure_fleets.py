"""Fleets, events, standard errors and profile intervals in the pure interface."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from common import BROKEN, BROKEN_EVENTS, LOADED_FLEET, assert_same_history
from scipy import optimize, stats

import jaxgrp
from jaxgrp import Exponential, History, KijimaI, KijimaII, Model, Renewal, Weibull, pure

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)
BY_TYPE = Model(Weibull(4.0, 1.7), KijimaII({"failure": 0.8, "planned": 0.2}), heterogeneity=0.4)


def test_each_system_of_a_fleet_has_its_own_covariates_and_horizon():
    load, horizon = np.arange(2000) % 2, np.repeat([10.0, 20.0], 1000)
    model = Model(Exponential(5.0), Renewal(), {"load": np.log(2)})
    fleet = pure.sample(KEY, model, systems=2000, horizon=horizon, capacity=32, covariates={"load": load})
    assert fleet.complete and fleet.gaps.shape == (2000, 32) and np.all(fleet.times.max(axis=1) < horizon)
    np.testing.assert_allclose(fleet.count.reshape(2, 500, 2).mean(axis=1), [[2, 4], [4, 8]], rtol=0.08)
    expected = np.sum(fleet.count * np.log(2.0**load / 5) - horizon * 2.0**load / 5)
    assert pure.log_likelihood(model, fleet) == pytest.approx(float(expected), rel=1e-12)
    with pytest.raises(jaxgrp.InputError, match="each of the 3 systems"):
        pure.sample(KEY, model, systems=3, events=2, covariates={"load": [1.0, 2.0]})


def test_a_serviced_fleet_becomes_a_history():
    fleet = pure.sample(KEY, BY_TYPE, systems=5, horizon=10.0, capacity=80, service_every=3.0)
    history = fleet.to_history()
    assert (history.systems, history.failures, history.planned) == (5, fleet.count.sum(), 15)
    np.testing.assert_allclose(history.times, fleet.times[fleet.times > 0])
    assert pure.log_likelihood(BY_TYPE, fleet) == pytest.approx(float(pure.log_likelihood(BY_TYPE, history)), rel=1e-12)
    with pytest.raises(jaxgrp.InputError, match="not complete"):
        pure.sample(KEY, BY_TYPE, systems=5, horizon=10.0, capacity=3, service_every=3.0).to_history()


def test_events_with_breaks_and_replacements_in_any_order():
    rows = np.random.default_rng(0).permutation(
        [(t, pure.KINDS.index(kind)) for t, kind in [*BROKEN_EVENTS, (3, "unused")]]
    )
    sample = jax.jit(pure.from_events)(rows[:, 0] * 1.0, rows[:, 1])
    assert_same_history(sample.to_history(), BROKEN)
    np.testing.assert_array_equal(sample.times[: sample.count], BROKEN.times)
    assert pure.log_likelihood(BY_TYPE, sample) == pytest.approx(float(pure.log_likelihood(BY_TYPE, BROKEN)), rel=1e-12)
    alike = Model(BY_TYPE.baseline, KijimaI(0.4))
    assert jaxgrp.objective(alike, sample, "kls") == pytest.approx(
        float(jaxgrp.objective(alike, BROKEN, "kls")), rel=1e-12
    )


def test_events_of_a_fleet_with_a_late_start_and_covariates():
    times = jnp.array([1, 2.5, 4, 4.2, 9, 3, 3.5, 7, 7.1])
    kinds = ["failure", "planned", "failure", "failure", "end", "start", "failure", "planned", "failure"]
    model = Model(BY_TYPE.baseline, BY_TYPE.rule, {"load": 0.7})

    def score(times, load):
        return pure.log_likelihood(
            model, pure.from_events(times, kinds, system=[0] * 5 + [1] * 4, covariates={"load": load})
        )

    with pytest.raises(jaxgrp.InputError, match="no order"):
        pure.from_events(times, kinds, system=list("aaaaabbbb"), covariates={"load": [0, 1]})

    value, slopes = jax.value_and_grad(score)(times, jnp.array([0.0, 1.0]))
    assert value == pytest.approx(float(pure.log_likelihood(model, LOADED_FLEET)), rel=1e-12)
    assert slopes[2] == pytest.approx(float(score(times.at[2].add(1e-6), [0.0, 1.0]) - value) / 1e-6, rel=1e-4)


def test_random_events_are_read_as_the_host_reads_them_or_flagged():
    rng, accepted = np.random.default_rng(1), 0
    read = jax.jit(lambda time, kind, system: pure.from_events(time, kind, system=system))
    for _ in range(300):
        time, system = rng.integers(0, 25, 7) * 1.0, rng.integers(0, 2, 7)
        kind = rng.choice(5, 7, p=[0.5, 0.2, 0.12, 0.1, 0.08])
        if not (sample := read(time, kind, system)).complete:
            continue
        history = History.from_times(time, event=np.array(pure.KINDS)[kind], system=system, ties="error")
        assert pure.log_likelihood(BY_TYPE, sample) == pytest.approx(
            float(pure.log_likelihood(BY_TYPE, history)), rel=1e-10
        )
        accepted += 1
    assert 50 < accepted < 250  # Both outcomes are common.


@pytest.mark.parametrize(
    ("time", "kind", "options"),
    [
        ([1, np.nan, 3], 0, {}),
        ([1, 1, 3], 0, {}),
        ([1, 2, 3], [0, 2, 0], {}),
        ([1, 2, 3], [0, 9, 0], {}),
        ([1, 2, 3], 0, {"type": [0, 1, 2], "types": ("a", "b")}),
        ([1, 2, 3], 0, {"covariates": {"load": [0, 0, np.nan]}}),
    ],
)
def test_events_that_make_no_sense_are_not_complete(time, kind, options):
    assert not pure.from_events(time, kind, **options).complete


@pytest.mark.slow
def test_errors_and_profile_of_the_exponential_mean():
    gaps = np.random.default_rng(0).exponential(4.0, (3, 15))

    def one(own, other):
        data = pure.from_gaps(own)
        found = pure.fit(data, "exponential/renewal")
        errors = [pure.standard_errors(found, given)["scale"] for given in (data, pure.from_gaps(other))]
        return *errors, pure.profile_interval(found, data, "scale", level=0.9)

    errors, of_other_data, limits = jax.jit(jax.vmap(one))(gaps, 2 * gaps)
    np.testing.assert_allclose(errors, gaps.mean(axis=1) / 15**0.5, rtol=1e-7)
    assert np.isnan(of_other_data).all()

    def excess(ratio):
        return 30 * (np.log(ratio) + 1 / ratio - 1) - stats.chi2.ppf(0.9, 1)

    ratios = optimize.brentq(excess, 0.1, 1), optimize.brentq(excess, 1, 10)
    np.testing.assert_allclose(np.transpose(limits), np.outer(gaps.mean(axis=1), ratios), rtol=1e-4)


def test_a_fit_keeps_its_five_fields_and_its_fixed_values():
    data = pure.sample(KEY, Model(Weibull(100.0, 2.0), KijimaI(0.3)), events=30)
    found = pure.fit(data, fix={"shape": 2.0})
    assert jax.tree.structure(found) == jax.tree.structure(pure.fit(data, bounds={"shape": (1.9, 2.1)}))
    model, *_, status = found
    assert len(found) == 5 and model is found.model and status == 0
    errors = jax.jit(pure.standard_errors)(found._replace(status=status), data)
    assert np.isnan(errors["shape"]) and errors["repair"] > 0
    with pytest.raises(jaxgrp.InputError, match="Choose from: scale, repair"):
        pure.profile_interval(found, data, "shape")
