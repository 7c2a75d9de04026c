import copy
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import tomllib

import numpy as np
import pandas as pd
import pytest
from common import FIXTURES, FOUR_DEVICES
from filelock import FileLock

import jaxgrp

TOML = """
seed = 1
replications = 200
[truth]
model = "weibull/kijima1"
scale = 100.0
shape = [1.5, 3.0]
repair = 0.5
events = 20
[[estimator]]
model = "weibull/kijima1"
method = "ml"
"""
DESIGN = tomllib.loads(TOML)


def replicates(folder):
    return pd.read_parquet(folder / "replicates").sort_values(["cell", "estimator", "replicate"], ignore_index=True)


def assert_same(folder, reference, atol=1e-12):
    pd.testing.assert_frame_equal(replicates(folder), replicates(reference), rtol=1e-7, atol=atol)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return jaxgrp.run_study(DESIGN, tmp_path_factory.mktemp("reference"), chunk_size=32).folder


def test_parameter_values_share_one_compilation(reference, traces, tmp_path):
    design = copy.deepcopy(DESIGN)
    design["truth"] |= {"shape": [0.7, 2.0], "scale": [1.0, 5.0]}
    assert len(jaxgrp.run_study(design, tmp_path, chunk_size=32).table) == 12 and not traces


@pytest.mark.slow
def test_any_chunk_size_on_four_devices(reference, script, tmp_path):
    (tmp_path / "design.toml").write_text(TOML)
    arguments = ["study", "design.toml", "--out", "four", "--chunk-size", "90", "--json"]
    outcome = script(f"from jaxgrp.cli import main; main({arguments})", **FOUR_DEVICES)
    assert len(outcome.json["summary"]) == 6
    assert_same(tmp_path / "four", reference)
    assert len(json.loads((tmp_path / "four" / "manifest.json").read_text())["environments"][0]["devices"]) == 4
    assert (tmp_path / "four" / "errors.png").stat().st_size > 10_000


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_resuming_after_a_signal(how, reference, tmp_path):
    (tmp_path / "design.toml").write_text(TOML)
    line = [sys.executable, "-m", "jaxgrp", "study", "design.toml", "--out", ".", "--chunk-size", "1"]
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell has it ignored.
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as child:
        signal.signal(signal.SIGINT, inherited)
        while len(list(tmp_path.glob("replicates/*.parquet"))) < 3:
            assert child.poll() is None
            time.sleep(0.002)
        child.send_signal(how)
        assert "Traceback" not in child.stderr.read()
    assert 3 <= len(replicates(tmp_path)) < 400
    assert "already done" in jaxgrp.run_study(tmp_path / "design.toml", tmp_path, chunk_size=32).notes[0]
    assert_same(tmp_path, reference)


def test_a_full_disk_damage_and_extension(reference, tmp_path, monkeypatch):
    def fill_the_disk(done, total):
        def full(_):
            raise OSError(28, "No space left on device")

        monkeypatch.setattr("os.fsync", full)

    with pytest.raises(jaxgrp.InputError, match=r"No space.*resumes"):
        jaxgrp.run_study(DESIGN | {"replications": 100}, tmp_path, chunk_size=32, progress=fill_the_disk)
    monkeypatch.undo()
    jaxgrp.run_study(DESIGN | {"replications": 100}, tmp_path, chunk_size=32)
    flipped, cut, lost, *_ = sorted(tmp_path.glob("replicates/*"))
    content = bytearray(flipped.read_bytes())
    content[900] ^= 1
    flipped.write_bytes(content)
    cut.write_bytes(b"")
    lost.unlink()
    assert "2 damaged" in jaxgrp.run_study(DESIGN, tmp_path, chunk_size=32).notes[1]
    assert_same(tmp_path, reference)
    pd.testing.assert_frame_equal(*(pd.read_csv(folder / "summary.csv") for folder in (tmp_path, reference)))


def test_the_folder_is_protected(reference):
    before = {path: path.read_bytes() for path in reference.rglob("*.*") if path.name != ".lock"}
    with pytest.raises(jaxgrp.InputError, match="different design"):
        jaxgrp.run_study(DESIGN | {"seed": 2}, reference)
    with pytest.raises(jaxgrp.InputError, match="more replications"):
        jaxgrp.run_study(DESIGN | {"replications": 10}, reference)
    with FileLock(reference / ".lock"), pytest.raises(jaxgrp.InputError, match="Another run"):
        jaxgrp.run_study(DESIGN | {"replications": 300}, reference)
    assert before == {path: path.read_bytes() for path in before}


@pytest.mark.slow
def test_a_dask_worker_dies_and_nothing_is_lost(reference, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(done, total):
            if victims and done >= total // 4:
                os.kill(victims.pop(), signal.SIGKILL)

        options = {"scheduler": cluster.scheduler_address, "chunk_size": 1, "progress": kill_one}
        jaxgrp.run_study(DESIGN | {"replications": 40}, tmp_path, **options)
    assert not victims
    assert jaxgrp.run_study(DESIGN, tmp_path, chunk_size=32).notes == ("80 replicates were already done.",)
    assert_same(tmp_path, reference)


def test_format_1_still_opens_and_extends(reference, tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-1", tmp_path / "study")
    assert jaxgrp.run_study(DESIGN, folder, chunk_size=32).notes == ("8 replicates were already done.",)
    assert_same(folder, reference, atol=1e-10)  # Another search found the stored estimates.


def test_float32_stays_close(reference, tmp_path):
    single, double = (
        jaxgrp.run_study(DESIGN | {"precision": "float32"}, tmp_path, chunk_size=32).replicates(),
        replicates(reference),
    )
    assert 1e-8 < np.max(np.abs(single.log_likelihood - double.log_likelihood)) < 1e-3


def test_failed_fits_are_counted_and_selection_adds_up(tmp_path):
    truth = {"model": "weibull/kijima2", "scale": 1.0, "shape": 3.0, "repair": 2.0, "horizon": 0.9}
    estimators = [{"model": "exponential/renewal"}, {"model": "weibull/minimal"}]
    design = {"replications": 64, "truth": truth, "estimator": estimators, "criteria": ["bic", "mae"]}
    study = jaxgrp.run_study(design, tmp_path)
    row, fits = study.table.iloc[0], study.replicates()
    assert row.piled_up > 0 and row.too_few_failures > 0 and len(fits) == 128
    assert row.used + row.piled_up + row.too_few_failures == 64
    assert fits.chosen_by_bic.sum() == row.used == fits.chosen_by_mae.sum()
    assert fits.scale[fits.status == "piled_up"].isna().all() and "piled_up" in study.summary()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"replicates": 3}, "replications"),
        ({"truth": {"scale": 1, "shape": 2, "repair": 0}}, "events"),
        ({"truth": DESIGN["truth"] | {"shap": 2}}, "shap"),
        ({"truth": DESIGN["truth"] | {"shape": "two"}}, "wrong form"),
        ({"truth": DESIGN["truth"] | {name: list(range(1, 1000)) for name in ("shape", "scale", "events")}}, "cells"),
        ({"truth": DESIGN["truth"] | {"systems": 2}, "estimator": {"method": "kls-calendar"}}, "single system"),
        ({"estimator": [{"bounds": {"repair": [-1, 1]}}]}, "negative"),
    ],
)
def test_a_bad_design_is_refused_before_any_work(change, words, tmp_path):
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.run_study(DESIGN | change, tmp_path / "study")
    assert not (tmp_path / "study").exists()
