import json
import os

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from common import FOUR_DEVICES, assert_same_history
from exponential import DESIGN, generator, mean, median, resampled, run
from plants import HELD

import jaxgrp
from jaxgrp import Estimate, History, Test, pure
from jaxgrp.study.code.processes import in_turn

WEIBULL = {"scale": 10.0, "shape": 2.0, "repair": 0.5}
SHARED = np.random.default_rng(0)
METHODS = """
import jax, jax.numpy as jnp, jaxgrp

def gaps(key, cell):
    return cell["scale"] * jax.random.exponential(key, (cell["events"],))

def mean(key, sample):
    return {"scale": sample.gaps.mean()}
"""
TOML = """
replications = 300
generator = "methods.py:gaps"
truth = {scale = [10.0, 13.0], events = 10}
[[estimator]]
function = "methods.py:mean"
"""


def totals(key, sample):
    return {"last": jnp.atleast_2d(sample.times).max(axis=1).sum(), "seen": sample.count.sum(), "room": sample.capacity}


def test_our_fit_takes_a_users_histories(tmp_path):
    study = run(tmp_path, DESIGN | {"estimator": {"name": "ml", "model": "exponential/renewal"}})
    both = study.replicates().pivot(index=["cell", "replicate"], columns="estimator", values="scale")
    np.testing.assert_allclose(both["ml"], both["mean"], rtol=1e-9)
    assert study.history(1, 7).gaps.mean() == pytest.approx(both["mean"][1, 7])
    assert study.table.query("parameter == 'scale'").truth.tolist() == [10, 10, 13, 13]


def test_cells_share_a_compilation_and_chunks_change_nothing(tmp_path, traces):
    first = run(tmp_path / "a", estimators={"resampled": resampled}, chunk_size=64)
    traces.clear()
    design = DESIGN | {"truth": {"scale": [1.0, 2.5, 10.0], "events": 10}}
    run(tmp_path / "b", design, {"resampled": resampled}, chunk_size=64)
    assert not traces
    pd.testing.assert_frame_equal(
        run(tmp_path / "c", estimators={"resampled": resampled}, chunk_size=7).table, first.table
    )


@pytest.mark.parametrize(
    "size",
    [
        {"events": 7},
        {"events": 3, "systems": 4},
        {
            "horizon": 150.0,
            "systems": 3,
            "service": {"every": 40.0},
            "covariates": {"z": [0, 1]},
            "coefficient": {"z": 0.1},
        },
    ],
    ids=["one", "fleet", "serviced"],
)
@pytest.mark.slow
def test_an_estimator_sees_the_history_that_is_given_back(size, tmp_path):
    design = {"replications": 24, "truth": WEIBULL | size, "estimator": {"model": "weibull/kijima1", "name": "ml"}}
    study = jaxgrp.run_study(design, tmp_path / "a", estimators={"totals": totals})
    fits, seen = (study.replicates().query("estimator == @name").reset_index() for name in ("ml", "totals"))
    assert (seen.seen == seen.failures).all() and (seen.room == size.get("events", seen.room)).all()
    for replicate in (0, 23):
        history = study.history(0, replicate)
        assert (history.systems, history.failures) == (size.get("systems", 1), seen.failures[replicate])
        last = pd.Series(history.times).groupby(history.row_life[history.rows.failed]).max().sum()
        assert last == pytest.approx(seen["last"][replicate])
        assert jaxgrp.fit(history).log_likelihood == pytest.approx(fits.log_likelihood[replicate], abs=1e-6)
    if "horizon" in size:
        assert seen.room.nunique() > 1
        apart = jaxgrp.run_study(
            design | {"estimator": []}, tmp_path / "b", estimators={"totals": totals}, chunk_size=5
        )
        assert apart.replicates().room.tolist() == seen.room.tolist()


def test_exceptions_are_counted_and_kept_with_their_index(tmp_path):
    @jaxgrp.on_host
    def where(key, sample):
        return {"process": os.getpid()}

    study = run(tmp_path, estimators={"median": median, "where": where})
    failed, row = study.failed(), study.table.iloc[0]
    assert row.error == (failed.cell == 0).sum() > 0 and row.used == 300 - row.error
    assert set(failed.error) == {"ZeroDivisionError: a long first gap"} and "a long first gap" in study.notes[0]
    cell, replicate = failed.iloc[0][["cell", "replicate"]]
    assert study.history(cell, replicate).gaps[0] > 30
    with pytest.raises(ZeroDivisionError):
        median(*study.arguments(cell, replicate))
    rows = study.replicates()
    assert os.getpid() not in set(rows.process) and rows.query("cell == 0").draw.dropna().is_unique


