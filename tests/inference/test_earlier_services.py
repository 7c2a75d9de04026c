"""Services that the posterior supposes before the record."""

import io

import numpy as np
from common import FIXTURES

import jaxgrp
from jaxgrp import History
from jaxgrp.history import dates
from jaxgrp.history.jobs import Jobs
from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.posterior.grouping import Grouping


def as_the_models_know_it(history):
    return Grouping.of(history, by_type=False).apply(history)


def services(history, system):
    return history.row_time[(history.rows.kind == PLANNED) & (history.row_system == system)].tolist()


def watched_from(start, *first_services):
    """Systems with a service every 100 from their first, and one failure, up to 800."""
    rows = []
    for system, first in enumerate(first_services):
        rows += [(system, start, "start"), (system, 555, "failure"), (system, 800, "end")]
        rows += [(system, time, "planned") for time in range(first, 800, 100)]
    system, time, event = zip(*rows, strict=True)
    return History.from_times(time, system=system, event=event)


def test_a_routine_goes_back_to_when_each_system_was_new():
    history = watched_from(350, 380, 420, 590)
    known = as_the_models_know_it(history)
    assert services(known, 0) == list(range(80, 800, 100)) and services(known, 1) == list(range(20, 800, 100))
    assert services(known, 2) == services(history, 2)  # It waited too long for the routine to have been in force.
    assert (known.observed, known.failures) == (history.observed, history.failures)
    assert len(Jobs.of(known).row) == len(Jobs.of(history).row)
    assert as_the_models_know_it(known) is known


def test_systems_that_were_watched_from_new_are_left_alone():
    history = watched_from(0, 80, 20)
    assert as_the_models_know_it(history) is history


def test_a_system_of_unknown_age_is_new_at_the_service_before_the_record():
    rows = [f"A,2021-{month:02}-11,PM" for month in (1, 4, 7, 10)] + [
        f"B,2021-{month:02}-11,PM" for month in (2, 5, 8, 11)
    ]
    text = "\n".join(["asset,date,work type", *rows, "A,2021-06-01,CM", "B,2021-09-09,CM"])
    history = jaxgrp.read(io.StringIO(text), start="2021-01-01", end="2022-01-01")
    known = as_the_models_know_it(history)
    assert [services(known, system)[0] for system in (0, 1)] == [91.5, 91.5]
    assert np.array_equal(dates.ahead(known, [0, 0]), dates.ahead(history, [0, 0])) and known.observed == 730


def test_old_pumps_keep_their_service(tmp_path):
    posterior = jaxgrp.infer(jaxgrp.read(FIXTURES / "plants" / "old_pumps.csv", start="2021-01-01"))
    assert posterior.verdicts["service_helps"].answer == "yes" and not posterior.multipliers().bad_actors
    assert "PM every 365 days went on before the record" in " ".join(posterior.notes)
    assert 330 in posterior.intervals()["scale"] and 2.4 in posterior.intervals()["shape"]
    posterior.save(tmp_path / "saved.json")
    assert jaxgrp.load(tmp_path / "saved.json").grouped_history.planned == posterior.grouped_history.planned > 300
