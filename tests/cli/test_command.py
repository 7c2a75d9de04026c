import numpy as np
import pytest

import jaxgrp

WORN = ["--set", "scale=100", "--set", "shape=2", "--set", "repair=1"]


def test_fit_from_standard_input(process):
    gaps = "gap\n" + "\n".join(map(str, jaxgrp.example("angiograph").gaps))
    fit = process("-m", "jaxgrp", "fit", "-", "--json", stdin=gaps).json
    assert (fit["format"], fit["model"], fit["method"], fit["status"]) == (1, "weibull/kijima1", "ml", "converged")
    assert (fit["data"]["systems"], fit["data"]["failures"]) == (1, 38)
    assert fit["parameters"] == pytest.approx({"scale": 56.321, "shape": 1.6578, "repair": 0.09699}, rel=1e-4)
    assert fit["objective"] == -fit["optima"][0]["log_likelihood"] == pytest.approx(163.068, abs=1e-3)


def test_help_does_not_import_jax(process):
    shown = process("-X", "importtime", "-m", "jaxgrp", "compare", "--help")
    imported = {line.rpartition("|")[2].strip() for line in shown.err.splitlines()}
    assert shown.code == 0 and "rank" in shown.out
    assert "typer" in imported and "jax" not in imported


def test_jaxgrp_leaves_the_settings_of_jax_alone(process):
    script = """
import os, jax
before, environment = dict(jax.config.values), dict(os.environ)
from jaxgrp import *
simulate(Model(Weibull(1, 2), Minimal()), horizon=2.0)
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
assert dict(os.environ) == environment
"""
    outcome = process("-c", script)
    assert outcome.code == 0, outcome.err


def test_simulate_writes_what_read_takes(command, tmp_path):
    result = command("simulate", *WORN, "--horizon", 300, "--paths", 2000, "--out", tmp_path / "a.csv", "--json").json
    assert abs(result["failures"]["mean"] - 9) < 4 * result["failures"]["error"]
    history = jaxgrp.read(tmp_path / "a.csv")
    assert history.systems == 2000 and history.failures == round(2000 * result["failures"]["mean"])
    np.testing.assert_allclose(history.ends, 300)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["fit", "missing.csv"], "missing.csv"),
        (["fit", "example:nothing"], "thermal_plant"),
        (["fit", "example:angiograph", "--bound", "repair=-1:1"], "negative age"),
        (["fit", "example:angiograph", "--bound", "repair=1"], "LO:HI"),
        (["fit", "example:angiograph", "--fix", "shape=two"], "not a number"),
        (["compare", "example:angiograph", "--rank-by", "luck"], "aicc"),
        (["compare", "example:angiograph", "--plot", "a.txt"], ".png"),
        (["simulate", *WORN], "horizon"),
        (["simulate", "--set", "scale=1", "--horizon", "1"], "shape and repair"),
        (
            [
                "simulate",
                "--model=weibull/kijima2",
                "--set=scale=1",
                "--set=shape=3",
                "--set=repair=2",
                "--horizon=100",
            ],
            "pile up",
        ),
    ],
)
def test_bad_input_exits_2_with_the_cause(command, arguments, words):
    assert command(*arguments).refused(words)


def test_labels_stay_text_and_the_input_stays_whole(on_log, tmp_path):
    text = "system,gap ($\\bad{$)\n" + "".join(f"{s},{g}\n" for s in ("[bold]x[/]", "\x1b[2Jy") for g in (3, 9, 4, 1))
    shown = on_log(text, "--horizon", 5, "--no-uncertainty", name="forecast")
    assert "[bold]x[/]" in shown.out and "\x1b" not in shown.out + shown.err
    assert on_log(text, "--plot", tmp_path / "a.svg").code == 0
    (tmp_path / "alias.json").symlink_to(tmp_path / "log.csv")
    assert on_log(text, "--out", tmp_path / "alias.json").refused("is the input")
    assert (tmp_path / "log.csv").read_text() == text
