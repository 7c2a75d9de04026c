"""The first pass against the general search, which a bound on the scale calls up alone, and against NumPy."""

import exhaustive
import numpy as np
import pytest

import jaxgrp
from jaxgrp.estimation import passes

NO_FIRST_PASS = {"scale": (1e-30, 1e30)}


def varied_gaps(rule, histories, events):
    rng = np.random.default_rng(rule)
    shape, repair = 0.5 * 8 ** rng.random(histories), np.clip(rng.uniform(-0.125, 1.125, histories), 0, 1)
    age, gaps = np.zeros(histories), []
    for _ in range(events):
        gaps.append((age**shape + rng.exponential(size=histories)) ** (1 / shape) - age)
        age = age + repair * gaps[-1] if rule == 1 else repair * (age + gaps[-1])
    return 100 * np.transpose(gaps)


@pytest.fixture
def searched(monkeypatch):
    """The members that reach the general search."""
    seen, search = [], passes._search
    monkeypatch.setattr(passes, "_search", lambda *given: seen.extend(given[2]) or search(*given))
    return seen


def assert_same(ours, general):
    assert list(ours.status) == list(general.status)
    np.testing.assert_allclose(ours.log_likelihood, general.log_likelihood, atol=1e-8)
    np.testing.assert_allclose(ours.parameters["scale"], general.parameters["scale"], rtol=1e-4)


@pytest.mark.parametrize("rule", [1, 2])
def test_it_settles_most_histories_as_the_general_search_would(rule, searched):
    gaps, model = varied_gaps(rule, 2048, 20), f"weibull/kijima{rule}"
    ours = jaxgrp.fit_batch(gaps, model)
    assert 0 < len(searched) < len(gaps) / 6 and {"converged", "on_bound"} <= set(ours.status)
    assert_same(ours, jaxgrp.fit_batch(gaps, model, bounds=NO_FIRST_PASS))
    best = [exhaustive.best_weibull(one, rule) for one in gaps[:10]]
    np.testing.assert_allclose(ours.log_likelihood[:10], best, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["lognormal/kijima1", "gamma/kijima1", "weibull/geometric"])
def test_other_families_have_a_first_pass_with_the_same_results(model, searched):
    gaps = varied_gaps(1, 256, 20)
    ours = jaxgrp.fit_batch(gaps, model)
    assert len(searched) < len(gaps) / 2
    assert_same(ours, jaxgrp.fit_batch(gaps, model, bounds=NO_FIRST_PASS))


@pytest.mark.slow
def test_ari_which_can_peak_on_either_side_of_shape_one_gets_the_general_search():
    gaps = varied_gaps(1, 256, 20)
    assert_same(jaxgrp.fit_batch(gaps, "weibull/ari1"), jaxgrp.fit_batch(gaps, "weibull/ari1", bounds=NO_FIRST_PASS))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("weibull/minimal", {}),
        ("exponential/renewal", {}),
        ("exponential/kijima1", {}),
        ("weibull/kijima1", {"fix": {"shape": 2.5}}),
        ("weibull/kijima2", {"fix": {"repair": 0.4}}),
        ("weibull/kijima1", {"bounds": {"repair": (0.1, 1.5), "shape": (1, 3)}}),
    ],
)
@pytest.mark.slow
def test_fixed_values_and_bounds(model, options):
    gaps = varied_gaps(1, 64, 20)
    general = jaxgrp.fit_batch(gaps, model, **options | {"bounds": options.get("bounds", {}) | NO_FIRST_PASS})
    assert_same(jaxgrp.fit_batch(gaps, model, **options), general)


@pytest.mark.parametrize("model", ["weibull/kijima1", "weibull/kijima2"])
def test_fleets_with_services_ends_and_late_starts(model, searched):
    truth, histories = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.5), jaxgrp.KijimaII(0.5)), []
    for seed in range(16):
        log = jaxgrp.simulate(truth, horizon=500, paths=3, service_every=170, seed=seed).to_frame()
        log.loc[log.index[(log.system == 2) & (log.event == "failure")][1], "event"] = "start"
        histories.append(jaxgrp.History.from_times(log.time, system=log.system, event=log.event))
    ours = jaxgrp.fit_batch(histories, model)
    assert len(searched) < 4 and all(history.rows.skip.any() for history in histories)
    assert_same(ours, jaxgrp.fit_batch(histories, model, bounds=NO_FIRST_PASS))


def test_only_a_member_that_runs_away_is_called_unbounded():
    gaps = varied_gaps(1, 64, 20)
    gaps[5] = 10
    assert np.flatnonzero(jaxgrp.fit_batch(gaps).status == "unbounded").tolist() == [5]


@pytest.mark.parametrize("filler", [np.nan, 0])
def test_padded_gaps_are_shorter_histories(filler):
    truth = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3))
    gaps = jaxgrp.simulate(truth, horizon=700, paths=12).gaps
    with pytest.warns(UserWarning, match="watched up to its last failure"):
        fits = jaxgrp.fit_batch(np.nan_to_num(gaps, nan=filler))
    best = [exhaustive.best_weibull(row[row > 0], 1) for row in gaps]
    assert np.isnan(gaps).any() and set(fits.status) <= {"converged", "on_bound"}
    np.testing.assert_allclose(fits.log_likelihood, best, atol=1e-3)


def test_progress_only_rises_and_ends_at_the_total():
    reports = []
    jaxgrp.fit_batch(varied_gaps(1, 2048, 20), progress=lambda *both: reports.append(both))
    assert len(reports) > 2 and reports == sorted(reports) and reports[-1] == (2048, 2048)
