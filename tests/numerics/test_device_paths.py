"""An accelerator's code paths, run on the CPU and compared with the CPU's own."""

import jax
import numpy as np
import oracle
import pytest
import traffic

import jaxgrp
from conftest import ROOT
from jaxgrp import History, Model, Weibull
from jaxgrp.estimation.batch import plan_fits
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.inference.backtest import backtest
from jaxgrp.inference.posterior.rivals import far_better
from jaxgrp.models.model import bind
from jaxgrp.models.rules import RULES
from jaxgrp.numerics.hardware import ASSUMED_MEMORY
from jaxgrp.numerics.kernel import Kernel

ANGIOGRAPH = jaxgrp.example("angiograph")


@pytest.mark.parametrize("name", ["1,000 paths of 50 events", "A bootstrap of 1,000 refits", "A profile of 900 points"])
def test_few_calls_and_little_copied(name):
    work = traffic.workloads()[name]
    with traffic.counted(16) as counted:
        result = work()
    assert 0 < counted.calls <= 10 and result.nbytes <= counted.copied <= 2 * result.nbytes
    np.testing.assert_allclose(result, work(), rtol=1e-5, atol=1e-7)


def advice(fit):
    found = jaxgrp.maintain(
        fit, failure_cost=10, service_cost=1, service_repair=0, replacement_cost=30, uncertainty=False
    )
    return [found.service_interval, found.cost_rate]


WORK = {
    "backtest": backtest,
    "expected failures": lambda fit: jaxgrp.expected_failures(fit.model, fit.history, replications=1000).expected,
    "forecast": lambda fit: list(jaxgrp.forecast(fit, horizon=500, uncertainty=False).failures),
    "policies": advice,
}


@pytest.mark.parametrize("name", WORK)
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


@pytest.mark.parametrize("rule", [rule for rule in RULES.values() if rule.affine])
def test_the_associative_scan_gives_the_ages_of_the_loop(rule, x64, monkeypatch):
    gaps = oracle.weibull_gaps(0, 1, 9)[0]
    events = ["failure", "planned", "failure", "end", "failure", "failure", "failure", "planned", "failure"]
    history = History.from_gaps(gaps, system=list("xxxxyyzzz"), event=events, type=[*"aba", "", *"bbaab"])
    by_type = rule(**{name: {"a": 0.2, "b": 0.7} for name in rule.parameter_names()})
    bound = bind(Model(Weibull(1.0, 2.0), by_type), history.types, ()).rule
    looped, rows = bound.states(history.spans), len(history.rows.gap)
    monkeypatch.setenv(ASSUMED_MEMORY, "16")
    assert " scan[" not in str(jax.make_jaxpr(bound.states)(history.spans))
    np.testing.assert_allclose(bound.states(history.spans)[:rows], looped[:rows], rtol=1e-13)


def test_batches_grow_with_the_device(monkeypatch):
    monkeypatch.setenv(ASSUMED_MEMORY, "60")
    assert plan_fits(Estimator.of("q-weibull/kijima1"), 10**6, 56).size >= 16_384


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
