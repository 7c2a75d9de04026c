"""When the record began and ended, and what was known at a date."""

import numpy as np
import pandas as pd
import pytest
from common import EXPORTS, after_answers, figures, read_text

import jaxgrp
from jaxgrp import InputError
from jaxgrp.history import dates

FIRST_DAY = pd.Timestamp("2020-01-01")


def log(days, **columns):
    """From each system's days since 2020."""
    rows = [(name, FIRST_DAY + pd.Timedelta(days=int(day))) for name, own in days.items() for day in own]
    frame = pd.DataFrame(rows, columns=["asset", "date"])
    return frame.assign(**{name: frame.asset.map(values) for name, values in columns.items()})


FLEET = {"A": [0, 150, 400, 420, 700], "B": [90, 300, 610, 731], "C": [200, 260], "D": [500]}


def test_an_export_covers_one_period_and_a_quiet_system_is_not_retired():
    history = jaxgrp.read(log(FLEET))
    assert figures(history) == (4, 12, 0, 4 * 731) and dates.in_service(history).all()
    assert history.age_unknown.all() and history.past_unknown.all()
    assert any("--assets" in note for note in history.notes)
    assert figures(jaxgrp.read(log(FLEET), start="first", end="last")) == (4, 8, 0, 700 + 641 + 60)


def test_an_install_date_gives_the_age_alone(tmp_path):
    born = {"A": "2010-01-01", "B": "2015-01-01", "C": "2020-03-01", "D": None}
    history, question = after_answers(log(FLEET, installed=born))
    assert "no row before 2020-01-01" in question and figures(history) == (4, 12, 0, 4 * 731 - 60)
    jaxgrp.fit(history, "exponential/renewal").save(tmp_path / "fit.json")
    for one in (history, jaxgrp.load(tmp_path / "fit.json").history):
        assert one.starts.tolist() == [3652, 1826, 0, 0]
        assert one.age_unknown.tolist() == [False, False, False, True]
        assert one.past_unknown.tolist() == [True, True, False, True]
    assert jaxgrp.read(log(FLEET, installed=born), start="2010-01-01").starts.tolist() == [0, 0, 0, 0]


def test_rows_before_the_start_only_set_the_age():
    text = "system,time,event\nA,3,failure\nA,12,failure\nA,20,end\nB,2,failure\nB,4,end"
    assert figures(read_text(text, start=10)) == (2, 1, 0, 10)
    assert figures(read_text("gap\n3\n9\n8", start=10)) == (1, 2, 0, 10)
    assert figures(read_text("gap\n3\n9\n8", start="first")) == (1, 2, 0, 17)
    for options in ({"start": 30}, {"start": 10, "ties": "grouped"}):
        with pytest.raises(InputError, match="--start"):
            read_text("time\n3\n12\n20", **options)


def test_rows_that_stop_for_good_retire_their_system():
    regular = {name: range(offset, 1460, 30) for offset, name in enumerate("ABC")}
    history = jaxgrp.read(log(regular | {"D": range(3, 600, 30)}))
    assert dates.in_service(history).tolist() == [True, True, True, False] and history.ends[3] == 600


def test_systems_that_come_and_go_keep_their_own_periods():
    history = jaxgrp.read(log({f"K{i}": range(200 * i, 200 * i + 301, 20) for i in range(6)}))
    assert figures(history) == (6, 90, 0, 6 * 300)


def test_a_meter_is_watched_from_new_only_if_it_plainly_starts_there():
    def vans(first):
        return pd.DataFrame({"vehicle": np.repeat(list("ABC"), 5), "odometer": np.tile(first + 1000 * np.arange(5), 3)})

    assert figures(jaxgrp.read(vans(1500))) == (3, 15, 0, 3 * 5500)
    assert figures(jaxgrp.read(vans(60_000))) == (3, 12, 0, 3 * 4000)
    assert figures(after_answers(vans(5000))[0]) == (3, 12, 0, 3 * 4000)
    assert figures(jaxgrp.read(vans(9000), end=15_000)) == (3, 15, 0, 3 * 15_000)
    assert figures(jaxgrp.read(vans(60_000), start=0)) == (3, 15, 0, 3 * 64_000)


