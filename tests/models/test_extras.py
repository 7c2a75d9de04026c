"""The likelihood with repeats, teething and the calendar, against integrals taken by SciPy."""

import dataclasses
import math

import jax
import numpy as np
import pandas as pd
import pytest
from plant import MONTH, START, Plant, date_of, dated_history
from scipy import integrate, stats

import jaxgrp
from jaxgrp import History, InputError, Model, Weibull, pure
from jaxgrp.models.family import model_from, parameters_of

pytestmark = pytest.mark.usefixtures("x64")

PLANT, END = Plant(), 520.0
FLEET = [
    [(95.0, "failure"), (97.5, "failure"), (200.0, "planned"), (204.0, "failure"), (430.0, "failure")],
    [(40.0, "planned"), (60.0, "failure"), (110.0, "failure"), (400.0, "planned"), (433.0, "failure")],
    [],
]
STARTS = [0, 63.0, 0]
HISTORY = dated_history(FLEET, END, STARTS)
BY_HAND = [PLANT.by_month(events, END, start) for events, start in zip(FLEET, STARTS, strict=True)]
LOGS = sum(logs for logs, _ in BY_HAND)


def mixed_over_gamma(failures, hazard, variance):
    density = stats.gamma(1 / variance, scale=variance).pdf
    return math.log(integrate.quad(lambda z: z**failures * math.exp(-z * hazard) * density(z), 0, np.inf)[0])


def test_the_likelihood_is_that_of_the_intensity():
    expected = LOGS - sum(hazard for _, months in BY_HAND for _, hazard in months.values())
    assert jaxgrp.log_likelihood(PLANT.model(), HISTORY) == pytest.approx(expected, abs=1e-8)


def test_each_month_has_one_factor_for_the_whole_fleet():
    totals = pd.DataFrame([(month, *one) for _, months in BY_HAND for month, one in months.items()]).groupby(0).sum()
    expected = LOGS + sum(mixed_over_gamma(*month, 0.4) for month in totals.to_numpy())
    assert jaxgrp.log_likelihood(PLANT.model(jaxgrp.Months(0.4)), HISTORY) == pytest.approx(expected, abs=1e-6)


def test_a_system_keeps_its_multiplier_from_month_to_month():
    expected = LOGS + sum(mixed_over_gamma(*sum(months.values()), 0.4) for _, months in BY_HAND)
    model = dataclasses.replace(PLANT.model(), heterogeneity=0.4)
    assert jaxgrp.log_likelihood(model, HISTORY) == pytest.approx(expected, abs=1e-6)


def test_traced_events_give_the_same_likelihood_unless_the_months_run_out():
    frame = HISTORY.to_frame()

    def log_likelihood(times, months):
        given = {"system": frame.system.to_numpy(), "start": START, "months": months}
        return pure.log_likelihood(PLANT.model(), pure.from_events(times, frame.event.to_numpy(), **given))

    traced = jax.jit(log_likelihood, static_argnums=1)
    assert traced(frame.time.to_numpy(), 3 * 18) == pytest.approx(float(jaxgrp.log_likelihood(PLANT.model(), HISTORY)))
    assert np.isnan(traced(frame.time.to_numpy(), 30))


def test_extras_that_do_nothing_change_nothing_and_still_have_slopes():
    idle = Plant(repeats=(0.0, 5.0), teething=(0.0, 12.0), season=(0.0, 0.0), change=(1.0, 2022.0))
    model = idle.model(jaxgrp.Months(0.0))
    value, slopes = jax.value_and_grad(lambda model: jaxgrp.log_likelihood(model, HISTORY))(model)
    assert abs(value - jaxgrp.log_likelihood(dataclasses.replace(model, extras=()), HISTORY)) < 1e-10
    nudged = dataclasses.replace(idle, repeats=(1e-9, 5.0)).model(jaxgrp.Months(0.0))
    slope = (jaxgrp.log_likelihood(nudged, HISTORY) - value) / 1e-9
    assert slopes.extras[0].size == pytest.approx(float(slope), rel=1e-4)


def test_a_system_is_not_at_risk_in_the_months_for_which_it_is_down():
    frame = pd.DataFrame({"date": date_of([10, 200]), "finished": date_of([10 + 3 * MONTH, 200]), "in_service": START})
    history = History.from_frame(frame, unit="days", columns={"finished": "finished"})
    model = Model(jaxgrp.Exponential(100.0), jaxgrp.Minimal(), extras=[jaxgrp.Season(*PLANT.season)])
    seasonal = dataclasses.replace(PLANT, change=(1.0, 0.0))

    def rate(time):
        return seasonal.intensity(time, 300.0, 0.0, np.array("")) * 300 / 2.5 / 100

    running = np.concatenate(
        [np.linspace(0, 10, 10_000), np.linspace(10 + 3 * MONTH, 200, round(1000 * (190 - 3 * MONTH)))]
    )
    expected = np.log(rate(np.array([10.0, 200.0]))).sum() - rate(running).sum() / 1000
    assert jaxgrp.log_likelihood(model, history) == pytest.approx(expected, abs=1e-4)


def test_names_and_parameters_give_the_model_back():
    model = PLANT.model(jaxgrp.Months(0.4))
    assert model.name == "weibull/kijima2+repeats+teething+season+change+months"
    assert parameters_of(model)["teething_time"] == 12
    assert repr(model_from("weibull/kijima2+months+change+season+teething+repeats", parameters_of(model))) == repr(
        model
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jaxgrp.fit(History.from_gaps([3, 4, 5, 9, 2]), "weibull/minimal+season"), "need dates"),
        (lambda: jax.jit(jaxgrp.log_likelihood)(PLANT.model(), HISTORY), "close over a History"),
        (lambda: jaxgrp.infer(HISTORY, "weibull/minimal+months+heterogeneity"), "no closed form"),
        (lambda: jaxgrp.fit(HISTORY, "weibull/minimal+repeats", method="kls"), "--method ml"),
        (
            lambda: jaxgrp.simulate(Model(Weibull(9, 2), jaxgrp.Minimal(), extras=jaxgrp.Months(1)), horizon=9),
            "`start`",
        ),
        (lambda: jaxgrp.simulate(Model(Weibull(9, 2), jaxgrp.Minimal()), events=9, start=START), "needs a horizon"),
        (lambda: jaxgrp.simulate(Model(Weibull(9, 2), jaxgrp.Minimal()), horizon=9, start=2021), "as 2021-01-01 is"),
        (
            lambda: jaxgrp.solve_renewal(Model(Weibull(9, 2), jaxgrp.Minimal(), extras=jaxgrp.Repeats(1, 1)), 9),
            "simulate",
        ),
        (lambda: Model(Weibull(9, 2), jaxgrp.Minimal(), extras=[jaxgrp.Months(1)] * 2), "at most one each"),
        (lambda: jaxgrp.infer(HISTORY, priors={"season_cos": (-1, 1)}), "None of the models"),
        (lambda: jaxgrp.Repeats(-0.1, 3), "cannot be negative"),
        (lambda: jaxgrp.Teething({"PM": 0.1}, 3), "one number for every type"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
