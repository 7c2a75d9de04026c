"""Bad actors, failure modes, spares, availability, what to do now, and the report's first page."""

import html
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import History
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import amount, digits_to_tell

ORDERS = Path(__file__).parent / "fixtures" / "logs" / "work_orders.csv"
PERIOD = ["--label", "INSP=ignore", "--label", "REPL=new", "--in-service", "2021-01-01", "--end", "2025-01-01"]
COLUMNS = {"finished": "finished", "cost": "cost", "mode": "mode"}


def read(text):
    return jaxgrp.read(io.StringIO(text), columns={role: name for role, name in COLUMNS.items() if name in text})


def constant(history, scale):
    return jaxgrp.fit(history, "exponential/renewal", fix={"scale": scale})


def test_the_report_on_the_work_orders(command, tmp_path):
    page, table = tmp_path / "a.html", tmp_path / "a.csv"
    report = command("report", ORDERS, *PERIOD, "--lead-time", 42, "--out", page, "--csv", table, "--json").json
    forecast, advice = report["forecast"], report["advice"]
    assert report["verdicts"]["systems_differ"]["answer"] == "yes" and report["left_out"] == []
    assert max(forecast["systems"], key=lambda system: system["failures"]["mean"])["system"] == "P-107"
    assert [mode["failures"] for mode in forecast["modes"]] == [37, 21, 11, 4]
    assert sum(mode["forecast"]["mean"] for mode in forecast["modes"]) == pytest.approx(
        forecast["fleet"]["failures"]["mean"], rel=0.1
    )
    assert 24 * forecast["availability"]["observed"]["mttr"] == pytest.approx(15.70, abs=0.005)
    assert advice["costs"] == pytest.approx({"failure": 5766.40, "service": 2500, "replacement": 30_000}, abs=0.005)
    assert 140 < advice["service_interval"] < 250 and advice["present_practice"]["service"]["every"] == 365
    # No interval that divides the life is charged for a service at its very end.
    assert np.all(np.diff(np.sign(np.diff(advice["curves"]["service"]["rate"]))) >= 0)
    assert forecast["fleet"]["horizon_date"] == "2026-01-01"

    systems = pd.read_csv(table, index_col="system")
    assert len(systems) == 12 and systems.index[0] == "P-107" == systems.service_interval.idxmin()
    due = pd.Timestamp("2024-10-02 20:33") + pd.Timedelta(days=advice["service_interval"])
    assert systems.service_date["P-101"] == str(due.date()) and systems.service_due["P-112"] == 0

    first_page = html.unescape(re.sub("<.*?>", " ", page.read_text().split("<section")[1].split("</section")[0]))
    assert (
        "not every 365 days" in first_page and "Find out why P-107" in first_page and "Saving each year" in first_page
    )
    assert not re.search("weibull|kijima|posterior|prior|hazard|heterogen|model|shape|bound", first_page.lower())


def test_a_system_does_not_age_while_it_is_down():
    history = read(
        "time,finished,event\n10,14,failure\n30,36,failure\n33,39,planned\n50,60,failure\n52,53,failure\n58,,end"
    )
    # The last failure shows that the system ran again, though its job was still open.
    assert history.gaps.tolist() == [10, 16, 11, 2] and history.times.tolist() == [10, 30, 50, 52]
    assert history.observed == 58 and history.to_frame().time.iloc[-1] == 58
    observed = jaxgrp.forecast(constant(history, 10)).availability.observed
    assert observed == pytest.approx((37 / 4, 21 / 4, 37 / 58))  # Down for 4, 9 and 8.


def test_availability_agrees_with_the_alternating_renewal_process():
    rng = np.random.default_rng(0)
    up, down = rng.exponential(100, 120), rng.exponential(25, 120)
    failed = np.cumsum(up + down) - down
    frame = pd.DataFrame({"time": [*failed, failed[-1] + down[-1]], "finished": [*(failed + down), None]})
    history = read(frame.assign(event=["failure"] * 120 + ["end"]).to_csv(index=False))
    np.testing.assert_allclose(history.gaps, up)
    ahead = jaxgrp.forecast(constant(history, 100), horizon=5000)
    assert ahead.availability.observed == pytest.approx((up.mean(), down.mean(), up.sum() / (up + down).sum()))
    # From a system that is up: the steady state, and the start's share of the horizon.
    steady = 100 / (100 + down.mean())
    truth = steady + (1 - steady) / (1 / 100 + 1 / down.mean()) / 5000
    assert ahead.availability.forecast.availability == pytest.approx(truth, abs=0.001)
    assert ahead.fleet_failures.mean == pytest.approx(truth * 5000 / 100, rel=0.003)


@pytest.mark.parametrize(("lead_time", "level"), [(30, 0.95), (200, 0.9), (500, 0.99)])
def test_spares_are_poisson_quantiles(lead_time, level):
    fit = constant(History.from_times([[10, 70], [50], [20]], end=100), 100)
    stock, truth = (
        jaxgrp.forecast(fit, horizon=600, lead_time=lead_time, service_level=level).stock,
        stats.poisson(0.03 * lead_time),
    )
    assert stock.spares == truth.ppf(level) and stock.chance == pytest.approx(truth.cdf(stock.spares), abs=0.006)


