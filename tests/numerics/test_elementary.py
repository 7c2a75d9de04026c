import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxgrp.numerics import elementary

RNG = np.random.default_rng(0)
WHOLE_RANGE = np.concatenate([10.0 ** RNG.uniform(-307, 308, 200_000), RNG.uniform(0.5, 2, 200_000)])
NEAR_ZERO = 10.0 ** RNG.uniform(-300, 0, 100_000)
SPECIAL = np.array(
    [0.0, -0.0, 1.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 2.2250738585072014e-308, 1.7976931348623157e308]
)


@pytest.mark.usefixtures("x64")
def test_log_over_its_whole_range():
    x = np.concatenate([WHOLE_RANGE, 1 + NEAR_ZERO, 1 - NEAR_ZERO / 2])
    np.testing.assert_allclose(elementary.log(x), np.log(x), rtol=5e-16)


@pytest.mark.usefixtures("x64")
def test_log1p_over_its_whole_range():
    x = np.concatenate([WHOLE_RANGE, NEAR_ZERO, -NEAR_ZERO, -RNG.random(100_000)])
    np.testing.assert_allclose(elementary.log1p(x), np.log1p(x), rtol=8e-16)


@pytest.mark.usefixtures("x64")
def test_expm1_over_its_whole_range():
    x = np.concatenate(
        [RNG.uniform(-750, 709.78, 200_000), RNG.uniform(-2, 2, 200_000), NEAR_ZERO, -NEAR_ZERO, -WHOLE_RANGE]
    )
    np.testing.assert_allclose(elementary.expm1(x), np.expm1(x), rtol=8e-16)
    np.testing.assert_allclose(elementary.exp_beside_expm1(x), np.exp(x), rtol=8e-16, atol=1e-307)


@pytest.mark.parametrize("name", ["log", "log1p", "expm1", "exp_beside_expm1"])
@pytest.mark.usefixtures("x64")
def test_special_values_and_derivatives_match_jax(name):
    ours, native = getattr(elementary, name), getattr(jnp, name.partition("_")[0])
    x = np.concatenate([SPECIAL, [5e-324], WHOLE_RANGE[::400]])
    for _ in range(3):
        np.testing.assert_allclose(jax.vmap(ours)(x), jax.vmap(native)(x), rtol=1e-13, atol=1e-307)
        ours, native = jax.grad(ours), jax.grad(native)


@pytest.mark.usefixtures("x64")
def test_a_gpu_keeps_its_native_logarithm():
    def text(platform):
        return jax.export.export(jax.jit(elementary.log), platforms=[platform])(np.ones(4)).mlir_module()

    assert "stablehlo.log" in text("cuda") and "bitcast" not in text("cuda")
    assert "bitcast" in text("cpu")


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
