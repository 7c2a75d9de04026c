"""What every baseline and rule must do, and the speedup, the log-linear baseline and intensity reduction."""

import dataclasses
import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import ARA, ARI, History, LogLinear, Minimal, Model, Renewal, Weibull
from jaxgrp.models.family import model_from
from jaxgrp.models.likelihood import Exposure, terms_step
from jaxgrp.numerics.streams import derive, exponential_at, seed_key
from jaxgrp.simulation.sample import set_up

BASELINES = {
    "exponential": {},
    "weibull": {"shape": 2.2},
    "q-exponential": {"tsallis_q": 0.95},
    "q-weibull": {"shape": 1.6, "tsallis_q": 0.98},
    "gamma": {"shape": 2.5},
    "lognormal": {"sigma": 0.5},
    "log-linear": {"growth": 0.7},
}
RULES = {
    "renewal": {},
    "minimal": {},
    "kijima1": {"repair": 0.4},
    "kijima2": {"repair": 0.4},
    "mixed+speedup": {"repair": 0.4, "mix": 0.3, "speedup": 1.15},
    "ara2": {"repair": 0.4},
    "ari2": {"repair": 0.7},
}


EVENTS = 6


def sampled_and_scored(model, stream):
    """A path's gaps, and its log-likelihood with the residuals and the gradient."""
    spans = set_up(model, None, EVENTS, None, None, None, "planned")[0].draw(stream, EVENTS)[1]
    spans, bound = jax.tree.map(lambda leaf: leaf[0], spans), dataclasses.replace(model, coefficients=jnp.zeros(0))

    def log_likelihood(model):
        step, carry = terms_step(model, float)
        found = step(carry, (Exposure.of(spans),))[1]
        return found.log_likelihood.sum(), found.accumulated

    return spans.gap, jax.value_and_grad(log_likelihood, has_aux=True)(bound)


@jax.jit
def under_each_rule(models, stream):
    """Compiled together, the rules share their baseline's loops."""
    return {rule: sampled_and_scored(model, stream) for rule, model in models.items()}


@pytest.mark.parametrize(("baseline", "rule"), list(itertools.product(BASELINES, RULES)))
def test_every_baseline_with_every_rule(baseline, rule, x64):
    stream = derive(seed_key(1), np.arange(1))

    def run(scale):
        shared = BASELINES[baseline] | {"scale": scale}
        models = {name: model_from(f"{baseline}/{name}", shared | own) for name, own in RULES.items()}
        return under_each_rule(models, stream)[rule]

    gaps, ((value, residuals), slopes) = run(100.0)
    longer, ((other, _), _) = run(1e8)
    # The likelihood's residuals are the very exponential draws that the sampler used.
    np.testing.assert_allclose(residuals, exponential_at(stream, np.arange(EVENTS)), rtol=1e-7)
    assert np.isfinite(np.hstack([value, *jax.tree.leaves(slopes)])).all()
    np.testing.assert_allclose(longer, 1e6 * gaps, rtol=1e-7)
    assert other == pytest.approx(float(value) - EVENTS * np.log(1e6), rel=1e-8)


@pytest.mark.parametrize("baseline", BASELINES)
def test_known_parameters_are_recovered(baseline):
    truth = {"scale": 100.0} | BASELINES[baseline]
    with jax.enable_x64(True):  # Evenly spaced quantiles have no luck in them, and miss only the far tail.
        life = model_from(f"{baseline}/renewal", truth).baseline
        gaps = np.asarray(jax.jit(type(life).quantile)(life, (np.arange(120) + 0.5) / 120))
    fit = jaxgrp.fit(History.from_gaps(np.random.default_rng(0).permutation(gaps)), f"{baseline}/renewal")
    assert fit.status == "converged" and fit.parameters == pytest.approx(truth, rel=0.05)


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


