"""Logs, values and helpers that the tests of several folders share."""

import io
from pathlib import Path

import numpy as np
import pytest

import jaxgrp
from jaxgrp import History
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import OpenQuestions

FIXTURES = Path(__file__).parent / "fixtures"
LOGS, EXPORTS = FIXTURES / "logs", FIXTURES / "exports"
THERMAL = jaxgrp.example("thermal_plant")
ANGIOGRAPH = jaxgrp.example("angiograph")
# The environment of a child process with four devices, whatever the machine has.
FOUR_DEVICES = {"JAX_PLATFORMS": "cpu", "XLA_FLAGS": "--xla_force_host_platform_device_count=4"}

LINS = {
    "angiograph": {"weibull": -163.068, "q-exponential": -163.909, "q-weibull": -162.695},
    "thermal_plant": {"weibull": -504.9051, "q-exponential": -507.7595, "q-weibull": -503.7786},
}
MINIMAL_VALUES = {"scale": 4.0, "shape": 2.0, "repair": 1.0}
OVERHAULED = LOGS / "overhauled.csv"
JOB_COLUMNS = {"finished": "finished", "cost": "cost", "mode": "mode"}
UNEVEN_TIMES = [[12, 30, 41, 55, 58, 70, 77, 79], [44], [], [20, 61, 66], [9, 25, 33, 47, 52, 54, 63, 68, 71], [58]]
UNEVEN_ENDS = np.array([80, 70, 60, 75, 72, 90])
UNEVEN_FLEET = History.from_times(UNEVEN_TIMES, end=UNEVEN_ENDS)
UNEVEN_COUNTS = np.array([len(times) for times in UNEVEN_TIMES])
BASELINES = {
    "exponential": {},
    "weibull": {"shape": 2.2},
    "q-exponential": {"tsallis_q": 0.95},
    "q-weibull": {"shape": 1.6, "tsallis_q": 0.98},
    "gamma": {"shape": 2.5},
    "lognormal": {"sigma": 0.5},
    "log-linear": {"growth": 0.7},
}
BROKEN_EVENTS = [(2, "failure"), (5, "end"), (7, "failure"), (8, "start"), (9, "failure"), (10, "planned"), (12, "new")]
BROKEN_EVENTS += [(13, "failure"), (15, "failure"), (16, "end")]
BROKEN = History.from_times([time for time, _ in BROKEN_EVENTS], event=[event for _, event in BROKEN_EVENTS])
LOADED_FLEET = History.from_times(
    [1, 2.5, 4, 4.2, 9, 3, 3.5, 7, 7.1],
    system=list("aaaaabbbb"),
    event=["failure", "planned", "failure", "failure", "end", "start", "failure", "planned", "failure"],
    covariates={"load": [0.0] * 5 + [1.0] * 4},
)
THESIS_BEST = {
    "offshore": (-312.2673, -310.6460, -306.7368, -306.7031, -306.3388),
    "windshield": (201.9327, 206.1865, 206.2241, 207.7995, 207.8638),
    "transformers": (-363.4257, -371.2575, -361.7747, -361.5791, -360.5935),
}


def slow_but(values, *usual):
    """One side of an exhaustive cross product, of which only the `usual` values run by default."""
    return [value if value in usual else pytest.param(value, marks=pytest.mark.slow) for value in values]


def assert_same_history(one, other):
    """Apart from whether the ages are known, which dates alone do not say."""
    for name in set(one.rows._fields) - {"ageless"}:
        np.testing.assert_allclose(getattr(one.rows, name), getattr(other.rows, name), 1e-9, 1e-9, err_msg=name)
    assert [t.lower() for t in one.types] == [t.lower() for t in other.types]


def figures(history):
    return history.systems, history.failures, history.planned, pytest.approx(history.observed)


def column(name, values):
    return "\n".join([name, *map(str, values)])


def known_fit(repair, shape=2.5):
    return jaxgrp.fit(ANGIOGRAPH, fix={"scale": 100, "shape": shape, "repair": repair})


def read_jobs(text):
    return jaxgrp.read(io.StringIO(text), columns={role: name for role, name in JOB_COLUMNS.items() if name in text})


def constant_fit(history, scale):
    return jaxgrp.fit(history, "exponential/renewal", fix={"scale": scale})


def read_text(text, **options):
    return jaxgrp.read(io.StringIO(text), **options)


def after_answers(source, **options):
    """The history under the likeliest answers, and the questions. The source is read twice."""
    with pytest.raises(OpenQuestions) as asked:
        jaxgrp.read(source, **options)
    answers = Options(**options).plus(asked.value.answers)
    return jaxgrp.read(source, **answers.given()), " ".join(question.text for question in asked.value.questions)
