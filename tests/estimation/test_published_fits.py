"""Fits of real logs, against the values that others found."""

import oracle
import pytest
from common import THESIS_BEST

import jaxgrp

RULES = ("renewal", "minimal", "kijima1", "kijima2", "mixed")
WIDE = {"repair": (0, 1.5)}


@pytest.mark.parametrize(
    ("file", "rule", "estimates", "log_likelihood"),
    [
        ("truck_data.txt", "kijima1", (4.940917, 1.329130, 0.024155), -304.703947),
        ("truck_data.txt", "kijima2", (7.594134, 1.806385, 0.598368), -300.316455),
        ("ValveSeat.txt", "kijima1", (570.7745, 1.400618, 1), -334.001048),
        ("ValveSeat.txt", "kijima2", (570.7745, 1.400618, 1), -334.001048),
    ],
)
def test_field_data_as_their_owners_saved_them(command, field, file, rule, estimates, log_likelihood):
    outcome = command("fit", field / file, "--model", f"weibull/{rule}", "--json")
    assert list(outcome.json["parameters"].values()) == pytest.approx(estimates, rel=1e-6, abs=1e-6)
    assert outcome.json["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)
    if file == "ValveSeat.txt":
        assert (outcome.json["status"], outcome.json["data"]["failures"]) == ("on_bound", 46)
        assert "repair above 1" in outcome.err and "--bound repair=0:1.5" in outcome.err


@pytest.mark.parametrize(
    ("rule", "estimates", "log_likelihood"),
    [
        ("kijima1", (16040.8, 2.66272, 0.45631, 0.10645), -2110.964927),
        ("kijima2", (16240.2, 2.64968, 0.52375, 0.16978), -2112.409089),
    ],
)
def test_offroad_engines(command, field, rule, estimates, log_likelihood):
    fit = command(
        "fit",
        field / "offroad_engines.csv",
        f"--model=weibull/{rule}",
        "--repair-by-type",
        "--intervals=none",
        "--json",
    ).json
    assert fit["parameters"] == pytest.approx(
        dict(zip(["scale", "shape", "repair[failure]", "repair[PM]"], estimates, strict=True)), rel=1e-4
    )
    assert fit["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)


@pytest.mark.parametrize("data", THESIS_BEST)
@pytest.mark.parametrize("rule", RULES)
def test_the_fifteen_fits(data, rule):
    fit = jaxgrp.fit(jaxgrp.example(data), f"weibull/{rule}", bounds=WIDE)
    assert fit.log_likelihood == pytest.approx(THESIS_BEST[data][RULES.index(rule)], abs=1e-3)
    p, history = fit.parameters, fit.history
    mix = [p.get(f"mix[{history.types[t]}]", int(rule != "kijima2")) for t in history.rows.type]
    exact = oracle.log_likelihood(
        history.gaps, p.get("repair", int(rule == "minimal")), mix, scale=p["scale"], shape=p["shape"]
    )
    assert fit.log_likelihood == pytest.approx(float(exact), abs=1e-9)
