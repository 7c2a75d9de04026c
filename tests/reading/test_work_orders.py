"""Exports as they come: each is read right at once, or after one round of questions whose command works."""

import datetime
import io
import json
import shlex

import pytest
from common import LOGS, figures

import jaxgrp
from jaxgrp import History, InputError
from jaxgrp.reading.questions import OpenQuestions

# Systems, failures, planned events, time observed, and whether a question is allowed.
RIGHT = {
    "count_zero_end.csv": (3, 5, 0, 2470, False),
    "labour_hours.csv": (1, 7, 0, 503, False),
    "preventive.csv": (1, 4, 5, 466, False),
    "fleet_gaps.csv": (2, 12, 0, 1001, True),
    "retirement_flag.csv": (3, 7, 0, 2700, False),
    "end_column.csv": (3, 8, 0, 2700, False),
    "entry_column.csv": (3, 8, 0, 700, False),
    "grouped_counts.csv": (1, 33, 0, 600, True),
    "breakdown_flag.csv": (1, 4, 0, 466 + 430 / 1440, True),
    "spaces_in_names.csv": (1, 7, 0, 503, False),
    "tabs_and_spaces.tsv": (2, 4, 0, 8000.5, False),
    "cancelled_order.csv": (1, 4, 5, 466 + 430 / 1440, True),
    "two_windows.csv": (1, 4, 0, 220, False),
    "vam_late_start.csv": (1, 4, 0, 37, False),
    "wide.csv": (3, 5, 0, 2550, False),
    "work_orders.csv": (12, 73, 44, 12 * 1461, True),
}
ORDERS = {"labels": {"INSP": "ignore", "REPL": "new"}, "in_service": "2021-01-01", "end": "2025-01-01"}


def read(text, **options):
    return jaxgrp.read(io.StringIO(text), **options)


def answered(text, **options):
    """The history under the likeliest answers, and the questions."""
    with pytest.raises(OpenQuestions) as asked:
        read(text, **options)
    answers = asked.value.answers.given()
    for name in ("columns", "labels"):
        answers[name] = options.get(name, {}) | answers.get(name, {})
    return read(text, **options | answers), " ".join(question.text for question in asked.value.questions)


def pasted(shown):
    words = shlex.split(shown.splitlines()[-1])
    return words[words.index("fit") :]


@pytest.mark.parametrize("name", RIGHT)
def test_each_kind_of_export(name, command, tmp_path):
    *right, may_ask = RIGHT[name]
    ran = command("fit", LOGS / name, "--intervals", "none", "--out", tmp_path / "fit.json")
    if ran.code:
        assert may_ask and ran.refused("question")
        ran = command(*pasted(ran.err))
    assert ran.code == 0, ran.err
    history = jaxgrp.load(tmp_path / "fit.json").history
    assert figures(history) == tuple(right)
    assert sum(history.row_counts.values()) == len((LOGS / name).read_text().splitlines()) - 1
    inspected = command("inspect", LOGS / name, "--json").json
    assert [inspected["data"][key] for key in ("systems", "failures", "planned", "observed")] == pytest.approx(right)


def test_the_printed_command_runs_in_a_shell_and_inspect_starts_no_jax(process, tmp_path):
    (tmp_path / "my orders.csv").write_text((LOGS / "cancelled_order.csv").read_text())
    asked = process("-m", "jaxgrp", "fit", "my orders.csv", "--json", "--intervals", "none", PATH="")
    assert asked.refused("2 questions", "CAN (1 row)", "EM", "probably failure")
    shell = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1], shell=True))"
    assert process("-c", shell, asked.err.splitlines()[-1]).json["data"]["failures"] == 4
    shown = process("-X", "importtime", "-m", "jaxgrp", "inspect", LOGS / "work_orders.csv")
    imported = {line.rpartition("|")[2].strip() for line in shown.err.splitlines()}
    assert shown.code == 0 and "numpy" in imported and "jax" not in imported
    assert "Rows: 310 = 73 with failures + 44 planned + 1 replacement + 192 ignored." in shown.out


def test_the_estimates_that_misreading_spoilt():
    ended = jaxgrp.fit(jaxgrp.read(LOGS / "end_column.csv"))
    counted = jaxgrp.fit(jaxgrp.read(LOGS / "grouped_counts.csv", ties="grouped"))
    assert ended.parameters["shape"] == pytest.approx(0.477, abs=5e-4)
    assert counted.name == "weibull/minimal" and counted.parameters["shape"] == pytest.approx(0.539238, abs=1e-6)


def test_job_details_and_the_calendar_are_kept_and_saved(tmp_path):
    history = jaxgrp.read(LOGS / "work_orders.csv", **ORDERS)
    jaxgrp.fit(history, fix={"shape": 2, "repair": 1}).save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["format"] == 2
    for one in (history, jaxgrp.load(tmp_path / "fit.json").history):
        failures = one.to_frame().query("event == 'failure'")
        assert sorted(failures["mode"].value_counts()) == [4, 11, 21, 37]
        assert 24 * (failures.finished - failures.time).mean() == pytest.approx(15.70, abs=0.005)
        assert failures.cost.mean() == pytest.approx(5766.40, abs=0.005)
        assert one.replacements == 1 and set(one.origins.tolist()) == {datetime.datetime(2021, 1, 1)}
    again = History.from_frame(history.to_frame())
    assert again.to_frame().equals(history.to_frame().drop(columns="in_service"))


