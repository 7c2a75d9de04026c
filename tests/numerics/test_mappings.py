"""A long-lived process lets go of its kernels before it runs out of memory mappings."""

from pathlib import Path

import numpy as np
import pytest

from jaxgrp.numerics import kernel, mappings
from jaxgrp.numerics.execution import execution_for

MAPS = Path("/proc/self/maps")


@pytest.mark.skipif(not MAPS.exists(), reason="only Linux has the limit")
def test_kernels_are_dropped_when_the_mappings_are_crowded(monkeypatch):
    monkeypatch.setattr(kernel, "_all_kernels", [])  # Those of other tests stay.
    doubled = kernel.Kernel(lambda values: 2 * values, execution_for(1), "", True)
    for size in range(2, 32):
        doubled(np.ones(size))
    before = len(MAPS.read_text().splitlines())
    monkeypatch.setattr(mappings, "_CROWDED", 0)
    assert doubled(np.ones(40)).sum() == 80 and doubled(np.ones(2)).sum() == 4
    assert len(MAPS.read_text().splitlines()) < before - 30
