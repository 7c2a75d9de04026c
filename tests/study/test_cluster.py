import os
import time

import pandas as pd
import pytest

import jaxgrp
from jaxgrp.numerics.execution import ASSUMED_MEMORY
from jaxgrp.study.chunk import Computed
from jaxgrp.study.cluster import connected

distributed = pytest.importorskip("distributed")

TOML = "replications = 4\n[truth]\nscale = 100.0\nshape = 2.0\nrepair = 0.5\nhorizon = 500.0\n"
DESIGN = {"replications": 4, "truth": {"scale": 100.0, "shape": 2.0, "repair": 0.5, "events": 20}}


def local_cluster(workers):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    return distributed.LocalCluster(n_workers=workers, **options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"})


@pytest.fixture(scope="module")
def client():
    with local_cluster(1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
def test_the_client_never_starts_jax(client, process, tmp_path):
    (tmp_path / "design.toml").write_text(TOML)
    line = ("-m", "jaxgrp", "study", "design.toml", "--out", "study", "--scheduler", client.scheduler.address)
    outcome = process(*line, JAX_PLATFORMS="absent")  # Starting a backend would be an error.
    assert outcome.code == 0, outcome.err
    assert len(pd.read_parquet(tmp_path / "study" / "replicates")) == 4


def test_workers_size_the_chunks(client, tmp_path, monkeypatch):
    def chunks(name):
        def stop(done, total):
            raise StopAsyncIteration(done)

        with pytest.raises(StopAsyncIteration) as first:
            jaxgrp.run_study(DESIGN | {"replications": 10**7}, tmp_path / name, scheduler=client, progress=stop)
        return first.value.args[0]

    monkeypatch.setattr("jaxgrp.study.workers.compute", lambda job: Computed(b"", {}))
    monkeypatch.setattr("jaxgrp.study.folder.Folder.store", lambda *_: None)
    on_a_cpu = chunks("cpu")
    client.run(lambda: os.environ.update({ASSUMED_MEMORY: "60"}))
    try:
        assert chunks("gpu") > on_a_cpu
    finally:
        client.run(lambda: os.environ.pop(ASSUMED_MEMORY))


def test_a_worker_of_another_version_is_refused(client, tmp_path):
    client.run(exec, "import jaxgrp; jaxgrp.__version__ = '0.0.9'")
    try:
        with pytest.raises(jaxgrp.InputError, match=r"worker's jaxgrp is 0\.0\.9.*same jaxgrp"):
            jaxgrp.run_study(DESIGN, tmp_path, scheduler=client)
    finally:
        client.run(exec, f"import jaxgrp; jaxgrp.__version__ = {jaxgrp.__version__!r}")
    assert not list((tmp_path / "replicates").iterdir())


def test_failed_work_is_tried_twice_more(client, tmp_path):
    def fails_at_first(failures):
        with open(tmp_path / str(failures), "a") as tries:
            tries.write("x")
            if tries.tell() <= failures:
                raise RuntimeError("out of memory")
        return "done"

    with connected(client, 1) as ours:
        assert dict(ours.map(fails_at_first, [0, 1, 2])) == {0: "done", 1: "done", 2: "done"}
        with pytest.raises(RuntimeError, match="out of memory"):
            list(ours.map(fails_at_first, [9]))
    assert {path.name: len(path.read_text()) for path in tmp_path.iterdir()} == {"0": 1, "1": 2, "2": 3, "9": 3}


def test_with_no_workers_it_says_so_and_times_out(process, tmp_path):
    (tmp_path / "design.toml").write_text(TOML)
    with local_cluster(0) as cluster:
        line = ("study", "design.toml", "--out", "study", "--scheduler", cluster.scheduler_address)
        outcome = process("-m", "jaxgrp", *line, "--worker-timeout", 1)
    assert outcome.refused("Note: The cluster has no workers", "no workers for 1 s", "dask worker tcp://"), outcome.err


def test_a_finished_result_that_dies_with_the_last_worker_times_out():
    with local_cluster(1) as cluster, connected(cluster.scheduler_address, 1) as ours:
        results = ours.map(abs, [-1, -2])
        assert next(results) in ((-1, 1), (-2, 2))
        time.sleep(1)
        cluster.scale(0)
        while ours.client.nthreads():
            time.sleep(0.05)
        with pytest.warns(UserWarning, match="no workers"), pytest.raises(jaxgrp.InputError, match="no workers for"):
            next(results)


def test_losing_the_last_worker_times_out_and_keeps_what_is_done(tmp_path):
    with local_cluster(1) as cluster, pytest.warns(UserWarning, match="no workers"):
        options = {"scheduler": cluster.scheduler_address, "chunk_size": 1, "worker_timeout": 1}
        with pytest.raises(jaxgrp.InputError, match="no workers for"):
            jaxgrp.run_study(DESIGN | {"replications": 5000}, tmp_path, progress=lambda *_: cluster.scale(0), **options)
    assert list((tmp_path / "replicates").iterdir())
