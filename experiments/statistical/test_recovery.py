"""Estimates from simulated histories, against the truth that made them."""

import numpy as np
import oracle
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import History


def test_a_known_answer(tmp_path):
    truth = {"model": "exponential/renewal", "scale": 10.0, "events": 20}
    study = jaxgrp.run_study({"replications": 8000, "truth": truth}, tmp_path, chunk_size=32)
    row = study.table.iloc[0]
    estimate, reach = stats.gamma(20, scale=0.5), np.exp(1.959964 / 20**0.5)
    exact = {
        "bias": 0,
        "median_bias": estimate.median() - 10,
        "rmse": estimate.std(),
        "coverage": estimate.cdf(10 * reach) - estimate.cdf(10 / reach),
    }
    for name, value in exact.items():
        assert abs(row[name] - value) < 3.5 * row[f"{name}_mcse"]
    assert row.bias_mcse == pytest.approx(estimate.std() / 8000**0.5, rel=0.05)
    assert row.median_bias_mcse == pytest.approx(0.5 / estimate.pdf(estimate.median()) / 8000**0.5, rel=0.3)
    fits = study.replicates()
    np.testing.assert_allclose(fits.scale_se, fits.scale / 20**0.5, rtol=1e-9)


def test_a_study_recovers_memory_service_and_a_covariate(tmp_path):
    truth = {
        "model": "weibull/ara2",
        "scale": 10,
        "shape": 2.5,
        "repair": {"failure": 0.6, "PM": 0.2},
        "coefficient": {"load": 0.5},
    }
    truth |= {"covariates": {"load": [0, 1]}, "service": {"every": 12, "type": "PM"}, "systems": 30, "horizon": 40}
    table = jaxgrp.run_study(
        {"replications": 32, "truth": truth, "estimator": {"repair_by_type": True}}, tmp_path
    ).table
    assert table.truth.tolist() == [10, 2.5, 0.2, 0.6, 0.5] and (table.used == 32).all()
    assert np.all(np.abs(table.bias) < 4 * table.bias_mcse) and np.all(table.coverage > 0.8)


def test_a_study_recovers_heterogeneity(tmp_path):
    model = "weibull/minimal+heterogeneity"
    truth = {"model": model, "scale": 50.0, "shape": 2.0, "heterogeneity": 0.5, "systems": 40, "horizon": 80.0}
    estimates = jaxgrp.run_study({"replications": 32, "truth": truth}, tmp_path / "study").replicates()
    assert estimates.heterogeneity.mean() == pytest.approx(0.5, abs=0.12)
    assert estimates["shape"].mean() == pytest.approx(2, abs=0.12)


def test_kls_recovers_known_parameters():
    history = History.from_gaps(oracle.weibull_gaps(0, 1, 3000, scale=1000, shape=2, repair=0.4, rule=2)[0])
    fit = jaxgrp.fit(history, "weibull/kijima2", method="kls")
    assert fit.parameters == pytest.approx({"scale": 1000, "shape": 2, "repair": 0.4}, rel=0.12)


def test_a_study_recovers_repeats_teething_and_a_season(tmp_path):
    truth = {"model": "weibull/renewal+repeats+teething+season", "scale": 150.0, "shape": 2.5, "season_cos": 0.6}
    truth |= {"season_sin": -0.3, "repeats_size": 0.4, "repeats_time": 4.0, "teething_size": 0.3, "teething_time": 8.0}
    truth |= {"systems": 30, "horizon": 730.0, "service": {"every": 200.0}, "start": "2021-01-01"}
    table = jaxgrp.run_study({"replications": 40, "truth": truth}, tmp_path).table
    assert len(table) == 8 and np.all(np.abs(table.bias) < 3.5 * table.bias_mcse)
    assert table.coverage.mean() > 0.88
