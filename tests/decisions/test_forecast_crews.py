"""Crews, spares, a price on downtime and rival plans in a forecast."""

import numpy as np
import pandas as pd
import pytest

import jaxgrp

SYSTEMS, MEAN_GAP, HORIZON = 7, 30.0, 3000.0


def log_of(lengths):
    """Each system fails every 100 days, has a service every 500, and has no job under way at the end."""
    rows = [(f"S{n}", 100.0 * k + n, "failure", 600) for n in range(SYSTEMS) for k in range(1, 15)]
    rows += [(f"S{n}", 500.0 * k - 20, "PM", 50) for n in range(SYSTEMS) for k in range(1, 4)]
    log = pd.DataFrame(rows, columns=["system", "time", "event", "cost"])
    log["finished"] = log.time + np.where(log.event == "PM", 0, np.resize(lengths, len(log)))
    return jaxgrp.read(log, end=1500, unit="days", columns={"finished": "finished", "time": "time"})


@pytest.fixture(scope="module")
def fit():
    """Failures at random, and repairs that are as near exponential as 98 values can be."""
    lengths = -9 * np.log((np.arange(98) + 0.5) / 98)
    return jaxgrp.fit(log_of(lengths), "exponential/renewal", fix={"scale": MEAN_GAP})


def queue(crews):
    down = np.arange(SYSTEMS + 1)
    chances = np.cumprod([1, *((SYSTEMS - down[:-1]) / MEAN_GAP * 9 / np.minimum(down[1:], crews))])
    return 1 - chances @ down / chances.sum() / SYSTEMS


def ahead(fit, **options):
    return jaxgrp.forecast(fit, horizon=HORIZON, paths=400, **options)


def test_a_crew_for_each_system_gives_the_plain_forecast(fit):
    plain, staffed = ahead(fit), ahead(fit, crews=SYSTEMS)
    assert staffed.fleet_failures == plain.fleet_failures and staffed.crews.given.hours_waiting == 0
    assert staffed.crews.given.availability == pytest.approx(plain.availability.forecast.availability)
    assert "One more crew would save next to nothing" in " ".join(staffed.headlines())


def test_what_one_more_crew_buys(fit):
    found = ahead(fit, crews=2, downtime_cost=10)
    given, more, _ = found.crews
    assert (given.availability, more.availability) == pytest.approx((queue(2), queue(3)), abs=0.006)
    assert found.cost().mean == pytest.approx(
        600 * found.fleet_failures.mean + 50 * found.services_done[0] + 10 * given.hours_down
    )
    assert "worth" in found.headlines()[-1] and "one more crew" in str(found)
    assert found.by_period.failures.mean.sum() == pytest.approx(found.fleet_failures.mean, rel=0.01)


def test_what_one_more_spare_buys(fit):
    given, no_crew, more = ahead(fit, spares=1, lead_time=12).crews
    assert no_crew is None and given.stock_outs > more.stock_outs > 0 and given.hours_down > more.hours_down


def test_plans_side_by_side(fit, command, tmp_path):
    fit.save(tmp_path / "fit.json")
    options = ("--horizon", HORIZON, "--paths", 400, "--service-every", 300, "--service-every", 1000, "--json")
    found = command("forecast", tmp_path / "fit.json", *options).json
    assert [plan["services"] for plan in found["plans"]] == pytest.approx([42, 70, 21], rel=0.1)
    assert found["plans"][1]["failures"] == found["fleet"]["failures"]
    assert found["plans"][0]["cost"]["mean"] == pytest.approx(ahead(fit).cost().mean)


def test_downtime_raises_the_cost_of_each_job(fit):
    advice = jaxgrp.maintain(fit, downtime_cost=10, horizon=300)
    assert advice.costs[:2] == pytest.approx((600 + 10 * 24 * 9, 50), rel=0.01)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"crews": 2}, "--horizon"),
        ({"service_every": [10, 20]}, "--horizon"),
        ({"horizon": 9, "spares": 2}, "--lead-time"),
        ({"horizon": 9, "crews": 0}, "crews"),
        ({"horizon": 9, "crews": 2}, "finished"),
        ({"horizon": 9, "downtime_cost": 5}, "finished"),
    ],
)
def test_refusals(options, words):
    untimed = jaxgrp.fit(jaxgrp.History.from_gaps([30.0, 20.0]), "exponential/renewal", fix={"scale": 30})
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.forecast(untimed, paths=400, **options)