DATED = "".join(f"2021-{month:02}-{3 * month - 1:02},{{}}\n" for month in range(1, 10))


@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("Raised,Remark\n" + DATED.format(*["PM due", "overhaul", "PM due"] * 3), (1, 8, 0, 267)),
        ("Raised,Order\n" + DATED.format(*[7, 7, 8, 9, 9, 10, 11, 11, 12]), (1, 8, 0, 267)),
        ("Raised,Cost\n" + DATED.format(*["$1 200", 80, 80, "?", 80, 80, 80, 80, 0]), (1, 8, 0, 267)),
        ("Raised,Odometer\n" + DATED.format(*range(100, 1000, 100)), (1, 9, 0, 900)),
        ("Raised,Rated kW\n" + DATED.format(*[75] * 9), (1, 8, 0, 267)),
        ("Tag ref.,t\nK1,5\nK1,9\nK1,30\nK2,2\nK2,12\nK2,20", (2, 6, 0, 50)),
        ("id,age,tstart,tstop,status\n1,40,0,5,1\n1,40,5,9,0\n1,40,12,20,1\n2,33,0,4,1\n2,33,4,8,0", (2, 3, 0, 25)),
        ("x,i,c,tl,tr\n3,1,0,1,9\n5,1,0,1,9\n4,2,0,-inf,inf", (2, 3, 0, 12)),
        ("car,age\nA,70\nA,260+\nB,280+\nC,30\nC,90\nC,100+", (3, 3, 0, 640)),
        ("motor,time,status\nM1,30,F\nM2,50,S\nM3,45,S\nM4,12,F", (4, 2, 0, 137)),
        ("system,failure time,exit\nA,40,90\nA,60,90\nB,,70", (2, 2, 0, 160)),
        ("Engine,Age,Count\nA,310,1\nA,900,0\nB,750,0", (2, 1, 0, 1650)),
        ("system,gap,observed until\nA,4,30\nA,9,30\nB,7,20", (2, 3, 0, 50)),
        ("Year,Month,Day,Remark\n2020,2,27,a\n2020,3,1,b\n2021,3,1,c", (1, 2, 0, 368)),
        ("asset,date,valid to\nA,2021-01-01,31.12.9999\nA,2021-01-09,31.12.9999", (1, 1, 0, 8)),
        ("asset,time\nA,3\n,9\nB,4\n,6\n,7\n-----,-----", (2, 5, 0, 16)),
        ("system time event\n1 A 3 failure\n2 A 5 failure\n3 A 9 end", (1, 2, 0, 9)),
    ],
)
def test_what_the_values_settle_needs_no_option(text, right):
    assert figures(read(text)) == right


@pytest.mark.parametrize(
    ("text", "cause", "right"),
    [
        ("Objekt,date\nA1,2021-01-01\nB7,2021-01-05\nA1,2021-02-01\nB7,2021-03-05", "name the system", (2, 2, 0, 90)),
        ("site,unit,time,event\nN,1,3,F\nN,1,5,S\nS,1,4,F\nS,1,9,S", "divides its rows further", (2, 2, 0, 14)),
        ("time,censored\n30,0\n50,1\n45,1\n12,0", "each row a system", (4, 2, 0, 137)),
        ("time,censored,count\n30,0,1\n50,1,3\n45,1,1", "each row a system", (5, 1, 0, 225)),
        ("time\n120\n35\n210\n64\n18\n95\n7\n41", "gaps between events", (1, 8, 0, 590)),
        ("time,Z\n3,a\n9,a\n14,a\n20,b", "last row", (1, 3, 0, 20)),
        ("system,time,Q\nA,3,40\nA,9,40\nB,4,25", "observation ended", (2, 3, 0, 65)),
        (
            "Ort,time\n" + "".join(f"Main feed water pump {p},{t}\n" for p in ("east", "west") for t in (3, 8, 20)),
            "name the system",
            (2, 6, 0, 40),
        ),
        ("time,Art\n10,k\n30,w\n41,k\n60,w\n66,k\n90,w\n120,w\n131,k", "regular intervals", (1, 4, 4, 131)),
        ("month,failures\n2021-01,4\n2021-02,0\n2021-03,7", "periods", (1, 11, 0, 90)),
        ("time\n10\n10\n10\n20\n20\n20\n30\n30\n30\n40\n40", "discard most", (1, 11, 0, 40)),
        ("Plant,Pump,Age\nN,P1,3\nS,P1,4\nN,P1,8\nS,P1,9", "divides its rows further", (2, 4, 0, 17)),
        ("asset,operating hours,failures\nA,90,3\nB,70,0\nC,50,2\nD,60,1", "count each", (4, 6, 0, 270)),
        ("asset,time,mode\nA,3,seal\nA,9,\nB,4,belt\nB,5,seal\nB,8,", "last row", (2, 3, 0, 17)),
        ("Wann\n44210\n44260\n44400\n44470", "look like dates", (1, 3, 0, 260)),
    ],
)
def test_what_could_change_the_answer_is_asked(text, cause, right):
    history, questions = answered(text)
    assert cause in questions and figures(history) == right