def test_answers_that_vary_in_form_do_not_depend_on_the_chunks(tmp_path, monkeypatch):
    @jaxgrp.on_host
    def varied(key, sample):
        value, odd = sample.gaps.mean(), sample.gaps[0] > 10
        scale = Estimate(value, se=3.0) if odd else Estimate(value, upper=value)
        return {"scale": scale, "test": np.nan if odd else Test(0.01), "choice": np.nan if odd else True}

    monkeypatch.setattr("jaxgrp.study.workers.Processes.map", staticmethod(in_turn))
    design = DESIGN | {"replications": 16}
    one, other = (run(tmp_path / str(size), design, {"own": varied}, chunk_size=size).table for size in (1, 16))
    pd.testing.assert_frame_equal(one, other)
    assert one.intervals[0] == 16 and one.rejection[1] == one.chosen[2] == 1 and 0 < one.used[1] < 16


def test_a_nan_is_counted_and_left_out_of_its_own_measures_alone(tmp_path):
    def patchy(key, sample):
        first, value = sample.gaps[0], sample.gaps.mean()
        limits = {"lower": jnp.where(first > 10, jnp.nan, 0.0), "upper": jnp.where(first < 0.5, -1.0, jnp.inf)}
        return {"scale": Estimate(value, **limits), "first": jnp.where(first > 20, jnp.nan, first)}

    study = run(tmp_path, estimators={"patchy": patchy})
    first = study.replicates().query("cell == 0")["first"].fillna(np.inf)
    scale, other = study.table.iloc[0], study.table.iloc[1]
    assert (scale.not_finite, scale.error) == ((first > 20).sum(), (first < 0.5).sum())
    assert (scale.used, other.used) == (300 - scale.error, 300 - scale.error - scale.not_finite)
    assert scale.coverage == 1 and scale.intervals == first.between(0.5, 10).sum()
    assert f"100.0 (0.0) {scale.intervals}" in " ".join(study.summary().split())
    assert "lower limit is above its upper" in "".join(study.failed().error)


def test_a_generators_own_truths_vectors_and_tables(tmp_path):
    def with_future(key, cell):
        gaps = cell["rates"]["a"] * jax.random.exponential(key, (11,)) * (2 if cell["speed"] > 1 else 1)
        return pure.from_gaps(gaps[:10]), {"next": gaps[10]}

    def bounds(key, sample):
        # The next of 11 exchangeable gaps is the longest one time in 11.
        return {"next": Estimate(sample.gaps.mean(), upper=sample.gaps.max()), "weights": sample.gaps[:2] * 0 + 1}

    truth = {"rates": {"a": 3.0}, "speed": [0.5, 1.5], "weights": [[1.0, 3.0]], "label": "x"}
    design = {"replications": 20_000, "truth": truth}
    table = jaxgrp.run_study(design, tmp_path, generator=with_future, estimators={"bounds": bounds}).table
    assert table.truth.tolist() == pytest.approx([3, 1, 3, 6, 1, 3], rel=0.03)
    assert table.bias[1:3].tolist() == [0, -2] and abs(table.coverage[0] - 10 / 11) < 3.5 * table.coverage_mcse[0]


def test_a_generator_on_the_host_may_give_histories_of_any_shape(tmp_path):
    def late(key):
        times = np.sort(np.random.default_rng(key).uniform(5, 50, 3 + key[0] % 3))
        return History.from_times([5, *times, 50], event=["start", *["failure"] * len(times), "end"])

    @jaxgrp.on_host
    def logs(key, cell):
        if key[0] % 7 == 0:
            raise OSError("no log")
        return late(key) if cell["kind"] == "late" else jaxgrp.read(HELD["Overhaul"].log(key))

    watched = jaxgrp.on_host(lambda key, sample: {"watched": sample.to_history().observed})
    design = {"replications": 12, "truth": {"kind": ["late", "fleet"]}, "estimator": {"model": "exponential/renewal"}}
    study = jaxgrp.run_study(design, tmp_path, generator=logs, estimators={"totals": totals, "watched": watched})
    rows = study.replicates().query("status != 'error'")
    assert set(study.failed().error) == {"The generator: OSError: no log"}
    times = rows[rows.watched.notna()]
    np.testing.assert_allclose(times.watched, np.where(times.cell, 12 * 1460, 45))
    fits, seen = rows[rows.scale.notna()], rows[rows.seen.notna()]
    np.testing.assert_allclose(fits.scale * fits.failures, np.where(fits.cell, 12 * 1460, 45), rtol=1e-8)
    assert (seen.seen == seen.failures).all() and len(seen) == len(fits) > 12
    assert study.history(1, seen.replicate.iloc[0]).systems == 12
    with pytest.raises(jaxgrp.InputError, match="no log"):
        study.history(0, study.failed().replicate[0])


