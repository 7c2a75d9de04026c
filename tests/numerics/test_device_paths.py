"""An accelerator's code paths, run on the CPU and compared with the CPU's own."""

import os

import gpu_compile
import h100
import jax
import numpy as np
import pytest
import traffic

import jaxgrp
from conftest import ROOT
from jaxgrp import Model, Weibull
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.passes import plan_fits
from jaxgrp.inference.backtest import backtest
from jaxgrp.inference.bootstrap import resample
from jaxgrp.inference.posterior.rivals import far_better
from jaxgrp.numerics import execution
from jaxgrp.numerics.execution import ASSUMED_MEMORY
from jaxgrp.numerics.kernel import Kernel
from jaxgrp.simulation.histories import stretches_for

ANGIOGRAPH = jaxgrp.example("angiograph")


@pytest.fixture(autouse=True)
def usual_work_is_on_the_cpu(monkeypatch):
    """Even where there is a GPU, which would otherwise be compared with itself."""
    found = execution.accelerator
    monkeypatch.setattr(execution, "accelerator", lambda: found() if os.environ.get(ASSUMED_MEMORY) else None)


@pytest.mark.parametrize("name", ["1,000 paths of 50 events", "A bootstrap of 1,000 refits", "A profile of 900 points"])
@pytest.mark.slow
def test_few_calls_and_little_copied(name):
    work = traffic.workloads()[name]
    with traffic.counted(16) as counted:
        result = work()
    assert 0 < counted.calls <= 10 and result.nbytes <= counted.copied <= 2 * result.nbytes
    np.testing.assert_allclose(result, work(), rtol=1e-5, atol=1e-7)


def advice(fit):
    found = jaxgrp.maintain(
        fit, failure_cost=10, service_cost=1, service_repair=0, replacement_cost=30, uncertainty=False, check=False
    )
    return [found.service_interval, found.cost_rate]


WORK = {
    "backtest": backtest,
    "expected failures": lambda fit: jaxgrp.expected_failures(fit.model, fit.history, replications=1000).expected,
    "forecast": lambda fit: list(jaxgrp.forecast(fit, horizon=500, uncertainty=False, check=False).failures),
    "policies": advice,
}


@pytest.mark.parametrize("name", WORK)
@pytest.mark.slow
def test_other_work_goes_in_wide_batches_with_the_same_answers(name):
    fit = jaxgrp.fit(ANGIOGRAPH)
    far_better(fit)  # It is remembered for the history. The posterior's calls are counted below.
    with traffic.counted(16) as counted:
        result = WORK[name](fit)
    assert 0 < counted.calls <= 20
    np.testing.assert_allclose(np.hstack(result), np.hstack(WORK[name](fit)), rtol=1e-5)


def test_a_posterior_takes_a_few_calls_for_each_model_and_gives_the_same_weights():
    with traffic.counted(16) as counted:
        weights = jaxgrp.infer(ANGIOGRAPH).weights
    assert 0 < counted.calls <= 5 * len(weights)
    assert weights == pytest.approx(jaxgrp.infer(ANGIOGRAPH).weights, rel=1e-6)


FLEET_MODEL = Model(Weibull(100.0, 2.0), jaxgrp.KijimaII(0.5))
FLEET_WORK = {
    "anchored": lambda fleet: jaxgrp.expected_failures(FLEET_MODEL, fleet, replications=64).expected,
    "free-running": lambda fleet: (
        jaxgrp.expected_failures(FLEET_MODEL, fleet, kind="free-running", replications=64).expected
    ),
    "times": lambda fleet: jaxgrp.expected_times(FLEET_MODEL, fleet, replications=64).expected,
    "bootstrap": lambda fleet: resample(
        jaxgrp.fit(fleet, "weibull/kijima2", fix={"scale": 100, "shape": 2, "repair": 0.5}),
        np.array([100, 2, 0.5]),
        20,
        0,
        lambda _, spans: (spans.gap, spans.kind, spans.first),
    ),
}


@pytest.mark.parametrize("name", FLEET_WORK)
@pytest.mark.slow
def test_a_fleet_is_shared_among_lanes_with_the_same_answers(name, x64, monkeypatch):
    paths = jaxgrp.simulate(FLEET_MODEL, horizon=300, paths=23, service_every=120)
    fleet = jaxgrp.read(paths.to_frame())
    usual = FLEET_WORK[name](fleet)
    monkeypatch.setenv(ASSUMED_MEMORY, "16")
    assert stretches_for(execution.execution_for(), len(fleet.rows.gap), fleet.systems) >= 8
    np.testing.assert_allclose(FLEET_WORK[name](fleet), usual, rtol=1e-10)


