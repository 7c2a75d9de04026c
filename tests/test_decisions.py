import html
import os
import re
import shutil
import subprocess

import numpy as np
import oracle
import pytest
from scipy import integrate, optimize, stats

import jaxgrp
from jaxgrp import History
from jaxgrp.inference.backtest import backtest
from jaxgrp.inference.bootstrap import resample
from jaxgrp.inference.trend import trend_tests

THERMAL, ANGIOGRAPH = jaxgrp.example("thermal_plant"), jaxgrp.example("angiograph")
FLEET = History.from_times([[3, 9, 14], [5], [], [2, 9, 11, 12.5], [7, 15]], end=[16, 8, 10, 12.5, 20])


def test_profile_limits_lie_on_the_chi_square_cutoff():
    fit = jaxgrp.fit(ANGIOGRAPH)
    limits, gaps = fit.intervals(), ANGIOGRAPH.gaps

    def minus_log_likelihood(p):
        age = p[2] * (np.cumsum(gaps) - gaps) / p[0]
        end = age + gaps / p[0]
        return -np.sum(np.log(p[1] / p[0]) + (p[1] - 1) * np.log(end) - end ** p[1] + age ** p[1])

    for position, name in enumerate(("scale", "shape")):
        for value in (limits[name].lower, limits[name].upper):
            box = [(5, 500), (0.3, 5), (0, 1)]
            box[position] = (value, value)
            best = optimize.differential_evolution(minus_log_likelihood, box, seed=0, tol=1e-9, popsize=30)
            assert 2 * (fit.log_likelihood + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)
    assert limits["repair"].upper == 1 and "1*" in fit.summary() and "<table>" in fit._repr_html_()


def test_a_profile_interval_can_come_in_pieces():
    interval = jaxgrp.fit(THERMAL).intervals(level=0.999)["repair"]
    assert len(interval.pieces) == 2 and 5e-6 in interval and 0.5 in interval and 0.02 not in interval


def test_the_bootstrap_of_an_exponential_scale():
    fit = jaxgrp.fit(THERMAL, "exponential/renewal")
    mean = fit.parameters["scale"]
    limits = fit.intervals("bootstrap", refits=4000)["scale"]
    assert [limits.lower, limits.upper] == pytest.approx(stats.gamma.interval(0.95, 77, scale=mean / 77), rel=0.015)
    assert fit.intervals("wald")["scale"].upper == pytest.approx(mean * np.exp(1.959964 / 77**0.5))
    with_error, without = (jaxgrp.forecast(fit, horizon=20 * mean, uncertainty=u).fleet_failures for u in (True, False))
    assert [without.lower, without.upper] == list(stats.poisson.interval(0.95, 20))
    assert with_error.upper > without.upper


def test_the_bootstrap_keeps_the_observation_scheme(x64):
    events = ["planned", "start", "failure", "end", "failure", "failure"]
    history = History.from_times([2, 3, 5, 9, 1, 4], system=list("aaaabb"), event=events)
    fit = jaxgrp.fit(history, fix={"scale": 3, "shape": 2, "repair": 1})
    spans = resample(fit, fit.vector, 2000, 0, lambda refit, spans, layout: spans)
    first, ends = np.cumsum(spans.first, axis=1) == 1, spans.elapsed + spans.gap
    assert np.all(np.sum(spans.failed & ~first, axis=1) == 2) and np.all(ends[spans.failed & first] > 3)
    np.testing.assert_allclose([ends[spans.kind == 1], ends[spans.kind == 2]], [[2] * 2000, [9] * 2000])
    assert np.sum(spans.failed & first, axis=1).mean() == pytest.approx(8, abs=0.25)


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


