"""Age rules, the speedup and intensity reduction, against published cases and their definitions."""

import json

import jax
import numpy as np
import pytest
from common import LOADED_FLEET
from scipy import stats

import jaxgrp
from jaxgrp import (
    ARA,
    ARI,
    AgeRule,
    History,
    KijimaI,
    KijimaII,
    LogLinear,
    Minimal,
    Mixed,
    Model,
    Weibull,
    log_likelihood,
)
from jaxgrp.models.family import model_from
from jaxgrp.models.model import bind
from jaxgrp.models.nesting import in_shared_form


@pytest.mark.parametrize("baseline", [jaxgrp.Exponential(3.0), Weibull(3.0, 1.7), jaxgrp.QExponential(30.0, 0.9)])
@pytest.mark.usefixtures("x64")
def test_special_rules_equal_their_general_forms(baseline):
    history = History.from_gaps([[1, 4, 2], [], [3, 0.5]], end=8)

    def value(rule):
        return pytest.approx(float(log_likelihood(Model(baseline, rule), history)), rel=1e-14)

    assert value(Mixed(0.4, 1.0)).expected == value(KijimaI(0.4))
    assert value(Mixed(0.4, 0.0)).expected == value(KijimaII(0.4))
    assert value(jaxgrp.Renewal()).expected == value(KijimaII(0.0))
    assert value(jaxgrp.Minimal()).expected == value(KijimaI(1.0))


@pytest.mark.parametrize("rule", [jaxgrp.Renewal(), jaxgrp.Minimal(), jaxgrp.KijimaI(0.3), jaxgrp.KijimaII(0.3)])
@pytest.mark.usefixtures("x64")
def test_the_shared_form_of_a_rule_acts_alike_at_any_age(rule):
    shared = in_shared_form(bind(jaxgrp.Model(jaxgrp.Exponential(1.0), rule), (), ())).rule
    assert type(shared) is jaxgrp.Mixed and shared.update(7.0, 2.0) == pytest.approx(float(rule.update(7.0, 2.0)))


def vam_rule(effects):
    repair, rules = ({name: effect[key] for name, effect in effects.items()} for key in ("repair", "rule"))
    if any(rule.startswith("ara") for rule in rules.values()):
        return ARA(repair, {name: int(rule[3:]) for name, rule in rules.items()})
    return Mixed(repair, {name: float(rule == "kijima1") for name, rule in rules.items()})


def test_the_twelve_cases_of_vam(field, x64):
    cases = json.loads((field / "vam_cases.json").read_text())
    assert len(cases) == 12
    for case in cases:
        system, time, words, *columns = zip(*case["rows"], strict=True)
        event = ["planned" if word.startswith("pm") else word for word in words]
        covariates = dict(zip("ab", columns, strict=False))
        history = History.from_times(time, system=system, event=event, type=words, covariates=covariates)
        coefficients = dict(zip("ab", case["coefficients"], strict=False))
        model = Model(Weibull(case["scale"], case["shape"]), vam_rule(case["effects"]), coefficients)
        assert jaxgrp.log_likelihood(model, history) == pytest.approx(case["log_likelihood"], abs=1e-9), case["case"]


def test_memory_runs_from_kijima_1_to_kijima_2(x64):
    history = History.from_gaps([[3, 1, 4, 1.5], [5, 2]], end=12)
    one, first, long, second = (
        float(jaxgrp.log_likelihood(Model(Weibull(4, 2), r), history))
        for r in (ARA(0.4, 1), KijimaI(0.4), ARA(0.4, 5), KijimaII(0.4))
    )
    assert one == pytest.approx(first, rel=1e-14) and long == pytest.approx(second, rel=1e-14)


