"""A plant of pumps, fans and conveyors, from the export to the workbook."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from common import FIXTURES
from plants import WEAR
from worlds import FIVE_YEARS, World, weibull

from jaxgrp.cli import main

openpyxl = pytest.importorskip("openpyxl")

HOSTILE = '=HYPERLINK("x")<b>'
TRUTH = {
    "Conveyor": (5, World(weibull(400, 3), life=FIVE_YEARS, failure_cost=60_000, service_cost=5000)),
    "Pump": (12, World(WEAR, life=FIVE_YEARS)),
    HOSTILE: (12, World(weibull(110, 1), life=FIVE_YEARS, usual=182.0, failure_cost=700, service_cost=400)),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The fans have a name that must stay text, and there is a crane with two failures."""
    folder, log = tmp_path_factory.mktemp("plant"), pd.read_csv(FIXTURES / "plants" / "mixed_plant.csv")
    crane = log[log["Work Type"] == "CM"].iloc[[50, 200]].assign(WO=["W1", "W2"], Asset="K-1", Class="Crane")
    pd.concat([log.replace({"Class": {"Fan": HOSTILE}}), crane]).to_csv(folder / "log.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def report(folder):
    outputs = ("--out", folder / "report.html", "--workbook", folder / "plan.xlsx", "--csv", folder / "systems.csv")
    with pytest.MonkeyPatch.context() as patch, (folder / "out.json").open("w") as printed:
        patch.setattr("sys.stdout", printed)
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, ("report", folder / "log.csv", "--by", "Class", "--json", *outputs))))
    assert not stop.value.code
    return json.loads((folder / "out.json").read_text())


def test_the_plan_is_near_the_best_and_the_conveyors_come_first(report):
    assert [one["class"] for one in report["classes"]] == [*TRUTH, "Crane"]
    advised = {one["class"]: one["advice"] for one in report["classes"][:3]}
    cost = sum(
        systems * world.cost_rate(advised[name]["service_interval"], advised[name]["repairs_restart_service"])
        for name, (systems, world) in TRUTH.items()
    )
    assert cost < 1.1 * sum(systems * world.least_cost_rate() for systems, world in TRUTH.values())
    assert advised[HOSTILE]["run_to_failure"] and "2 failures" in report["classes"][3]["why_not"]


def test_the_totals_are_those_of_the_classes(report):
    classes, total = report["classes"][:3], report["total"]
    assert total["cost"]["mean"] == pytest.approx(sum(one["cost"]["mean"] for one in classes))
    assert total["cost"]["lower"] < 416_000 < total["cost"]["upper"] < sum(one["cost"]["upper"] for one in classes)
    yearly = [
        365.25 * systems * one["advice"]["cost_rate"] for one, (systems, _) in zip(classes, TRUTH.values(), strict=True)
    ]
    assert total["advised_cost"] == pytest.approx(sum(yearly))
    for advice in (one["advice"] for one in classes):  # No wild draw sets a mean.
        assert advice["cost_rate_interval"][0] < advice["cost_rate"] < advice["cost_rate_interval"][1]


def test_the_workbook_adds_up_to_the_forecast(report, folder):
    sheets = pd.read_excel(folder / "plan.xlsx", sheet_name=None, engine="openpyxl")
    months, summary, due = sheets["By month"], sheets["Summary"].set_index("Class"), sheets["Jobs due"]
    for one in report["classes"][:3]:
        own = months[months.Class == one["class"]]
        assert list(own.Month) == [f"2026-{month:02}" for month in range(1, 13)]
        assert own["Cost, present"].sum() == pytest.approx(one["cost"]["mean"], rel=0.05)
        assert own["Planned jobs, advised"].sum() == pytest.approx(np.sum(due.Class == one["class"]))
    assert summary["Cost, advised"].iloc[-1] == pytest.approx(sheets["Plant by month"]["Cost, advised"].sum())
    assert summary.loc["Pump", "Failures, advised"] < 0.6 * summary.loc["Pump", "Failures, present"]
    first = due[due.Class == "Pump"].groupby("System").Date.min().dt.strftime("%Y-%m-%d")
    assert first.to_dict() == {one["system"]: one["service_date"] for one in report["classes"][1]["advice"]["systems"]}
    assert "see Notes" in summary.index[-1] and "Without Crane." in report["conclusions"][1]
    assert sheets["Notes"].Notes.str.startswith("Crane is left out").any()


def test_a_users_text_stays_text(report, folder):
    cells = [cell for sheet in openpyxl.load_workbook(folder / "plan.xlsx") for row in sheet for cell in row]
    assert any(cell.value == HOSTILE for cell in cells) and not any(cell.data_type == "f" for cell in cells)
    assert "<b>" not in (folder / "report.html").read_text()
    assert f"'{HOSTILE}" in set(pd.read_csv(folder / "systems.csv")["class"])


def test_the_other_commands_answer_for_each_class(folder, command):
    options = (folder / "log.csv", "--by", "Class", "--where", "Class=Pump,Conveyor", "--model", "weibull/kijima2")
    options += ("--model", "weibull/minimal")
    advice = command("maintain", *options, "--failure-cost", "Conveyor=100", "--failure-cost", 7000, "--json").json
    assert [(one["class"], one["costs"]["failure"]) for one in advice["classes"]] == [
        ("Pump", 7000),
        ("Conveyor", 100),
    ]
    assert command("maintain", *options, "--failure-cost", "Pumps=1").refused("Pumps", "Pump")
    assert (
        "failures in the plant in the next 365 days"
        in command("forecast", *options, "--horizon", 365, "--paths", 500).out
    )
    assert "== Conveyor" in command("infer", *options, "--out", folder / "saved.json").out
    assert sorted(file.name for file in folder.glob("saved*")) == ["saved.Conveyor.json", "saved.Pump.json"]


def test_only_a_workbook_needs_openpyxl(folder, command, monkeypatch):
    script = "import sys; sys.modules['openpyxl'] = None; import jaxgrp.report.page"
    subprocess.run([sys.executable, "-c", script], check=True)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    outputs = ("--out", folder / "other.html", "--workbook", folder / "other.xlsx")
    assert command("report", folder / "log.csv", *outputs).refused("openpyxl", "Install")
