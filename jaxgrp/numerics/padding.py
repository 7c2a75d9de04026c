"""Sizes rounded up to one of a few, so that new data seldom mean a new compilation."""

from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")


def bucket(size: int, least: int, per_doubling: int = 2) -> int:
    if size <= least:
        return least
    step = max(1, (1 << ((size - 1).bit_length() - 1)) // per_doubling)
    return -(-size // step) * step


def capacity(size: int, least: int = 128) -> int:
    """The first of `least`, 4 times that, 16 times and so on that holds `size`. For padding that costs no work."""
    while least < size:
        least *= 4
    return least


def take_padded(members: T, start: int, size: int) -> T:
    """Members `start` onwards, the last one repeated to make `size`: a harmless filler."""

    def take(leaf: np.ndarray) -> np.ndarray:
        if start + size <= len(leaf):
            return leaf[start : start + size]
        return leaf[np.minimum(np.arange(start, start + size), len(leaf) - 1)]

    return jax.tree.map(take, members)
