import numpy as np
import oracle
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import History, KijimaI, KijimaII, Minimal, Mixed, Model, QExponential, QWeibull, Weibull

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


@pytest.mark.parametrize(
    ("data", "baseline", "repair", "published"),
    [
        ("angiograph", Weibull(56.3912, 1.6449), 0.0999, 2.2780),
        ("angiograph", QExponential(47.2943, 0.9529), 0.5676, 1.0218),
        ("angiograph", QWeibull(42.3529, 2.3865, 1.2637), 0.0591, 2.4254),
        ("thermal_plant", Weibull(235.1716, 0.7344), 5.848e-6, 15.2202),
        ("thermal_plant", Weibull(552.1272, 1.2234), 0.4975, 3.5504),
        ("thermal_plant", QExponential(460.7025, 0.9862), 1, 2.5209),
        ("thermal_plant", QWeibull(593.2602, 0.5984, 0.5632), 2.265e-5, 13.7140),
        ("thermal_plant", QWeibull(254.9368, 0.8247, 0.98), 1, 2.1279),
    ],
)
def test_anchored_mae_matches_lins(data, baseline, repair, published):
    gaps = jaxgrp.example(data).gaps
    history = History.from_gaps(gaps[:37] if data == "angiograph" else gaps)
    curve = jaxgrp.expected_failures(Model(baseline, KijimaI(repair)), history)
    assert curve.mae == pytest.approx(published, abs=0.15, rel=0.03)


@pytest.mark.parametrize("kind", ["anchored", "free-running"])
def test_expected_failures_of_a_fleet_under_minimal_repair(kind):
    history = History.from_times(
        [1, 2, 4, 5, 1.5, 3, 4.5],
        system=list("aaaabbb"),
        event=["failure", "planned", "failure", "end", "start", "failure", "failure"],
    )
    model = Model(Weibull(2.0, 2.0), KijimaI(1.0))
    curve = jaxgrp.expected_failures(model, history, kind=kind, replications=40_000)
    truth = (curve.times / 2) ** 2 + np.maximum((curve.times / 2) ** 2 - 0.75**2, 0)
    assert np.all(np.abs(curve.expected - truth) < 4 * curve.error)
    assert np.mean(curve.error / np.sqrt(truth / 40_000)) < 0.7  # Against independent Poisson counts.
    # The stated errors are the true ones, also where the batches are unequal.
    options = {"kind": kind, "replications": 1000}
    curves = [jaxgrp.expected_failures(model, history, seed=seed, **options) for seed in range(300)]
    misses, errors = np.array([(c.expected - truth, c.error) for c in curves]).swapaxes(0, 1)
    np.testing.assert_allclose(np.sqrt(np.mean(misses**2, axis=0)), np.sqrt(np.mean(errors**2, axis=0)), rtol=0.12)


def test_the_error_of_the_mae_matches_its_spread():
    history, model = jaxgrp.example("angiograph"), Model(Weibull(56.3912, 1.6449), KijimaI(0.0999))
    curves = [jaxgrp.expected_failures(model, history, replications=1000, seed=seed) for seed in range(40)]
    assert np.std([c.mae for c in curves]) == pytest.approx(np.mean([c.mae_error for c in curves]), rel=0.35)
    free = jaxgrp.expected_failures(model, History.from_gaps(history.gaps[:37]), kind="free-running")
    assert free.mae == pytest.approx(0.97, abs=0.06)
