"""Each faster way to an answer, against a slower one or an independent one."""

import independent
import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxgrp
from conftest import ROOT
from jaxgrp import ARI, AgeRule, History, KijimaI, Model, QWeibull, Weibull
from jaxgrp.inference import backtest
from jaxgrp.inference.posterior import infer
from jaxgrp.models.model import bind
from jaxgrp.numerics import elementary
from jaxgrp.numerics.incomplete_gamma import expand
from jaxgrp.numerics.precision import cast
from jaxgrp.numerics.streams import derive, seed_key, stratified_exponential_at, stratum_of
from jaxgrp.optimize import ParticleSwarm, minimize

LOGS = ROOT / "tests" / "fixtures" / "logs"
FLEET = History.from_times(
    [1, 2.5, 4, 4.2, 9, 3, 3.5, 7, 7.1],
    system=list("aaaaabbbb"),
    event=["failure", "planned", "failure", "failure", "end", "start", "failure", "planned", "failure"],
    covariates={"load": [0.0] * 5 + [1.0] * 4},
)


def test_the_incomplete_gamma_function_and_its_derivatives(x64):
    def ours(point):
        a, log_y = point
        is_series, value = expand(a, jnp.exp(log_y))
        return jnp.log(jnp.where(is_series, value / a, 1 / value))

    def exact(a, log_y):
        y = mp.exp(log_y)
        part = mp.gammainc(a, 0, y) if is_series else mp.gammainc(a, y)
        return mp.log(part) + y - a * mp.log(y)

    points = np.array([(a, np.log(y)) for a in (0.05, 1, 7.3, 150) for y in (0.01, a + 2.99, a + 3.01, 1000)])
    everything = jax.jit(jax.vmap(lambda point: (ours(point), jax.grad(ours)(point), jax.hessian(ours)(point))))
    for point, value, slope, curve in zip(points, *everything(points), strict=True):
        is_series = np.exp(point[1]) < point[0] + 3
        with mp.workdps(30):
            truth = [float(mp.diff(exact, point.tolist(), n)) for n in ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))]
        np.testing.assert_allclose([value, *slope, *curve[0], curve[1, 1]], truth, rtol=1e-8, atol=1e-9)
    # A member's digits do not depend on the rest of its batch.
    others = np.vstack([points[:4], np.tile(points[0], (12, 1))])
    np.testing.assert_array_equal(everything(others)[0][:4], everything(points)[0][:4])


def test_the_closed_form_of_kls_agrees_with_quadrature(x64):
    def objective(baseline):
        def value(point):
            model = Model(baseline(*point[:2]), KijimaI(point[2]), {"load": point[3]})
            return jaxgrp.objective(model, FLEET, "kls")

        return jax.jit(jax.jacfwd(lambda point: (value(point),) * 2, has_aux=True))

    closed, summed = objective(Weibull), objective(lambda scale, shape: QWeibull(scale, shape, 1.0))
    for point in ([3, 0.4, 0.3, 0.5], [2, 1, 0, -1], [1.5, 3, 0.9, 0.2], [40, 2, 0.5, 0], [5, 8, 0.1, 2]):
        (slope, value), (true_slope, truth) = (form(np.array(point, float)) for form in (closed, summed))
        assert value == pytest.approx(float(truth), rel=1e-5)
        np.testing.assert_allclose(slope, true_slope, rtol=1e-3, atol=1e-4 * np.abs(true_slope).max())


def test_the_lognormal_has_no_hole_far_from_its_median(x64):
    ages = np.exp(0.1 * np.linspace(-45, 45, 3001))

    def log_hazard(sigma, age):
        return jaxgrp.Lognormal(1.0, sigma).log_hazard(age)

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(log_hazard), (None, 0)))(0.1, ages)
    truth = stats.lognorm(0.1)
    np.testing.assert_allclose(values, truth.logpdf(ages) - truth.logsf(ages), rtol=1e-11, atol=1e-11)
    assert np.isfinite(slopes).all()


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


