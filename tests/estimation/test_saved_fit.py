import json

import numpy as np
import pytest
from common import FIXTURES, MINIMAL_VALUES, figures

import jaxgrp


def test_a_saved_fit_forecasts_and_simulates_like_the_log(command, tmp_path):
    log, saved = ["example:transformers", "--model", "weibull/mixed"], tmp_path / "fit.json"
    printed = command("fit", *log, "--intervals", "none", "--out", saved, "--json").json
    assert jaxgrp.load(saved).to_dict() == printed and [p.name for p in tmp_path.iterdir()] == ["fit.json"]
    for line in (["forecast", "--no-uncertainty"], ["simulate"]):
        line += ["--horizon", 500, "--json"]
        assert command(*line, saved).json == command(*line, *log).json
    assert "chance of no failure" in command("forecast", saved, "--mission", 100, "--no-uncertainty").out
    assert command("forecast", saved, "--model", "weibull/renewal").refused("finished fit")


def test_format_1_still_opens():
    fit = jaxgrp.load(FIXTURES / "fit-format-1.json")
    assert fit.history.to_frame().values.tolist() == [
        ["a", 2, "planned", "service"],
        ["a", 3, "start", ""],
        ["a", 5, "failure", "leak"],
        ["a", 6.5, "failure", "leak"],
        ["a", 9, "end", ""],
        ["b", 4, "end", ""],
        ["c", 1, "failure", "leak"],
        ["c", 4, "failure", "leak"],
    ]
    again = jaxgrp.fit(fit.history, fit.name, fix={"repair": 0.5})
    assert fit.parameters == pytest.approx(again.parameters) and fit.aic == pytest.approx(again.aic)
    assert fit.history.unit == "years"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 3}, "Upgrade"),
        ({"history": {}}, "it has no"),
        ({"parameters": MINIMAL_VALUES}, "edited"),
        ({"optima": 3}, "Cannot open"),
    ],
)
def test_a_damaged_fit_is_refused(change, words, tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(json.loads((FIXTURES / "fit-format-1.json").read_text()) | change))
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.load(tmp_path / "a.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.json").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(jaxgrp.InputError, match="No space"):
        jaxgrp.load(FIXTURES / "fit-format-1.json").save(tmp_path / "a.json")
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_a_fit_of_format_2_opens():
    fit = jaxgrp.load(FIXTURES / "fit-format-2.json")
    assert figures(fit.history) == (2, 4, 1, 150) and fit.history.replacements == 1
    assert np.nansum(fit.history.to_frame().cost) == 1750 and fit.history.row_counts["merged"] == 1
    assert jaxgrp.fit(fit.history, fix={"repair": 0.5}).log_likelihood == pytest.approx(fit.log_likelihood)
