"""Logs with too little data, no finite maximum or an unidentified parameter."""

import numpy as np
import pytest
from common import column
from scipy import optimize

import jaxgrp
from jaxgrp import History


def test_the_end_matters():
    plain, tied, late = (jaxgrp.fit(History.from_times([10, 30, 45], end=end)) for end in (None, 45, 500))
    assert tied.parameters == plain.parameters and late.parameters["shape"] < 1 < plain.parameters["shape"]


@pytest.mark.parametrize(
    "text",
    [
        column("gap", [100] * 5),
        column("gap", [100, 50, 25, 12.5]),
        "system,time,event\na,90,failure\nb,40,end\nc,70,end",
    ],
)
def test_no_finite_maximum(on_log, text):
    outcome = on_log(text, "--json")
    assert outcome.json["status"] == "unbounded" and "no finite maximum" in outcome.err
    assert on_log(text, "--model", "weibull/kijima1", name="forecast").refused("no finite maximum")


def test_regular_gaps_with_a_finite_maximum_are_only_on_the_bound():
    fit = jaxgrp.fit(History.from_gaps([100, 101, 99, 100.5, 98.5, 102, 100]), "weibull/renewal")
    assert (fit.status, fit.parameters["shape"]) == ("on_bound", 50)


@pytest.mark.parametrize(
    ("text", "arguments"),
    [
        (column("gap", [12, 95, 31, 160, 7, 55]), ["--fix", "shape=1"]),
        (column("gap", [12, 95, 31, 160, 7, 55]), ["--model", "exponential/kijima1"]),
        ("system,time,event\na,9,failure\nb,4,failure\nc,7,end\nd,2,failure\ne,12,failure", []),
    ],
)
def test_repair_is_unidentified(on_log, text, arguments):
    assert on_log(text, *arguments, "--json").json["status"] == "unidentified"
    shown = on_log(text, *arguments)
    assert "repair is unidentified" in shown.err and "nan" not in (shown.out + shown.err).lower()


def test_one_failing_system_among_four_thousand():
    fit = jaxgrp.fit(History.from_times([[1, 2, 4]] + [[]] * 4000, end=1370))

    def minus_profile(p):
        age = p[1] * np.array([0, 1, 2, 4])
        end = age + np.array([1, 1, 2, 1366])
        total = np.sum(end ** p[0] - age ** p[0]) + 4000 * 1370 ** p[0]
        return 3 - 3 * np.log(3 * p[0] / total) - (p[0] - 1) * np.log(end[:3]).sum()

    best = optimize.differential_evolution(minus_profile, [(0.05, 5), (0, 1)], seed=0, tol=1e-12)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4) and any("rough" in note for note in fit.notes)


def test_the_seed_does_not_matter():
    history = History.from_gaps([1, 900, 10, 3, 1000, 100, 2, 40])
    assert len({jaxgrp.fit(history, seed=seed).log_likelihood for seed in range(20)}) == 1


def test_too_little_data(on_log):
    assert on_log("time,event\n50,end").refused("no failures") and on_log("time,event\n50,end", name="compare").refused(
        "no failures"
    )
    assert on_log(column("gap", [3, 8])).refused("Too few", "simpler model")
    compared = on_log(column("gap", [3, 8]), "--json", name="compare")
    assert {m["model"] for m in compared.json["models"]} == {
        "exponential/renewal",
        "weibull/renewal",
        "weibull/minimal",
    }
    assert "weibull/kijima1 was left out" in compared.err
