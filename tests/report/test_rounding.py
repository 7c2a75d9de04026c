import numpy as np
import pytest

from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import amount, digits_to_tell


@pytest.mark.parametrize(
    ("lower", "upper", "shown"),
    [(115.7e6, 118.6e6, "116,000,000 119,000,000"), (81_300, 164_000, "81,000 160,000"), (7, np.inf, "7 inf")],
)
def test_rounding_leaves_an_interval_its_width(lower, upper, shown):
    assert " ".join(amount(edge, digits_to_tell(lower, upper, 1)) for edge in (lower, upper)) == shown


def test_a_forecast_shows_a_narrow_interval_with_its_centre_inside():
    narrow = Spread(mean=123_456.0, median=123_450.0, lower=123_420.0, upper=123_490.0)
    assert narrow.cells() == ("123,460", "123,450", "123,420 to 123,490")
    assert narrow.typical_cells(2) == ("123,460", "123,420 to 123,490")
