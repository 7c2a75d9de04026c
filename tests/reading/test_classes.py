"""Classes of equipment in a log: named, or noticed."""

import numpy as np
import pandas as pd
import pytest
from common import FIXTURES

import jaxgrp
from jaxgrp.reading.questions import OpenQuestions

MIXED = FIXTURES / "plants" / "mixed_plant.csv"


@pytest.fixture(scope="module")
def log():
    return pd.read_csv(MIXED)


def test_each_class_is_the_log_of_its_own_systems(log):
    classes = jaxgrp.read(log, by="class").classes
    assert {name: own.systems for name, own in classes.items()} == {"Conveyor": 5, "Fan": 12, "Pump": 12}
    for name, own in classes.items():
        alone = jaxgrp.read(log[log.Class == name], start="2021-01-01", end="2026-01-01")
        assert own.to_frame().equals(alone.to_frame()) and not own.classes


def test_classes_come_from_a_register_and_a_saved_reading(log, command, tmp_path):
    log.drop(columns="Class").to_csv(orders := tmp_path / "orders.csv", index=False)
    register = pd.concat([log[["Asset", "Class"]].drop_duplicates(), pd.DataFrame({"Asset": ["X-1"], "Class": [""]})])
    register.to_csv(assets := tmp_path / "assets.csv", index=False)
    assert command("inspect", orders, "--assets", assets, "--by", "Class", "--save", tmp_path / "plant.toml").code == 0
    classes = jaxgrp.read(orders, reading=tmp_path / "plant.toml").classes
    assert [(name, own.failures) for name, own in classes.items()] == [
        ("Conveyor", 18),
        ("Fan", 203),
        ("Pump", 72),
        ("no class", 0),
    ]


def test_a_system_has_one_class(log):
    with pytest.raises(jaxgrp.InputError, match=r"(?i)row 401.*another class"):
        jaxgrp.read(log.assign(Class=log.Class.mask(log.index == 400, "Crane")), by="Class")


@pytest.mark.parametrize("name", ["infer", "forecast", "maintain", "report"])
def test_the_commands_ask(command, name):
    assert command(name, MIXED).refused("1 question", "the cost of a failure", "Likeliest: --by Class", "--by none")


def test_no_single_advice_is_given_for_them(log, tmp_path):
    for work in (jaxgrp.maintain, lambda history: jaxgrp.write_report(history, tmp_path / "report.html")):
        with pytest.raises(OpenQuestions, match="by='Class'"):
            work(jaxgrp.read(log))
    with pytest.raises(jaxgrp.InputError, match=r"history\.classes"):
        jaxgrp.forecast(jaxgrp.read(log, by="Class"))
    assert not any("--by" in note for note in jaxgrp.read(log, by="none").notes)


def test_a_command_for_one_model_refuses_classes(command):
    assert command("fit", MIXED, "--by", "Class").refused("one class", "--where")


def test_a_column_that_means_nothing_is_not_asked_about(log):
    """Even where the systems differ widely, as they do here."""
    rng, assets, asked = np.random.default_rng(0), log.Asset.unique(), 0
    for _ in range(30):
        sites = dict(zip(assets, rng.choice(["North", "South", "East"], len(assets)), strict=True))
        asked += "mixed" in jaxgrp.read(log.drop(columns="Class").assign(Site=log.Asset.map(sites))).reading
    assert asked <= 1


def test_one_slip_does_not_hide_the_classes(log):
    assert "mixed" in jaxgrp.read(log.assign(Class=log.Class.mask(log.index == 400, "Pmup"))).reading


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_systems_too_young_for_an_overhaul_are_no_class():
    log = pd.read_csv(FIXTURES / "plants" / "growing_fleet.csv")
    installed = next(name for name in log if "nstall" in name)
    assert "mixed" not in jaxgrp.read(log.assign(Batch="B" + log[installed].str[:4])).reading


def test_a_saved_fit_of_mixed_classes_can_be_used_on_purpose(command, tmp_path):
    assert command("fit", MIXED, "--model", "exponential/renewal", "--out", saved := tmp_path / "fit.json").code == 0
    options = ("--no-uncertainty", "--no-check", "--paths", 100)
    assert command("forecast", saved, *options).refused("--by none")
    assert command("forecast", saved, *options, "--by", "none").code == 0
