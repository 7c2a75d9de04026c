"""Goodness of fit and backtests."""

import numpy as np
import oracle
import pytest
from common import ANGIOGRAPH, THERMAL
from scipy import stats

import jaxgrp
from jaxgrp import History
from jaxgrp.inference import backtest


def test_checks_agree_with_scipy_on_a_renewal_process():
    checks = jaxgrp.check(jaxgrp.fit(THERMAL, "exponential/renewal"))
    scaled = THERMAL.gaps / THERMAL.gaps.mean()
    np.testing.assert_allclose(checks.residuals, scaled, rtol=1e-9)
    assert checks.tests["Cramér-von Mises"].statistic == pytest.approx(stats.cramervonmises(scaled, "expon").statistic)
    theirs = stats.goodness_of_fit(stats.expon, THERMAL.gaps, known_params={"loc": 0}, rng=0)
    assert checks.tests["Anderson-Darling"].statistic == pytest.approx(theirs.statistic)
    assert checks.tests["Anderson-Darling"].p_value == pytest.approx(theirs.pvalue, abs=0.006)
    checks = jaxgrp.check(jaxgrp.fit(THERMAL))
    assert checks.tests["As new"].statistic == pytest.approx(2 * (504.9485 - 504.9051), abs=1e-3)
    assert [checks.rejects(name) for name in ("Anderson-Darling", "As new", "As old")] == [False, False, True]


def test_the_backtest_scores_each_gap_from_its_past_alone():
    gaps = ANGIOGRAPH.gaps
    truth = [stats.expon.logpdf(gaps[k], scale=gaps[:k].mean()) for k in range(12, 38)]
    np.testing.assert_allclose(backtest.backtest(jaxgrp.fit(ANGIOGRAPH, "exponential/renewal")), truth, rtol=1e-8)
    worn = History.from_gaps(oracle.weibull_gaps(0, 1, 90, shape=3.0, repair=0.2)[0])
    result = jaxgrp.compare(worn, ["exponential/renewal", "weibull/kijima1"], rank_by="backtest")
    assert result.best.name == "weibull/kijima1" and "Out of sample, weibull/kijima1" in result.summary()


def test_a_backtest_that_climbs_scores_as_one_that_searches(monkeypatch):
    fit = jaxgrp.fit(jaxgrp.example("thermal_plant"), "q-exponential/kijima1")
    climbed = backtest.backtest(fit)
    monkeypatch.setattr(backtest, "_GROWTH_BETWEEN_SEARCHES", 1 + 1e-9)
    np.testing.assert_allclose(climbed, backtest.backtest(fit), atol=1e-4)
