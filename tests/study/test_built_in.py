"""Our own estimators, and the futures against which forecasts are scored."""

import numpy as np
import pytest
from scipy import stats
from worlds import Machine

import jaxgrp
from jaxgrp import Estimate
from jaxgrp.study.code.processes import in_turn

WORN = {"scale": 100.0, "shape": 2.0, "repair": 0.3, "events": 20}
RANDOM = {"model": "exponential/renewal", "scale": 10.0}
FUTURE = {"events": 2, "share": 0.25}


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Each new process would compile the same kernels again."""
    monkeypatch.setattr("jaxgrp.study.workers.Processes.map", staticmethod(in_turn))


def rows_of(study):
    return study.table.set_index(["estimator", "parameter"])


@pytest.mark.slow
def test_the_chi_square_test_of_minimal_repair_rejects_too_often(tmp_path):
    truth = {"model": "weibull/minimal", "scale": 100.0, "shape": 1.5, "events": 50}
    estimator = {"model": "weibull/kijima1", "tests": ["as old", "as new"], "p_values": "asymptotic"}
    study = jaxgrp.run_study({"replications": 8000, "truth": truth, "estimator": estimator}, tmp_path)
    rejection = study.table.set_index("parameter").rejection
    assert rejection["As old"] == pytest.approx(0.11, abs=0.015) and rejection["As new"] > 0.3
    history, stored = study.history(0, 5), study.replicates().iloc[5]
    ratio = 2 * (jaxgrp.fit(history).log_likelihood - jaxgrp.fit(history, "weibull/renewal").log_likelihood)
    assert stored["As new"] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-5)


@pytest.mark.slow
def test_each_kind_of_interval_for_the_exponential_mean(tmp_path):
    estimators = [{"intervals": "profile"}, {"method": "posterior"}]
    design = {"replications": 8, "truth": RANDOM | {"events": 12}, "future": {"events": 1}}
    estimators += [{"intervals": "bootstrap", "refits": 2000, "tests": ["laplace"], "forecast": True}]
    study = jaxgrp.run_study(design | {"estimator": estimators}, tmp_path)
    profile, posterior, bootstrap = (
        study.replicates().query("estimator == @name").reset_index()
        for name in ("ml profile", "posterior", "ml bootstrap")
    )
    means, ends, shares = profile.scale.to_numpy()[:, None], ["scale_lower", "scale_upper"], np.array([0.025, 0.975])
    ratios = means / profile[ends].to_numpy()
    np.testing.assert_allclose(24 * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.95, 1), rtol=1e-4)
    np.testing.assert_allclose(posterior[ends], 12 * means * stats.invgamma.ppf(shares, 12), rtol=0.02)
    np.testing.assert_allclose(bootstrap[ends], means * stats.gamma.ppf(shares, 12) / 12, rtol=0.1)
    np.testing.assert_allclose(bootstrap["wait[1]"], means[:, 0] * np.log(2), rtol=0.1)
    checks = jaxgrp.check(jaxgrp.fit(study.history(0, 3), "exponential/renewal"), tests=["Laplace"])
    assert bootstrap.Laplace[3] == pytest.approx(checks.tests["Laplace"].p_value)
    assert (study.table.used == 8).all() and rows_of(study).truth["posterior", "scale"] == 10


def nothing(key, sample):
    return {name: Estimate(0.0) for name in ("wait[1]", "wait[2]", "count")}


def test_a_future_follows_on_from_its_own_history(tmp_path):
    design = {"replications": 4000, "truth": WORN | {"events": 5}, "future": FUTURE}

    def with_age(key, sample):
        return nothing(key, sample) | {"age": 0.3 * sample.gaps.sum()}

    ours = jaxgrp.run_study(design, tmp_path, estimators={"own": with_age}).replicates()
    hazards = ((ours.age + ours["wait[1]_truth"]) ** 2 - ours.age**2) / 100**2
    assert stats.kstest(hazards, "expon").pvalue > 0.01
    rng = np.random.default_rng(0)
    theirs = [Machine(1, 2.0, 0.3).record_and_future(rng, 5)[1] for _ in range(4000)]
    for name in ("wait[2]", "count"):
        assert stats.ks_2samp(ours[f"{name}_truth"], [one[name] for one in theirs]).pvalue > 0.01


def test_a_serviced_fleets_future(tmp_path):
    """Services at 60 and 90 renew, so from 50 to 100 each system expects (9 - 4 + 9 + 1) / 4 failures."""
    truth = {"model": "weibull/kijima2", "scale": 20.0, "shape": 2.0, "repair": {"failure": 1.0, "planned": 0.0}}
    truth |= {"horizon": 50.0, "systems": 2, "service": {"every": 30.0}}
    design = {"replications": 4000, "truth": truth, "future": {"events": 2, "horizon": 50.0}}
    rows = jaxgrp.run_study(design, tmp_path, estimators={"own": nothing}).replicates()
    assert rows.count_truth.mean() == pytest.approx(7.5, abs=0.15) and rows.count_truth.var() == pytest.approx(
        7.5, rel=0.1
    )
    assert np.mean(rows["wait[1]_truth"] > 10) == pytest.approx(np.exp(-2 * 1.25), abs=0.015)


@pytest.mark.slow
def test_the_batched_forecast_is_that_of_forecast(tmp_path):
    estimator = {"model": "default", "method": "posterior", "forecast": True}
    study = jaxgrp.run_study({"replications": 4, "truth": WORN, "future": FUTURE, "estimator": estimator}, tmp_path)
    for replicate, row in study.replicates().iterrows():
        posterior = jaxgrp.infer(study.history(0, replicate))
        ahead = jaxgrp.forecast(posterior, events=2, horizon=posterior.history.ends[0] / 4)
        assert row[["wait[2]", "wait[2]_lower", "wait[2]_upper"]].tolist() == pytest.approx(
            ahead.fleet_wait.at(1)[1:], rel=0.2
        )
        assert row["wait[2]"] == pytest.approx(ahead.fleet_wait.median[1], rel=0.06)
        assert row[["count", "count_lower", "count_upper"]].tolist() == pytest.approx(
            ahead.fleet_failures[1:], abs=1, rel=0.1
        )
        chosen = row[list(posterior.weights)].astype(float).idxmax()
        assert posterior.weights[chosen] > posterior.weights[posterior.name] - 0.05


def test_a_fleets_forecast_has_the_conjugate_limits(tmp_path):
    design = {"replications": 4, "truth": RANDOM | {"horizon": 60.0, "systems": 3}, "future": {"horizon": 60.0}}
    rows = jaxgrp.run_study(design | {"estimator": {"method": "posterior", "forecast": True}}, tmp_path).replicates()
    exact = stats.nbinom.ppf([0.025, 0.975], rows.failures.to_numpy()[:, None], 0.5)
    np.testing.assert_allclose(rows[["count_lower", "count_upper"]], exact, atol=2)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"estimator": {"forecast": True}}, r"\[future\]"),
        ({"estimator": {"tests": ["as good"]}}, "Unknown test"),
        ({"estimator": {"tests": ["as old"], "bounds": {"repair": [0, 0.5]}}}, "does not apply"),
        ({"estimator": {"method": "kls", "intervals": "profile"}}, "need method"),
        ({"estimator": {"method": "posterior", "refits": 50}}, "does not apply"),
        ({"future": {"horizon": 1, "share": 1}}, "one of"),
        ({"until": {"measure": "coverage"}}, "its target"),
    ],
)
def test_options_that_make_no_sense(change, words, tmp_path):
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.run_study({"replications": 4, "truth": WORN} | change, tmp_path)