def test_trend_and_mean_cumulative_function_agree_with_surpyval():
    # Values from SurPyval 0.30: laplace, mil_hdbk_189c and NonParametricCounting.
    one = [(t.statistic, t.p_value) for t in trend_tests(THERMAL)]
    np.testing.assert_allclose(
        one, [(2.32238787043318, 0.020212059890386956), (127.86548956146461, 0.15377346718608242)], rtol=1e-9
    )
    fleet = History.from_times([[3, 9, 14], [5], [2, 9, 11, 12], [7, 15]], end=[16, 8, 12.5, 20])
    np.testing.assert_allclose(
        [(t.statistic, t.p_value) for t in trend_tests(fleet)],
        [(1.0208287180518916, 0.307335595798082), (13.040241388092873, 0.248698402024124)],
        rtol=1e-9,
    )
    curve = jaxgrp.mean_cumulative(FLEET)
    np.testing.assert_allclose(
        [curve.mean[-1], curve.error[-1] ** 2, curve.lower[4], curve.upper[4]],
        [2.966666666666667, 0.5519074074074075, 0.7328995489752131, 2.305909455617848],
        rtol=1e-9,
    )


def test_the_robust_variance_against_its_definition_with_late_starts():
    rng = np.random.default_rng(0)
    starts, ends = rng.integers(1, 10, 12), rng.integers(12, 30, 12)
    failures = [np.unique(rng.integers(a + 1, b + 1, 3)) for a, b in zip(starts, ends, strict=True)]
    rows = [[a, *f] for a, f in zip(starts, failures, strict=True)]
    curve = jaxgrp.mean_cumulative(
        History.from_times(rows, event=[["start"] + ["failure"] * len(f) for f in failures], end=ends)
    )
    failed = np.array([np.isin(curve.times, f) for f in failures])
    at_risk = (starts[:, None] < curve.times) & (curve.times <= ends[:, None])
    rate = failed.sum(axis=0) / at_risk.sum(axis=0)
    residuals = np.cumsum(at_risk * (failed - rate) / at_risk.sum(axis=0), axis=1)
    np.testing.assert_allclose(
        [curve.mean, curve.error**2], [np.cumsum(rate), np.sum(residuals**2, axis=0)], atol=1e-12
    )


def test_the_backtest_scores_each_gap_from_its_past_alone():
    gaps = ANGIOGRAPH.gaps
    truth = [stats.expon.logpdf(gaps[k], scale=gaps[:k].mean()) for k in range(12, 38)]
    np.testing.assert_allclose(backtest(jaxgrp.fit(ANGIOGRAPH, "exponential/renewal")), truth, rtol=1e-8)
    worn = History.from_gaps(oracle.weibull_gaps(0, 1, 90, shape=3.0, repair=0.2)[0])
    result = jaxgrp.compare(worn, ["exponential/renewal", "weibull/kijima1"], rank_by="backtest")
    assert result.best.name == "weibull/kijima1" and "Out of sample, weibull/kijima1" in result.summary()


def known(repair, shape=2.5):
    return jaxgrp.fit(ANGIOGRAPH, fix={"scale": 100, "shape": shape, "repair": repair})


@pytest.mark.parametrize(("shape", "cost"), [(2.5, 5.0), (1.4, 0.5)])
def test_minimal_repair_with_periodic_replacement(shape, cost):
    advice = jaxgrp.maintain(known(1, shape), failure_cost=1, replacement_cost=cost)
    age = 100 * (cost / (shape - 1)) ** (1 / shape)
    assert advice.replacement_age == pytest.approx(age, rel=0.015)
    assert advice.cost_rate == pytest.approx(shape * cost / (shape - 1) / age, rel=1e-4)


@pytest.mark.parametrize("action", [{"replacement_cost": 1}, {"service_cost": 1, "service_repair": 0}])
def test_classic_age_replacement(action):
    life = stats.weibull_min(2.5, scale=100)
    best = optimize.minimize_scalar(
        lambda t: (life.sf(t) + 8 * life.cdf(t)) / integrate.quad(life.sf, 0, t)[0], bounds=(5, 200)
    )
    advice = jaxgrp.maintain(known(0), failure_cost=8, **action)
    assert (advice.replacement_age or advice.service_interval) == pytest.approx(best.x, rel=0.04)
    assert advice.cost_rate == pytest.approx(best.fun, rel=0.005)
    assert abs(advice.saving - (1 - best.fun * life.mean() / 8)) < 4 * advice.saving_error


