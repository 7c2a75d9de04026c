import html
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from common import LOGS, OVERHAULED, THERMAL, known_fit

import jaxgrp
from jaxgrp import History

ORDERS = LOGS / "work_orders.csv"
RENEWING = ("weibull/kijima2", "weibull/mixed")
PERIOD = ["--label", "INSP=ignore", "--label", "REPL=new", "--in-service", "2021-01-01", "--end", "2025-01-01"]


def test_the_report_on_the_overhauled_fleet(command, tmp_path):
    report = command("report", OVERHAULED, "--out", tmp_path / "a.html", "--refits", 20, "--json").json
    answers = {question: verdict["answer"] for question, verdict in report["verdicts"].items()}
    of_age = {"wear": "yes", "repairs_help": "unclear", "service_helps": "yes", "systems_differ": "unclear"}
    assert answers == of_age | {"repeats": "no", "teething": "no"}
    assert sum(one["weight"] for one in report["models"] if one["model"].startswith(RENEWING)) > 0.9
    assert "more frequent" not in (tmp_path / "a.html").read_text()


def opened(page, tmp_path):
    browser = os.environ.get("JAXGRP_BROWSER") or shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no Chromium on the PATH; set JAXGRP_BROWSER")
    flags = "--headless --disable-gpu --disable-quic --no-first-run "
    flags += "--disable-background-networking --disable-component-update --disable-sync"
    root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    line = [browser, *flags.split(), *root, f"--user-data-dir={tmp_path / 'browser'}", "--dump-dom", page.as_uri()]
    return subprocess.run(line, capture_output=True, text=True, check=True, timeout=120).stdout


def test_the_report_in_a_browser(command, tmp_path):
    evil = "<script>document.title='x'</script>"
    rows = "".join(
        f"{name},{gap}\n" for name, gaps in ((evil, THERMAL.gaps[:40]), ("$b$", THERMAL.gaps[40:])) for gap in gaps
    )
    (tmp_path / "log.csv").write_text("system,gap (<b>h)\n" + rows)
    outcome = command(
        "report", tmp_path / "log.csv", "--model", "weibull/kijima1", "--out", tmp_path / "a.html", "--title", evil
    )
    assert outcome.code == 0 and "wearing out" in outcome.out
    page = opened(tmp_path / "a.html", tmp_path)
    assert re.findall("<h2>(.*?)</h2>", page) == ["The evidence", "Appendix for the statistician"]
    sections = "What to do,Systems that,Why,How far,Forecast,Do the models,Each system,Left out,The data,"
    sections = (sections + "Model ranking,Parameters,Observed,Hazard,Repair profile,Checks,Caveats").split(",")
    assert all(found.startswith(name) for found, name in zip(re.findall("<h3>(.*?)</h3>", page), sections, strict=True))
    assert "<script" not in page and "<b>" not in page and f"<title>{html.escape(evil, quote=False)}</title>" in page
    assert [source[:5] for source in re.findall(r'(?:src|href)="(.*?)"', page)] == ["data:"] * 10


def test_the_report_of_a_degenerate_fit_concludes_nothing(tmp_path):
    conclusions = jaxgrp.write_report(jaxgrp.fit(History.from_gaps([100] * 5)), tmp_path / "a.html")
    assert len(conclusions) == 1 and "no finite maximum" in conclusions[0]
    assert "Forecast" not in (tmp_path / "a.html").read_text()


def test_a_plot_takes_and_returns_axes():
    from matplotlib.figure import Figure

    ax, fit = Figure().add_subplot(), known_fit(0.5)
    assert jaxgrp.plots.virtual_age(fit, ax) is ax
    assert ax.lines[0].get_xydata()[:4].tolist() == [[0, 0], [24, 24], [24, 12], [47, 35]]
    ages, values = jaxgrp.plots.hazard(fit).lines[0].get_data()
    np.testing.assert_allclose(values, 0.025 * (ages / 100) ** 1.5)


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
