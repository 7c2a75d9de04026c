"""Thresholds in the advice, against a simulator that shares no code with jaxgrp."""

import numpy as np
import pandas as pd
import pytest
from common import ANGIOGRAPH
from policy_oracle import simulated

import jaxgrp
from jaxgrp.policies import AtAge, AtFailure

LIFE, SHAPE, REPAIR = 1000, 4.0, 0.5


def advice_for(history=ANGIOGRAPH, repair=REPAIR, **options):
    fit = jaxgrp.fit(history, "weibull/kijima2", fix={"scale": 100, "shape": SHAPE, "repair": repair})
    return jaxgrp.maintain(fit, failure_cost=1, service_cost=0.8, service_repair=0, horizon=LIFE, **options)


def true_rate(policy, setting):
    """In the long run, which is what is costed where a service renews."""
    truth = {"scale": 100, "shape": SHAPE, "repair": REPAIR, "service": 0, "prices": (1, 0.8), "setting": setting}
    early, late = (simulated(policy, 40_000, horizon=life, **truth)[0].mean() for life in (500, 2000))
    return (late - early) / 1500


def test_a_threshold_that_saves_is_advised_and_the_plain_plan_stays_whole():
    advice = advice_for()
    threshold = advice.threshold
    assert isinstance(threshold.policy, AtAge) and threshold.saving > 0.03
    cost = true_rate("age", float(threshold.policy.age))
    assert threshold.cost_rate == pytest.approx(cost, rel=0.02)
    assert cost < 1.01 * min(true_rate("age", age) for age in (65, 72, 79, 86, 95))
    plain = "restarting" if advice.repairs_restart_service else "periodic"
    assert advice.cost_rate == pytest.approx(true_rate(plain, advice.service_interval), rel=0.02)
    assert advice.verdict()[0].startswith("Advice: service whenever the virtual age reaches")
    assert advice.verdict()[0].endswith("in the long run.")
    assert advice.to_dict()["threshold"]["age"] == threshold.policy.age

    (by_count,) = (one for one in advice.candidates if isinstance(one.policy, AtFailure))
    by_count_rate = advice.cost_rate * (1 - by_count.saving)
    assert by_count_rate == pytest.approx(true_rate("failure", by_count.policy.count), rel=0.02)


def test_plans_that_renew_and_plans_that_do_not_are_costed_alike():
    """Over so short a life, running to failure would beat every long-run rate by its first years alone."""
    truth = {"scale": 100, "shape": 6.0, "repair": REPAIR}
    fit = jaxgrp.fit(ANGIOGRAPH, "weibull/kijima2", fix=truth)
    advice = jaxgrp.maintain(fit, failure_cost=1, service_cost=1.3, service_repair=0, horizon=500)

    def over_the_life(policy, setting):
        costs = simulated(policy, 40_000, horizon=500, service=0, prices=(1, 1.3), setting=setting, **truth)[0]
        return costs.mean() / 500

    assert "over a life of 500" in advice.verdict()[0]
    assert advice.threshold.cost_rate == pytest.approx(over_the_life("age", advice.threshold.policy.age), rel=0.01)
    assert advice.run_to_failure_rate == pytest.approx(over_the_life("periodic", 1000), rel=0.01)
    assert advice.to_dict()["fleet_cost"]["advised"] == advice.money(advice.threshold.cost_rate)


@pytest.mark.parametrize("repair", [0, 1])
def test_a_threshold_that_is_an_interval_in_disguise_is_not_advised(repair):
    advice = advice_for(repair=repair)
    by_age = next(one for one in advice.candidates if isinstance(one.policy, AtAge))
    assert advice.threshold is None and abs(by_age.saving) < 0.015
    assert "threshold_due" not in advice.to_frame()


def test_each_system_is_due_when_its_virtual_age_reaches_the_threshold():
    history = jaxgrp.History.from_times([[40, 70], [10], []], end=[80, 30, 200])
    advice = advice_for(history)
    ages = np.array([REPAIR * (REPAIR * 40 + 30) + 10, REPAIR * 10 + 20, 200])
    due = np.maximum(advice.threshold.policy.age - ages, 0)
    assert advice.to_frame().threshold_due.to_numpy() == pytest.approx(due)


@pytest.mark.slow
def test_the_report_and_the_workbook_follow_an_advised_threshold(command, tmp_path):
    truth = jaxgrp.Model(jaxgrp.Weibull(300.0, 6.0), jaxgrp.KijimaII({"failure": REPAIR, "PM": 0.0}))
    paths = jaxgrp.simulate(truth, horizon=1825, paths=40, service_every=730, service_type="PM")
    paths.to_frame().to_csv(log := tmp_path / "log.csv", index=False)
    options = ("--unit", "days", "--failure-cost", 3000, "--service-cost", 3300, "--out", tmp_path / "report.html")
    report = command("report", log, *options, "--workbook", tmp_path / "plan.xlsx", "--json").json
    assert "whenever the virtual age reaches" in report["conclusions"][0]
    sheets = pd.read_excel(tmp_path / "plan.xlsx", sheet_name=None, engine="openpyxl")
    assert "virtual age" in sheets["Summary"].Advice[0]
    assert sheets["Summary"]["Failures, advised"][0] < sheets["Summary"]["Failures, present"][0]
    assert sheets["Notes"].Notes.str.contains("only the next one is listed").any()
    due = {one["system"]: one["threshold_due"] for one in report["advice"]["systems"]}
    listed = sheets["Jobs due"].set_index("System")["Days from now"]
    assert {str(system): wait for system, wait in listed.items()} == pytest.approx(due)
