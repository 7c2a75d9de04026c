import numpy as np
import pytest
from common import LINS, LOGS

import jaxgrp
from jaxgrp import History


def test_comparison_of_the_thermal_plant(command, tmp_path):
    models = [f"--model={baseline}/kijima1" for baseline in LINS["thermal_plant"]]
    text = command("compare", "example:thermal_plant", *models, "--plot", tmp_path / "a.png")
    assert all(word in text.out for word in ("AICc", "BIC", "MAE", "criteria disagree"))
    assert "ruled out a failure" in " ".join(text.out.split())
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    ranked = command("compare", "example:thermal_plant", *models, "--json").json["models"]
    assert [m["aicc"] for m in ranked] == sorted(m["aicc"] for m in ranked)
    assert ranked[0]["aicc"] == pytest.approx(2 * 503.7786 + 8 + 40 / 72, abs=1e-3)
    assert ranked[0]["bic"] == pytest.approx(2 * 503.7786 + 4 * np.log(77), abs=1e-3)
    best = command("compare", "example:thermal_plant", *models, "--json", "--rank-by", "mae").json["models"][0]
    assert (best["model"], best["parameters"]["repair"]) == ("q-weibull/kijima1", 1)


@pytest.mark.slow
def test_a_model_that_ruled_out_a_failure_is_not_the_basis(tmp_path):
    history = History.from_gaps(np.random.default_rng(3).uniform(0, 100, 30))
    comparison = jaxgrp.compare(history, ["q-exponential/renewal", "weibull/renewal"], replications=50)
    assert comparison.best.name == "q-exponential/renewal" and comparison.trusted.fit.name == "weibull/renewal"
    assert "do not act on it" in comparison.verdict()[0]
    ahead = jaxgrp.forecast(comparison.best, uncertainty=False, level=0.999)
    assert ahead.wait.upper[0, 0] > 1.1 * history.gaps.max() and any("ruled out" in note for note in ahead.notes)


@pytest.mark.slow
def test_compare_compiles_nothing_for_another_short_log(traces):
    thermal = jaxgrp.example("thermal_plant")
    compared = jaxgrp.compare(thermal)
    assert compared.summary()
    (tie,) = (words for words in compared.verdict() if "within 2 points" in words)
    assert "weibull/kijima2" in tie and "q-weibull" not in tie  # That one ruled out a failure.
    jaxgrp.compare(jaxgrp.example("angiograph"))
    traces.clear()
    for history in (jaxgrp.example("halfbeak24"), jaxgrp.read(LOGS / "fleet_gaps.csv", columns={"gap": "time"})):
        assert jaxgrp.compare(history).summary()
    assert not traces
    # It runs Kijima I on Kijima II's kernel, with the same result.
    shared = next(fit for fit in compared if fit.name == "weibull/kijima1")
    assert shared.parameters == pytest.approx(jaxgrp.fit(thermal).parameters, rel=1e-6)


@pytest.mark.parametrize(
    ("simulation", "kept", "lost"), [("expected_failures", set(), "MAE or MSE"), ("expected_times", {"mae"}, "MSE")]
)
def test_compare_says_which_criteria_a_pile_up_costs(monkeypatch, simulation, kept, lost):
    def pile_up(*_, **__):
        raise jaxgrp.PileUpError("Failures pile up.")

    monkeypatch.setattr(f"jaxgrp.inference.compare.{simulation}", pile_up)
    best = jaxgrp.compare(jaxgrp.example("angiograph"), "weibull/kijima2", backtest=False).candidates[0]
    assert set(best.criteria) == {"log_likelihood", "aicc", "bic"} | kept
    assert best.notes == (f"its simulated failures pile up, so it has no {lost}",)