def test_the_speedup_cases_of_vam(field, x64):
    cases = json.loads((field / "vam_speedup_cases.json").read_text())
    assert len(cases) == 10
    for case in cases:
        system, time, words = zip(*case["rows"], strict=True)
        effects = {label: effect for label, effect in case["effects"].items() if "rule" in effect}
        events = [
            "planned" if word in effects and word != "failure" else "new" if word[:2] == "pm" else word
            for word in words
        ]
        history = History.from_times(time, system=system, event=events, type=words)
        repair, speedup, rules = (
            {label: one[key] for label, one in effects.items()} for key in ("repair", "speedup", "rule")
        )
        memory = {label: {"kijima1": 1, "kijima2": 100}.get(rule) or int(rule[3:]) for label, rule in rules.items()}
        values = dict(case["baseline"])
        baseline = {"weibull": Weibull, "log-linear": LogLinear}[values.pop("name")](**values)
        found = jaxgrp.log_likelihood(Model(baseline, ARA(repair, memory), speedup=speedup), history)
        assert found == pytest.approx(case["log_likelihood"], abs=1e-9), case["case"]


def test_the_peers_models_have_their_likelihoods(x64):
    times = np.array([31.0, 55, 70, 92, 101, 117, 122])
    history, gaps = History.from_times(times), np.diff(times, prepend=0)
    geometric = model_from("weibull/geometric", {"scale": 30, "shape": 2, "speedup": 1.2})
    truth = stats.weibull_min.logpdf(gaps, 2, scale=30 / 1.2 ** np.arange(7)).sum()
    assert geometric.name == "weibull/renewal+speedup"
    assert jaxgrp.log_likelihood(geometric, history) == pytest.approx(truth, rel=1e-12)
    for growth in (0.4, -0.2):
        rate = growth / 25
        truth = np.sum(rate * times - np.log(25)) - np.expm1(rate * times[-1]) / growth
        assert jaxgrp.log_likelihood(Model(LogLinear(25, growth), Minimal()), history) == pytest.approx(
            truth, rel=1e-12
        )
    hazards = 2.5 / 40 * (times / 40) ** 1.5
    for memory in (1, 3, None):
        # Doyen and Gaudoin's reduction, with their rho at 0.6.
        cuts = np.array([0.6 * sum(0.4**j * hazards[n - 1 - j] for j in range(min(n, memory or n))) for n in range(7)])
        truth = np.log(hazards - cuts).sum() - (times[-1] / 40) ** 2.5 + cuts @ gaps
        assert jaxgrp.log_likelihood(Model(Weibull(40, 2.5), ARI(0.4, memory)), history) == pytest.approx(
            truth, rel=1e-12
        )
    # The intensity is positive at the failure, and negative before the end.
    assert jaxgrp.log_likelihood(Model(Weibull(40, 0.5), ARI(0.4)), History.from_times([10], end=100)) == -np.inf


def test_a_reduced_intensity_stops_at_zero(x64):
    # After a failure at 10 it is h(t) - 0.6 h(10), which reaches 0 at 10 / 0.36.
    model = Model(Weibull(40, 0.5), ARI(0.4))

    @jax.jit
    def gaps(model, hazards):
        state = model.ageing.update(model.ageing.new(float), 10.0)
        baseline, age = model.along(model.ageing.course(state), to_come=True)
        return jax.vmap(baseline.inverse_cumulative_hazard, (0, None))(hazards, age)

    def accumulated(time):
        return (time / 40) ** 0.5 - 0.5 - 0.6 * 0.025 * (time - 10)

    hazards = np.array([accumulated(15), 1.001 * accumulated(10 / 0.36)])
    assert gaps(model, hazards).tolist() == pytest.approx([5, np.inf])


@pytest.mark.parametrize("memory", [1, 2, None])
@pytest.mark.parametrize("repair", [0.6, {"failure": 0.8, "planned": 0.3}], ids=["one", "by type"])
def test_reductions_all_at_once_equal_those_step_by_step(memory, repair, x64):
    rule = bind(Model(Weibull(2.0, 2.5), ARI(repair, memory)), LOADED_FLEET.types, ()).ageing

    @jax.jit
    def both(rule, spans):
        return [way(rule, spans) for way in (ARI.courses, AgeRule.courses)]

    at_once, in_turn = both(rule, LOADED_FLEET.rows)
    assert in_turn.reduction.max() > 0.5
    np.testing.assert_allclose([at_once.age, at_once.reduction], [in_turn.age, in_turn.reduction], atol=1e-12)