@pytest.mark.parametrize("until", [{"events": 7}, {"horizon": 300.0}])
@pytest.mark.slow
def test_a_study_of_fleets_has_the_same_replicates(until, tmp_path, monkeypatch):
    design = {"replications": 8, "truth": {"scale": 100.0, "shape": 2.0, "repair": 0.5, "systems": 11} | until}
    usual = jaxgrp.run_study(design, tmp_path / "usual").replicates()
    monkeypatch.setenv(ASSUMED_MEMORY, "16")
    wide = jaxgrp.run_study(design, tmp_path / "wide").replicates()
    np.testing.assert_allclose(wide[["failures", "log_likelihood"]], usual[["failures", "log_likelihood"]], rtol=1e-9)


def test_small_work_stays_on_the_cpu_and_loops_take_long_blocks(monkeypatch):
    card = execution.of_accelerator(tuple(jax.devices()), 2**36)
    monkeypatch.setattr(execution, "accelerator", lambda: card)
    estimator = Estimator.of("weibull/kijima1+heterogeneity")
    assert not plan_fits(estimator, 1, 128).execution.wide
    assert plan_fits(estimator, 10_000, 128).execution == plan_fits(estimator, 1, 100_000).execution == card
    assert card.block(1) >= 16


def test_the_compile_check_sees_waits_launches_and_float_scatters():
    def counted(function):
        program = h100.Program(jax.jit(function).lower(np.ones(8, np.float32)).compile().as_text())
        figures = program.launches(program.entry), program.waits(), program.float_scatter_adds()
        return h100.Needs("kernel", 8, 1000, *figures)

    def faults(function, memory=1000):
        return gpu_compile.faults_of(counted(function), gpu_compile.Budget(launches=20), memory)

    assert faults(jax.numpy.sin) == [] and faults(jax.numpy.sin, memory=999) == ["memory"]
    assert faults(lambda x: jax.lax.while_loop(lambda y: y[0] < 9, jax.numpy.exp, x)) == ["waits"]
    assert faults(lambda x: jax.lax.fori_loop(0, 500, lambda _, y: jax.numpy.sin(y), x)) == ["launches"]
    assert "float scatter-adds" in faults(lambda x: x.at[x.astype(int)].add(x))


def test_batches_grow_with_the_device(monkeypatch):
    usual = plan_fits(estimator := Estimator.of("q-weibull/kijima1"), 10**6, 56)
    monkeypatch.setenv(ASSUMED_MEMORY, "60")
    assert plan_fits(estimator, 10**6, 56).width >= 1000 * usual.width


def test_a_study_lowers_for_cuda_and_gives_the_same_replicates(tmp_path, monkeypatch):
    truth = {"model": "weibull/kijima2", "scale": 100.0, "shape": 2.0, "repair": 0.5, "events": 16}
    design = {"replications": 8, "truth": truth, "criteria": ["mae"], "mae_replications": 20, "precision": "float32"}
    usual = jaxgrp.run_study(design, tmp_path / "usual").replicates()
    call, modules = Kernel.__call__, []

    def lowered_too(kernel, *arguments):
        leaves, structure = jax.tree.flatten(arguments)
        flat = jax.jit(lambda *leaves: jax.tree.leaves(kernel.function(*jax.tree.unflatten(structure, leaves))))
        modules.append(jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module())
        return call(kernel, *arguments)

    monkeypatch.setenv(ASSUMED_MEMORY, "16")
    monkeypatch.setattr(Kernel, "__call__", lowered_too)
    wide = jaxgrp.run_study(design, tmp_path / "wide").replicates()
    assert len(modules) >= 4 and not any("custom_call" in text for text in modules)
    assert any("xf32>" in text for text in modules)
    np.testing.assert_allclose(wide[["log_likelihood", "mae"]], usual[["log_likelihood", "mae"]], rtol=1e-3)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is an accelerator")
def test_the_device_benchmark_fails_on_a_cpu(process):
    outcome = process(ROOT / "benchmarks" / "run.py", "device")
    assert outcome.code == 1 and "fell back to the CPU" in outcome.err