def test_failures_that_pile_up_or_never_come_are_reported(command):
    with pytest.raises(jaxgrp.PileUpError, match="speedup"):
        jaxgrp.simulate(Model(Weibull(10, 2), Renewal(), speedup=1.5), horizon=100, paths=16)
    values = ["--set=scale=10", "--set=growth=-0.5", "--events=1", "--paths=4000"]
    ended = command("simulate", "--model=log-linear/minimal", *values, "--json").json
    never = float(ended["notes"][0].split(": ")[1].split("%")[0]) / 100
    assert ended["last_failure_time"]["mean"] is None and never == pytest.approx(np.exp(-2), abs=0.02)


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


def test_the_new_models_are_weighed_forecast_and_costed():
    truth = Model(Weibull(100.0, 3.0), Renewal(), speedup=1.1)
    history = jaxgrp.simulate(truth, events=24, paths=1).history()
    posterior = jaxgrp.infer(history, ["weibull/renewal", "weibull/geometric", "weibull/ari1"])
    assert posterior.name == truth.name and 1.1 in posterior.intervals(model=truth.name)["speedup"]
    fit = jaxgrp.fit(history, truth.name)
    assert all(value in posterior.intervals(model=truth.name)[name] for name, value in fit.parameters.items())
    assert "speed of ageing" in " ".join(fit.explain())
    scale, shape, speedup = fit.parameters.values()
    waits = stats.weibull_min.mean(shape, scale=scale / speedup ** np.arange(24, 27)).cumsum()
    np.testing.assert_allclose(jaxgrp.forecast(fit, uncertainty=False).wait.mean[0], waits, rtol=0.01)
    with pytest.raises(jaxgrp.InputError, match="no meaning"):
        jaxgrp.maintain(posterior, failure_cost=5, service_cost=1, service_repair=0.5)


def test_reliability_growth(command, tmp_path):
    times = np.array([2.7, 10.3, 12.5, 30.6, 57.0, 61.3, 80.0, 109.5, 125.0, 228.6, 343.8, 467.9])
    (tmp_path / "log.csv").write_text("cumulative time\n" + "\n".join(map(str, times)))
    found = command("fit", tmp_path / "log.csv", "--model=weibull/minimal", "--target-mtbf=120", "--json").json[
        "growth"
    ]
    beta = 12 / np.log(467.9 / times).sum()
    mtbf = 467.9 / 12 / beta
    assert [found["beta"], found["lambda"], found["mtbf"]] == pytest.approx([beta, 12 / 467.9**beta, mtbf], rel=1e-6)
    assert found["time_to_target"] == pytest.approx(467.9 * ((120 / mtbf) ** (1 / (1 - beta)) - 1), rel=1e-5)
    # Crow's pivot: the true MTBF over its estimate is n ** 2 over a product of two gamma variables.
    rng = np.random.default_rng(0)
    ratios = 144 / (rng.gamma(11, size=10**6) * rng.gamma(12, size=10**6))
    assert found["mtbf_interval"] == pytest.approx(mtbf * np.quantile(ratios, [0.025, 0.975]), rel=0.005)
    assert command("fit", tmp_path / "log.csv", "--target-mtbf=120").refused("weibull/minimal")


def test_services_that_slow_the_ageing_can_put_a_failure_off_for_good():
    history = History.from_times([60, 100, 200, 201], event=["failure", "planned", "planned", "end"])
    values = {"scale": 100, "shape": 2, "speedup[failure]": 1, "speedup[planned]": 0.5}
    fit = jaxgrp.fit(history, "weibull/geometric", repair_by_type=True, fix=values)
    ahead = jaxgrp.forecast(fit, events=1, paths=4096, level=0.9)
    # The cycles to come hold hazards of 1/16, 1/64 and so on, which add up to 1/12.
    assert ahead.wait.median[0, 0] == np.inf and ahead.wait.lower[0, 0] == pytest.approx(400 * 0.0513**0.5, rel=0.1)
    assert any("never come" in note for note in ahead.notes) and "than not never come" in ahead.headlines()[0]
