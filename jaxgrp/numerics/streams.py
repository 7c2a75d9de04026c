"""Counter-based random numbers: a draw is a function of its key and its counter, and of nothing else.

Keys are derived with Threefry-2x32 (Salmon et al., 2011), as in `jax.random`. Within a stream, draws are
SplitMix64 (Steele, Lea and Flood, 2014), a tenth of the work. Neither changes with the version of JAX.
"""

import enum
import hashlib
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray, UInt32

from jaxgrp.errors import InputError, require_count
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.elementary import log

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_LATTICE = 3
"""The second counter of a lattice's generator, which no other draw uses."""
_PARITY = np.uint32(0x1BD11BDA)
_GOLDEN, *_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


class Key(NamedTuple):
    high: UInt32[AnyArray, "*batch"]
    low: UInt32[AnyArray, "*batch"]


def seed_key(seed: int) -> Key:
    require_count("seed", seed, most=2**63 - 1, least=0)
    return Key(np.uint32(int(seed) >> 32), np.uint32(int(seed) & 0xFFFFFFFF))


@enum.unique
class Purpose(enum.Enum):
    """The register of everything that draws from a seed. Two purposes never share a draw.

    A forecast that shared its draws with the bootstrap would pair long waits with large scales.
    """

    SIMULATION = "simulation"
    """`simulate`, the histories of a study and `optimize.minimize`, none of which meets another's draws."""
    SEARCH = "search"
    BOOTSTRAP = "bootstrap"
    FORECAST = "forecast"
    ANCHORED_COUNTS = "anchored counts"
    FREE_RUNNING_COUNTS = "free-running counts"
    EXPECTED_TIMES = "expected times"
    POLICIES = "policies"
    POSTERIOR = "posterior"
    POSTERIOR_ORDER = "posterior order"
    MULTIPLIERS = "multipliers"
    SELF_CHECK = "self-check"


@enum.unique
class ReplicateStream(enum.IntEnum):
    """The streams of one replicate of a study or bootstrap. Stored studies depend on these numbers."""

    HISTORY = 0
    SEARCH = 1
    MAE = 2
    ESTIMATOR = 3
    FUTURE = 4


def purpose_key(seed: int, purpose: Purpose) -> Key:
    key = seed_key(seed)
    if purpose is Purpose.SIMULATION:  # Stored studies depend on this key.
        return key
    return _hashed(f"{int(seed)} {purpose.value}")


def _hashed(text: str) -> Key:
    return Key(*np.frombuffer(hashlib.blake2b(text.encode(), digest_size=8).digest(), "<u4").astype(np.uint32))


def named_key(seed: int, purpose: Purpose, name: str) -> Key:
    """One of several streams of a purpose, made on the host."""
    return _hashed(f"{int(seed)} {purpose.value} {name}")


def host_generator(seed: int, purpose: Purpose) -> np.random.Generator:
    return np.random.default_rng([int(word) for word in purpose_key(seed, purpose)])


@jax.jit
def derive(key: Key, first: ArrayLike, second: ArrayLike = 0) -> Key:
    """The key of the independent stream with the two given numbers."""
    words = (key.high, key.low, key.high ^ key.low ^ _PARITY)
    x = jnp.asarray(first).astype(jnp.uint32) + words[0]
    y = jnp.asarray(second).astype(jnp.uint32) + words[1]
    for round_ in range(1, 6):
        for bits in _ROTATIONS[(round_ - 1) % 2]:
            x = x + y
            y = ((y << bits) | (y >> (32 - bits))) ^ x
        x, y = x + words[round_ % 3], y + words[(round_ + 1) % 3] + round_
    return Key(x, y)


def from_jax_key(key: PRNGKeyArray) -> Key:
    """The stream of one `jax.random` key, of any kind."""
    try:
        words = jax.random.key_data(key)
    except TypeError:
        raise InputError(f"Expected a key such as jax.random.key(0), not {type(key).__name__}.") from None
    if words.ndim != 1:
        raise InputError("This takes one key, and was given a batch. Apply it with jax.vmap.")
    return derive(Key(words[0], words[1]), words[-2], words[-1])


def _join(high: ArrayLike, low: ArrayLike) -> Array:
    return (jnp.asarray(high).astype(jnp.uint64) << 32) | jnp.asarray(low).astype(jnp.uint64)


def bits_at(key: Key, first: ArrayLike, second: ArrayLike = 0) -> Array:
    x = _join(*key) + (_join(second, first) + 1) * _GOLDEN
    x = (x ^ (x >> 30)) * _MIXERS[0]
    x = (x ^ (x >> 27)) * _MIXERS[1]
    return x ^ (x >> 31)


def uniform_at(key: Key, first: ArrayLike, second: ArrayLike = 0, dtype: Any = jnp.float64) -> Array:
    """The draw with the given counter, strictly between 0 and 1. Both precisions follow the same path."""
    return _as_share(bits_at(key, first, second), dtype)


def _as_share(bits: Array, dtype: Any) -> Array:
    draw = ((bits >> 12).astype(jnp.int64).astype(dtype) + 0.5) * 2.0**-52
    return draw if dtype == jnp.float64 else jnp.minimum(draw, 1 - 2.0**-24)


def uniform(key: Key, shape: tuple[int, ...], dtype: Any = jnp.float64) -> Array:
    return uniform_at(key, jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape), dtype=dtype)


def exponential_at(key: Key, first: ArrayLike, dtype: Any = jnp.float64) -> Array:
    return -log(uniform_at(key, first, dtype=dtype))


def stratum_of(member: Array) -> Array:
    """The member's number with its bits reversed. The first 2**m strata are evenly spaced, for every m."""
    places = jnp.arange(32, dtype=jnp.uint64)
    return jnp.sum(((member.astype(jnp.uint64) >> places) & 1) << (63 - places))


def stratified_exponential_at(key: Key, first: ArrayLike, stratum: Array) -> Array:
    """One member's draws are independent. Across the members that share a key, each draw covers its range evenly.

    The members form a lattice with a random generator and a random shift (Cranley and Patterson, 1976).
    """
    shift, generator = bits_at(key, first), bits_at(key, first, _LATTICE) | 1
    return -log(_as_share(shift + stratum * generator, jnp.float64))
