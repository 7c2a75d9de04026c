import jax
import numpy as np
import oracle
import pytest
from common import BASELINES, LINS
from scipy import stats

import jaxgrp
from jaxgrp import History
from jaxgrp.models.family import model_from


def assert_every_seed_finds_the_best(data, baseline, optimizer):
    for seed in range(10):
        fit = jaxgrp.fit(jaxgrp.example(data), f"{baseline}/kijima1", optimizer=optimizer, seed=seed)
        assert fit.log_likelihood == pytest.approx(LINS[data][baseline], abs=1e-3)
    assert fit.log_likelihood == pytest.approx(
        float(oracle.log_likelihood(fit.history.gaps, **fit.parameters)), abs=1e-9
    )


@pytest.mark.parametrize("data", LINS)
@pytest.mark.parametrize("baseline", ["weibull", "q-exponential", "q-weibull"])
def test_best_likelihood_for_every_seed(data, baseline):
    assert_every_seed_finds_the_best(data, baseline, "auto")


@pytest.mark.parametrize(
    ("baseline", "a", "b"),
    [
        ("weibull", (235.1716, 0.7344, 5.848e-6), (552.1272, 1.2234, 0.4975)),
        ("q-weibull", (593.2602, 0.5984, 0.5632, 2.265e-5), (254.9368, 0.8247, 0.98, 1)),
    ],
)
def test_both_solutions_of_the_thermal_plant(baseline, a, b):
    optima = jaxgrp.fit(jaxgrp.example("thermal_plant"), f"{baseline}/kijima1").optima
    np.testing.assert_allclose([list(o.parameters.values()) for o in optima], [a, b], rtol=2e-4)


def test_the_highest_of_three_peaks(field):
    fit = jaxgrp.fit(jaxgrp.read(field / "air_conditioner.csv"), "weibull/kijima2")
    assert [o.log_likelihood for o in fit.optima[:2]] == pytest.approx([-123.596377, -123.7452], abs=1e-4)


