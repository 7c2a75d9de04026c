import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import oracle
import pytest

import jaxgrp
from jaxgrp import History, KijimaI, KijimaII, Mixed, Model, QWeibull, Weibull, log_likelihood

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(
    ("data", "baseline", "rule", "truth"),
    [
        ("angiograph", QWeibull(42.3529, 2.3865, 1.2637), KijimaI(0.0591), -162.6991511077),
        ("thermal_plant", QWeibull(254.9368, 0.8247, 0.98), KijimaI(1), -507.3659565995),
        ("thermal_plant", QWeibull(254.9368, 0.8247, 1 + 1e-12), KijimaI(1), -529.2203253446),
        ("thermal_plant", QWeibull(254.9368, 0.8247, 1), KijimaI(1), -529.2203253435),
        ("offshore", Weibull(5.85, 0.95), KijimaII(1.499), -306.7354448132),
        ("windshield", Weibull(0.0598, 1.044), KijimaII(1.495), 207.7877824028),
    ],
)
def test_sixty_digit_values(data, baseline, rule, truth):
    assert log_likelihood(Model(baseline, rule), jaxgrp.example(data)) == pytest.approx(truth, rel=1e-12)


def test_random_mixed_models_against_mpmath():
    rng = np.random.default_rng(1)
    for _ in range(25):
        gaps, types = rng.exponential(size=30), rng.permutation(list("abc") * 10)
        mix, repair = dict(zip("abc", rng.random(3), strict=True)), rng.uniform(0, 2)
        values = {"scale": rng.uniform(0.5, 5), "shape": rng.uniform(0.3, 4), "tsallis_q": rng.uniform(1, 1.9)}
        truth = oracle.log_likelihood(gaps, repair, [mix[t] for t in types], **values)
        ours = log_likelihood(Model(QWeibull(**values), Mixed(repair, mix)), History.from_gaps(gaps, type=types))
        assert ours == pytest.approx(float(truth), rel=1e-11)


def test_a_fleet_with_every_kind_of_row():
    history = History.from_times(
        [2, 3, 5, 9, 4, 1, 6, 7],
        system=list("aaaabccc"),
        event=["planned", "start", "failure", "end", "end", "failure", "start", "failure"],
    )

    def span(age, length):
        return ((age + length) / 4) ** 2 - (age / 4) ** 2

    a = np.log(4 / 8) - span(2, 2) - span(2.5, 4)
    c = np.log(6.5 / 8) - span(5.5, 1)
    assert log_likelihood(Model(Weibull(4, 2), KijimaI(0.5)), history) == pytest.approx(a - span(0, 4) + c, rel=1e-14)
    assert (history.systems, history.failures, history.planned) == (3, 2, 1)


GAPS = [1.0, 0.3, 2.0, 0.7]


@pytest.mark.parametrize(
    "point",
    [(2, 1.5, 1.0, 0.4), (2, 1.5, 1 + 1e-9, 0.4), (2, 2.5, 1.3, 0.0), (2, 1.0, 1.3, 0.0), (2, 2, 0.75 + 1e-6, 1.0)],
    ids=["q is 1", "q near 1", "age 0", "age 0 at shape 1", "edge of support"],
)
def test_gradients_against_mpmath(point):
    def ours(p):
        return log_likelihood(Model(QWeibull(*p[:3]), KijimaI(p[3])), History.from_gaps(GAPS))

    def exact(*p):
        return oracle.log_likelihood(GAPS, p[3], scale=p[0], shape=p[1], tsallis_q=p[2])

    step = mp.mpf(10) ** -30
    moved = [[p + step * (i == j) for j, p in enumerate(point)] for i in range(4)]
    truth = [float((exact(*p) - exact(*point)) / step) for p in moved]
    np.testing.assert_allclose(jax.grad(ours)(jnp.array(point, float)), truth, rtol=1e-8)


def test_gradients_are_finite_at_age_zero_and_past_the_support():
    history = History.from_gaps(GAPS)
    beyond = Model(QWeibull(1, 2, 0.0), KijimaI(1))
    assert log_likelihood(beyond, history) == -np.inf
    for model in (beyond, Model(Weibull(1, 0.5), KijimaII(0.0)), Model(Weibull(1, 0.9), KijimaII(1e8))):
        assert np.all(np.isfinite(jax.tree.leaves(jax.grad(log_likelihood)(model, history))))


def test_jit_and_vmap_without_retracing():
    traced = []

    @jax.jit
    def profile(repairs, history):
        traced.append(1)
        return jax.vmap(lambda r: log_likelihood(Model(Weibull(50.0, 1.5), KijimaII(r)), history))(repairs)

    repairs = np.array([0.1, 0.9])
    for name in ("angiograph", "thermal_plant"):
        history = jaxgrp.example(name)
        truth = [float(oracle.log_likelihood(history.gaps, r, 0, scale=50, shape=1.5)) for r in repairs]
        np.testing.assert_allclose(profile(repairs, history), truth, rtol=1e-12)
    assert len(traced) == 1


def test_pure_functions_refuse_float32():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="enable_x64"):
        jax.jit(log_likelihood)(Model(Weibull(1, 2), KijimaI(0.5)), History.from_gaps(GAPS))


def test_a_missing_type_is_named():
    with pytest.raises(jaxgrp.InputError, match="'PM'"):
        log_likelihood(Model(Weibull(1, 2), Mixed(0.5, {"CM": 1})), jaxgrp.example("offshore"))
