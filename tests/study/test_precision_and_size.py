import math

import pandas as pd
import pytest
from exponential import DESIGN, run
from scipy import optimize, stats

import jaxgrp

UNTIL = DESIGN | {"replications": 10**6, "until": {"measure": "bias", "mcse": 0.05}}


def test_each_cell_stops_at_its_own_precision_whatever_the_chunks(tmp_path):
    study = run(tmp_path / "a", UNTIL)
    rows = study.table.dropna(subset="bias")
    needed = rows.truth**2 / 10 / 0.05**2
    assert (rows.bias_mcse <= 0.05).all() and (rows.replications / needed).between(0.9, 1.25).all()
    assert study.replicates().groupby("cell").size().tolist() == rows.replications.tolist()

    def stop(done, total):
        if done > 1000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "b", UNTIL, chunk_size=173, progress=stop)
    pd.testing.assert_frame_equal(run(tmp_path / "b", UNTIL, chunk_size=900).table, study.table, rtol=1e-12)
    run(tmp_path / "c", DESIGN | {"replications": 10_000})
    pd.testing.assert_frame_equal(run(tmp_path / "c", UNTIL).table, study.table, rtol=1e-12)


def test_the_cap_is_noted_and_a_share_of_one_is_not_taken_as_exact(tmp_path):
    design = {"replications": 1000, "truth": {"scale": 100.0, "events": 10}}
    study = run(tmp_path, design | {"until": {"measure": "rejection", "mcse": 0.0005}})
    assert study.table.rejection[1] == 1 and study.table.replications[1] == 1000 and "at the cap" in study.notes[0]
    with pytest.raises(jaxgrp.InputError, match="No result has the measure"):
        run(tmp_path, design | {"until": {"measure": "bias", "mcse": 0.1, "parameter": "shape"}})


@pytest.mark.slow
def test_the_size_for_a_power_and_for_a_width(tmp_path):
    study = run(tmp_path, {"replications": 4000, "truth": {"scale": 15.0, "events": [10, 20]}})
    exact = optimize.brentq(lambda n: stats.gamma.sf(stats.gamma.ppf(0.95, n) / 1.5, n) - 0.8, 2, 500)
    [row] = study.solve_size("events", power=0.8).to_dict("records")
    assert row["lower"] <= math.ceil(exact) <= row["upper"] <= 1.25 * row["lower"]
    assert row["lower"] <= row["events"] <= row["upper"]

    [row] = study.solve_size("events", width=22.0).to_dict("records")  # Below the study's own sizes.
    assert row["events"] == math.ceil((2 * 1.96 * 15 / 22) ** 2)
    assert pd.read_parquet(tmp_path / "replicates").cell.nunique() == 2


@pytest.mark.slow
def test_a_size_that_cannot_be_reached_and_goals_that_make_no_sense(tmp_path):
    study = run(tmp_path, {"replications": 50, "truth": {"scale": 10.0, "events": 1}})
    assert study.solve_size("events", power=0.9).events[0] == math.inf
    for size, goal, words in [
        ("events", {}, "one target"),
        ("events", {"power": 80}, "0.8"),
        ("n", {"width": 1}, "'n'"),
    ]:
        with pytest.raises(jaxgrp.InputError, match=words):
            study.solve_size(size, **goal)
