"""Answer once: next month's export reads the same way, or what is new is named."""

import shlex

import pandas as pd
import pytest
from common import EXPORTS, FIXTURES, LOGS, after_answers, assert_same_history, figures, read_text

import jaxgrp
from jaxgrp import InputError

ORDERS = pd.read_csv(LOGS / "work_orders.csv").assign(Status=lambda rows: ["Closed"] * (len(rows) - 1) + ["Cancelled"])
ORDERS = ORDERS.iloc[[-1, *range(len(ORDERS) - 1)]]


@pytest.fixture
def reading(command, tmp_path):
    """Saved from the first 250 orders."""
    ORDERS[:250].to_csv(tmp_path / "old.csv", index=False)
    shown = command("inspect", tmp_path / "old.csv", "--save", tmp_path / "plant.toml")
    words = shlex.split(shown.out.splitlines()[-1])
    assert words[-2] == "--reading" and command("inspect", *words[-3:], "--json").json["questions"] == []
    return tmp_path / "plant.toml"


def test_a_longer_export_reads_the_same_way(reading):
    assert_same_history(jaxgrp.read(ORDERS, reading=reading), after_answers(ORDERS)[0])


def test_a_condition_replaces_the_saved_one_on_its_column(reading):
    assert jaxgrp.read(ORDERS, reading=reading, where="Status=Closed,Cancelled").row_counts["filtered"] == 0


def test_a_status_and_a_register_that_the_reading_never_saw(command, tmp_path):
    ORDERS[1:].to_csv(tmp_path / "old.csv", index=False)
    assert command("inspect", tmp_path / "old.csv", "--save", tmp_path / "plant.toml").code == 0
    register = pd.DataFrame({"Equipment": ORDERS.Equipment.unique(), "Commissioned": "2021-01-01"})
    history, question = after_answers(ORDERS, reading=tmp_path / "plant.toml", assets=register)
    assert "Cancelled (1 row)" in question and not history.age_unknown.any()


def test_nothing_is_guessed_of_a_new_column_or_system(reading):
    history = jaxgrp.read(ORDERS.assign(Installed="1990-01-01").replace("P-112", "P-113"), reading=reading)
    notes = " ".join(history.notes)
    assert history.age_unknown.all() and "not used: 'Installed'" in notes and "saved: P-113" in notes


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        (ORDERS.replace("PM", "Preventive"), r"values are new[\s\S]*Preventive=planned"),
        (ORDERS.replace("Cancelled", "Parked"), "New in 'Status'.*Parked"),
        (ORDERS.drop(columns="Cost"), "no single column 'Cost'"),
    ],
    ids=["label", "status", "column"],
)
def test_what_is_new_is_named(changed, words, reading):
    with pytest.raises(InputError, match=words):
        jaxgrp.read(changed, reading=reading)


def test_a_saved_period_is_not_forced_on_another_export(command, tmp_path):
    ORDERS[1:250].to_csv(tmp_path / "old.csv", index=False)
    period = ["--start", "2021-01-01", "--end", "2024-06-01"]
    assert command("inspect", tmp_path / "old.csv", *period, "--save", tmp_path / "plant.toml").code == 0
    history, questions = after_answers(ORDERS[100:], reading=tmp_path / "plant.toml")
    assert "reading starts at" in questions and "reading ends at" in questions
    assert history.failures == sum(ORDERS[100:]["Work Type"] == "CM")


def test_the_order_of_day_and_month_is_kept(on_log, tmp_path):
    assert on_log("date\n01/20/2024\n02/03/2024", "--save", tmp_path / "a.toml", name="inspect").code == 0
    assert read_text("date\n03/01/2024\n03/02/2024", reading=tmp_path / "a.toml").gaps.tolist() == [1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2", "Upgrade"),
        ("colums = 1", "unknown key"),
        ("labels = 1", "table"),
        ("[columns", "not a saved"),
        ("[seen]\ncolumns = 3", "lists"),
    ],
)
def test_a_damaged_reading(text, words, tmp_path):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=words):
        read_text("gap\n3", reading=tmp_path / "a.toml")


def test_format_1():
    history = jaxgrp.read(EXPORTS / "future_orders.csv", reading=FIXTURES / "reading-format-1.toml")
    assert figures(history) == (5, 45, 60, 3605)
