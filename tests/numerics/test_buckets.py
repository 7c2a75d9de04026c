import numpy as np
import pytest

from jaxgrp.numerics.padding import bucket

pytestmark = pytest.mark.usefixtures("x64")


def test_buckets_are_few_and_tight():
    sizes = np.arange(97, 100_000)
    padded = np.array([bucket(int(size), 96) for size in sizes])
    assert np.all((sizes <= padded) & (padded <= 1.5 * sizes)) and len(set(padded)) < 25
