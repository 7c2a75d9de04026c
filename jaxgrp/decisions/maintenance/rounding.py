"""Intervals and ages that a planner can keep: weeks, months and round meter readings."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.maintenance.costing import Plan
from jaxgrp.decisions.maintenance.search import Search
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.history.units import SECONDS
from jaxgrp.text import count_of

MOST_EXTRA = 0.01
"""The share of the cost that rounding may add."""
_REACH = 1.25
_LIKE_THE_PRESENT = 0.03
"""An interval this close to the present one would be a change in name alone."""
_LIKE_A_MONTH = 0.02
"""Thirty days may be called a month, and four weeks may not."""
_COMMON_MONTHS = (1, 2, 3, 4, 6)
_COMMON_FIGURES = (1, 2, 2.5, 5, 10)


class Rounding(NamedTuple):
    exact: Plan
    extra: float
    """What the rounded plan costs more, as a share."""


def _nearest(time: float, values: Sequence[float]) -> list[float]:
    """The nearest on each side, if it is within reach."""
    below = [value for value in values if time / _REACH <= value <= time]
    above = [value for value in values if time < value <= time * _REACH]
    return sorted(below)[-1:] + sorted(above)[:1]


def _counts(time: float, step: float) -> tuple[int, int]:
    return math.floor(time / step), math.floor(time / step) + 1


def _multiples(time: float, step: float) -> list[float]:
    return [float(f"{count * step:.12g}") for count in _counts(time, step)]


def _length(unit: str, history: History) -> float:
    return SECONDS[unit] / SECONDS[history.unit or "days"]


def _months(count: int, history: History) -> float:
    """As whole days or weeks, unless the log counts in longer units."""
    step = max(_length("days", history), 1.0)
    time = count * _length("months", history)
    return time if history.unit in ("months", "years") else round(time / step) * step


def _on_the_calendar(time: float, history: History) -> list[list[float]]:
    day, week, month, year = (_length(unit, history) for unit in ("days", "weeks", "months", "years"))
    common_months = (*_COMMON_MONTHS, *(12 * years for years in _counts(time, year)))
    return [
        [day, week, 2 * week, *(_months(count, history) for count in common_months)],
        [_months(count, history) for count in _counts(time, month)],
        _multiples(time, week),
        _multiples(time, day),
        _multiples(time, _length("hours", history)) if time < week else [],
    ]


def _in_figures(time: float, history: History) -> list[list[float]]:
    pace = history.meter.average if history.meter else 1.0
    reading = time * pace
    power = 10.0 ** math.floor(math.log10(reading))
    grades = [[figure * power for figure in _COMMON_FIGURES], _multiples(reading, power)]
    # With no unit, nothing makes 200 easier to keep than 180.
    grades = [*(grades if history.meter or history.unit else []), _multiples(reading, power / 10)]
    return [[value / pace for value in grade] for grade in grades]


def _is_on_the_calendar(history: History) -> bool:
    return bool(dates.calendar_year(history)) and not history.meter


def round_times(time: float, history: History) -> dict[float, int]:
    """Those near a time, each with its grade: 0 for the roundest. The time itself has the last."""
    grades = _on_the_calendar(time, history) if _is_on_the_calendar(history) else _in_figures(time, history)
    graded: dict[float, int] = {}
    for grade, values in enumerate([*grades, [time]]):
        for value in _nearest(time, values):
            graded.setdefault(value, grade)
    return graded


def calendar_name(time: float, history: History) -> str | None:
    """Such as "6 months", for a time that is whole years, months or weeks and is not counted in them already."""
    if not _is_on_the_calendar(history) or time == math.inf:
        return None
    months, weeks = round(time / _length("months", history)), round(time / _length("weeks", history))
    whole = months * _length("months", history)
    if math.isclose(time, _months(months, history)) and math.isclose(time, whole, rel_tol=_LIKE_A_MONTH):
        count, unit = (months, "month") if months % 12 else (months // 12, "year")
    elif math.isclose(time, weeks * _length("weeks", history)):
        count, unit = weeks, "week"
    else:
        return None
    return None if f"{unit}s" == history.unit else count_of(count, unit)


def _round_intervals(search: Search, interval: float, history: History) -> dict[float, int]:
    usual, longest = search.chooser.usual.interval, search.chooser.longest
    if interval in (math.inf, usual, longest):
        return {interval: 0}
    return {
        time: grade
        for time, grade in round_times(interval, history).items()
        if time == interval or abs(time / usual - 1) > _LIKE_THE_PRESENT
    }


def _round_ages(age: float, interval: float, history: History) -> dict[float, int]:
    """A replacement in place of a service is as easy to keep as the service."""
    if age == math.inf:
        return {age: 0}
    in_place = [] if interval == math.inf else _nearest(age, _multiples(age, interval))
    return round_times(age, history) | dict.fromkeys(in_place, 0)


def rounded(search: Search, best: Plan, basis: Basis) -> tuple[Plan, Rounding | None]:
    """The roundest plan that costs hardly more than the best. A model that is wholly given keeps its optimum."""
    chooser, history = search.chooser, basis.history
    if best in search.baselines or basis.is_given:
        return best, None
    grades = {
        Plan(interval, best.restarts, age): interval_grade + age_grade
        for interval, interval_grade in _round_intervals(search, best.interval, history).items()
        for age, age_grade in _round_ages(best.age, interval, history).items()
        if age <= search.horizon or age == math.inf
    }
    ages = np.union1d([search.horizon], [min(plan.age, search.horizon) for plan in grades])
    priced = search.priced([chooser.usual, *grades], ages, repeats=3)
    allowed = chooser.may_replace(priced, best)
    costs = {plan: priced.of(plan).mean() for plan in grades if plan == best or allowed[priced.find(plan)]}
    exact = min(costs, key=lambda plan: costs[plan])
    close_enough = [plan for plan in costs if costs[plan] <= (1 + MOST_EXTRA) * costs[exact]]
    if not close_enough or not math.isfinite(costs[exact]):
        return best, None
    plan = min(close_enough, key=lambda plan: (grades[plan], costs[plan]))
    return plan, Rounding(exact, float(costs[plan] / costs[exact] - 1))