@pytest.mark.parametrize("model", ["weibull/kijima1", "weibull/kijima2", "q-weibull/kijima1"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("data", LINS)
def test_the_time_unit_changes_only_the_scale(data, model, factor):
    history = jaxgrp.example(data)
    plain, scaled = jaxgrp.fit(history, model), jaxgrp.fit(History.from_gaps(history.gaps * factor), model)
    assert scaled.parameters == pytest.approx(
        plain.parameters | {"scale": plain.parameters["scale"] * factor}, rel=1e-7, abs=0
    )
    assert scaled.log_likelihood == pytest.approx(plain.log_likelihood - history.failures * np.log(factor), abs=1e-8)
    assert (scaled.status, len(scaled.optima)) == (plain.status, len(plain.optima))


def test_a_model_never_scores_below_one_nested_in_it():
    rng = np.random.default_rng(5)
    baselines = [
        ("weibull", "exponential"),
        ("q-exponential", "exponential"),
        ("q-weibull", "weibull"),
        ("q-weibull", "q-exponential"),
    ]
    rules = ["renewal", "minimal", "kijima1"]
    for seed in range(25):
        gaps = oracle.weibull_gaps(seed, 1, rng.integers(8, 60), shape=rng.uniform(0.5, 4), repair=rng.random())[0]
        history = History.from_gaps(gaps)
        score = {(b, r): jaxgrp.fit(history, f"{b}/{r}").log_likelihood for b in set(sum(baselines, ())) for r in rules}
        for wide, narrow in baselines:
            assert all(score[wide, rule] >= score[narrow, rule] - 1e-8 for rule in rules)
            assert all(score[wide, "kijima1"] >= score[wide, rule] - 1e-8 for rule in rules)


def test_closed_forms():
    history = History.from_gaps([[3, 5, 1, 8], [2, 2.5], []], end=20)
    assert jaxgrp.fit(history, "exponential/renewal").parameters == pytest.approx({"scale": 10})
    shape = 6 / np.sum(np.log(20 / history.times))  # Crow's estimates for the power-law process
    truth = {"scale": 20 / 2 ** (1 / shape), "shape": shape}
    assert jaxgrp.fit(history, "weibull/minimal").parameters == pytest.approx(truth, rel=1e-9)


@pytest.mark.parametrize("options", [{"fix": {"scale": 40}}, {"bounds": {"scale": (60, 90)}}, {"fix": {"repair": 0.5}}])
def test_bounds_against_scipy(options):
    from scipy.optimize import differential_evolution

    history = jaxgrp.example("angiograph")
    fit, gaps = jaxgrp.fit(history, **options), history.gaps

    def minus_log_likelihood(p):
        age = p[2] * (np.cumsum(gaps) - gaps) / p[0]
        end = age + gaps / p[0]
        return -np.sum(np.log(p[1] / p[0]) + (p[1] - 1) * np.log(end) - end ** p[1] + age ** p[1])

    box = {"scale": (5, 500), "shape": (0.3, 5), "repair": (0, 1)} | options.get("bounds", {})
    box |= {name: (value, value) for name, value in options.get("fix", {}).items()}
    best = differential_evolution(minus_log_likelihood, list(box.values()), seed=0, tol=1e-10, popsize=40)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert fit.status == ("on_bound" if "bounds" in options else "converged")


def test_a_second_history_compiles_nothing(traces):
    jaxgrp.fit(History.from_gaps(oracle.weibull_gaps(0, 1, 40)[0]))
    traces.clear()
    jaxgrp.fit(History.from_gaps(oracle.weibull_gaps(1, 1, 47)[0], unit="days"), bounds={"repair": (0, 2)})
    for systems, events in ((1, 5), (1, 64), (7, 9)):
        jaxgrp.fit(History.from_gaps(oracle.weibull_gaps(2, systems, events)))
    assert not traces
    jax.jit(lambda x: x + 1)(1)
    assert traces


def test_with_every_parameter_fixed_nothing_is_searched(monkeypatch):
    monkeypatch.delattr("jaxgrp.estimation.fit.find_optima_of_batch")
    history, values = jaxgrp.example("angiograph"), {"scale": 50.0, "shape": 1.5, "repair": 0.3}
    fit = jaxgrp.fit(history, fix=values)
    assert (fit.parameters, fit.status, fit.objective) == (values, "converged", -fit.log_likelihood)
    assert fit.log_likelihood == pytest.approx(float(oracle.log_likelihood(history.gaps, **values)), rel=1e-12)
    with pytest.raises(jaxgrp.InputError, match="free a fixed parameter"):
        jaxgrp.fit(history, "q-weibull/kijima1", fix=values | {"tsallis_q": 0.2})  # Its support ends too soon.


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "weibull"}, "BASELINE/RULE"),
        ({"model": "weibul/kijima1"}, "Choose from"),
        ({"bounds": {"repair": (-1, 1)}}, "negative age"),
        ({"bounds": {"shape": (3, 1)}}, "lower first"),
        ({"fix": {"q": 1}}, "It has: scale, shape, repair"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.fit(jaxgrp.example("angiograph"), **options)


def test_a_gamma_renewal_fit_agrees_with_scipy():
    history = jaxgrp.example("angiograph")
    shape, _, scale = stats.gamma.fit(history.gaps, floc=0)
    assert jaxgrp.fit(history, "gamma/renewal").parameters == pytest.approx({"scale": scale, "shape": shape}, rel=1e-6)


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.slow
def test_known_parameters_are_recovered(baseline):
    truth = {"scale": 100.0} | BASELINES[baseline]
    with jax.enable_x64(True):  # Evenly spaced quantiles have no luck in them, and miss only the far tail.
        life = model_from(f"{baseline}/renewal", truth).baseline
        gaps = np.asarray(jax.jit(type(life).quantile)(life, (np.arange(120) + 0.5) / 120))
    fit = jaxgrp.fit(History.from_gaps(np.random.default_rng(0).permutation(gaps)), f"{baseline}/renewal")
    assert fit.status == "converged" and fit.parameters == pytest.approx(truth, rel=0.05)


def test_a_reduction_that_is_held_still_finds_its_shape(x64):
    history = jaxgrp.example("thermal_plant")
    fit = jaxgrp.fit(history, "weibull/ari", fix={"repair": 0.5})
    # Found by a swarm over both parameters.
    assert fit.status == "converged" and fit.log_likelihood == pytest.approx(-543.91, abs=0.01)
    assert np.all(np.diff(jaxgrp.profile(fit, {"repair": [0.1, 0.3, 0.6]})) > 0)


def test_a_solved_scale_keeps_to_its_bounds():
    gaps = np.array([31.0, 24, 15, 22, 9, 16, 5, 11])
    free = jaxgrp.fit(History.from_gaps(gaps), "weibull/geometric")
    for options, scale in (({"bounds": {"scale": (50, 60)}}, 50), ({"fix": {"scale": 10}}, 10)):
        fit = jaxgrp.fit(History.from_gaps(gaps), "weibull/geometric", **options)
        shapes, speedups = np.meshgrid(np.geomspace(0.5, 10, 300), np.geomspace(0.7, 1.6, 300))
        scales = scale / speedups[..., None] ** np.arange(8)
        best = stats.weibull_min.logpdf(gaps, shapes[..., None], scale=scales).sum(axis=-1).max()
        assert fit.parameters["scale"] == scale and fit.log_likelihood < free.log_likelihood
        assert best <= fit.log_likelihood < best + 0.01


@pytest.mark.parametrize("optimizer", ["pso", "de", "anneal"])
def test_global_optimizers_find_the_narrow_peak(optimizer):
    fit = jaxgrp.fit(jaxgrp.example("thermal_plant"), optimizer=optimizer)
    assert fit.log_likelihood == pytest.approx(-504.9051, abs=1e-4)
