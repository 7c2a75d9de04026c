import numpy as np
import oracle
import pytest

import jaxgrp

RULES = ("renewal", "minimal", "kijima1", "kijima2", "mixed")
BEST = {
    "offshore": (-312.2673, -310.6460, -306.7368, -306.7031, -306.3388),
    "windshield": (201.9327, 206.1865, 206.2241, 207.7995, 207.8638),
    "transformers": (-363.4257, -371.2575, -361.7747, -361.5791, -360.5935),
}
WIDE = {"repair": (0, 1.5)}


@pytest.mark.parametrize("data", BEST)
@pytest.mark.parametrize("rule", RULES)
def test_the_fifteen_fits(data, rule):
    fit = jaxgrp.fit(jaxgrp.example(data), f"weibull/{rule}", bounds=WIDE)
    assert fit.log_likelihood == pytest.approx(BEST[data][RULES.index(rule)], abs=1e-3)
    p, history = fit.parameters, fit.history
    mix = [p.get(f"mix[{history.types[t]}]", int(rule != "kijima2")) for t in history.rows.type]
    exact = oracle.log_likelihood(
        history.gaps, p.get("repair", int(rule == "minimal")), mix, scale=p["scale"], shape=p["shape"]
    )
    assert fit.log_likelihood == pytest.approx(float(exact), abs=1e-9)


def test_explanations_follow_the_direction_of_the_hazard():
    rising, falling = (
        " ".join(jaxgrp.fit(jaxgrp.example(d), "weibull/mixed").explain()) for d in ("transformers", "offshore")
    )
    assert "wears out" in rising and "the less age a repair leaves, the more it helps" in rising
    assert "monophase 0.45, three-phase 0.59. The data cannot tell which type" in rising
    assert "leaves more of it is the better" in falling and "CM 1.00, PM 0.84. The data cannot tell" in falling


def test_profile_and_surface_against_the_closed_form_scale():
    history = jaxgrp.example("transformers")
    fit, gaps = jaxgrp.fit(history), history.gaps
    shapes, repairs = [0.7, 1.9, 3.0], [0.0, 0.006, 1.2]

    def concentrated(shape, repair):
        age = repair * (np.cumsum(gaps) - gaps)
        scale = np.mean((age + gaps) ** shape - age**shape) ** (1 / shape)
        return float(oracle.log_likelihood(gaps, repair, scale=scale, shape=shape))

    truth = [[concentrated(shape, repair) for repair in repairs] for shape in shapes]
    np.testing.assert_allclose(jaxgrp.profile(fit, {"shape": shapes, "repair": repairs}), truth, rtol=1e-11)
    np.testing.assert_allclose(jaxgrp.profile(fit, {"repair": [0, 1]}), BEST["transformers"][:2], atol=1e-4)


def test_expected_times_and_envelope_of_a_poisson_process():
    from scipy import stats

    history, model = jaxgrp.example("angiograph"), jaxgrp.Model(jaxgrp.Exponential(30.0), jaxgrp.Renewal())
    times, order = jaxgrp.expected_times(model, history, replications=40_000), np.arange(1, 39)
    assert np.all(np.abs(times.expected - 30 * order) < 4 * times.error)
    assert times.mse == pytest.approx(np.mean((30 * order - history.times) ** 2), rel=0.03)
    envelope = jaxgrp.simulate(model, events=38, paths=40_000).envelope(0.9)
    np.testing.assert_allclose(envelope.upper, stats.gamma.ppf(0.95, order, scale=30), rtol=0.02)
    heavy = jaxgrp.Model(jaxgrp.QExponential(30.0, 1.6), jaxgrp.Renewal())
    assert jaxgrp.expected_times(heavy, history).mse == np.inf


@pytest.mark.parametrize("optimizer", ["pso", "de", "anneal"])
def test_global_optimizers_find_the_narrow_peak(optimizer):
    fit = jaxgrp.fit(jaxgrp.example("thermal_plant"), optimizer=optimizer)
    assert fit.log_likelihood == pytest.approx(-504.9051, abs=1e-4)
