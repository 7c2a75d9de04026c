import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

from jaxgrp.numerics import mappings, store
from jaxgrp.numerics.kernel import forget_compiled

ROOT = Path(__file__).parent

os.environ.setdefault("JAXGRP_CACHE", str(ROOT / ".pytest_cache" / "compiled"))  # Test processes share their kernels.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # They share a GPU too.
os.environ["MPLBACKEND"] = "Agg"
# Child processes use this checkout, whether or not it is installed.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture(scope="module", autouse=True)
def room_for_compiled_code():
    """One process cannot hold all that the tests compile."""
    if mappings.crowded():
        jax.clear_caches()
        forget_compiled()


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
def on_log(command, tmp_path):
    """A command, `fit` unless named, on a log given as text."""

    def run(text, *arguments, name="fit"):
        (tmp_path / "log.csv").write_text(text)
        return command(name, tmp_path / "log.csv", *arguments)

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
    """Like `process`, for source text."""

    def run(source, **environment):
        (tmp_path / "script.py").write_text(source)
        return process("script.py", **environment)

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
