"""Advice, against closed forms and on logs whose truth is known."""

import pytest
from common import LOGS, OVERHAULED, known_fit
from plants import HELD
from scipy import integrate, optimize, stats

import jaxgrp
from jaxgrp import History

COSTS = ["--failure-cost", 6000, "--service-cost", 2500]


def flat(text):
    return " ".join(text.split())


def test_an_overhaul_that_works_is_advised_more_often(command):
    advice = command("maintain", OVERHAULED, *COSTS, "--json").json
    interval, present = advice["service_interval"], advice["present_practice"]
    assert (6000 * (interval / 330) ** 2.4 + 2500) / interval < 1.02 * 21.5
    assert advice["good_intervals"][0] < 199 < advice["good_intervals"][1] and advice["chance_of_saving"] > 0.95
    assert present["service"]["every"] == 365 and advice["horizon"] == 1460 and not advice["depends_on_horizon"]
    assert present["cost_rate"] == pytest.approx(HELD["Overhaul"].cost_rate(365), rel=0.05)
    assert advice["model"] == "weibull/kijima2" and "repair[PM]" in advice["parameters"]


def test_one_wrong_model_is_warned_of_first(command):
    shown = command("maintain", OVERHAULED, "--model", "weibull/kijima1", *COSTS).out
    assert shown.split("\n\n")[1].startswith("Warning: weibull/kijima2 with a separate effect")
    right = command("forecast", OVERHAULED, "--model", "weibull/kijima2", "--repair-by-type", "--json").json
    assert not any("Warning" in note for note in right["notes"])


@pytest.mark.parametrize("name", ["random_a.csv", "random_b.csv"])
def test_random_failures_get_no_verdict_and_no_service(name, command):
    costs = ["--failure-cost", 10, "--service-cost", 1, "--service-repair", 0]
    assert command("maintain", LOGS / name, *costs, "--json").json["run_to_failure"]
    for line in ("fit", "infer"):
        said = flat(command(line, LOGS / name).out)
        assert "cannot tell" in said and "wears out" not in said


def test_a_service_is_stopped_where_useless_and_kept_where_the_models_miss_the_wear():
    def advice(world, seed, models):
        posterior = jaxgrp.infer(jaxgrp.read(world.log(seed)), models)
        return jaxgrp.maintain(posterior, failure_cost=6000, service_cost=2500, check=False)

    useless, bathtub = advice(HELD["Random failures"], 100, "default"), advice(HELD["Bathtub"], 1001, "plain")
    assert useless.run_to_failure and "stop the service" in useless.verdict()[0]
    assert bathtub.service_interval <= 365 and any("shortly before each service" in note for note in bathtub.notes)


@pytest.mark.slow
def test_advice_says_when_it_depends_on_the_horizon(field):
    engines = jaxgrp.read(field / "offroad_engines.csv")
    advice = jaxgrp.maintain(engines, failure_cost=5, service_cost=1)
    intervals = [plan.interval for plan in advice.by_horizon.values()]
    assert advice.horizon < engines.ends.max() and intervals[0] > 1.5 * intervals[-1]
    assert "beyond the record" in advice.summary()


@pytest.mark.parametrize(("shape", "cost"), [(2.5, 5.0), (1.4, 0.5)])
def test_minimal_repair_with_periodic_replacement(shape, cost):
    advice = jaxgrp.maintain(known_fit(1, shape), failure_cost=1, replacement_cost=cost)
    age = 100 * (cost / (shape - 1)) ** (1 / shape)
    assert advice.replacement_age == pytest.approx(age, rel=0.015)
    assert advice.cost_rate == pytest.approx(shape * cost / (shape - 1) / age, rel=1e-4)


@pytest.mark.parametrize("action", [{"replacement_cost": 1}, {"service_cost": 1, "service_repair": 0}])
def test_classic_age_replacement(action):
    life = stats.weibull_min(2.5, scale=100)
    best = optimize.minimize_scalar(
        lambda t: (life.sf(t) + 8 * life.cdf(t)) / integrate.quad(life.sf, 0, t)[0], bounds=(5, 200)
    )
    advice = jaxgrp.maintain(known_fit(0), failure_cost=8, **action)
    assert (advice.replacement_age or advice.service_interval) == pytest.approx(best.x, rel=0.04)
    assert advice.cost_rate == pytest.approx(best.fun, rel=0.005)
    assert abs(advice.saving - (1 - best.fun * life.mean() / 8)) < 4 * advice.saving_error


def test_imperfect_service_against_its_closed_form():
    advice = jaxgrp.maintain(known_fit(1, 2), failure_cost=1, service_cost=0.3, service_repair=0.5, horizon=1500)
    # The age settles between T and 2 T, so the cost rate tends to (3 T**2 / 100**2 + 0.3) / T.
    assert advice.service_interval == pytest.approx(1000**0.5, rel=0.1) and not advice.repairs_restart_service
    assert advice.cost_rate == pytest.approx(0.6 / 1000**0.5, rel=0.05)


def test_maintain_says_when_nothing_pays_and_asks_what_it_cannot_know(command, tmp_path):
    costs = ["maintain", "example:thermal_plant", "--model=weibull/renewal", "--failure-cost", 10, "--service-cost", 1]
    assert command(*costs).refused("no planned events", "--service-repair")
    shown = command(*costs, "--service-repair", 0.2, "--replacement-cost", 20, "--plot", tmp_path / "costs.png")
    assert "run to failure" in shown.out and "95%" in shown.out and (tmp_path / "costs.png").exists()


def test_an_old_system_is_replaced_at_its_next_failure_and_a_young_one_repaired():
    fit = jaxgrp.fit(History.from_times([[30], [100, 300]], end=[40, 330]), fix={"scale": 100, "shape": 2, "repair": 1})
    systems = jaxgrp.maintain(fit, failure_cost=1, replacement_cost=9).to_frame()
    assert list(systems.at_next_failure) == ["repair", "replace"]  # The best life is 300.
    assert list(systems.replacement_due) == pytest.approx([260, 0], abs=6)


def test_costs_that_are_given_replace_the_logs(command, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,event,cost\n50,failure,8\n100,planned,1\n160,failure,12\n200,planned,1\n201,end,"
    )
    assert command("maintain", tmp_path / "log.csv", "--json").json["costs"] == {
        "failure": 10,
        "service": 1,
        "replacement": None,
    }
    assert command("maintain", tmp_path / "log.csv", "--failure-cost", 50, "--json").json["costs"]["failure"] == 50
    assert command("maintain", "example:angiograph").refused("--failure-cost", "cost column")
