import jax
import numpy as np
import oracle
import pytest

import jaxgrp
from jaxgrp import History

LINS = {
    "angiograph": {"weibull": -163.068, "q-exponential": -163.909, "q-weibull": -162.695},
    "thermal_plant": {"weibull": -504.9051, "q-exponential": -507.7595, "q-weibull": -503.7786},
}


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
    for systems, events in ((1, 5), (1, 128), (7, 13)):
        jaxgrp.fit(History.from_gaps(oracle.weibull_gaps(2, systems, events)), "weibull/kijima2")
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


@pytest.mark.parametrize("rule", [1, 2])
def test_a_batch_equals_single_fits(rule):
    gaps = oracle.weibull_gaps(2, 600, 50, rule=rule)
    fits = jaxgrp.fit_batch(gaps, f"weibull/kijima{rule}")
    assert fits.log_likelihood.shape == (600,) and isinstance(fits.log_likelihood, np.ndarray)
    for i in range(0, 600, 12):
        single = jaxgrp.fit(History.from_gaps(gaps[i]), f"weibull/kijima{rule}")
        assert fits.log_likelihood[i] == pytest.approx(single.log_likelihood, abs=1e-7)
        assert fits.status[i] == single.status
        assert fits.parameters["shape"][i] == pytest.approx(single.parameters["shape"], rel=1e-6)


def test_small_batches_of_any_size_share_a_kernel(traces):
    jaxgrp.fit_batch(oracle.weibull_gaps(0, 3, 10))
    batches = [oracle.weibull_gaps(1, histories, events) for histories, events in ((1, 64), (17, 9), (64, 30))]
    traces.clear()
    found = [jaxgrp.fit_batch(gaps).log_likelihood for gaps in batches]
    assert not traces
    for gaps, values in zip(batches, found, strict=True):
        np.testing.assert_allclose(values, [jaxgrp.fit(History.from_gaps(own)).log_likelihood for own in gaps], 1e-8)


def test_a_bad_member_spoils_only_itself():
    gaps = oracle.weibull_gaps(2, 600, 50)
    clean = jaxgrp.fit_batch(gaps)
    gaps[3, 7], gaps[4, 0], gaps[5] = np.nan, 0, 100
    with pytest.warns(UserWarning, match="index 3"):
        fits = jaxgrp.fit_batch(gaps)
    assert list(fits.status[3:6]) == ["not_converged", "not_converged", "unbounded"]
    assert np.isnan(fits.log_likelihood[3:5]).all()
    np.testing.assert_array_equal(fits.log_likelihood[6:], clean.log_likelihood[6:])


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


def test_comparison_of_the_thermal_plant(command, tmp_path):
    models = [f"--model={baseline}/kijima1" for baseline in LINS["thermal_plant"]]
    text = command("compare", "example:thermal_plant", *models, "--plot", tmp_path / "a.png")
    assert all(word in text.out for word in ("AICc", "BIC", "MAE", "criteria disagree"))
    assert "ruled out a failure" in " ".join(text.out.split())
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    ranked = command("compare", "example:thermal_plant", *models, "--json").json["models"]
    assert [m["aicc"] for m in ranked] == sorted(m["aicc"] for m in ranked)
    assert ranked[0]["aicc"] == pytest.approx(2 * 503.7786 + 8 + 40 / 72, abs=1e-3)
    assert ranked[0]["bic"] == pytest.approx(2 * 503.7786 + 4 * np.log(77), abs=1e-3)
    best = command("compare", "example:thermal_plant", *models, "--json", "--rank-by", "mae").json["models"][0]
    assert (best["model"], best["parameters"]["repair"]) == ("q-weibull/kijima1", 1)


@pytest.mark.parametrize(
    "options",
    [{"events": 12}, {"horizon": 500.0}, {"horizon": 500.0, "events": 11}, {"horizon": 500.0, "service_every": 170.0}],
    ids=str,
)
def test_a_batch_takes_simulated_paths(options):
    paths = jaxgrp.simulate(jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3)), paths=8, **options)
    single = [jaxgrp.fit(paths.history(path)).log_likelihood for path in range(8)]
    np.testing.assert_allclose(jaxgrp.fit_batch(paths).log_likelihood, single, rtol=1e-8)
