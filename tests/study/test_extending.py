import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import exponential
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from common import FIXTURES
from exponential import DESIGN, mean, median, resampled, run, shrunk

import jaxgrp
from jaxgrp.study.folder import Folder

ALL = {"mean": mean, "resampled": resampled, "median": median}
WEIBULL = {"scale": 100.0, "shape": [1.5, 3.0], "repair": 0.5, "events": 20}


def assert_same(study, undisturbed, rtol=0.0):
    def whole(one):
        return pd.read_parquet(one.folder / "replicates").sort_values(
            ["cell", "estimator", "replicate"], ignore_index=True
        )

    pd.testing.assert_frame_equal(study.table, undisturbed.table, rtol=max(rtol, 1e-12), atol=1e-12)
    pd.testing.assert_frame_equal(whole(study), whole(undisturbed), rtol=max(rtol, 1e-12), atol=1e-10)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run(tmp_path_factory.mktemp("undisturbed"), estimators=ALL)


@pytest.fixture
def computed(monkeypatch):
    """The cell, estimators and number of replicates of each job."""
    jobs, compute = [], jaxgrp.study.workers.compute

    def noted(job, *others):
        jobs.append((job.index, tuple(job.methods), len(job.replicates)))
        return compute(job, *others)

    monkeypatch.setattr("jaxgrp.study.workers.compute", noted)
    return jobs


def test_killed_and_resumed(undisturbed, tmp_path):
    source = "from test_extending import *; run('.', estimators=ALL, chunk_size=1)"
    paths = [Path(__file__).parent, Path(__file__).parents[1], os.environ["PYTHONPATH"]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
    with subprocess.Popen(
        [sys.executable, "-c", source], cwd=tmp_path, env=environment, start_new_session=True
    ) as child:
        while len(list(tmp_path.glob("replicates/*.parquet"))) < 5:
            assert child.poll() is None
            time.sleep(0.002)
        os.killpg(child.pid, signal.SIGKILL)
    study = run(tmp_path, estimators=ALL)
    assert 5 <= int(study.notes[0].split()[0]) < 600
    assert_same(study, undisturbed)


@pytest.mark.slow
def test_a_dask_worker_dies(undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        distributed.Client(cluster) as client,
    ):
        victims = list(client.run(os.getpid).values())[:1]
        # They must get the functions whole, as they would on a machine without this folder.
        client.run(exec, "import sys; sys.modules['exponential'] = None")

        def kill_one(done, total):
            if victims and done >= total // 4:
                os.kill(victims.pop(), signal.SIGKILL)

        run(tmp_path, estimators={"mean": mean, "median": median}, scheduler=client, chunk_size=20, progress=kill_one)
    assert not victims
    assert_same(run(tmp_path, estimators=ALL), undisturbed)


def test_only_a_new_estimator_runs(undisturbed, computed, tmp_path):
    run(tmp_path, estimators={"median": median, "mean": mean}, chunk_size=300)
    computed.clear()
    assert_same(run(tmp_path, estimators=ALL, chunk_size=128), undisturbed)
    assert {methods for _, methods, _ in computed} == {("resampled",)}
    assert sorted(count for _, _, count in computed) == [44, 44, 128, 128, 128, 128]


def test_only_new_cells_run_wherever_they_fall_in_the_grid(computed, tmp_path):
    run(tmp_path / "grown", DESIGN | {"truth": {"scale": 13.0, "events": 10}})
    computed.clear()
    grown = run(tmp_path / "grown")
    assert [cell for cell, _, _ in computed] == [0]
    assert_same(grown, run(tmp_path / "whole"))


def test_a_stop_between_writing_a_chunk_and_removing_the_old_one_loses_nothing(tmp_path, monkeypatch):
    both = {"mean": mean, "shrunk": shrunk}
    run(tmp_path / "stopped", chunk_size=300)
    for size in (100, 300):  # While it is split, and then while it gains an estimator.
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
            patch.setattr(Folder, "_replace", lambda *_: 1 / 0)
            run(tmp_path / "stopped", estimators=both, chunk_size=size)
    study = run(tmp_path / "stopped", estimators=both)
    assert study.notes == ("300 replicates were already done.",)
    assert_same(study, run(tmp_path / "whole", estimators=both))


def test_a_folder_of_format_1_gains_an_estimator_and_a_cell(computed, tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-1", tmp_path / "old")
    design = json.loads((folder / "manifest.json").read_text())["design"]
    before = pd.read_parquet(folder / "replicates")
    design["truth"][0]["shape"].insert(0, 1.0)
    design["estimator"].append({"model": "exponential/renewal"})
    study = jaxgrp.run_study(design, folder, estimators={"shrunk": shrunk})
    assert [len(methods) for _, methods, _ in sorted(computed)] == [3, 2, 2]
    kept = study.replicates().query("cell > 0 and estimator == 'weibull/kijima1 ml'")
    assert kept["shape"].tolist() == before["shape"].tolist()
    assert_same(study, jaxgrp.run_study(design, tmp_path / "new", estimators={"shrunk": shrunk}), rtol=1e-6)


def test_a_folder_of_format_2_opens_and_extends(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-2", tmp_path / "old")
    stored = pd.read_csv(folder / "summary.csv")
    design = json.loads((folder / "manifest.json").read_text())["design"]
    opened = jaxgrp.run_study(design, folder, estimators={"shrunk": shrunk})
    assert opened.notes == ("8 replicates were already done.",)
    np.testing.assert_allclose(opened.table.rmse, stored.rmse, rtol=1e-12)
    longer, fresh = (
        jaxgrp.run_study(design | {"replications": 9}, one, estimators={"shrunk": shrunk})
        for one in (folder, tmp_path / "new")
    )
    assert_same(longer, fresh, rtol=1e-6)


WEIGHTS = np.ones(2000)


def weighted(key, sample):
    return {"scale": sample.gaps.mean() * jnp.asarray(WEIGHTS)[1234]}


def helper(gaps):
    return gaps.mean() * WEIGHTS[1234]


@pytest.mark.parametrize("function", [weighted, jaxgrp.on_host(lambda key, sample: {"scale": helper(sample.gaps)})])
def test_a_changed_value_is_refused_and_nothing_is_lost(function, tmp_path, monkeypatch):
    first = run(tmp_path, estimators={"mean": mean, "own": function})
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.*") if path.name != ".lock"}
    monkeypatch.setitem(globals(), "WEIGHTS", np.where(np.arange(2000) == 1234, 2.0, 1.0))
    with pytest.raises(jaxgrp.InputError, match=r"estimator 'own'.*has changed"):
        run(tmp_path, DESIGN | {"replications": 400}, {"mean": mean, "own": function})
    assert files == {path: path.read_bytes() for path in files}
    again = run(tmp_path, estimators={"mean": mean, "own": function}, discard=["own"])
    assert again.table["mean"][3] == pytest.approx(2 * first.table["mean"][3])


def test_the_same_program_under_other_names_is_no_change(tmp_path):
    def renamed(random, data):
        total = data.gaps.sum()
        return {"scale": total / 11}

    run(tmp_path, estimators={"shrunk": shrunk})
    assert run(tmp_path, estimators={"shrunk": renamed}).notes == ("600 replicates were already done.",)


def test_where_programs_cannot_be_compared_the_source_decides_and_a_note_stays(tmp_path):
    run(tmp_path, estimators={"own": shrunk})
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    record = manifest["code"]["estimator own"]
    record["programs"] = {"another jax": dict.fromkeys(manifest["cells"], "0")}
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(jaxgrp.InputError, match="has changed"):
        run(tmp_path, estimators={"own": resampled})
    for _ in range(2):
        assert "compiles differently" in run(tmp_path, DESIGN | {"replications": 310}, {"own": shrunk}).notes[1]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"design": DESIGN | {"truth": {"scale": [10.0, 14.0], "events": 10}}}, "has the cell.*13"),
        ({"design": DESIGN | {"truth": {"scale": [10, 13.0], "events": 10}}}, "`scale` is 10.0"),
        ({"design": DESIGN | {"level": 0.9}}, "`level` is 0.95"),
        ({"estimators": {"other": mean}}, "has the estimator 'mean'.*discard"),
        ({"discard": ["men"]}, "Unknown estimator"),
        ({"generator": lambda key, cell: exponential.generator(key, cell | {"events": 11})}, "generator.*has changed"),
    ],
)
def test_a_design_that_does_not_fit_the_folder(change, words, tmp_path):
    run(tmp_path)
    given = {"design": DESIGN, "generator": exponential.generator, "estimators": {"mean": mean}} | change
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.run_study(out=tmp_path, **given)


