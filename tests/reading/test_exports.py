"""A made-up export for each fault that real ones have. Each is read right at once, or by the printed command."""

import shlex

import numpy as np
import pytest
from common import EXPORTS, after_answers, assert_same_history, figures
from scipy.stats import kstest

import jaxgrp
from jaxgrp.history import dates
from jaxgrp.history.jobs import Jobs

# The file with any options, the start of the question that it may raise, and what `inspect` must then show.
RIGHT = [
    ("old_assets_new_log.csv", "no row before", {"systems": 15, "failures": 80, "from": "2020-01-01"}),
    ("used_vans.csv", None, {"failures": 72, "observed": 368_774}),
    ("sparse_mains.csv", None, {"failures": 256, "from": "2015-01-01", "observed": 106 * 3653}),
    ("one_visit_three_orders.csv", None, {"systems": 6, "planned": 72}),
    ("future_orders.csv", "not yet done", {"planned": 60, "observed": 3605}),
    ("overlapping_exports.csv", "values mean", {"failures": 73, "planned": 44}),
    ("reason_column.csv", "words for events", {"failures": 116, "planned": 52, "merged": 1, "ignored": 16}),
    ("part_as_system.csv", "part that failed", {"systems": 1, "failures": 71, "total": 72}),
    ("id_as_count.csv", None, {"systems": 3, "failures": 56}),
    ("numbered_periods.csv", None, {"systems": 14, "failures": 30, "observed": 8819}),
    ("daily_flag.csv", "a row for each day", {"systems": 3, "failures": 20, "planned": 0, "observed": 597}),
    ("clock_apart.csv", None, {"failures": 76, "total": 77, "merged": 0}),
    ("sheet_per_month.xlsx", "--sheet all", {"systems": 6, "failures": 59}),
    ("blank_asset.csv", "3 rows", {"systems": 6, "filtered": 3}),
    ("filter_makes_end.csv --where Incident=Mechanical", None, {"systems": 2, "filtered": 4}),
    ("odometer_typo.csv", "Row 6", {"systems": 5, "observed": 424_334}),
    ("cost_zero_ends.csv", "end of observation", {"systems": 4, "failures": 6, "observed": 2750}),
    ("three_decimals.csv", None, {"systems": 2, "failures": 5, "observed": 2000}),
    ("serial_dates.csv", "date=Reported", {"from": "2021-01-04", "to": "2023-01-31", "observed": 757 + 676 + 687}),
    ("first_new.csv --label Replaced=new", None, {"observed": 1800, "replacements": 4}),
    ("new_any_order.csv --column time=time", None, {"failures": 2, "replacements": 1, "observed": 900}),
    ("repeat_calls.csv --merge-within 3d", None, {"failures": 61}),
]


@pytest.mark.parametrize(("line", "question", "right"), RIGHT, ids=[line for line, _, _ in RIGHT])
def test_each_fault(line, question, right, command, tmp_path):
    name, *options = line.split()
    arguments = [EXPORTS / name, *options]
    if question:
        asked = command("fit", *arguments)
        assert asked.refused(question), asked.err
        words = shlex.split(asked.err.splitlines()[-1])
        arguments = words[words.index("fit") + 1 :]
    shown = command("inspect", *arguments, "--json", "--save", tmp_path / "reading.toml").json
    found = shown["rows"] | shown["data"]
    assert not shown["questions"] and {key: found[key] for key in right} == pytest.approx(right)
    once = "row!=6" if "typo" in name else ()  # A row's number means nothing in the next export.
    assert "row!" not in (tmp_path / "reading.toml").read_text() and ("row!=6" in shown["command"]) == bool(once)
    again = jaxgrp.read(EXPORTS / name, reading=tmp_path / "reading.toml", where=once)
    assert_same_history(again, jaxgrp.read(EXPORTS / name, **shown["reading"]))
    assert figures(again) == tuple(found[key] for key in ("systems", "failures", "planned", "observed"))


def test_a_saved_fit_records_its_reading_and_its_command(command, tmp_path):
    asked = command("fit", EXPORTS / "cost_zero_ends.csv", "--intervals", "none", "--out", tmp_path / "fit.json")
    words = shlex.split(asked.err.splitlines()[-1])
    assert command(*words[words.index("fit") :]).code == 0
    reading = jaxgrp.load(tmp_path / "fit.json").history.reading
    assert shlex.split(reading["command"])[1:] == words[words.index("fit") :]
    assert jaxgrp.read(*reading["sources"], **reading["options"]).failures == 6


def test_old_assets_with_a_constant_rate_show_no_wear():
    posterior = jaxgrp.infer(after_answers(EXPORTS / "old_assets_new_log.csv")[0])
    assert posterior.verdicts["wear"].answer != "yes"
    assert jaxgrp.forecast(posterior, horizon=365.25, paths=2000).fleet_failures.mean == pytest.approx(22, rel=0.12)


def test_sparse_mains_are_all_in_service():
    history = jaxgrp.read(EXPORTS / "sparse_mains.csv")
    assert dates.in_service(history).all()
    assert 365.25 * history.systems * history.failures / history.observed == pytest.approx(24, rel=0.1)


def test_used_vans_have_a_constant_rate():
    history = jaxgrp.read(EXPORTS / "used_vans.csv")
    system = history.row_system[history.rows.failed]
    shares = (history.times - history.starts[system]) / (history.ends - history.starts)[system]
    assert kstest(shares[shares < 1], "uniform").pvalue > 0.05
    assert history.past_unknown.all() and not history.age_unknown.any()


def test_three_orders_are_one_service():
    advice = jaxgrp.maintain(jaxgrp.read(EXPORTS / "one_visit_three_orders.csv"), failure_cost=3000, service_cost=1000)
    assert advice.present.interval == 90 and advice.plan.interval == pytest.approx(55, rel=0.2)


def test_a_repeated_order_costs_once():
    history, _ = after_answers(EXPORTS / "overlapping_exports.csv")
    assert Jobs.of(history).failures.mean_cost() == pytest.approx(5766.40, abs=0.005)


def test_parts_are_modes():
    history, _ = after_answers(EXPORTS / "part_as_system.csv")
    assert len(np.unique(history.to_frame()["mode"])) == 10


def test_durations_in_a_workbook_that_counts_from_1904():
    pytest.importorskip("python_calamine")
    assert 36.25 in jaxgrp.read(EXPORTS / "epoch_1904.xls", unit="hours").gaps
