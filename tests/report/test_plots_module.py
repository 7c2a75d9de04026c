"""`jaxgrp.plots` is a module like any other."""

import pytest

SAME = """
import sys, jaxgrp.plots
from jaxgrp import plots
from jaxgrp.plots import hazard
assert first is plots is jaxgrp.plots is sys.modules["jaxgrp.plots"] and hazard is plots.hazard
assert all(callable(getattr(plots, name)) for name in plots.__all__)
"""


@pytest.mark.parametrize("opening", ["import jaxgrp.plots as first", "import jaxgrp; first = jaxgrp.plots"])
def test_it_is_one_object_however_it_is_reached(opening, process):
    outcome = process("-c", opening + SAME)
    assert outcome.code == 0, outcome.err
