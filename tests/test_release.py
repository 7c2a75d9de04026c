"""What programs written against release 0.1 rely on. The fixtures were made by that release."""

import inspect
import json
import operator
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from common import FIXTURES

import jaxgrp
from jaxgrp import ARA, KijimaI, Mixed, Model, Weibull
from jaxgrp.cli import app

RELEASED = json.loads((FIXTURES / "interface-0.1.json").read_text())


@pytest.mark.parametrize(("name", "released"), RELEASED["signatures"].items(), ids=RELEASED["signatures"])
def test_arguments(name, released):
    now = inspect.signature(operator.attrgetter(name)(jaxgrp)).parameters
    for position, (argument, kind, optional) in enumerate(released):
        assert now[argument].kind.name == kind
        assert kind == "KEYWORD_ONLY" or list(now).index(argument) == position
        assert now[argument].default is not inspect.Parameter.empty or not optional
    added = set(now) - {argument for argument, _, _ in released}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


def test_errors():
    assert issubclass(jaxgrp.PileUpError, jaxgrp.InputError) and issubclass(jaxgrp.InputError, ValueError)


def test_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASED["flags"].items():
        assert set(flags) <= {flag for one in commands[name].params for flag in (*one.opts, *one.secondary_opts)}


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return set().union(*(key_paths(item, f"{prefix}[]") for item in value))
    if isinstance(value, dict):
        return set().union(*({f"{prefix}.{key}"} | key_paths(item, f"{prefix}.{key}") for key, item in value.items()))
    return set()


@pytest.mark.parametrize("line", RELEASED["json"])
def test_json_keys(line, command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("d.toml").write_text("replications = 32\n[truth]\nscale = 100.0\nshape = 2.0\nrepair = 0.5\nevents = 20\n")
    document = command(*shlex.split(line), "--json").json
    missing = set(RELEASED["json"][line]) - key_paths(document)
    if line.startswith(("forecast", "maintain")):  # Their parameters are those of the most probable model.
        assert document["model"] == "exponential/renewal" and missing == {".parameters.shape", ".parameters.repair"}
        missing &= set(RELEASED["json"][line]) - key_paths(
            command(*shlex.split(line), "--model", "weibull/kijima1", "--json").json
        )
    assert missing == set()


def test_a_study_folder_resumes_and_extends_with_the_same_replicates(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-1-varied", tmp_path / "study")
    design = json.loads((folder / "manifest.json").read_text())["design"]
    sorted((folder / "replicates").glob("*.parquet"))[0].unlink()
    study = jaxgrp.run_study(design | {"replications": 8}, folder)
    assert study.notes == ("3 replicates were already done.",)
    released, now = pd.read_csv(FIXTURES / "study-format-1-varied.csv"), study.replicates()
    now = now.sort_values(["cell", "replicate"], ignore_index=True)
    assert list(now) == list(released) and list(now.status) == list(released.status)
    numbers = list(released.select_dtypes(["number", "bool"]))
    np.testing.assert_allclose(now[numbers].astype(float), released[numbers].astype(float), rtol=1e-5, atol=1e-9)


MIXED, SHARES = Mixed(0.6, {"a": 0.2, "b": 0.9, "planned": 0.0}), {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("rule", "options", "counts", "total_time", "of_type_a"),
    [
        (KijimaI(0.3), {"events": 40}, [40, 40, 40], 89216.67432882317, 0),
        (ARA(0.5, 2), {"horizon": 300.0}, [4, 4, 6], 2433.2054227782037, 0),
        (MIXED, {"horizon": 400.0, "types": SHARES}, [6, 6, 10], 4820.308227017522, 6),
        (MIXED, {"events": 5, "types": ["a", "b", "b"]}, [5, 5, 5], 2550.760007283581, 6),
        (MIXED, {"horizon": 400.0, "types": SHARES, "service_every": 90.0}, [4, 5, 7], 3458.6455416078716, 4),
    ],
)
def test_a_seed_gives_the_same_paths(rule, options, counts, total_time, of_type_a):
    paths = jaxgrp.simulate(Model(Weibull(100.0, 2.0), rule), paths=3, seed=5, **options)
    assert paths.counts.tolist() == counts and np.sum(paths.types == "a") == of_type_a
    assert np.nansum(paths.times) == pytest.approx(total_time, rel=1e-10)
