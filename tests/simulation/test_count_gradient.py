"""Derivatives through the simulator, against finite differences of simulators written in NumPy."""

import functools

import jax
import numpy as np
import pytest
from scipy.special import gammaincinv

from jaxgrp import ARI, KijimaI, KijimaII, LogLinear, Minimal, Model, QWeibull, Weibull, pure

pytestmark = pytest.mark.usefixtures("x64")
PATHS = 40_000
CAPACITY = 40
SHARES = {"a": 1, "b": 2}
BASE = {"scale": 100.0, "shape": 3.0, "a": 0.1, "horizon": 300.0}


def numpy_counts(kind, paths, *, scale, shape, a, horizon, b=None, planned=1.0, every=np.inf, **more):
    """Each path's failures. The k-th comes when its k-th draw of hazard is used up, so nearby settings stay close."""
    rng, k = np.random.default_rng(1), 1 - more.get("tsallis_q", 1.0)
    factor = np.full(paths, np.exp(more.get("coefficient", 0) * more.get("load", 0)))
    if variance := more.get("heterogeneity"):
        shares = (np.arange(2000) + 0.5) / 2000
        factor *= np.resize(variance * gammaincinv(1 / variance, shares), paths)
    draws, is_b = rng.exponential(size=(CAPACITY, paths)), rng.random((CAPACITY, paths)) > 1 / 3

    def cumulative(age):
        z = (age / scale) ** shape
        with np.errstate(divide="ignore"):
            return -(1 + k) / k * np.log1p(-np.minimum(k * z, 1)) if k else z

    def inverse(hazard):
        return scale * (-np.expm1(-k * hazard / (1 + k)) / k if k else hazard) ** (1 / shape)

    counts, live = np.zeros(paths, int), np.arange(paths)
    time, age, services, speed, left = np.zeros(paths), np.zeros(paths), np.zeros(paths), np.ones(paths), draws[0]
    while len(live):
        stop, before = np.minimum(every * (services + 1), horizon), cumulative(age)
        wait = (inverse(before + left / factor) - age) / speed
        fails = time + wait < stop
        gained = speed * np.where(fails, wait, stop - time)
        repair = np.where(fails, a if b is None else np.where(is_b[counts[live], live], b, a), planned)
        counts[live] += fails
        left = np.where(fails, draws[counts[live], live], left - factor * (cumulative(age + gained) - before))
        age = age + repair * gained if kind is KijimaI else repair * (age + gained)
        time, services, speed = np.where(fails, time + wait, stop), services + ~fails, speed * more.get("speedup", 1)
        live, time, age, services, speed, left, factor = (
            one[time < horizon] for one in (live, time, age, services, speed, left, factor)
        )
    return counts


def estimate(kind, key, *, scale, shape, a, horizon, b=None, planned=None, every=None, **more):
    repairs = {name: value for name, value in {"a": a, "b": b, "planned": planned}.items() if value is not None}
    model = Model(
        QWeibull(scale, shape, more["tsallis_q"]) if "tsallis_q" in more else Weibull(scale, shape),
        kind(repairs),
        {"load": more["coefficient"]} if "load" in more else {},
        more.get("heterogeneity"),
        more.get("speedup"),
    )
    options = {"types": None if b is None else SHARES, "covariates": {"load": more["load"]} if "load" in more else {}}
    return pure.expected_count(key, model, horizon=horizon, capacity=CAPACITY, service_every=every, **options)


def over_keys(function, paths):
    return jax.jit(lambda keys: jax.lax.map(function, keys, batch_size=500))(jax.random.split(jax.random.key(0), paths))


def assert_same_mean(ours, theirs, name):
    """To four standard errors."""
    error = np.hypot(*(np.std(one) / len(one) ** 0.5 for one in (ours, theirs)))
    assert abs(np.mean(ours) - np.mean(theirs)) < 4 * error, (name, np.mean(ours), np.mean(theirs), error)


def moved(values, name, share):
    return values | {name: values[name] * (1 + share)}


DIFFERING = {"shape": 2.0, "a": 0.3, "b": 0.6, "heterogeneity": 0.3, "speedup": 1.03, "coefficient": 0.4, "load": -1.0}
CASES = {
    "services": (KijimaI, BASE | {"planned": 0.6, "every": 80.0}),
    "everything": (KijimaII, BASE | DIFFERING | {"planned": 0.2, "every": 110.0}),
    "no services": (KijimaII, BASE | DIFFERING),
    "bounded": (KijimaII, BASE | {"shape": 2.0, "a": 0.2, "tsallis_q": 0.4, "planned": 0.5, "every": 110.0}),
}


