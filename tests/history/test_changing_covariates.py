"""Covariates that change within a system."""

import io

import jax
import numpy as np
import pytest
from common import assert_same_history

import jaxgrp
from jaxgrp import History, InputError, pure
from jaxgrp.history.stored import history_from_json, history_to_json
from jaxgrp.models.model import bind
from jaxgrp.numerics.batching import plan_layout
from jaxgrp.numerics.streams import seed_key
from jaxgrp.simulation.histories import draw_histories
from jaxgrp.simulation.schedules.scheme import Scheme

MODEL = jaxgrp.Model(jaxgrp.Weibull(10.0, 2.0), jaxgrp.Minimal(), {"load": 0.5})
TIMES, EVENTS = [0, 4, 7, 7, 9, 12], ["start", "failure", "end", "start", "failure", "end"]
LOADS = [0, 1, 1, 3, 3, 3]
CHANGING = History.from_times(TIMES, event=EVENTS, covariates={"load": LOADS})
# The load is 0 up to the failure at 4, then 1 up to 7, and then 3.
HAZARD = (16 + np.exp(0.5) * (49 - 16) + np.exp(1.5) * (144 - 49)) / 100
BY_HAND = np.log(0.08) + np.log(0.18) + 1.5 - HAZARD


def read(text, **options):
    return jaxgrp.read(io.StringIO(text), **options)


def test_a_value_holds_from_its_row_on(x64):
    assert jaxgrp.log_likelihood(MODEL, CHANGING) == pytest.approx(BY_HAND)
    sample = pure.from_events(TIMES, EVENTS, covariates={"load": LOADS})
    assert pure.log_likelihood(MODEL, sample) == pytest.approx(BY_HAND)
    assert "from its row on" in " ".join(CHANGING.notes) and "break" not in CHANGING.describe()


def test_periods_with_a_value_each_are_read_as_survival_analysis_writes_them(x64):
    text = "id,entry,time,event,load\nA,0,4,failure,0\nA,4,7,end,1\nA,7,9,failure,3\nA,9,12,end,3\n"
    assert jaxgrp.log_likelihood(MODEL, read(text, covariates="load")) == pytest.approx(BY_HAND)


def test_a_period_may_give_its_value_on_any_of_its_rows():
    history = read("id,entry,time,event,load\nA,0,4,failure,\nA,0,6,end,2\nA,8,9,failure,2\n", covariates="load")
    assert history.rows.covariates.ravel().tolist() == [2, 2, 2]


def test_the_edges_of_a_record_change_nothing_whatever_the_order_of_its_rows():
    rows = ["A,2021-03-01,Acme", "A,2021-05-01,Bolt", "A,2021-07-01,", "B,2021-04-01,Acme", "B,2021-08-01,Bolt"]
    for ordered in (rows, rows[::-1]):
        given = {"covariates": "make", "start": "2021-01-01", "end": "2022-01-01", "in_service": "2020-01-01"}
        history = read("\n".join(["asset,date,make", *ordered]), **given)
        assert history.rows.covariates.ravel().tolist() == [0, 0, 1, 1, 0, 0, 1]
        assert history.present_covariates.ravel().tolist() == [1, 1]


def test_they_survive_a_frame_and_a_file():
    ends_on_a_change = History.from_times([2, 5, 8], covariates={"make": ["a", "b", "c"]})
    for history, name in ((CHANGING, "load"), (ends_on_a_change, "make")):
        for again in (
            History.from_frame(history.to_frame(), covariates=name),
            history_from_json(history_to_json(history)),
        ):
            assert_same_history(history, again)
            assert np.array_equal(again.present_covariates, history.present_covariates)


def test_simulated_histories_change_when_the_log_did(x64):
    model = jax.tree.map(np.asarray, bind(MODEL, ["failure"], ["load"]))
    execution = plan_layout(4000, 1).execution
    drawn = draw_histories(model, Scheme.of(CHANGING), seed_key(0), np.arange(4000), 32, 64, execution)
    assert np.mean(drawn.failures) == pytest.approx(HAZARD, abs=4 * np.sqrt(HAZARD / 4000))


@pytest.mark.slow
def test_a_forecast_keeps_the_last_value_and_the_posterior_judges_the_change():
    rng, systems = np.random.default_rng(0), 8
    gaps = np.hstack([rng.exponential(10, (systems, 8)), rng.exponential(40, (systems, 8))])
    makes = np.tile(["Acme"] * 7 + ["Bolt"] * 9, (systems, 1))
    history = History.from_times(gaps.cumsum(axis=1), covariates={"make": makes})
    posterior = jaxgrp.infer(history, "exponential/renewal")
    [(question, answer)] = posterior.covariate_answers()
    assert question == "Did the change to make=Bolt lower the risk?" and answer.startswith("Yes.")
    expected = systems * 100 / gaps[:, 8:].mean()
    assert jaxgrp.forecast(posterior, horizon=100).fleet_failures.mean == pytest.approx(expected, rel=0.04)


def test_gaps_do_not_say_which_side_of_an_event_a_value_is_for():
    with pytest.raises(InputError, match=r"row 3: 'load' changes.*times of the events"):
        History.from_gaps([3, 4, 5], covariates={"load": [0, 0, 1]})
