"""Systems that enter the record at an unknown age."""

import numpy as np
import pandas as pd
import pytest

import jaxgrp
from jaxgrp import History, KijimaI, Model, Weibull
from jaxgrp.models.extras.past import Past


def dated(days, end, **columns):
    first = pd.Timestamp("2021-01-01")
    frame = pd.DataFrame({"date": first + pd.to_timedelta(days, "D"), **columns})
    return jaxgrp.read(frame, start="2021-01-01", end=str((first + pd.Timedelta(days=end)).date()))


def test_an_unknown_age_is_that_of_a_known_late_start(x64):
    unknown = dated([30, 70, 90], 120, system="A")
    known = History.from_times([200, 230, 270, 290, 320], event=["start", "failure", "failure", "failure", "end"])
    parts = Weibull(100.0, 2.5), KijimaI(0.4)
    expected = jaxgrp.log_likelihood(Model(*parts), known)
    assert jaxgrp.log_likelihood(Model(*parts, extras=[Past(200.0, 1.0)]), unknown) == pytest.approx(expected)

    older = History.from_times([800, 830, 870, 890, 920], event=["start", "failure", "failure", "failure", "end"])
    assert jaxgrp.log_likelihood(Model(*parts, extras=[Past(5.0, 0.25)]), older) == pytest.approx(expected)


def test_it_is_not_for_one_estimate():
    fit = jaxgrp.fit(dated([30, 70, 90], 120, system="A"), "weibull/minimal+past", fix={"scale": 50, "shape": 2})
    assert fit.name == "weibull/minimal" and "+past is left out" in " ".join(fit.notes)


@pytest.mark.slow
def test_machines_that_were_running_already_are_not_taken_as_new():
    """Each repair renews, and the record opens at a random point of a life."""
    times = np.cumsum(400 * np.random.default_rng(0).weibull(4, (20, 40)), axis=1) - 5000
    system, _ = np.nonzero(seen := (times > 0) & (times < 1826))
    history = dated(times[seen], 1826, system=np.char.add("P", system.astype(str)))
    default, as_new = jaxgrp.infer(history), jaxgrp.infer(history, "plain")
    assert "+past" in default.name and "new or worn" in " ".join(default.notes)
    assert "taken as new" in " ".join(as_new.notes)
    assert as_new.parameters["shape"] < 3 < default.parameters["shape"]
    assert jaxgrp.forecast(default, horizon=1000).fleet_failures.mean == pytest.approx(20 * 1000 / 362.6, rel=0.1)