STEPS = {"a": 0.2, "b": 0.1, "planned": 0.2, "heterogeneity": 0.2, "speedup": 0.01}


def numpy_slopes(simulate, values, name):
    share = STEPS.get(name, 0.03)
    up, down = (simulate(**moved(values, name, step)) for step in (share, -share))
    return (up - down) / (2 * share * values[name])


@pytest.mark.parametrize(("kind", "values"), CASES.values(), ids=CASES)
def test_every_slope_of_the_count(kind, values):
    simulate = functools.partial(numpy_counts, kind, PATHS)
    counts, slopes = over_keys(lambda key: jax.value_and_grad(lambda v: estimate(kind, key, **v))(values), PATHS)
    assert_same_mean(counts, simulate(**values), "count")
    for name in values:
        assert_same_mean(slopes[name], numpy_slopes(simulate, values, name), name)


def numpy_reduced_counts(paths, scale, shape, a, horizon):
    """Doyen and Gaudoin's ARI1 on a falling hazard: h(t) - (1 - a) h(last failure), for as long as that is positive."""
    rng, counts, live = np.random.default_rng(1), np.zeros(paths), np.arange(paths)
    time = scale * rng.exponential(size=paths) ** (1 / shape)
    while len(live := live[time < horizon]):
        counts[live] += 1
        time, draw = time[time < horizon], rng.exponential(size=paths)[live]
        cut = (1 - a) * shape / scale * (time / scale) ** (shape - 1)
        low, high = time, (dies := time * (1 - a) ** (1 / (shape - 1)))
        for _ in range(30):
            middle = (low + high) / 2
            short = (middle / scale) ** shape - (time / scale) ** shape - cut * (middle - time) < draw
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        time = np.where(high < dies, high, np.inf)
    return counts


def test_slopes_where_a_reduced_intensity_dies_out():
    def count(values, key):
        model = Model(Weibull(values["scale"], values["shape"]), ARI(values["a"], 1))
        return pure.expected_count(key, model, horizon=values["horizon"], capacity=16)

    values = {"scale": 10.0, "shape": 0.6, "a": 0.5, "horizon": 200.0}
    slopes = over_keys(functools.partial(jax.grad(count), values), 10_000)
    for name in values:
        theirs = numpy_slopes(functools.partial(numpy_reduced_counts, 5 * PATHS), values, name)
        assert_same_mean(slopes[name], theirs, name)


@pytest.mark.parametrize("more", [{"heterogeneity": 0.2}, {"planned": 0.6, "every": 80.0}], ids=["alone", "serviced"])
@pytest.mark.slow
def test_the_curvature_of_the_count(more):
    values = BASE | {"horizon": 200.0} | more
    curvature = jax.hessian(lambda scale, key: estimate(KijimaI, key, **values | {"scale": scale}))
    up, middle, down = (numpy_counts(KijimaI, 10 * PATHS, **moved(values, "scale", step)) for step in (0.08, 0, -0.08))
    assert_same_mean(over_keys(functools.partial(curvature, 100.0), PATHS), (up - 2 * middle + down) / 8**2, "scale")


def test_services_add_no_noise_under_minimal_repair():
    def count(scale, every, key):
        return pure.expected_count(
            key, Model(Weibull(scale, 2.0), Minimal()), horizon=250.0, capacity=32, service_every=every
        )

    counts, (by_scale, by_interval) = over_keys(functools.partial(jax.value_and_grad(count, (0, 1)), 100.0, 70.0), 100)
    np.testing.assert_allclose([counts, -100 * by_scale / 2, by_interval + 2.5**2], 2.5**2, rtol=1e-9)


def test_the_slope_of_a_sample_with_a_fixed_count_of_failures():
    def numpy_last_time(scale, shape, a):
        time = np.zeros(PATHS)
        for draw in np.random.default_rng(1).exponential(size=(4, PATHS)):
            time += scale * ((a * time / scale) ** shape + draw) ** (1 / shape) - a * time
        return time

    def last_time(values, key):
        return pure.sample(
            key, Model(Weibull(values["scale"], values["shape"]), KijimaI(values["a"])), events=4
        ).gaps.sum()

    values = {"scale": 100.0, "shape": 3.0, "a": 0.3}
    slopes = over_keys(functools.partial(jax.grad(last_time), values), PATHS)
    for name in values:
        assert_same_mean(slopes[name], numpy_slopes(numpy_last_time, values, name), name)


def test_a_count_to_no_horizon_is_not_a_number():
    model = Model(LogLinear(10.0, -1.0), Minimal())
    assert np.isnan(pure.expected_count(jax.random.key(0), model, horizon=np.inf, capacity=16))
