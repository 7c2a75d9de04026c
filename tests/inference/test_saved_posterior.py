import json

import pytest
from common import FIXTURES

import jaxgrp


def test_a_saved_posterior_forecasts_like_the_log(command, tmp_path):
    log, saved = FIXTURES / "logs" / "overhauled.csv", tmp_path / "posterior.json"
    printed = command("infer", log, "--out", saved, "--plot", tmp_path / "hazard.png", "--json").json
    assert jaxgrp.load(saved).to_dict() == printed == command("infer", saved, "--json").json
    line = ["forecast", "--horizon", 365, "--json"]
    assert command(*line, saved).json == command(*line, log).json
    assert command("simulate", saved, "--horizon", 5).refused("is a posterior")
    assert command(*line, saved, "--model", "weibull/renewal").refused("finished posterior")


@pytest.mark.parametrize("line", ["forecast --horizon 365", "maintain --failure-cost 6000 --service-cost 2500"])
def test_every_model_that_a_command_names_is_weighed(command, tmp_path, line):
    log, saved = FIXTURES / "logs" / "overhauled.csv", tmp_path / "posterior.json"
    models = ["--model", "weibull/kijima2", "--model", "exponential/renewal"]
    assert command("infer", log, *models, "--out", saved).code == 0
    assert command(*line.split(), log, *models, "--json").json == command(*line.split(), saved, "--json").json
    assert command(*line.split(), log, *models, "--method", "kls").refused("apply to one model", "names 2")


def test_format_1_opens():
    posterior = jaxgrp.load(FIXTURES / "posterior-format-1.json")
    assert (posterior.history.failures, posterior.history.planned, len(posterior.draws)) == (62, 36, 4096)
    assert posterior.name == "weibull/kijima2" and posterior.verdicts["service_helps"].answer == "yes"
    assert jaxgrp.forecast(posterior, horizon=365).fleet_failures.mean == pytest.approx(15.3, rel=0.1)


def test_format_2_opens():
    posterior = jaxgrp.load(FIXTURES / "posterior-format-2.json")
    assert set(posterior.weights) == {"smooth", "weibull/renewal (shape=1.5)"} and posterior.seed == 3
    assert len(posterior.draws) == 4096 and "bends[4]" in posterior.intervals(model="smooth")
    assert posterior.hazards([100.0]).mean() == pytest.approx(1 / 162, rel=0.3)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda stored: stored.update(format=3), "Upgrade"),
        (lambda stored: stored["models"][0].update(weight=0.5), "edited"),
        (lambda stored: stored["models"][0]["parameters"].update(shape=1), "edited"),
        (lambda stored: stored["models"][0]["draws"].pop("shape"), "it has no"),
    ],
)
def test_a_damaged_posterior_is_refused(change, words, tmp_path):
    stored = json.loads((FIXTURES / "posterior-format-1.json").read_text())
    change(stored)
    (tmp_path / "a.json").write_text(json.dumps(stored))
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.load(tmp_path / "a.json")
