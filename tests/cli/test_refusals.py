"""Options that would otherwise give an answer to another question than the one meant."""

import pytest

import jaxgrp

LOG = "example:angiograph"
COSTS = ["--failure-cost", 10, "--service-cost", 1]
KNOWN = {"scale": 100, "shape": 2, "repair": 1}
VALUES = ["--set", "scale=100", "--set", "shape=2", "--events", 3, "--paths", 10]


@pytest.mark.parametrize("line", [["maintain", *COSTS], ["report", *COSTS], ["forecast", "--service-every", 50]])
def test_a_service_repair_in_percent(line, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = command(*line, LOG, "--model", "exponential/renewal", "--service-repair", 50)
    assert outcome.refused("--service-repair", "For 50%, give 0.5.")


@pytest.mark.parametrize("share", [-0.1, 2.5, 100, float("inf"), float("nan")])
def test_a_service_repair_out_of_range_in_python(share):
    for function in (jaxgrp.maintain, jaxgrp.forecast):
        with pytest.raises(jaxgrp.InputError, match="share of the age"):
            function(jaxgrp.example("angiograph"), service_repair=share)


def test_a_harmful_service_is_still_forecast():
    fit = jaxgrp.fit(jaxgrp.History.from_gaps([40.0, 30.0, 30.0]), fix=KNOWN)
    forecast = jaxgrp.forecast(fit, horizon=50, service_every=100, service_repair=1.5)
    # The service is due at once, and takes the age from 100 to 150.
    assert forecast.fleet_failures.mean == pytest.approx(2**2 - 1.5**2, rel=0.03)
    assert any("adds 50% to the age" in note for note in forecast.notes)


@pytest.mark.parametrize("line", [["fit", LOG], ["simulate", LOG, "--events", 3], ["simulate", *VALUES]])
def test_a_second_model(line, command):
    assert command(*line, "--model", "weibull/minimal", "--model", "weibull/renewal").refused("one model", "compare")


def test_the_same_model_twice(command):
    assert (
        command("simulate", *VALUES, *["--model", "weibull/minimal"] * 2, "--json").json["model"] == "weibull/minimal"
    )