def test_imperfect_service_against_its_closed_form():
    advice = jaxgrp.maintain(known(1, 2), failure_cost=1, service_cost=0.3, service_repair=0.5, horizon=1500)
    # The age settles between T and 2 T, so the cost rate tends to (3 T**2 / 100**2 + 0.3) / T.
    assert advice.service_interval == pytest.approx(1000**0.5, rel=0.1) and not advice.repairs_restart_service
    assert advice.cost_rate == pytest.approx(0.6 / 1000**0.5, rel=0.05)


def test_maintain_says_when_nothing_pays_and_asks_what_it_cannot_know(command, tmp_path):
    costs = ["maintain", "example:thermal_plant", "--model=weibull/renewal", "--failure-cost", 10, "--service-cost", 1]
    assert command(*costs).refused("no planned events", "--service-repair")
    shown = command(*costs, "--service-repair", 0.2, "--replacement-cost", 20, "--plot", tmp_path / "costs.png")
    assert "run to failure" in shown.out and "95%" in shown.out and (tmp_path / "costs.png").exists()


def opened(page, tmp_path):
    browser = os.environ.get("JAXGRP_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no Chromium on the PATH; set JAXGRP_BROWSER")
    flags = "--headless --disable-gpu --disable-quic --no-first-run "
    flags += "--disable-background-networking --disable-component-update --disable-sync"
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    line = [browser, *flags.split(), *root, f"--user-data-dir={tmp_path / 'browser'}", "--dump-dom", page.as_uri()]
    own_allocator = os.environ | {"LD_PRELOAD": ""}
    return subprocess.run(line, capture_output=True, text=True, check=True, timeout=120, env=own_allocator).stdout


def test_the_report_in_a_browser(command, tmp_path):
    evil = "<script>document.title='x'</script>"
    rows = "".join(
        f"{name},{gap}\n" for name, gaps in ((evil, THERMAL.gaps[:40]), ("$b$", THERMAL.gaps[40:])) for gap in gaps
    )
    (tmp_path / "log.csv").write_text("system,gap (<b>h)\n" + rows)
    outcome = command(
        "report", tmp_path / "log.csv", "--model", "weibull/kijima1", "--out", tmp_path / "a.html", "--title", evil
    )
    assert outcome.code == 0 and "wearing out" in outcome.out
    page = opened(tmp_path / "a.html", tmp_path)
    assert re.findall("<h2>(.*?)</h2>", page) == ["The evidence", "Appendix for the statistician"]
    sections = "What to do,Systems that,Why,How far,Forecast,Each system,Left out,The data,Model ranking,Parameters,"
    sections = (sections + "Observed,Hazard,Repair profile,Checks,Caveats").split(",")
    assert all(found.startswith(name) for found, name in zip(re.findall("<h3>(.*?)</h3>", page), sections, strict=True))
    assert "<script" not in page and "<b>" not in page and f"<title>{html.escape(evil, quote=False)}</title>" in page
    assert [source[:5] for source in re.findall(r'(?:src|href)="(.*?)"', page)] == ["data:"] * 8


def test_the_report_of_a_degenerate_fit_concludes_nothing(tmp_path):
    conclusions = jaxgrp.write_report(jaxgrp.fit(History.from_gaps([100] * 5)), tmp_path / "a.html")
    assert len(conclusions) == 1 and "no finite maximum" in conclusions[0]
    assert "Forecast" not in (tmp_path / "a.html").read_text()


def test_a_plot_takes_and_returns_axes():
    from matplotlib.figure import Figure

    ax, fit = Figure().add_subplot(), known(0.5)
    assert jaxgrp.plots.virtual_age(fit, ax) is ax
    assert ax.lines[0].get_xydata()[:4].tolist() == [[0, 0], [24, 24], [24, 12], [47, 35]]
    ages, values = jaxgrp.plots.hazard(fit).lines[0].get_data()
    np.testing.assert_allclose(values, 0.025 * (ages / 100) ** 1.5)
