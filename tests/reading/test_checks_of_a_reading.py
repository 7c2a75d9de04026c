"""What is merged, and what is asked about a history that cannot be."""

import numpy as np
import pandas as pd
import pytest
from common import EXPORTS, after_answers, figures, read_text

import jaxgrp
from jaxgrp import InputError

DAYS = pd.Timestamp("2021-01-01") + pd.to_timedelta([0, 13, 40, 44, 90, 131, 150, 222, 240, 300], "D")


def test_the_orders_of_a_visit_add_their_costs():
    rows = ["01-01,CM,5", "02-01,PM,10", "02-02,PM,20", "05-01,PM,10", "05-01,PM,", "05-01,Overhaul,70", "08-01,PM,10"]
    history = read_text("date,event,cost\n" + "\n".join(f"2021-{row}" for row in rows))
    assert history.to_frame().cost.tolist() == [30, 70, 10, 10] and history.row_counts["merged"] == 2


@pytest.mark.parametrize(("within", "failures"), [("2h", 4), (0.25, 2), (pd.Timedelta(hours=6), 2), ("5 days", 1)])
def test_repeat_calls(within, failures):
    text = "asset,date,cost\nA,2021-01-02 00:00,1\nA,2021-01-02 05:00,2\nA,2021-01-02 10:00,4\nA,2021-01-05 00:00,8"
    history = read_text(text, in_service="2021-01-01", merge_within=within)
    assert history.failures == failures and history.to_frame().cost.sum() == 15


def test_repeat_calls_stop_at_a_replacement_and_skip_a_count_of_0():
    assert read_text("time,event\n10,failure\n11,new\n12,failure\n14,failure", merge_within=5).failures == 2
    assert read_text("time,count\n10,1\n11,0\n12,2\n50,0\n51,3\n90,1", ties="spread", merge_within=2).failures == 3
    with pytest.raises(InputError, match="time of each failure"):
        read_text("time,count\n10,1\n20,3", ties="grouped", merge_within=15)


def test_a_duration_that_the_clock_cannot_hold():
    assert read_text("TBF (hours)\n30\n1\n50", merge_within="90 min").gaps.tolist() == [30, 51]
    with pytest.raises(InputError, match="--merge-within takes"):
        read_text("km\n30\n1\n50", columns={"gap": "km"}, merge_within="2d")


def test_orders_after_the_last_completed_job():
    orders = pd.read_csv(EXPORTS / "future_orders.csv").drop(columns="Stage")
    history, question = after_answers(orders)
    assert "still to be done" in question and figures(history) == (5, 45, 60, 3605)
    history, question = after_answers(orders.drop(columns="Close Date"))
    assert "still to be done" in question and history.planned <= 65 and not history.sequel.length


def test_services_that_never_have_an_end_are_not_unfinished():
    repairs = np.arange(10) % 2 == 0
    frame = pd.DataFrame({"date": DAYS, "event": np.where(repairs, "CM", "PM"), "Completed": DAYS.where(repairs)})
    assert jaxgrp.read(frame).planned == 5


def test_a_count_that_makes_far_more_failures_than_rows():
    history, question = after_answers(pd.DataFrame({"date": DAYS, "n": [210, 230, 190, 310, 250] * 2}))
    assert "2,380 failures of 10 rows" in question and history.failures == 9


def test_a_meter_beside_the_dates():
    frame = pd.DataFrame({"date": DAYS, "Hobbs": 500 + 10 * (DAYS - DAYS[0]).days})
    options = {"columns": {"date": "date", "meter": "Hobbs"}}
    assert jaxgrp.read(frame, **options).to_frame().meter_at_event.dropna().tolist() == frame.Hobbs[1:].tolist()
    for row, reading in ((4, 14_000), (5, 181), (9, 35_000)):
        history, question = after_answers(frame.assign(Hobbs=frame.Hobbs.mask(frame.index == row, reading)), **options)
        assert f"Row {row + 1}, column 'Hobbs'" in question and history.failures == 8
    with pytest.raises(InputError, match=r"Row 7.*was reset"):
        jaxgrp.read(frame.assign(Hobbs=frame.Hobbs - 1900 * (frame.index >= 6)), **options)


def test_two_columns_that_could_each_be_the_system():
    frame = pd.DataFrame({"date": DAYS, "Machine": list("ABABABABAB"), "Motor ref": np.repeat(["M1", "M2"], 5)})
    assert "could name the system" in after_answers(frame.rename(columns={"Motor ref": "Motor serial"}))[1]


def test_a_name_that_stands_for_no_system():
    history, question = after_answers(pd.DataFrame({"date": DAYS, "Vehicle": [0] * 7 + [41, 42, 42]}))
    assert "no system" in question and history.labels == ("41", "42")


def test_placeholders_for_a_system():
    history, _ = after_answers(pd.DataFrame({"date": DAYS, "Tag": ["A", "B"] * 4 + ["N/A", "TBC"]}))
    assert history.labels == ("A", "B")


def test_a_state_for_every_day_in_unknown_words():
    days = pd.date_range("2022-01-03", periods=240)
    frame = pd.DataFrame({"Tag": days, "Zustand": np.where(np.isin(np.arange(240), [7, 18, 50]), "defekt", "gut")})
    assert figures(after_answers(frame)[0]) == (1, 3, 0, 239)


@pytest.mark.parametrize("clock", ["{:02}:30", "{:02}30"])
def test_a_time_of_day_far_from_its_date(clock):
    rows = [f"2022-01-0{day},x,{clock.format(hour)}" for day in (1, 2) for hour in (3, 12, 21)]
    assert read_text("Date,Note,Time\n" + "\n".join(rows), unit="hours").gaps.tolist() == [9, 9, 6, 9, 9]


def test_a_year_of_installation():
    history = read_text("date,Built\n2021-03-01,2020\n2021-05-01,2020", columns={"in_service": "Built"})
    assert history.times.tolist() == [425, 486]


def test_no_command_is_printed_that_would_fail(on_log):
    outcome = on_log("date,event\n2021-01-01,Ausfall\n2021-02-01,Ausfall\nsoon,Ausfall")
    assert outcome.refused("left to mend", "'soon'") and "run this" not in outcome.err


def test_an_output_that_cannot_be_written_is_refused_before_the_log_is_read(command, tmp_path):
    for target in ("/proc/fit.json", tmp_path / ("x" * 300)):
        assert command("fit", "missing.csv", "--out", target).refused("Cannot write")
