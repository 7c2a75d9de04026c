"""Failure modes, spares and availability."""

import numpy as np
import pandas as pd
import pytest
from common import constant_fit, read_jobs
from scipy import stats

import jaxgrp
from jaxgrp import History


def test_availability_agrees_with_the_alternating_renewal_process():
    rng = np.random.default_rng(0)
    up, down = rng.exponential(100, 120), rng.exponential(25, 120)
    failed = np.cumsum(up + down) - down
    frame = pd.DataFrame({"time": [*failed, failed[-1] + down[-1]], "finished": [*(failed + down), None]})
    history = read_jobs(frame.assign(event=["failure"] * 120 + ["end"]).to_csv(index=False))
    np.testing.assert_allclose(history.gaps, up)
    ahead = jaxgrp.forecast(constant_fit(history, 100), horizon=5000)
    assert ahead.availability.observed == pytest.approx((up.mean(), down.mean(), up.sum() / (up + down).sum()))
    # From a system that is up: the steady state, and the start's share of the horizon.
    steady = 100 / (100 + down.mean())
    truth = steady + (1 - steady) / (1 / 100 + 1 / down.mean()) / 5000
    assert ahead.availability.forecast.availability == pytest.approx(truth, abs=0.001)
    assert ahead.fleet_failures.mean == pytest.approx(truth * 5000 / 100, rel=0.003)


@pytest.mark.parametrize(("lead_time", "level"), [(30, 0.95), (200, 0.9), (500, 0.99)])
def test_spares_are_poisson_quantiles(lead_time, level):
    fit = constant_fit(History.from_times([[10, 70], [50], [20]], end=100), 100)
    stock, truth = (
        jaxgrp.forecast(fit, horizon=600, lead_time=lead_time, service_level=level).stock,
        stats.poisson(0.03 * lead_time),
    )
    assert stock.spares == truth.ppf(level) and stock.chance == pytest.approx(truth.cdf(stock.spares), abs=0.006)


def test_spares_are_for_the_busiest_lead_time():
    history = History.from_times([50, 100, 160, 200, 201], event=["failure", "planned"] * 2 + ["end"])
    values = {"scale": 30, "shape": 3, "repair[failure]": 1, "repair[planned]": 0}
    stock = jaxgrp.forecast(
        jaxgrp.fit(history, "weibull/kijima2", repair_by_type=True, fix=values), lead_time=20, horizon=99
    ).stock
    assert stock.demand == pytest.approx((100**3 - 80**3) / 30**3, rel=0.03)


def test_each_mode_is_weighed_on_its_own_and_rare_ones_are_pooled():
    rng = np.random.default_rng(0)
    times = {"seal": 1000 * rng.random(40) ** (1 / 3), "fuse": np.linspace(20, 980, 25), "a": [300], "b": [500, 700]}
    rows = [f"{time},failure,{mode},{len(mode)}" for mode, own in times.items() for time in own]
    ahead = jaxgrp.forecast(
        read_jobs("\n".join(["time,event,mode,cost", *rows, "1000,end,,"])), horizon=100, paths=4096
    )
    seal, _, rare = ahead.modes
    assert (seal.share, seal.cost, seal.wear.answer) == (40 / 68, 160, "yes")
    assert seal.forecast.mean == pytest.approx(40 * (1.1**3 - 1), rel=0.35)
    assert rare.members == {"b": 2, "a": 1} and any("pooled" in note for note in ahead.notes)
    alone = jaxgrp.infer(History.from_times(times["seal"], end=1000))
    assert seal.wear.probability == pytest.approx(alone.verdicts["wear"].probability, abs=1e-3)


def test_a_retired_system_is_left_out_and_an_open_job_runs_to_its_end():
    rows = ["A,2020-01-01,2020-06-01,2020-06-02,failure", "A,2020-01-01,2021-01-01,,end"]
    rows += ["B,2020-01-01,2022-12-22,2023-01-21,failure", "B,2020-01-01,2023-01-01,,end"]
    fit = constant_fit(read_jobs("\n".join(["system,installed,date,finished,event", *rows])), 10**6)
    ahead = jaxgrp.forecast(fit, horizon=50)
    assert ahead.availability.forecast.availability == pytest.approx(30 / 50, abs=1e-3)
    assert ahead.date(50) == "2023-02-20" and any("retired" in note for note in ahead.notes)
    assert ahead.wait.median[0, 0] == np.inf and ahead.to_frame().set_index("system").in_service.to_dict() == {
        "A": False,
        "B": True,
    }
