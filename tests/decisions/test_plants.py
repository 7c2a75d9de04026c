"""Made-up plants whose truth is known, through the commands with their defaults.

Unless a test says otherwise, repairs are minimal, a yearly service renews, and the baseline is Weibull (330 days, 2.4).
"""

import pytest
from common import FIXTURES

PERIOD = ("--start", "2021-01-01", "--end", "2026-01-01")


class Plant:
    def __init__(self, command, saved, name, options):
        self.command, self.saved = command, saved
        self.posterior = command("infer", FIXTURES / "plants" / f"{name}.csv", *options, "--out", saved, "--json").json
        self.verdicts = self.posterior["verdicts"]
        self.yes = {question for question, verdict in self.verdicts.items() if verdict["answer"] == "yes"}

    def failures(self, horizon=365):
        return self.command("forecast", self.saved, "--horizon", horizon, "--paths", 4000, "--json").json["fleet"][
            "failures"
        ]

    def advice(self, *options):
        return self.command("maintain", self.saved, *options, "--json").json


@pytest.fixture
def plant(command, tmp_path):
    return lambda name, *options: Plant(command, tmp_path / "saved.json", name, options)


def replaces_none(advice):
    return advice["run_to_failure"] and all(system["at_next_failure"] == "repair" for system in advice["systems"])


def test_old_pumps_keep_their_service(plant):
    pumps = plant("old_pumps", *PERIOD)
    assert pumps.yes == {"wear", "service_helps"}
    assert all(system["chance_worse"] < 0.95 for system in pumps.posterior["systems"])
    assert pumps.failures()["mean"] == pytest.approx(25, rel=0.15)
    assert pumps.advice()["service_interval"] == pytest.approx(199, rel=0.15)


@pytest.mark.slow
def test_old_pumps_that_do_not_wear_are_not_replaced(plant):
    pumps = plant("old_pumps_no_wear", *PERIOD)
    assert not pumps.yes and replaces_none(pumps.advice("--replacement-cost", 40_000))
    failures = pumps.failures()  # The log's last year was a quiet one, with 18.
    assert failures["lower"] < 30 < failures["upper"] and failures["median"] == pytest.approx(30, rel=0.2)


def test_rework_does_not_hide_wear(plant):
    pumps = plant("rework_and_teething", *PERIOD)
    assert pumps.yes == {"wear", "service_helps", "repeats", "teething"}
    assert "one repair in four" in pumps.verdicts["repeats"]["sentence"]
    assert pumps.advice()["service_interval"] == pytest.approx(183, rel=0.15)


def test_calls_about_one_fault_do_not_hide_wear(plant):
    lifts = plant("repeat_calls")
    assert lifts.yes == {"wear", "repairs_help", "repeats"}
    assert lifts.posterior["intervals"]["shape"]["lower"] < 3 < lifts.posterior["intervals"]["shape"]["upper"]


def test_a_season_is_not_taken_for_wear(plant):
    chillers = plant("chillers", "--end", "2025-09-01")
    assert chillers.yes == {"season"} and "as fast in July as in January" in chillers.verdicts["season"]["sentence"]
    advice = chillers.advice()
    assert (
        advice["run_to_failure"]
        if chillers.verdicts["service_helps"]["answer"] == "no"
        else advice["service_interval"] == 730
    )


@pytest.mark.slow
def test_a_winter_is_forecast(plant):
    assert plant("winter_breaks").failures(90)["mean"] == pytest.approx(25.5, rel=0.15)


@pytest.mark.slow
def test_a_better_supplier(plant):
    pumps = plant("better_supplier", *PERIOD)
    assert pumps.yes == {"wear", "service_helps", "changed"}
    assert pumps.failures()["mean"] == pytest.approx(15, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "answer"), [("better_supplier", "Yes"), ("worse_supplier", "No")])
def test_a_change_at_a_given_date_is_judged(plant, name, answer):
    pumps = plant(name, *PERIOD, "--fix", "change_year=2023.5")
    assert f"Did the change work? {answer}:" in pumps.verdicts["changed"]["sentence"]


def test_a_worse_supplier_is_not_taken_for_wear(plant):
    pumps = plant("worse_supplier", *PERIOD)
    assert pumps.yes == {"changed"} and replaces_none(pumps.advice("--replacement-cost", 25_000))
    limits = pumps.posterior["intervals"]
    assert limits["change_year"]["lower"] < 2023.5 < limits["change_year"]["upper"]
    assert pumps.failures()["mean"] == pytest.approx(61, rel=0.15)


def test_machines_are_serviced_by_their_running_hours(plant):
    machines = plant("running_hours", *PERIOD, "--column", "date=Date", "--column", "meter=Meter Hours")
    assert machines.yes == {"wear", "service_helps"}
    assert machines.failures()["mean"] == pytest.approx(21, rel=0.15)
    advice = machines.advice()
    assert advice["service_meter_interval"] == pytest.approx(2900, rel=0.15)
    days = sorted(system["service_interval"] for system in advice["systems"])
    assert days[0] == pytest.approx(2900 / 24 / 0.95, rel=0.15) and days[-1] == pytest.approx(2900 / 24 / 0.1, rel=0.15)


@pytest.mark.slow
def test_a_growing_fleet(plant):
    fleet = plant("growing_fleet", "--end", "2026-01-01")
    assert fleet.yes == {"wear", "service_helps"}
    assert fleet.failures()["mean"] == pytest.approx(59, rel=0.2)
    assert fleet.advice("--service-type", "Overhaul")["service_interval"] == pytest.approx(365, rel=0.15)


def test_sharp_wear(plant):
    advice = plant("sharp_wear").advice("--failure-cost", 6000, "--service-cost", 1000, "--service-repair", 0)
    assert advice["service_interval"] == pytest.approx(71, rel=0.1) and advice["cost_rate"] < 17


@pytest.mark.slow
def test_services_with_no_cost_are_not_taken_as_free(command):
    forecast = command("forecast", FIXTURES / "plants" / "services_without_cost.csv", "--horizon", 365, "--json").json
    assert forecast["fleet"]["cost_leaves_out"] == ["planned"]
