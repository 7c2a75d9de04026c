"""How large an extra is, in plain words."""

import math
from collections.abc import Mapping

import numpy as np

from jaxgrp.display.tables import number
from jaxgrp.history import months
from jaxgrp.history.timeline import Timeline
from jaxgrp.models.extras.bursts import Repeats, Teething
from jaxgrp.models.extras.calendar import Months, Season
from jaxgrp.models.extras.extra import Extra

_NEARLY_OVER = 3.0
"""A burst is 95% spent after this many of its `time`."""
_SMALL_NUMBERS = ("two", "three", "four", "five", "six", "seven", "eight", "nine")
_DATE_LIMITS = (0.025, 0.975)

Draws = Mapping[str, np.ndarray]
"""Of each of an extra's fields. A fit has one draw."""


def _one_in(chance: float, noun: str) -> str:
    if chance > 0.6:
        return f"{min(chance, 0.99):.0%} of {noun}s are"
    count = round(1 / chance)
    return f"one {noun} in {_SMALL_NUMBERS[count - 2] if count < 10 else number(count, 2)} is"


def _burst(noun: str, draws: Draws, history: Timeline) -> str:
    size, time = float(np.median(draws["size"])), float(np.median(draws["time"]))
    chance, within = -math.expm1(size * math.expm1(-_NEARLY_OVER)), history.span(number(_NEARLY_OVER * time, 2))
    return f"{_one_in(chance, noun)} followed within {within} by a failure that age does not explain"


def _season(draws: Draws) -> str:
    cos, sin = (float(np.median(draws[name])) for name in ("cos", "sin"))
    peak, ratio = math.floor(math.atan2(sin, cos) * 6 / math.pi), math.exp(2 * math.hypot(cos, sin))
    worst, best = months.NAMES[peak % 12], months.NAMES[(peak + 6) % 12]
    return f"failures come {number(ratio, 2)} times as fast in {worst} as in {best}"


def _change(draws: Draws) -> str:
    factor = float(np.median(draws["factor"]))
    first, middle, last = map(
        months.month_and_year, np.quantile(draws["year"], [_DATE_LIMITS[0], 0.5, _DATE_LIMITS[1]])
    )
    when = f"in {middle}" + f" (95%: {first} to {last})" * (first != last)
    return f"the rate of failure {'rose' if factor > 1 else 'fell'} to {number(factor, 2)} times what it was, {when}"


def size_in_words(extra: type[Extra], draws: Draws, history: Timeline) -> str:
    """A clause, at the medians."""
    if extra in (Repeats, Teething):
        return _burst("repair" if extra is Repeats else "service", draws, history)
    if extra is Months:
        return (
            f"the whole fleet's rate varies by {np.median(draws['variance']) ** 0.5:.0%} from month to month (one SD)"
        )
    return _season(draws) if extra is Season else _change(draws)
