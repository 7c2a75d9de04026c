import json

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import ARA, Gamma, History, KijimaI, KijimaII, Lognormal, Mixed, Model, Weibull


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


@pytest.mark.parametrize(
    ("rule", "estimates", "log_likelihood"),
    [
        ("kijima1", (16040.8, 2.66272, 0.45631, 0.10645), -2110.964927),
        ("kijima2", (16240.2, 2.64968, 0.52375, 0.16978), -2112.409089),
    ],
)
def test_offroad_engines(command, field, rule, estimates, log_likelihood):
    fit = command(
        "fit",
        field / "offroad_engines.csv",
        f"--model=weibull/{rule}",
        "--repair-by-type",
        "--intervals=none",
        "--json",
    ).json
    assert fit["parameters"] == pytest.approx(
        dict(zip(["scale", "shape", "repair[failure]", "repair[PM]"], estimates, strict=True)), rel=1e-4
    )
    assert fit["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-6)


def test_memory_runs_from_kijima_1_to_kijima_2(x64):
    history = History.from_gaps([[3, 1, 4, 1.5], [5, 2]], end=12)
    one, first, long, second = (
        float(jaxgrp.log_likelihood(Model(Weibull(4, 2), r), history))
        for r in (ARA(0.4, 1), KijimaI(0.4), ARA(0.4, 5), KijimaII(0.4))
    )
    assert one == pytest.approx(first, rel=1e-14) and long == pytest.approx(second, rel=1e-14)


def test_regular_service_and_a_covariate_in_simulation():
    model = Model(Weibull(10.0, 2.0), KijimaII({"failure": 1.0, "planned": 0.0}), {"load": 0.7})
    paths = jaxgrp.simulate(model, horizon=50.0, service_every=20.0, covariates={"load": 1}, paths=4000)
    assert abs(paths.mean - 9 * np.exp(0.7)) < 4 * paths.error
    history = History.from_frame(paths.to_frame().query("system <= 3"))
    assert (history.planned, history.failures, paths.history(1).planned) == (6, paths.counts[:3].sum(), 2)
    plain = jaxgrp.simulate(
        Model(model.baseline, KijimaII(1.0), model.coefficients), horizon=20.0, covariates={"load": -1}
    )
    assert abs(plain.mean - 4 * np.exp(-0.7)) < 4 * plain.error


@pytest.mark.parametrize(
    "baseline",
    [Gamma(2.0, 0.05), Gamma(2.0, 3.5), Gamma(2.0, 50.0), Lognormal(2.0, 0.3), Lognormal(2.0, 4.0)],
    ids=repr,
)
def test_gamma_and_lognormal_keep_their_digits(baseline, x64):
    def exact(t):
        if isinstance(baseline, Gamma):
            return (
                -mp.log1p(-mp.gammainc(baseline.shape, 0, t / 2, regularized=True))
                if t < 120
                else -mp.log(mp.gammainc(baseline.shape, t / 2, regularized=True))
            )
        return -mp.log(mp.ncdf(-mp.log(t / 2) / baseline.sigma)) if t else 0

    barely_short = [(0.5, 6e-5), (0.5, 9e-5), (1e3, 0.12), (1e3, 0.13), (1e3, 0.9), (1e3, 1.1)]
    age, gap = np.array([(0, 0.5), (0, 106), (5.9, 0.4), (7, 1e-9), (100, 12), (1e9, 3), (1e9, 1e9), *barely_short]).T
    with mp.workdps(150):
        truth = np.array([float(exact(mp.mpf(v) + x) - exact(mp.mpf(v))) for v, x in zip(age, gap, strict=True)])
    np.testing.assert_allclose(baseline.cumulative_hazard(gap, age), truth, rtol=1e-10)
    np.testing.assert_allclose(baseline.inverse_cumulative_hazard(truth, age), gap, rtol=1e-9)


@pytest.mark.parametrize("sigma", [0.02, 0.1])
def test_a_steep_lognormal_holds_up_in_float32(sigma):
    ages, shares = np.meshgrid(np.exp(sigma * np.linspace(-6, 6, 25)), np.geomspace(1e-6, 0.1, 41))
    age, gap = ages.astype(np.float32), (ages * shares).astype(np.float32)
    log_survival = stats.lognorm(sigma).logsf
    truth = log_survival(age.astype(float)) - log_survival(age.astype(float) + gap)
    np.testing.assert_allclose(Lognormal(1.0, sigma).cumulative_hazard(gap, age), truth, rtol=5e-4)


def test_a_subclass_of_the_gamma_is_scored_by_its_own_hazards(x64, monkeypatch):
    monkeypatch.setattr("jaxgrp.numerics.store._bypassed", False)  # Defining the class turns the store off.

    class _Doubled(Gamma):
        def log_hazard(self, age):
            return jnp.log(2) + super().log_hazard(age)

        def cumulative_hazard(self, gap, age):
            return 2 * super().cumulative_hazard(gap, age)

    gaps, plain = np.array([1.0, 4.0, 2.5]), stats.gamma(3.5, scale=2)
    found = jaxgrp.log_likelihood(Model(_Doubled(2.0, 3.5), jaxgrp.Renewal()), History.from_gaps(gaps))
    assert found == pytest.approx(np.sum(np.log(2) + plain.logpdf(gaps) + plain.logsf(gaps)), rel=1e-12)


def test_a_gamma_renewal_fit_agrees_with_scipy():
    history = jaxgrp.example("angiograph")
    shape, _, scale = stats.gamma.fit(history.gaps, floc=0)
    assert jaxgrp.fit(history, "gamma/renewal").parameters == pytest.approx({"scale": scale, "shape": shape}, rel=1e-6)


def test_a_searched_inverse_is_differentiable(x64):
    slope = jax.grad(lambda sigma: Lognormal(2.0, sigma).quantile(jnp.array(0.8413447460685429)))(0.5)
    assert slope == pytest.approx(2 * np.exp(0.5), rel=1e-9)
