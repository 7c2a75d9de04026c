"""Ageing by a meter beside the dates."""

import numpy as np
import pandas as pd
import pytest

import jaxgrp
from jaxgrp.history.stored import history_from_json, history_to_json
from jaxgrp.inference.routines import routines

FIRST = pd.Timestamp("2021-01-01")


def read(rows, days=1000, installed=True):
    system, day, event, meter = zip(*rows, strict=True)
    frame = pd.DataFrame({"system": system, "date": FIRST + pd.to_timedelta(day, "D"), "event": event, "hours": meter})
    period = {"start": "2021-01-01", "end": str((FIRST + pd.Timedelta(days=days)).date())}
    frame = frame.assign(installed=FIRST) if installed else frame
    return jaxgrp.read(frame, columns={"date": "date", "meter": "hours"}, **period)


def steady(system, pace, days, event="failure", opening=0):
    return [(system, day, event, opening + pace * day) for day in days]


TWO = steady("busy", 18, (100, 400, 700)) + steady("idle", 6, (200, 500, 800))


def test_the_running_clock_follows_the_meter():
    history = read(TWO)
    assert history.meter.average == pytest.approx(12) and history.use == pytest.approx([1.5, 0.5])
    assert history.gaps * 12 == pytest.approx([1800, 5400, 5400, 1200, 1800, 1800])
    assert history.times == pytest.approx([100, 400, 700, 200, 500, 800]) and history.observed == 2000
    assert history_from_json(history_to_json(history)).gaps == pytest.approx(history.gaps)


def test_the_last_year_sets_the_use_to_come():
    history = read([*steady("A", 20, (100, 300, 500)), ("A", 900, "failure", 10_800), ("A", 990, "failure", 10_980)])
    assert history.use * history.meter.average == pytest.approx([2])


def test_a_row_with_no_reading_lies_between_its_neighbours():
    history = read([*TWO, ("busy", 250, "failure", np.nan)])
    assert history.gaps[:3] * 12 == pytest.approx([1800, 2700, 2700])


def test_a_meter_gives_the_age_that_the_dates_do_not():
    history = read(steady("A", 10, (100, 400, 700), opening=30_000), installed=False)
    assert not history.age_unknown.any() and history.starts == pytest.approx([3000])
    assert history.observed == pytest.approx(1000)


def test_a_meter_that_never_moves_is_refused():
    with pytest.raises(jaxgrp.InputError, match="meter=none"):
        read(steady("A", 0, (100, 400, 700), opening=5))


def test_a_service_goes_by_the_clock_that_it_keeps_to():
    by_dates = [
        row for name, pace in (("busy", 18), ("idle", 6)) for row in steady(name, pace, range(150, 999, 150), "PM")
    ]
    by_hours = steady("busy", 18, range(75, 999, 75), "PM") + steady("idle", 6, range(225, 999, 225), "PM")
    assert routines(history := read(TWO + by_dates))["PM"].describe(history) == "PM every 150 days"
    routine = routines(history := read(TWO + by_hours))["PM"]
    assert routine.describe(history) == "PM every 1,350 on the meter"
    assert routine.due(history) == pytest.approx([50, 125], abs=0.1)


def test_each_system_is_forecast_at_its_own_use():
    """Under minimal repair, the count is the rise in the cumulative hazard over the hours to come."""
    fit = jaxgrp.fit(read(TWO), "weibull/minimal", fix={"scale": 400, "shape": 2})
    ahead = jaxgrp.forecast(fit, horizon=200, mission=50)
    use = np.array([1.5, 0.5])
    assert ahead.failures.mean == pytest.approx((use / 400) ** 2 * (1200**2 - 1000**2), rel=0.03)
    assert ahead.survival == pytest.approx(np.exp(-((use / 400) ** 2) * (1050**2 - 1000**2)))
    assert ahead.wait.median[:, 0] == pytest.approx(np.sqrt(1000**2 + np.log(2) * (400 / use) ** 2) - 1000, rel=0.05)


def test_a_new_systems_meter_begins_at_zero():
    idle_at_first = [("A", 500, "failure", 200), ("A", 600, "failure", 1400)]
    standby = [("B", 900, "failure", 300)]
    replaced = [("C", 100, "failure", 1200), ("C", 300, "new", np.nan), ("C", 500, "failure", 500)]
    history = read([*idle_at_first, *standby, *replaced, *TWO])
    assert history.gaps[:5] * history.meter.average == pytest.approx([200, 1200, 300, 1200, 500])
    assert history.use[1] * history.meter.average == pytest.approx(1 / 3)


def test_a_meter_that_did_not_begin_at_zero_is_not_taken_for_use():
    history = read([*steady("A", 10, (100, 400, 700), opening=30_000), *TWO])
    assert history.gaps[0] * history.meter.average == pytest.approx(1000) and "began at 0" in " ".join(history.notes)


def test_two_close_readings_do_not_set_the_pace():
    history = read([("A", 300, "failure", 6000), ("A", 301, "failure", 6000), *TWO])
    assert history.gaps[0] * history.meter.average == pytest.approx(6000)
    assert history.use[0] * history.meter.average == pytest.approx(20, rel=0.01)


def test_a_history_that_was_stored_by_its_dates_stays_so():
    stored = history_to_json(read(TWO))
    del stored["ages_by_meter"]
    assert history_from_json(stored).gaps == pytest.approx([100, 300, 300, 200, 300, 300])


@pytest.mark.slow
def test_replacements_by_dates_stay_on_dates():
    rows = []
    for name, pace in (("busy", 20), ("idle", 4)):
        rows += [(name, day, "new", np.nan) for day in (300, 600, 900)]
        rows += [(name, day, "failure", pace * (day % 300)) for day in (150, 280, 450, 580, 750, 880)]
    fit = jaxgrp.fit(read(rows), "weibull/minimal", fix={"scale": 300, "shape": 2})
    advice = jaxgrp.maintain(fit, failure_cost=1000, replacement_cost=1000)
    assert advice.keeps_practice and advice.to_frame().replacement_due.tolist() == pytest.approx([200, 200])
