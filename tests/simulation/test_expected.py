import numpy as np
import oracle
import pytest
from common import BROKEN
from scipy import stats

import jaxgrp
from jaxgrp import History, KijimaI, Minimal, Model, QExponential, QWeibull, Weibull
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.history.spans import Spans
from jaxgrp.numerics.batching import Layout, batched
from jaxgrp.numerics.execution import cpu
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.expected import anchored_mae

GAPS = oracle.weibull_gaps(0, 4, 16)
ESTIMATES = np.tile([100.0, 2.0, 0.3], (4, 1))
KEYS = Key(*np.arange(8, dtype=np.uint32).reshape(2, 4))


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


@pytest.mark.usefixtures("x64")
def test_the_mae_kernel_agrees_with_expected_failures():
    family = Estimator.of("weibull/kijima1").settings.family
    ours = batched(anchored_mae, (family, 20_000), Layout(cpu(), 4))(np.ones(1), (Spans.of_gaps(GAPS), ESTIMATES, KEYS))
    model = family.labelled(ESTIMATES[0], (), ())
    theirs = [jaxgrp.expected_failures(model, jaxgrp.History.from_gaps(gaps)).mae for gaps in GAPS]
    np.testing.assert_allclose(ours, theirs, atol=0.1)


@pytest.mark.parametrize("kind", ["anchored", "free-running"])
def test_simulated_histories_keep_breaks_and_replacements(kind):
    curve = jaxgrp.expected_failures(Model(Weibull(4, 2), Minimal()), BROKEN, kind=kind)
    exact = np.array([4, 25 + 81 - 64, 25 + 144 - 64 + 1, 25 + 144 - 64 + 9]) / 16
    assert curve.times.tolist() == [2, 9, 13, 15] and np.all(np.abs(curve.expected - exact) < 4 * curve.error)


def test_expected_times_and_envelope_of_a_poisson_process():

    history, model = jaxgrp.example("angiograph"), jaxgrp.Model(jaxgrp.Exponential(30.0), jaxgrp.Renewal())
    times, order = jaxgrp.expected_times(model, history, replications=40_000), np.arange(1, 39)
    assert np.all(np.abs(times.expected - 30 * order) < 4 * times.error)
    assert times.mse == pytest.approx(np.mean((30 * order - history.times) ** 2), rel=0.03)
    envelope = jaxgrp.simulate(model, events=38, paths=40_000).envelope(0.9)
    np.testing.assert_allclose(envelope.upper, stats.gamma.ppf(0.95, order, scale=30), rtol=0.02)
    heavy = jaxgrp.Model(jaxgrp.QExponential(30.0, 1.6), jaxgrp.Renewal())
    assert jaxgrp.expected_times(heavy, history).mse == np.inf


@pytest.mark.parametrize("simulate", [jaxgrp.expected_failures, jaxgrp.expected_times])
def test_progress_counts_the_replications(simulate):
    reports, model = [], Model(Weibull(100.0, 2.0), KijimaI(0.3))
    simulate(model, jaxgrp.example("angiograph"), replications=5000, progress=lambda *both: reports.append(both))
    assert reports == sorted(reports) and reports[-1] == (5000, 5000)