REGISTER = "Tag,Site,Commissioned,Retired\nA,N,2019-01-01,\nB,N,2019-01-01,\nc,S,2019-01-01,\nD,S,2019-01-01,\n"
REGISTER += "E,S,2021-01-01,\nF,N,2019-01-01,2020-02-01\n"


def test_a_register_adds_the_systems_that_never_failed(tmp_path):
    (tmp_path / "assets.csv").write_text(REGISTER)
    options = {"assets": tmp_path / "assets.csv", "start": "2020-01-01"}
    history = jaxgrp.read(log(FLEET), covariates="Site", **options)
    assert figures(history) == (6, 12, 0, 4 * 731 + 365 + 31) and history.covariates == ("Site=S",)
    assert dates.in_service(history).tolist() == [True] * 5 + [False]
    assert sum(history.row_counts.values()) == 12 and not any("--assets." in note for note in history.notes)
    assert jaxgrp.read(log(FLEET), where="Site=S", **options).labels == ("C", "D", "E")
    assert figures(jaxgrp.read(log(FLEET), assets=pd.DataFrame({"asset": list("ABCDE")}))) == (5, 12, 0, 5 * 731)


def test_a_register_prices_no_job_and_adds_no_system_that_came_later():
    register = pd.DataFrame({"asset": list("ABCDE"), "cost": 90_000, "installed": ["2019-12-31"] * 4 + ["2030-01-01"]})
    history = jaxgrp.read(log(FLEET, cost={"A": 100}), assets=register)
    assert history.systems == 4 and history.to_frame().cost.max() == 100


@pytest.mark.parametrize(
    ("register", "words"),
    [
        ("Asset\nX\nY\nZ", "names most"),
        ("Asset\nA\nB\nA", "'A' twice"),
        ("A\nB\nC", "header"),
        ("Asset\nA\nB\nC", "--end"),
    ],
)
def test_a_register_that_cannot_be_used(register, words, tmp_path):
    (tmp_path / "assets.csv").write_text(register)
    with pytest.raises(InputError, match=words):
        read_text("asset,time\nA,3\nB,4\nA,9", assets=tmp_path / "assets.csv")


def test_as_of_is_the_log_as_it_then_stood(tmp_path):
    history = jaxgrp.read(log(FLEET), as_of="2021-04-01", start="2020-01-01")
    earlier = {name: [day for day in days if day <= 456] for name, days in FLEET.items()}
    assert figures(history) == figures(jaxgrp.read(log(earlier), start="2020-01-01", end="2021-04-01"))
    assert history.row_counts["filtered"] == 4
    jaxgrp.fit(history, "exponential/renewal").save(tmp_path / "fit.json")
    for horizon, happened in ((250, (2, 250, True)), (400, (3, 275, False))):
        forecast = jaxgrp.forecast(jaxgrp.load(tmp_path / "fit.json"), horizon=horizon, uncertainty=False, paths=500)
        assert forecast.outcome[:3] == happened and forecast.to_dict()["happened"]["other_failures"] == 1
    assert "What happened: 3 failures in the 275 days" in forecast.headlines()[-1]
    lives = "asset,installed,date,event\nA,2020-01-01,2020-01-11,failure\nB,2020-01-01,2020-03-01,end"
    assert figures(read_text(lives, as_of="2020-02-01")) == (2, 1, 0, 10 + 31)
    assert figures(read_text("gap\n3\n9\n8", as_of=15)) == (1, 2, 0, 15)
    with pytest.raises(InputError, match="before --as-of"):
        jaxgrp.read(log(FLEET), as_of="2019-01-01")


def test_the_picture_of_a_log_with_names_in_another_script(command, tmp_path):
    log({"泵一": FLEET["A"], "पंप": FLEET["B"]}).to_csv(tmp_path / "log.csv", index=False)
    shown = command("inspect", tmp_path / "log.csv", "--plot", tmp_path / "log.png")
    assert shown.code == 0 and shown.err.count("font lacks") == 1 and "Glyph" not in shown.err
    assert (tmp_path / "log.png").read_bytes().startswith(b"\x89PNG")
    assert command("inspect", EXPORTS / "used_vans.csv", "--plot", tmp_path / "vans.svg").code == 0
