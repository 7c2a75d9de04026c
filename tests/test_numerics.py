import time
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxgrp.models.baselines import series
from jaxgrp.numerics import elementary, kernel, streams
from jaxgrp.numerics.batching import bucket

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
WHOLE_RANGE = np.concatenate([10.0 ** RNG.uniform(-307, 308, 200_000), RNG.uniform(0.5, 2, 200_000)])
NEAR_ZERO = 10.0 ** RNG.uniform(-300, 0, 100_000)
SPECIAL = np.array(
    [0.0, -0.0, 1.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 2.2250738585072014e-308, 1.7976931348623157e308]
)


@pytest.fixture(autouse=True)
def optimised():
    """The last digit depends on fused multiply-adds, which kernels have and unoptimised code lacks."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


def test_log_over_its_whole_range():
    x = np.concatenate([WHOLE_RANGE, 1 + NEAR_ZERO, 1 - NEAR_ZERO / 2])
    np.testing.assert_allclose(elementary.log(x), np.log(x), rtol=5e-16)


def test_log1p_over_its_whole_range():
    x = np.concatenate([WHOLE_RANGE, NEAR_ZERO, -NEAR_ZERO, -RNG.random(100_000)])
    np.testing.assert_allclose(elementary.log1p(x), np.log1p(x), rtol=8e-16)


def test_expm1_over_its_whole_range():
    x = np.concatenate(
        [RNG.uniform(-750, 709.78, 200_000), RNG.uniform(-2, 2, 200_000), NEAR_ZERO, -NEAR_ZERO, -WHOLE_RANGE]
    )
    np.testing.assert_allclose(elementary.expm1(x), np.expm1(x), rtol=8e-16)
    np.testing.assert_allclose(elementary.exp_beside_expm1(x), np.exp(x), rtol=8e-16, atol=1e-307)


@pytest.mark.parametrize("name", ["log", "log1p", "expm1", "exp_beside_expm1"])
def test_special_values_and_derivatives_match_jax(name):
    ours, native = getattr(elementary, name), getattr(jnp, name.partition("_")[0])
    x = np.concatenate([SPECIAL, [5e-324], WHOLE_RANGE[::400]])
    for _ in range(3):
        np.testing.assert_allclose(jax.vmap(ours)(x), jax.vmap(native)(x), rtol=1e-13, atol=1e-307)
        ours, native = jax.grad(ours), jax.grad(native)


def test_a_gpu_keeps_its_native_logarithm():
    def text(platform):
        return jax.export.export(jax.jit(elementary.log), platforms=[platform])(np.ones(4)).mlir_module()

    assert "stablehlo.log" in text("cuda") and "bitcast" not in text("cuda")
    assert "bitcast" in text("cpu")


@pytest.mark.parametrize("x", [1e-12, -1e-5, 1.9e-3, 2.1e-3, -0.3, 4.0])
def test_ratios_and_their_curvature(x):
    with mp.workdps(60):
        for ours, exact in ((lambda k: series.scaled_log1p(jnp.ones(()), k), mp.log1p), (series.expm1_ratio, mp.expm1)):
            for order, tolerance in enumerate((1e-14, 1e-12, 1e-9)):
                truth = mp.diff(lambda t, exact=exact: exact(t) / t, x, order)
                assert float(ours(jnp.float64(x))) == pytest.approx(float(truth), rel=tolerance)
                ours = jax.grad(ours)


def test_streams_are_threefry():
    counters = RNG.integers(0, 2**32, 2000, dtype=np.uint32)
    key = streams.seed_key(0x1234567890ABCDEF)
    ours = np.concatenate(streams.derive(key, counters[:1000], counters[1000:]))
    np.testing.assert_array_equal(ours, threefry_2x32(np.array(key), counters))


def test_draws_are_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    assert streams.bits_at(streams.seed_key(1234567), np.arange(4)).tolist() == published


def test_uniform_draws_in_both_precisions():
    double, single = (streams.uniform(streams.seed_key(1), (50_000,), t) for t in (jnp.float64, jnp.float32))
    assert stats.kstest(double, "uniform").pvalue > 0.01
    np.testing.assert_allclose(single, double, atol=2e-7)


def test_buckets_are_few_and_tight():
    sizes = np.arange(97, 100_000)
    padded = np.array([bucket(int(size), 96) for size in sizes])
    assert np.all((sizes <= padded) & (padded <= 1.5 * sizes)) and len(set(padded)) < 25


def test_kernels_are_traced_in_turn(monkeypatch):
    monkeypatch.setattr(kernel, "_LONGEST_WAIT_SECONDS", 600)
    moments = []

    def double(x):
        moments.append("begun")
        time.sleep(0.1)
        moments.append("ended")
        return 2 * x

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda x: kernel.Kernel(double)(np.float32(x)), (1, 2))) == [2, 4]
    assert moments == ["begun", "ended"] * 2


def test_a_trace_can_wait_for_a_kernel_on_another_thread(monkeypatch):
    monkeypatch.setattr(kernel, "_LONGEST_WAIT_SECONDS", 0.01)
    double = kernel.Kernel(lambda x: 2 * x)
    with ThreadPoolExecutor(1) as pool:
        add_six = kernel.Kernel(lambda x: x + pool.submit(double, np.float32(3)).result(timeout=60))
        assert add_six(np.float32(1)) == 7
