import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxgrp.numerics import streams
from jaxgrp.numerics.streams import derive, seed_key, stratified_exponential_at, stratum_of

RNG = np.random.default_rng(0)


@pytest.mark.usefixtures("x64")
def test_streams_are_threefry():
    counters = RNG.integers(0, 2**32, 2000, dtype=np.uint32)
    key = streams.seed_key(0x1234567890ABCDEF)
    ours = np.concatenate(streams.derive(key, counters[:1000], counters[1000:]))
    np.testing.assert_array_equal(ours, threefry_2x32(np.array(key), counters))


@pytest.mark.usefixtures("x64")
def test_draws_are_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    assert streams.bits_at(streams.seed_key(1234567), np.arange(4)).tolist() == published


@pytest.mark.usefixtures("x64")
def test_uniform_draws_in_both_precisions():
    double, single = (streams.uniform(streams.seed_key(1), (50_000,), t) for t in (jnp.float64, jnp.float32))
    assert stats.kstest(double, "uniform").pvalue > 0.01
    np.testing.assert_allclose(single, double, atol=2e-7)


def test_stratified_draws_are_even_across_members_and_independent_within_one(x64):
    @jax.jit
    def shares(keys, strata):
        one = jax.vmap(lambda key, stratum: stratified_exponential_at(key, jnp.arange(2), stratum), (None, 0))
        return jnp.exp(-jax.vmap(one, (0, None))(keys, jax.vmap(stratum_of)(strata)))

    drawn = np.asarray(shares(derive(seed_key(0), np.arange(4000)), np.arange(16)))
    assert np.all(np.sort(np.floor(16 * drawn), axis=1) == np.arange(16)[None, :, None])
    cells = np.histogram2d(*drawn[:, 5].T, bins=6, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 0.001