@pytest.mark.parametrize("memory", [1, 2, None])
@pytest.mark.parametrize("repair", [0.6, {"failure": 0.8, "planned": 0.3}], ids=["one", "by type"])
def test_reductions_all_at_once_equal_those_step_by_step(memory, repair, x64):
    rule = bind(Model(Weibull(2.0, 2.5), ARI(repair, memory)), FLEET.types, ()).ageing

    @jax.jit
    def both(rule, spans):
        return [way(rule, rule.new(float), spans)[1] for way in (ARI.courses_from, AgeRule.courses_from)]

    at_once, in_turn = both(rule, FLEET.rows)
    assert in_turn.reduction.max() > 0.5
    np.testing.assert_allclose([at_once.age, at_once.reduction], [in_turn.age, in_turn.reduction], atol=1e-12)


def test_stratified_draws_are_even_across_members_and_independent_within_one(x64):
    @jax.jit
    def shares(keys, strata):
        one = jax.vmap(lambda key, stratum: stratified_exponential_at(key, jnp.arange(2), stratum), (None, 0))
        return jnp.exp(-jax.vmap(one, (0, None))(keys, jax.vmap(stratum_of)(strata)))

    drawn = np.asarray(shares(derive(seed_key(0), np.arange(4000)), np.arange(16)))
    assert np.all(np.sort(np.floor(16 * drawn), axis=1) == np.arange(16)[None, :, None])
    cells = np.histogram2d(*drawn[:, 5].T, bins=6, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.001


def test_a_backtest_that_climbs_scores_as_one_that_searches(monkeypatch):
    fit = jaxgrp.fit(jaxgrp.example("thermal_plant"), "q-exponential/kijima1")
    climbed = backtest.backtest(fit)
    monkeypatch.setattr(backtest, "_GROWTH_BETWEEN_SEARCHES", 1 + 1e-9)
    np.testing.assert_allclose(climbed, backtest.backtest(fit), atol=1e-4)


def test_compare_compiles_nothing_for_another_short_log(traces):
    thermal = jaxgrp.example("thermal_plant")
    compared = jaxgrp.compare(thermal)
    assert compared.summary()
    (tie,) = (words for words in compared.verdict() if "within 2 points" in words)
    assert "weibull/kijima2" in tie and "q-weibull" not in tie  # That one ruled out a failure.
    traces.clear()
    for history in (jaxgrp.example("angiograph"), jaxgrp.read(LOGS / "fleet_gaps.csv", columns={"gap": "time"})):
        assert jaxgrp.compare(history).summary()
    assert not traces
    # It runs Kijima I on Kijima II's kernel, with the same result.
    shared = next(fit for fit in compared if fit.name == "weibull/kijima1")
    assert shared.parameters == pytest.approx(jaxgrp.fit(thermal).parameters, rel=1e-6)


@pytest.mark.skipif(jax.default_backend() != "cpu" or jax.local_device_count() > 1, reason="calls grow with the paths")
def test_on_a_cpu_a_forecast_of_any_number_of_paths_compiles_once(traces):
    values = {"scale": 100.0, "shape": 2.0}
    fit = jaxgrp.fit(History.from_gaps([80.0, 70.0, 50.0]), "weibull/minimal", fix=values)
    jaxgrp.forecast(fit, horizon=100)
    traces.clear()
    for paths in (1000, 2048, 2049, 8193):  # Around the edges of a group and of a call.
        failures = jaxgrp.forecast(fit, horizon=100, paths=paths).fleet_failures
        assert failures.mean == pytest.approx(3**2 - 2**2, abs=4 * (5 / paths) ** 0.5)
    assert not traces


def test_a_rough_weighing_agrees_with_a_full_one(monkeypatch):
    history = jaxgrp.read(LOGS / "overhauled.csv")
    full = jaxgrp.infer(history)
    monkeypatch.setattr(infer, "_LONG_LOG", 0)
    rough = jaxgrp.infer(history)
    evidence = [{model.family.name: model.log_evidence for model in one.models} for one in (full, rough)]
    assert evidence[1] == pytest.approx(evidence[0], abs=0.25) and evidence[1] != evidence[0]
    assert rough.weights == pytest.approx(full.weights, abs=0.03) and rough.notes == full.notes
    assert all(model.effective_size >= 1500 for model in rough.models if model.weight > 1e-4)
    assert min(model.effective_size for model in rough.models) < 1000


@pytest.mark.parametrize(
    ("simulation", "kept", "lost"), [("expected_failures", set(), "MAE or MSE"), ("expected_times", {"mae"}, "MSE")]
)
def test_compare_says_which_criteria_a_pile_up_costs(monkeypatch, simulation, kept, lost):
    def pile_up(*_, **__):
        raise jaxgrp.PileUpError("Failures pile up.")

    monkeypatch.setattr(f"jaxgrp.inference.compare.{simulation}", pile_up)
    best = jaxgrp.compare(jaxgrp.example("angiograph"), "weibull/kijima2", backtest=False).candidates[0]
    assert set(best.criteria) == {"log_likelihood", "aicc", "bic"} | kept
    assert best.notes == (f"its simulated failures pile up, so it has no {lost}",)


def test_paths_recorded_over_several_calls():
    model = Model(Weibull(100.0, 2.0), KijimaI({"a": 0.2, "b": 0.7}))
    paths = jaxgrp.simulate(model, horizon=680.0, events=20, paths=20_000, types=["a", "b"])
    assert 0.1 < np.mean(paths.counts == 20) < 0.9
    np.testing.assert_array_equal(np.sum(paths.times > 0, axis=1), paths.counts)
    np.testing.assert_array_equal(np.cumsum(paths.gaps, axis=1), paths.times)
    np.testing.assert_array_equal(paths.types, np.where(paths.times > 0, ["a", "b"] * 10, ""))


def test_the_elementary_functions_in_float32():
    rng = np.random.default_rng(0)
    wide, signed = (10 ** rng.uniform(-37, 38, 50_000)).astype("f4"), rng.uniform(-85, 88.7, 50_000).astype("f4")
    signed = np.concatenate([signed, signed / 100, signed / 1e9])
    for name, x in (("log", wide), ("log1p", wide), ("expm1", signed), ("exp_beside_expm1", signed)):
        ours, exact = getattr(elementary, name), getattr(np, name.partition("_")[0])
        assert ours(x).dtype == np.float32
        np.testing.assert_allclose(ours(x), exact(x.astype(float)), rtol=4e-7)
        edges = np.array([0, -1, 100, -200, np.inf, -np.inf, np.nan], "f4")
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(ours(edges), exact(edges), rtol=4e-7)


def test_exploring_in_float32_gives_float64_values():
    seen, history = [], jaxgrp.example("angiograph")

    def objective(point, history):
        value = -jaxgrp.log_likelihood(Model(Weibull(*point[:2]), KijimaI(point[2])), history)
        seen.append(value.dtype)
        return value

    box = [1, 0.2, 0], [500, 8, 1]
    found = minimize(objective, *box, ParticleSwarm(steps=300), runs=2, args=(history,), precision="float32")
    exact = independent.log_likelihood(
        "weibull/kijima1", history.gaps, dict(zip(("scale", "shape", "repair"), found.points[0], strict=True))
    )
    assert seen == [np.float32, np.float64] and found.values[0] == pytest.approx(-exact, rel=1e-12)
    assert found.values.min() == pytest.approx(163.068, abs=1e-3)
    with jax.enable_x64(True):
        model, rough = Model(Weibull(50.0, 1.5), jaxgrp.KijimaII(0.3)), cast(history, jnp.float32)
        assert jax.eval_shape(lambda history: jaxgrp.objective(model, history, "kls"), rough).dtype == np.float32
    with pytest.raises(jaxgrp.InputError, match="precision"):
        minimize(objective, *box, precision="half")