def test_spares_are_for_the_busiest_lead_time():
    history = History.from_times([50, 100, 160, 200, 201], event=["failure", "planned"] * 2 + ["end"])
    values = {"scale": 30, "shape": 3, "repair[failure]": 1, "repair[planned]": 0}
    stock = jaxgrp.forecast(
        jaxgrp.fit(history, "weibull/kijima2", repair_by_type=True, fix=values), lead_time=20, horizon=99
    ).stock
    assert stock.demand == pytest.approx((100**3 - 80**3) / 30**3, rel=0.03)


def test_each_mode_is_weighed_on_its_own_and_rare_ones_are_pooled():
    rng = np.random.default_rng(0)
    times = {"seal": 1000 * rng.random(40) ** (1 / 3), "fuse": np.linspace(20, 980, 25), "a": [300], "b": [500, 700]}
    rows = [f"{time},failure,{mode},{len(mode)}" for mode, own in times.items() for time in own]
    ahead = jaxgrp.forecast(read("\n".join(["time,event,mode,cost", *rows, "1000,end,,"])), horizon=100, paths=4096)
    seal, _, rare = ahead.modes
    assert (seal.share, seal.cost, seal.wear.answer) == (40 / 68, 160, "yes")
    assert seal.forecast.mean == pytest.approx(40 * (1.1**3 - 1), rel=0.35)
    assert rare.members == {"b": 2, "a": 1} and any("pooled" in note for note in ahead.notes)
    alone = jaxgrp.infer(History.from_times(times["seal"], end=1000))
    assert seal.wear.probability == pytest.approx(alone.verdicts["wear"].probability, abs=1e-3)


def test_an_old_system_is_replaced_at_its_next_failure_and_a_young_one_repaired():
    fit = jaxgrp.fit(History.from_times([[30], [100, 300]], end=[40, 330]), fix={"scale": 100, "shape": 2, "repair": 1})
    systems = jaxgrp.maintain(fit, failure_cost=1, replacement_cost=9).to_frame()
    assert list(systems.at_next_failure) == ["repair", "replace"]  # The best life is 300.
    assert list(systems.replacement_due) == pytest.approx([260, 0], abs=6)


def test_costs_that_are_given_replace_the_logs(command, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,event,cost\n50,failure,8\n100,planned,1\n160,failure,12\n200,planned,1\n201,end,"
    )
    assert command("maintain", tmp_path / "log.csv", "--json").json["costs"] == {
        "failure": 10,
        "service": 1,
        "replacement": None,
    }
    assert command("maintain", tmp_path / "log.csv", "--failure-cost", 50, "--json").json["costs"]["failure"] == 50
    assert command("maintain", "example:angiograph").refused("--failure-cost", "cost column")


def test_a_report_says_what_it_leaves_out(command, tmp_path):
    report = command("report", ORDERS.with_name("random_a.csv"), "--out", tmp_path / "a.html", "--json").json
    assert "Go on repairing" in report["conclusions"][0] and report["advice"] is None
    assert [line.split(":")[0] for line in report["left_out"]][1:] == [
        "Which systems are worst",
        "What fails",
        "Spares",
        "Availability",
    ]
    assert "<h3>Availability" not in (tmp_path / "a.html").read_text()


def test_a_retired_system_is_left_out_and_an_open_job_runs_to_its_end():
    rows = ["A,2020-01-01,2020-06-01,2020-06-02,failure", "A,2020-01-01,2021-01-01,,end"]
    rows += ["B,2020-01-01,2022-12-22,2023-01-21,failure", "B,2020-01-01,2023-01-01,,end"]
    fit = constant(read("\n".join(["system,installed,date,finished,event", *rows])), 10**6)
    ahead = jaxgrp.forecast(fit, horizon=50)
    assert ahead.availability.forecast.availability == pytest.approx(30 / 50, abs=1e-3)
    assert ahead.date(50) == "2023-02-20" and any("retired" in note for note in ahead.notes)
    assert ahead.wait.median[0, 0] == np.inf and ahead.to_frame().set_index("system").in_service.to_dict() == {
        "A": False,
        "B": True,
    }


def test_counted_failures_share_their_rows_cost():
    history = jaxgrp.read(io.StringIO("time,count,cost\n10,3,300\n20,1,100\n30,4,400"), ties="grouped")
    assert history.to_frame().cost.sum() == 800


@pytest.mark.parametrize(
    ("lower", "upper", "shown"),
    [(115.7e6, 118.6e6, "116,000,000 119,000,000"), (81_300, 164_000, "81,000 160,000"), (7, np.inf, "7 inf")],
)
def test_rounding_leaves_an_interval_its_width(lower, upper, shown):
    assert " ".join(amount(edge, digits_to_tell(lower, upper, 1)) for edge in (lower, upper)) == shown


def test_a_forecast_shows_a_narrow_interval_with_its_centre_inside():
    narrow = Spread(mean=123_456.0, median=123_450.0, lower=123_420.0, upper=123_490.0)
    assert narrow.cells() == ("123,460", "123,450", "123,420 to 123,490")
    assert narrow.typical_cells(2) == ("123,460", "123,420 to 123,490")