def test_a_fleet_from_events_comes_back_whole(tmp_path):
    def fleet(key, cell):
        times = jnp.cumsum(jax.random.exponential(key, (3, 4)), axis=1)
        return pure.from_events(times, ["failure", "planned", "failure", "end"], covariates={"z": jnp.arange(3.0)})

    study = jaxgrp.run_study({"replications": 3}, tmp_path, generator=fleet, estimators={"totals": totals})
    history = study.history(0, 2)
    assert (history.systems, history.failures, history.planned, history.covariates) == (3, 6, 3, ("z",))
    assert history.times.max() == pytest.approx(study.replicates()["last"][2])
    assert_same_history(history, study.history(0, 2))


def test_a_sample_that_was_cut_short_is_counted_and_not_estimated(tmp_path):
    def cramped(key, cell):
        return pure.sample(key, jaxgrp.Model(jaxgrp.Exponential(1.0), jaxgrp.Renewal()), horizon=4.0, capacity=5)

    study = jaxgrp.run_study({"replications": 200}, tmp_path, generator=cramped, estimators={"totals": totals})
    row = study.table.iloc[0]
    assert 20 < row.incomplete == 200 - row.used and "incomplete" in study.notes[0]


def test_the_command_runs_a_designs_functions_on_four_devices(process, tmp_path):
    (tmp_path / "paper").mkdir()
    (tmp_path / "paper" / "methods.py").write_text(METHODS)
    (tmp_path / "paper" / "design.toml").write_text(TOML)
    line = ("-m", "jaxgrp", "study", "paper/design.toml", "--out", "out", "--json")
    rows, here = process(*line, **FOUR_DEVICES).json["summary"], run(tmp_path / "here").table
    assert [row["rmse"] for row in rows] == pytest.approx(here.rmse.dropna().tolist(), rel=1e-12)
    assert len(json.loads((tmp_path / "out" / "manifest.json").read_text())["environments"][0]["devices"]) == 4
    assert all((tmp_path / "out" / name).stat().st_size for name in ("report.html", "summary.tex", "summary.md"))
    (tmp_path / "paper" / "methods.py").write_text(METHODS.replace("mean()", "mean() + 1"))
    assert process(*line).refused("has changed", '--discard "mean"')
    assert process(*line, "--discard", "mean").json["summary"][0]["bias"] == pytest.approx(rows[0]["bias"] + 1)


@pytest.mark.parametrize(
    ("functions", "words"),
    [
        ({"estimators": {"m": lambda key, sample: {"a": np.asarray(sample.gaps).mean()}}}, "'m' failed.*on_host"),
        ({"estimators": {"m": lambda key, sample: sample.gaps.mean()}}, "by name"),
        ({"estimators": {"m": lambda key, sample: {"a": (1.0, 2.0)}}}, "jaxgrp.Estimate"),
        ({"estimators": {"m": lambda key, sample: {"a_se": 1.0}}}, "cannot be called"),
        ({"estimators": {"m": lambda key, sample: {"a": Test(None)}}}, "must be a number"),
        ({"estimators": {"m": lambda key, sample: {"a": Estimate(1, 0, 2)}}}, r"line \d+ of test_own.*positional"),
        ({"estimators": {"m": lambda sample: {}}}, r"\(key, sample\)"),
        ({"estimators": [mean]}, "maps names"),
        ({"generator": lambda key, cell: np.random.default_rng(0).random(5)}, "never uses its key"),
        ({"generator": lambda key, cell: generator(key, {"events": cell["n"]})}, "has no 'n'"),
        ({"generator": lambda key, cell: jax.random.uniform(key, (2, 2))}, "one sample"),
        ({"generator": jaxgrp.on_host(lambda key, cell: 1 / 0)}, "each of its first.*ZeroDivisionError"),
        ({"generator": jaxgrp.on_host(lambda key, cell: np.random.exponential(size=5))}, "two histories for one key"),
        ({"estimators": {"m": jaxgrp.on_host(lambda key, sample: {"a": SHARED.random()})}}, "made outside it"),
    ],
)
def test_a_faulty_function_is_refused_before_any_work(functions, words, tmp_path):
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.run_study(DESIGN, tmp_path / "study", **{"generator": generator, "estimators": {"m": mean}} | functions)
    assert not (tmp_path / "study").exists()


@pytest.mark.parametrize(
    ("named", "words"),
    [
        ("mean", "file.py:function"),
        ("../a.py:mean", "own folder"),
        ("a.py:men", "no function"),
        ("b.py:f", "Cannot read"),
    ],
)
def test_a_function_that_a_design_names_wrongly(named, words, command, tmp_path):
    (tmp_path / "a.py").write_text(METHODS)
    (tmp_path / "design.toml").write_text(f'replications = 3\ngenerator = "{named}"\n')
    assert command("study", tmp_path / "design.toml", "--out", tmp_path / "out").refused(words)
