import importlib.metadata
import os
import sys

import numpy as np
import pytest

import jaxgrp
from jaxgrp.numerics import store
from jaxgrp.numerics.execution import cpu
from jaxgrp.numerics.kernel import Kernel


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXGRP_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "_bypassed", False)
    return tmp_path / "kernels"


def was_traced(identity="double"):
    traced = []
    assert Kernel(lambda x: traced.append(1) or 2 * x, cpu(), identity)(np.float32(3)) == 6
    return bool(traced)


def test_a_second_use_neither_traces_nor_compiles(folder):
    assert [was_traced(), was_traced(), was_traced("another")] == [True, False, True]
    assert {path.stat().st_mode & 0o777 for path in (folder, *folder.iterdir())} == {0o700, 0o600}


def test_a_kernel_that_takes_a_model_is_loaded_too(folder):
    traced, model = [], jaxgrp.Model(jaxgrp.Weibull(3.0, 2.0), jaxgrp.KijimaI(0.5))
    for _ in range(2):
        assert Kernel(lambda model: traced.append(1) or 2 * model.baseline.scale, cpu(), "scale")(model) == 6
    assert len(traced) == 1


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]])
def test_damage_means_compiling_again(folder, damage):
    was_traced()
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [was_traced(), was_traced()] == [True, False]


def test_a_folder_that_others_can_write_is_not_used(folder):
    was_traced()
    folder.chmod(0o777)
    assert was_traced()


@pytest.mark.parametrize("setting", ["off", os.path.join(os.devnull, "no-folder-can-be-here")])
def test_off_or_unwritable(setting, folder, monkeypatch):
    monkeypatch.setenv("JAXGRP_CACHE", setting)
    monkeypatch.chdir(folder.parent)
    assert was_traced() and was_traced() and not list(folder.parent.iterdir())


def test_the_command_keeps_its_cache_under_the_home_unless_told_not_to(process, tmp_path):
    pytest.importorskip("platformdirs")
    arguments = ("simulate", "--model", "exponential/renewal", "--set", "scale=1", "--horizon", 3, "--json")
    home = {"JAXGRP_CACHE": "", "HOME": str(tmp_path), "XDG_CACHE_HOME": ""}
    plain = process("-m", "jaxgrp", "--no-cache", *arguments, **home).json
    assert not list(tmp_path.rglob("*.kernel"))
    assert process("-m", "jaxgrp", *arguments, **home).json == process("-m", "jaxgrp", *arguments, **home).json == plain
    assert len(list(tmp_path.rglob("*.kernel"))) == 1


@pytest.mark.parametrize(("setting", "used"), [("", "off"), ("mine", "mine")])
def test_without_platformdirs_a_command_has_only_the_cache_it_is_given(setting, used, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "platformdirs", None)
    monkeypatch.setenv("JAXGRP_CACHE", setting)
    assert command("inspect", "example:angiograph").code == 0 and os.environ["JAXGRP_CACHE"] == used


@pytest.mark.parametrize("library", ["jax", "jaxlib", "equinox", "optax"])
def test_the_key_covers_each_traced_library(library, monkeypatch):
    before, version = store._context.__wrapped__(), importlib.metadata.version
    monkeypatch.setattr(importlib.metadata, "version", lambda name: "99" if name == library else version(name))
    assert store._context.__wrapped__() != before
