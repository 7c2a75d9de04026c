import jax
import numpy as np
import oracle
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import History, KijimaI, KijimaII, Minimal, Mixed, Model, QWeibull, Renewal, Weibull, pure

WORN = Model(Weibull(100.0, 2.0), KijimaI(0.3))


def test_minimal_repair_gives_poisson_counts():
    paths = jaxgrp.simulate(Model(Weibull(100.0, 2.0), Minimal()), horizon=700.0, paths=100_000)
    assert abs(paths.mean - 49) < 4 * paths.error and paths.error == pytest.approx(7 / 100_000**0.5, rel=0.02)
    assert paths.counts.var() == pytest.approx(49, rel=0.02)


@pytest.mark.parametrize("rule", [1, 2])
def test_gaps_against_a_numpy_sampler(rule):
    model = Model(Weibull(100.0, 2.0), (KijimaI, KijimaII)[rule - 1](0.3))
    ours, theirs = jaxgrp.simulate(model, events=40, paths=20_000).gaps, oracle.weibull_gaps(0, 20_000, 40, rule=rule)
    for column in (0, 1, 39):
        assert stats.ks_2samp(ours[:, column], theirs[:, column]).pvalue > 0.001


def test_rescaled_gaps_of_a_mixed_model_are_exponential():
    values, mix = {"scale": 2.0, "shape": 1.5, "tsallis_q": 1.2}, {"a": 0.9, "b": 0.1}
    paths = jaxgrp.simulate(Model(QWeibull(**values), Mixed(0.6, mix)), events=10, paths=300, types={"a": 1, "b": 3})
    rescaled = []
    for gaps, types in zip(paths.gaps, paths.types, strict=True):
        age = 0.0
        for gap, label in zip(gaps, types, strict=True):
            rescaled.append(float(oracle.cumulative(age + gap, **values) - oracle.cumulative(age, **values)))
            age = mix[label] * (age + 0.6 * gap) + (1 - mix[label]) * 0.6 * (age + gap)
    assert stats.kstest(rescaled, "expon").pvalue > 0.001
    assert np.mean(paths.types == "a") == pytest.approx(0.25, abs=0.03)


def test_a_path_depends_on_its_seed_and_number_alone():
    few, many = (jaxgrp.simulate(WORN, horizon=1500.0, paths=n, seed=3) for n in (10, 40_000))
    np.testing.assert_array_equal(few.counts, many.counts[:10])
    np.testing.assert_array_equal(np.sum(many.times <= 1500, axis=1), many.counts)
    np.testing.assert_allclose(jaxgrp.simulate(WORN, events=5, paths=10, seed=3).times, few.times[:, :5], rtol=1e-13)
    assert not np.array_equal(few.counts, jaxgrp.simulate(WORN, horizon=1500.0, paths=10, seed=4).counts)
    assert few.history(2).failures == few.counts[2] and few.history(2).ends == pytest.approx([1500])


@pytest.mark.parametrize(
    "model", [Model(Weibull(1.0, 3.0), KijimaII(2.0)), Model(QWeibull(1.0, 1.0, 0.5), KijimaI(0.5))]
)
def test_a_pile_up_stops_and_says_so(model):
    with pytest.raises(jaxgrp.PileUpError, match="pile up"):
        jaxgrp.simulate(model, horizon=100.0)
    with pytest.raises(jaxgrp.PileUpError, match="pile up"):
        jaxgrp.expected_failures(model, History.from_gaps([50, 50]), kind="free-running")


def test_a_long_path_is_never_cut_short():
    with pytest.raises(jaxgrp.PileUpError, match="max_events"):
        jaxgrp.simulate(WORN, horizon=1e5, paths=2, max_events=1000)


def test_regular_service_and_a_covariate_in_simulation():
    model = Model(Weibull(10.0, 2.0), KijimaII({"failure": 1.0, "planned": 0.0}), {"load": 0.7})
    paths = jaxgrp.simulate(model, horizon=50.0, service_every=20.0, covariates={"load": 1}, paths=4000)
    assert abs(paths.mean - 9 * np.exp(0.7)) < 4 * paths.error
    history = History.from_frame(paths.to_frame().query("system <= 3"))
    assert (history.planned, history.failures, paths.history(1).planned) == (6, paths.counts[:3].sum(), 2)
    plain = jaxgrp.simulate(
        Model(model.baseline, KijimaII(1.0), model.coefficients), horizon=20.0, covariates={"load": -1}
    )
    assert abs(plain.mean - 4 * np.exp(-0.7)) < 4 * plain.error


def test_simulated_counts_are_negative_binomial(x64):
    counts = jaxgrp.simulate(Model(Weibull(50, 2), Minimal(), heterogeneity=0.5), horizon=100, paths=50_000).counts
    truth = stats.nbinom(2, 2 / (2 + 4))
    expected = 50_000 * np.append(truth.pmf(range(15)), truth.sf(14))
    assert stats.chisquare(np.bincount(np.minimum(counts, 15)), expected).pvalue > 0.001

    def mean_count(scale):
        model, keys = Model(Weibull(scale, 2), Minimal(), heterogeneity=0.5), jax.random.split(jax.random.key(0), 8000)
        return jax.vmap(lambda key: pure.expected_count(key, model, horizon=100, capacity=64))(keys).mean()

    assert jax.value_and_grad(mean_count)(50.0) == pytest.approx((4, -8 / 50), rel=0.04)


def test_failures_that_pile_up_or_never_come_are_reported(command):
    with pytest.raises(jaxgrp.PileUpError, match="speedup"):
        jaxgrp.simulate(Model(Weibull(10, 2), Renewal(), speedup=1.5), horizon=100, paths=16)
    values = ["--set=scale=10", "--set=growth=-0.5", "--events=1", "--paths=4000"]
    ended = command("simulate", "--model=log-linear/minimal", *values, "--json").json
    never = float(ended["notes"][0].split(": ")[1].split("%")[0]) / 100
    assert ended["last_failure_time"]["mean"] is None and never == pytest.approx(np.exp(-2), abs=0.02)


def test_paths_recorded_over_several_calls():
    model = Model(Weibull(100.0, 2.0), KijimaI({"a": 0.2, "b": 0.7}))
    paths = jaxgrp.simulate(model, horizon=680.0, events=20, paths=20_000, types=["a", "b"])
    assert 0.1 < np.mean(paths.counts == 20) < 0.9
    np.testing.assert_array_equal(np.sum(paths.times > 0, axis=1), paths.counts)
    np.testing.assert_array_equal(np.cumsum(paths.gaps, axis=1), paths.times)
    np.testing.assert_array_equal(paths.types, np.where(paths.times > 0, ["a", "b"] * 10, ""))
