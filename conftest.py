import gc
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
import quick_build

from jaxgrp.numerics import store
from jaxgrp.numerics.xla_flags import command_flags

ROOT = Path(__file__).parent

# Test processes share their compiled kernels.
os.environ.setdefault("JAXGRP_CACHE", str(ROOT / ".pytest_cache" / "compiled"))
os.environ["MPLBACKEND"] = "Agg"
# Nearly all the tests' time is tracing and compiling code that then runs once. The paper reproductions and the
# benchmarks run without these settings.
QUICK_XLA = (
    "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true "
    "--xla_cpu_parallel_codegen_split_count=1"
)
# With no optimiser, LLVM's fast selector can read past an array's end, which crashes where jemalloc's memory ends too.
QUICK_XLA += " --xla_backend_extra_options=-fast-isel=false"
if jax.__version_info__ < (0, 11):  # An XLA that lacks a flag aborts.
    QUICK_XLA += " --xla_cpu_use_fusion_emitters=false"
if quick_build.WANTED:
    QUICK_XLA += f" --xla_disable_hlo_passes={quick_build.LOOP_MOTION}"  # For plain `jit` functions.
    QUICK_XLA += f" {command_flags()}"  # Loops compile as in the command. The full build checks the library's way.
FOUR_DEVICES = f"{QUICK_XLA} --xla_force_host_platform_device_count=4"
os.environ.setdefault("XLA_FLAGS", QUICK_XLA)
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # The host's kernels set their own level.
jax.config.update("jax_disable_most_optimizations", True)
os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"  # Compiled code need not name its lines of Python.
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(200_000, 100)
jax.config.update("jax_numpy_rank_promotion", "raise")


# Child processes reuse the other tests' kernels, so they go late. Short files follow, so the workers finish together.
LATE_FILES = ("docs", "cluster", "thesis", "work_orders")
QUICK_FILES = ("decisions", "reading", "baselines", "likelihood", "command", "forecast", "store", "numerics", "cells")


def pytest_collection_modifyitems(items):
    rank = {f"test_{name}": position for position, name in enumerate(LATE_FILES + QUICK_FILES)}
    items.sort(key=lambda item: rank.get(item.path.stem, -1))


def pytest_collection_finish(session):
    """The long statistical runs keep their kernels busy, so they keep their usual optimisation level."""
    if not all(item.path.is_relative_to(ROOT / "tests") for item in session.items):
        return
    quick_build.hurry_compiling()
    # The store cannot tell the builds apart. That lets child processes share these kernels, but nothing else may.
    if quick_build.WANTED and (folder := store._folder()):
        os.environ[store.VARIABLE] = str(folder.parent / "quick")


@pytest.fixture
def x64():
    """For the pure functions. Host functions are tested without it, as users call them."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def field():
    """Third-party data that cannot be redistributed. Tests that need it skip when it is absent."""
    folder = os.environ.get("JAXGRP_FIELD_DATA")
    if not folder:
        pytest.skip("the field data are not here; set JAXGRP_FIELD_DATA")
    return Path(folder)


class Outcome:
    def __init__(self, code, out, err):
        self.code, self.out, self.err = code, out, err

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in the JSON"))

    def refused(self, *words):
        return self.code == 2 and not self.out and "Traceback" not in self.err and all(w in self.err for w in words)


@pytest.fixture
def command(capsys):
    """The command line in this process, which keeps its compiled kernels."""
    from jaxgrp.cli import main

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def process(tmp_path):
    """Python in a process of its own: `process("-m", "jaxgrp", ...)` is the real command."""

    def run(*arguments, stdin=None, **environment):
        line = [sys.executable, *map(str, arguments)]
        done = subprocess.run(
            line, input=stdin, capture_output=True, text=True, cwd=tmp_path, env=os.environ | environment
        )
        return Outcome(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture
def script(process, tmp_path):
    """Like `process`, for source that compiles a good deal, and is hurried in the same ways as the tests."""

    def run(source, **environment):
        (tmp_path / "script.py").write_text(source)
        return process(ROOT / "tests" / "run_script.py", "script.py", **environment)

    return run


@pytest.fixture
def traces(monkeypatch):
    """Grows by one for each function that JAX compiles, and for each kernel loaded from the store instead."""
    seen, fetch = [], store.fetch

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    monkeypatch.setattr(store, "fetch", lambda *arguments: seen.append(arguments) or fetch(*arguments))
    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