def test_all_questions_come_at_once_with_their_counts():
    text = "Nr;Objekt;Wann;Job type;Status\n" + "".join(
        f"{i};{'AB'[i % 2]}7;0{1 + i % 9}/0{1 + i // 2}/2021;{kind};{status}\n"
        for i, (kind, status) in enumerate([("CM", "Closed")] * 6 + [("XY", "Closed")] * 3 + [("CM", "Cancelled")])
    )
    with pytest.raises(OpenQuestions) as asked:
        read(text)
    message = str(asked.value)
    assert all(part in message for part in ("system=Objekt", "--date-order", "Status!=Cancelled", "3 rows"))
    assert "second end" not in message and "In Python" in message


FLEET = "asset,site,time,event,mode\nA,N,3,failure,seal\nA,N,5,failure,belt\nA,N,9,end,\n"
FLEET += "B,N,4,failure,belt\nB,N,8,end,\nC,S,6,end,"


@pytest.mark.parametrize(
    ("options", "right", "left_out"),
    [
        ({"where": "mode=SEAL"}, (3, 1, 0, 23), 2),
        ({"where": "site=N"}, (2, 3, 0, 17), 1),
        ({"where": ["asset!=A,C", "mode!=seal"]}, (1, 1, 0, 8), 4),
        ({"where": "event=failure"}, (3, 3, 0, 23), 0),
        ({"where": "event!=end", "end": 10}, (3, 3, 0, 30), 3),
        ({"labels": {"failure": "ignore"}}, (3, 0, 0, 23), 3),
        ({"labels": {"end": "ignore"}}, (3, 3, 0, 9), 3),
    ],
)
def test_leaving_rows_out_removes_no_system_by_accident(options, right, left_out):
    history = read(FLEET, **options)
    counts = history.row_counts
    assert figures(history) == right and counts["filtered"] + counts["ignored"] == left_out
    assert sum(counts.values()) == 6


def test_a_failure_that_is_filtered_out_still_shows_that_its_system_was_watched():
    text = "asset,{},mode\nA,{},belt\nA,{},seal\nA,{},belt\nB,{},belt\nB,{},belt"
    days = [f"2021-01-{day:02}" for day in (2, 5, 11, 3, 7)]
    assert figures(read(text.format("time", 2, 5, 11, 3, 7), where="mode=seal")) == (2, 1, 0, 18)
    assert figures(read(text.format("gap", 2, 3, 6, 3, 4), where="mode=seal")) == (2, 1, 0, 18)
    assert figures(read(text.format("date", *days), where="mode=seal")) == (2, 1, 0, 13)
    # Rows that follow all the others may be a later era, which is not to be counted as quiet.
    assert figures(read("time,era\n3,old\n5,old\n9,late", where="era=old")) == (1, 2, 0, 5)


def test_the_gap_of_a_row_left_out_joins_the_next():
    text = "gap,event\n3,failure\n4,check\n5,failure\n,check\n2,failure"
    assert read(text, labels={"check": "ignore"}).gaps.tolist() == [3, 9, 2]
    assert read(text, where="event!=check").gaps.tolist() == [3, 9, 2]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (FLEET, {"where": "site=East"}, "leaves no rows.*'N', 'S'"),
        ("date\n2021-01-01\n2021-03-01\n2202-04-01\n2021-06-01", {}, "row 4.*years from"),
        ("system,gap\nA,3\nA,4\nA Total,7\nB,5", {}, "Row 4.*total"),
        ("gap\n3\n41\n7\n12\n63", {}, "row 6.*total"),
        ("Asset,Date,Asset,Date\nA,2021-01-01,B,2021-01-04\nA,2021-02-01,B,2021-03-04", {}, "two tables"),
        ("gap,unit\n3,hours\n4,days", {}, "one unit"),
        (FLEET, {"where": "site"}, "COLUMN=A,B"),
        (FLEET, {"where": "plant=N"}, "no single column"),
        ("system,time,exit\nA,3,9\nA,12,9", {}, "'A', row 3.*after observation ended"),
        ("system,entry,time\nA,0,9\nA,5,12", {"columns": {"entry": "entry"}}, "row 3.*overlaps"),
        ("time,event\n50,failure\n90,new\n20,failure", {}, "row 4.*starts again"),
        ("date,cost\n2021-01-01,5\n2021-02-01,lots", {"columns": {"cost": "cost"}}, "Row 3.*not a number"),
        ("time,event\n5,failure\n7,planned", {"ties": "grouped"}, "row 3.*planned"),
    ],
)
def test_refusals(text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)