OWN_RULE = """
import sys, jaxgrp, settings

class Share(jaxgrp.AgeRule):
    repair: float

    def update(self, state, gap):
        return state + settings.FACTOR * self.repair * gap

@jaxgrp.on_host
def by_name(key, sample):
    fit = jaxgrp.fit(sample.to_history(), "weibull/share", fix={"scale": 100.0, "shape": 2.0, "repair": 0.3})
    return {"factor": settings.FACTOR, "likelihood": fit.log_likelihood}

def run():
    truth = {"model": "weibull/share", "scale": 100.0, "shape": 2.0, "repair": 0.3, "events": 10}
    return jaxgrp.run_study({"replications": 2, "truth": truth}, "study", estimators={"own": by_name})

settings.FACTOR = float(sys.argv[1])
table = run().table
assert table.used.tolist() == [2, 2] and table["mean"][0] == settings.FACTOR
settings.FACTOR = 0.1
run()
"""


def test_a_users_rule_reaches_other_processes_and_cannot_change(process, tmp_path):
    (tmp_path / "own.py").write_text(OWN_RULE)
    (tmp_path / "settings.py").write_text("FACTOR = 7.0")
    for factor, words in ((1.0, "Define the class again"), (1.0, "Define the class"), (0.5, "code of the generator")):
        assert words in process("own.py", factor).err.splitlines()[-1]


def test_sizes_are_solved_only_for_the_code_that_was_run(tmp_path, monkeypatch):
    def known(key, sample):
        return {"scale": jaxgrp.Estimate(10.0, se=WEIGHTS[0] / len(sample.gaps) ** 0.5)}

    design = {"replications": 4, "truth": {"scale": 10.0, "events": 2}}
    study = run(tmp_path, design, {"known": known})
    assert study.solve_size("events", width=2).events[0] == 4
    monkeypatch.setitem(globals(), "WEIGHTS", 1.2 * WEIGHTS)
    with pytest.raises(jaxgrp.InputError, match="has changed"):
        study.solve_size("events", width=2)
    assert run(tmp_path, design, {"known": known}, discard="known").solve_size("events", width=2).events[0] == 6
