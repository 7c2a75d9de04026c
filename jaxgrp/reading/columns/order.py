"""Whether a column of numbers holds gaps or cumulative times, where its name does not say."""

import math

import numpy as np

from jaxgrp.reading.evidence.groups import RARE, Groups
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints

_SINCE_NEW = hints.Hint("cum*, total, age, odometer, meter")
_CLEARLY_TIMES = 3.0
"""The lead in log-likelihood at which values in no order are still taken as cumulative times."""


def settle(survey: Survey) -> None:
    clock, role, systems = survey.clock, survey.roles.clock, survey.systems
    if role == "amount":
        names = {profile.name.casefold() for profile in survey.profiles}
        if "entry" in survey.roles.columns or (clock.name.casefold() == "x" and names & {"i", "c"}):  # As in SurPyval.
            return survey.take("time", clock, why="the columns beside it say so")
        cumulative, reason = _is_cumulative(survey)
        taken, role, other = ("cumulative times", "time", "gap") if cumulative else ("gaps", "gap", "time")
        survey.take(role, clock, why=reason)
        flag = f"--column {other}={survey.table.reference(clock.position)!r}"
        survey.roles.notes.append(f"Column {clock!r} was read as {taken}, because {reason}. If not, give {flag}.")
    elif role == "time" and not survey.clock_is_given:
        if not clock.hinted(_SINCE_NEW):
            _doubt_disorder(survey)
        elif len(systems) == 1 and systems.steps(clock.values).any() and not systems.is_sorted(clock.values):
            survey.roles.notes.append(
                f"{clock!r} was put in order. If a meter was reset, add its old reading to the later rows."
            )
    return None


def _question(survey: Survey, why: str, cumulative: bool) -> Unclear:
    answers = [survey.answer(time=survey.clock), survey.answer(gap=survey.clock)]
    text = f"Column {survey.clock!r} could hold gaps between events or cumulative times: {why}. Which is it?"
    return Unclear(text, *(answers if cumulative else answers[::-1]))


def _is_cumulative(survey: Survey) -> tuple[bool, str]:
    systems, values, ends = survey.systems, survey.clock.values, survey.rows_meaning("end")
    if not systems.has_repeats:
        return True, "each system has one row"
    end_comes_early = bool(np.any(ends & ~systems.last_in_file))
    if np.any(ends & (values < systems.most(values)[systems.codes])):
        if not end_comes_early and not systems.is_sorted(values):
            return False, "an end is smaller than an earlier value"
    elif end_comes_early or np.sum(np.log(systems.sizes[systems.codes[ends]])) > -math.log(RARE):
        return True, "each end is its system's largest value"
    in_order = systems.is_sorted(values)
    whole_file = Groups(np.zeros(len(values), int))
    if in_order and (whole_file if whole_file.is_sorted(values) else systems).chance_of_order < RARE:
        return True, "the values are in order"
    if in_order:
        raise _question(survey, "its values are in order, but too few for that to settle it", True)
    if _nearly_sorted(systems, values) or _sorted_by_another(survey):
        raise _question(survey, "its values are partly in order", True)
    if systems.in_blocks and not ends.any():
        return False, "the values are in no order"
    raise _question(survey, "its values are in no order", not systems.in_blocks and _lead_of_times(values) > 0)


def _doubt_disorder(survey: Survey) -> None:
    """`time` means cumulative times, in any order. But some people call their gaps that."""
    systems, values, ends = survey.systems, survey.clock.values, survey.rows_meaning("end")
    steps = systems.steps(values)
    if len(steps) < 3 or systems.is_sorted(values) or "entry" in survey.roles.columns:
        return
    short_ends = int(np.sum(ends & (values < systems.most(values)[systems.codes])))
    if short_ends and np.all(systems.last_in_file[ends]):
        if short_ends > 1 or not _nearly_sorted(systems, np.where(ends, np.nan, values)):
            raise _question(survey, "an end is smaller than an earlier value", False)
    else:
        explained = (
            np.any(ends & ~systems.last_in_file) or _nearly_sorted(systems, values) or _sorted_by_another(survey)
        )
        if not explained and _lead_of_times(values) < (_CLEARLY_TIMES if systems.in_blocks else -_CLEARLY_TIMES):
            raise _question(survey, "its name suggests times, but its values are in no order", False)
    if len(systems) == 1:
        flag = f"--column gap={survey.table.reference(survey.clock.position)!r}"
        survey.roles.notes.append(f"The cumulative times were put in order. If they are gaps, give {flag}.")


def _nearly_sorted(systems: Groups, values: np.ndarray) -> bool:
    """Gaps fall as often as they rise."""
    steps = systems.steps(values)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    # The number of falls among n values in random order has a variance of (n + 1) / 12.
    beyond_chance = abs(rises - falls) / 2 > 3 * math.sqrt((rises + falls + 2 * len(systems)) / 12)
    return min(rises, falls) == 0 or (beyond_chance and min(rises, falls) < 0.3 * (rises + falls))


def _sorted_by_another(survey: Survey) -> bool:
    """Whether the rows were sorted by some label first, and by time only within it."""
    for profile in survey.profiles:
        if profile.is_coded and profile.variety <= 0.5:
            groups = Groups.of(survey.systems.codes, profile.labels.codes)
            if groups.in_blocks and groups.is_sorted(survey.clock.values) and groups.chance_of_order < 0.05:
                return True
    return False


def _lead_of_times(values: np.ndarray) -> float:
    """How much better the values fit times strewn evenly over the record than Weibull gaps, by AIC / 2."""
    usable = values > 0
    if usable.sum() < 2:
        return 0.0
    logs = np.log(values[usable] / np.nanmax(values))
    weibull = max(
        len(logs) * (math.log(shape / np.mean(np.exp(shape * logs))) - 1) + (shape - 1) * np.sum(logs)
        for shape in np.geomspace(0.3, 20, 30)
    )
    return float(1 - weibull)  # On this scale the even density is 1, and it has one parameter fewer.
