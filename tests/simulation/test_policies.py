"""One policy in `simulate`, `pure`, forecasts and studies."""

import jax
import numpy as np
import pytest
from policy_oracle import simulated
from scipy import optimize

import jaxgrp
from jaxgrp import InputError, KijimaII, Model, PileUpError, Weibull, pure
from jaxgrp.policies import AtAge, AtFailure, AtIntensity, Periodic

VALUES = {"scale": 100.0, "shape": 3.0, "repair": 0.5, "service": 0.2, "horizon": 400.0}
MODEL = Model(Weibull(100.0, 3.0), KijimaII({"failure": 0.5, "planned": 0.2}))
CASES = {
    "restarting": (Periodic(70.0, restarts=True), 70.0),
    "age": (AtAge(90.0), 90.0),
    "intensity": (AtIntensity(0.03), 0.03),
    "failure": (AtFailure(2), 2),
}


def same_mean(ours, theirs):
    return abs(ours.mean() - theirs.mean()) < 4 * np.hypot(*(one.std() / len(one) ** 0.5 for one in (ours, theirs)))


@pytest.mark.parametrize("name", CASES)
def test_failures_and_services_agree_with_numpy(name):
    policy, setting = CASES[name]
    paths = jaxgrp.simulate(MODEL, horizon=400, policy=policy, paths=20_000)
    _, failures, services = simulated(name, 20_000, setting=setting, **VALUES)
    assert same_mean(paths.counts, failures) and same_mean(paths.services, services)


def test_every_service_comes_at_the_threshold():
    paths = jaxgrp.simulate(MODEL, horizon=400, policy=AtAge(90.0), paths=30)
    frame = paths.to_frame()
    for _, events in frame.groupby("system"):
        age = 0
        for gap, event in zip(np.diff(events.time, prepend=0), events.event, strict=True):
            assert age + gap == pytest.approx(90) if event == "planned" else age + gap < 90
            age = (0.2 if event == "planned" else 0.5) * (age + gap)
    assert jaxgrp.read(frame).planned == paths.services.sum() and paths.history(3).planned == paths.services[3]


def test_a_service_follows_every_second_repair(x64):
    sample = pure.sample(jax.random.key(0), MODEL, horizon=900.0, capacity=32, policy=AtFailure(2))
    frame = sample.to_history().to_frame()
    np.testing.assert_allclose(frame.time[frame.event == "planned"], sample.times[1 : sample.count : 2])
    assert sample.count > 4 and np.isfinite(pure.log_likelihood(MODEL, sample))


def test_service_every_is_a_periodic_policy():
    short, long = (
        jaxgrp.simulate(MODEL, horizon=2.1e2, paths=30, **how)
        for how in ({"service_every": 70}, {"policy": Periodic(70)})
    )
    assert short.to_frame().equals(long.to_frame()) and short.service_times[0].tolist() == [70, 140]


@pytest.mark.parametrize(
    ("baseline", "level", "bracket"),
    [(jaxgrp.Bathtub(100.0, 3.0, 50.0, 0.5), 0.05, (60, 500)), (jaxgrp.Lognormal(100.0, 0.4), 0.01, (1, 150))],
)
def test_an_intensity_is_reached_on_the_way_up(x64, baseline, level, bracket):
    truth = optimize.brentq(lambda age: baseline.hazard(age) - level, *bracket, xtol=1e-12)
    age, slope = jax.value_and_grad(baseline.age_at_hazard)(level)
    assert age == pytest.approx(truth) and slope == pytest.approx(1 / float(jax.grad(baseline.hazard)(truth)), rel=1e-5)


def test_a_hazard_that_never_rises_to_the_level_calls_for_no_service(x64):
    assert jaxgrp.Lognormal(100.0, 0.4).age_at_hazard(1.0) == Weibull(100.0, 0.7).age_at_hazard(0.01) == np.inf


def test_a_forecast_under_a_threshold_starts_from_the_present_age():
    """The record ends at an age of 25 + 30. From there, only the first failure or service differs from a new system."""
    history = jaxgrp.History.from_gaps([50.0], end=80)
    fit = jaxgrp.fit(history, "weibull/kijima2", fix={"scale": 100, "shape": 3, "repair": 0.5})
    ahead = jaxgrp.forecast(fit, horizon=60, mission=60, policy=AtAge(90.0), service_repair=0.2)
    assert ahead.fleet_survival == pytest.approx(np.exp(-(0.9**3 - 0.55**3 + 0.43**3 - 0.18**3)))
    assert "a service at a virtual age of 90" in ahead.headlines()[0] and ahead.to_dict()["services"][0]["policy"]
    counted = jaxgrp.forecast(fit, horizon=30, policy=AtFailure(2), service_repair=0.2)
    assert counted.services_done[0] == pytest.approx(-np.expm1(0.55**3 - 0.85**3), abs=0.015)


def test_a_study_under_a_threshold(tmp_path):
    truth = {"model": "weibull/kijima2", "scale": 100, "shape": 3, "repair": {"failure": 0.5, "planned": 0.2}}
    truth |= {"horizon": 250, "systems": 2, "service": {"at_age": 90}}

    def counted(key, sample):
        return {"count": 0.0, "so far": sample.count.sum()}

    design = {"replications": 2000, "truth": truth, "future": {"horizon": 150}}
    study = jaxgrp.run_study(design, tmp_path, estimators={"counted": counted})
    table = study.table.set_index("parameter")
    early, whole = (simulated("age", 50_000, setting=90, **VALUES | {"horizon": end})[1].mean() for end in (250, 400))
    assert table.loc["so far", "mean"] == pytest.approx(2 * early, rel=0.04)
    assert -table.loc["count", "bias"] == pytest.approx(2 * (whole - early), rel=0.05)


def test_refusals():
    with pytest.raises(PileUpError, match="back below the policy's threshold"):
        jaxgrp.simulate(Model(MODEL.baseline, jaxgrp.KijimaI(0.5)), horizon=400, policy=AtAge(90.0), paths=30)
    with pytest.raises(InputError, match="not both"):
        jaxgrp.simulate(MODEL, horizon=400, policy=AtAge(90.0), service_every=50)
    with pytest.raises(InputError, match="one policy"):
        jaxgrp.simulate(MODEL, horizon=400, policy=AtAge(np.array([80.0, 90.0])))
    for policy, value in ((Periodic, 0), (AtAge, -1), (AtIntensity, np.nan), (AtFailure, 1.5)):
        with pytest.raises(InputError, match="must be a"):
            policy(value)
