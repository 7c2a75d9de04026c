"""A cost forecast names the planned work that it has no price for."""

import numpy as np
import pandas as pd
import pytest

import jaxgrp

MODEL = "exponential/renewal"
PRICES = {"planned": 500.0, "new": 9000.0}
WORDS = {"planned": "a service every 100 time units", "new": "a replacement every 450 time units"}
LABELS = {"planned": "planned", "new": "replacement"}


def write_log(folder, priced):
    """Six systems to time 1,030, with services at 100, 200, 300 and 400 of each life of 450."""
    rng, rows = np.random.default_rng(0), []
    for system in range(6):
        rows += [(system, time, "failure", 6000.0) for time in rng.uniform(0, 1030, 8).round(2)]
        rows += [(system, time, "planned", None) for time in (100, 200, 300, 400, 550, 650, 750, 850, 1000)]
        rows += [(system, 450, "new", None), (system, 900, "new", None), (system, 1030, "end", None)]
    log = pd.DataFrame(rows, columns=["system", "time", "event", "cost"]).sort_values(["system", "time"])
    for event in priced:
        log.loc[log.event == event, "cost"] = PRICES[event]
    log.to_csv(folder / "log.csv", index=False)
    return folder / "log.csv"


@pytest.mark.parametrize("priced", [(), ("planned",), ("new",), ("planned", "new")])
def test_the_forecast(priced, tmp_path):
    fit = jaxgrp.fit(jaxgrp.read(write_log(tmp_path, priced)), MODEL)
    forecast = jaxgrp.forecast(fit, horizon=350, uncertainty=False, paths=2000)
    fleet, sentence = forecast.to_dict()["fleet"], forecast.headlines()[1]
    jobs = {"planned": 6 * 3, "new": 6}  # At 1,100, 1,200 and 1,300; and at 1,350.
    planned = sum(jobs[event] * PRICES[event] for event in priced)
    assert fleet["cost"]["mean"] == pytest.approx(6000 * fleet["failures"]["mean"] + planned)
    assert set(fleet["cost_leaves_out"]) == {LABELS[event] for event in PRICES if event not in priced}
    assert all((words in sentence) == (event not in priced) for event, words in WORDS.items())
    assert ("planned work included" in sentence) == (len(priced) == 2) == ("leaves out" not in sentence)


def test_the_report(command, tmp_path):
    page = tmp_path / "report.html"
    line = ["report", write_log(tmp_path, ()), "--model", MODEL, "--model", "weibull/renewal", "--out", page, "--json"]
    for options, left_out in (([], ["new", "planned"]), (["--service-cost", 500], ["new"])):
        document = command(*line, *options).json
        caveat = f"That leaves out {' and '.join(WORDS[event] for event in left_out)}, for which"
        assert document["cost_leaves_out"] == [LABELS[event] for event in left_out]
        assert any(text.startswith("Cost") and caveat in text for text in document["conclusions"])
        assert caveat in page.read_text()
