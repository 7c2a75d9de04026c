"""Which column names the system."""

from typing import NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.cells.grammar import read_period
from jaxgrp.reading.cells.meanings import likely_meaning, usual_meaning
from jaxgrp.reading.evidence.groups import RARE, Groups
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import EACH_ROW, Survey
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.sources.stack import SOURCE
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import FLAGS, UNITS

_NUMBERED = hints.Hint("id, no, nr, num, number")
_IDENTIFIER = hints.Hint("id, n, no, nr, num, number, name, location")


class _Case(NamedTuple):
    """The evidence that a column names systems."""

    profile: Profile
    groups: Groups
    settled_by: str | None
    likely: bool


def by_name(survey: Survey) -> None:
    if not survey.is_open("system"):
        return
    named = [profile for profile in survey.spare(Kind.TEXT, Kind.NUMBER) if profile.named == "system"]
    # An `id` that never repeats numbers the rows.
    named = named or [profile for profile in survey.spare() if profile.named == "id" and profile.variety < 1]
    for profile in named:
        if len(profile.keys) > 1 and all(len(key) > 1 and key in UNITS for key in profile.keys):
            raise InputError(f"{profile!r} gives different rows different units. Convert the times to one unit.")
    # Beside a column such as `vehicle`, `system` is more often a part of it.
    named.sort(key=lambda p: (p.variety == 1, p.name.casefold() == "system", -len(p.labels.words)))
    for profile in named:
        _doubt_parts(survey, profile)
    if len(named) > 1 and not all(_same_groups(named[0], other) for other in named[1:]):
        answers = [survey.answer(system=profile) for profile in named]
        raise Unclear(f"Both {named[0]!r} and {named[1]!r} could name the system. Which does?", *answers)
    if named:
        survey.take("system", named[0], why="its name says so")


def _doubt_parts(survey: Survey, named: Profile) -> None:
    """An `item` is as often the part that failed as the machine."""
    parts = not named.is_tags and named.is_coded and sum(map(hints.PARTS, named.labels.words)) >= 2
    owners = [p for p in survey.spare(Kind.TEXT, Kind.NUMBER) if p is not named and _named_as_system(p)]
    owners = [profile for profile in owners if not profile.is_free_text]
    if parts or (owners and named.name.casefold() == "item" and not named.is_tags):
        raise Unclear(
            f"Does {named!r} ({_examples(named)}) name the systems, or the part that failed?",
            *(survey.answer(system=owner, mode=named) for owner in owners or ["none"]),  # type: ignore[list-item]
            survey.answer(system=named),
        )


def _same_groups(one: Profile, other: Profile) -> bool:
    return len(Groups.of(one.labels.codes, other.labels.codes)) == len(one.labels.words) == len(other.labels.words)


def by_values(survey: Survey) -> None:
    if "system" in survey.options.columns:
        return
    if "system" in survey.roles.columns:
        return _doubt_named(survey)
    cases = [case for profile in _candidates(survey) if (case := _case(survey, profile))]
    cases.sort(key=_rank)
    if not cases:
        _weigh_files(survey)
        return _one_row_each(survey)
    best = cases[0]
    rivals = [case for case in cases[1:] if not best.groups.constant(case.profile.labels.codes)]
    # A finer division with a case of its own may be the real one, as machines are within sites.
    finer = [case for case in rivals if case.likely and case.groups.constant(best.profile.labels.codes)]
    numbered = [case for case in rivals if case.likely and case.profile.hinted(_NUMBERED)]
    numbered = [case for case in numbered if case.profile.filled.all() and not case.profile.hinted(hints.ORDER)]
    finer += numbered if not best.profile.hinted(_NUMBERED) and not best.profile.is_tags else []
    _doubt_parts(survey, best.profile)
    if best.settled_by and not finer and not any(case.settled_by for case in rivals):
        survey.take("system", best.profile, why=best.settled_by)
        survey.roles.notes.append(f"Column {best.profile!r} was taken as the system, because {best.settled_by}.")
        return _doubt_named(survey)
    best = finer[0] if finer else best
    answers = [survey.answer(system=case.profile) for case in (best, *(c for c in cases[:4] if c is not best))]
    pooled = survey.answer(system="none")
    raise Unclear(
        f"No column has a name like system or asset, but {best.profile!r} divides the rows into "
        f"{len(best.groups):,} groups ({_examples(best.profile)}). Does it name the system?",
        *([*answers, pooled] if best.likely else [pooled, *answers]),
    )


def _weigh_files(survey: Survey) -> None:
    """Files or sheets that cover the same time may each be one machine's."""
    for profile in (p for p in survey.profiles if survey.table.aside.get(p.position) == SOURCE):
        if not _successive(survey, Groups(profile.labels.codes)):
            answers = [survey.answer(system=profile), survey.answer(system="none")]
            overlap = survey.dated and survey.clock.variety < 0.95
            text = f"No column names the system. Is each file or sheet ({_examples(profile)}) a system of its own?"
            raise Unclear(text, *(answers[::-1] if overlap else answers))


def _rank(case: _Case) -> tuple[int, ...]:
    """Least for the best case. Of columns that divide the rows alike, the one that looks like names wins."""
    profile = case.profile
    looks = not _named_as_system(profile), not profile.is_tags, profile.hinted(hints.PLACE)
    return not case.settled_by, not case.likely, -len(case.groups), *looks


def _examples(profile: Profile) -> str:
    words = profile.labels.words
    return ", ".join(word[:20] for word in words[:3]) + ", ..." * (len(words) > 3)


def _named_as_system(profile: Profile) -> bool:
    return profile.hinted(hints.SYSTEM) and not profile.hinted(hints.CATEGORY, hints.MEASURE, hints.TIME, hints.COUNT)


def _candidates(survey: Survey) -> list[Profile]:
    found = []
    for profile in survey.spare(Kind.TEXT, Kind.NUMBER):
        repeats = 1 < len(profile.column.distinct) < len(survey.table)
        if not repeats or profile.named not in (None, "id", "system") or profile.filled.mean() < 0.2:
            continue
        described = profile.hinted(hints.SYSTEM) and not profile.hinted(hints.COST, hints.ORDER)
        long_names = profile.is_free_text and not profile.hinted(hints.FREE_TEXT) and profile.variety <= 0.5
        if (described or long_names or not profile.is_aside) and (profile.kind is Kind.TEXT or profile.is_whole):
            found.append(profile)
    return found


def _case(survey: Survey, profile: Profile) -> _Case | None:
    groups, times = Groups(profile.labels.codes), survey.clock.values
    if len(groups) < 2 or not groups.has_repeats:
        return None
    named, ended = _named_as_system(profile), _has_its_own_ends(survey, profile, groups)
    if profile.filled.all() and named:
        return _Case(profile, groups, "its name suggests so and it groups the rows", True)
    if survey.roles.clock != "gap" and not groups.steps(times).any():
        return None  # The lines of one order.
    if profile.is_coded and {likely_meaning(word) for word in profile.labels.words} == {"planned"}:
        return None  # Types of order, such as PM01 and PM02.
    if profile.hinted(hints.CATEGORY, hints.MEASURE, hints.DURATION, hints.COUNT, hints.TIME, hints.WATCHING):
        return _Case(profile, groups, None, True) if ended and not profile.hinted(hints.TIME, hints.WATCHING) else None
    if ended:
        return _Case(profile, groups, "each of its groups has its own end", True)
    restarts = _restarts(survey, groups)
    if profile.is_free_text and not (restarts or groups.in_blocks or _companion(survey, profile, groups)):
        return None
    if not profile.filled.all() and not (named or profile.is_tags):
        return None
    if len(groups) <= 3 and all(key in FLAGS or usual_meaning(key) for key in profile.keys) and not restarts:
        return None
    if _successive(survey, groups) and not (profile.is_tags or _companion(survey, profile, groups)):
        # Many groups in turn, or years, divide the calendar. Two or three machines can follow each other by chance.
        calendar = len(groups) > 4 or all(
            read_period(word) or read_period(f"{word}-01") or read_period(f"{word} 2000")
            for word in profile.labels.words
        )
        return None if calendar else _Case(profile, groups, None, False)
    if profile.kind is Kind.NUMBER and (_bounds(survey, profile, groups) or _could_be_edges(survey, profile, groups)):
        twin = any(_same_groups(profile, other) for other in survey.spare(Kind.TEXT))
        return _Case(profile, groups, None, not twin)  # It may be each system's start or end, not its name.
    if profile.filled.all() and (other := _companion(survey, profile, groups)):
        return _Case(profile, groups, f"each of its values has its own time in {other!r}", True)
    if profile.is_tags and profile.filled.all():
        if restarts:
            return _Case(profile, groups, "the times start again with each of its values", True)
        if groups.in_blocks and not survey.dated and not _successive(survey, groups) and groups.chance_of_order < 0.05:
            return _Case(profile, groups, "its values look like tags and come in blocks", True)
    numeric = profile.kind is Kind.NUMBER
    scattered = numeric and np.nanmax(profile.values) - np.nanmin(profile.values) > 10 * len(groups)
    on_a_grid = survey.roles.clock != "gap" and len(np.unique(np.diff(times))) == 1
    like_names = groups.in_blocks or profile.is_tags or profile.hinted(_IDENTIFIER)
    if numeric and not like_names and (profile.variety > 0.5 or on_a_grid or scattered):
        return None  # A quantity that happens to repeat.
    likely = restarts or like_names or profile.hinted(hints.PLACE)
    return _Case(profile, groups, None, bool(likely or named))


def _has_its_own_ends(survey: Survey, profile: Profile, groups: Groups) -> bool:
    """Whether some mark of an end falls on the last row of most groups, and nowhere else."""
    marks = [survey.rows_meaning("end")]
    for other in survey.profiles:
        if other is not profile and len(other.column.distinct) <= 3 and other.position not in survey.table.aside:
            marks += [other.labels.codes == code for code in range(len(other.labels.words))]
    for number, marked in enumerate(marks):
        count = int(marked.sum())
        if count >= max(2, len(groups) / 2) and survey.closes(groups, marked):
            return groups.chance_of_marking_last(count) < (0.01 if number else 0.5)
    return False


def _restarts(survey: Survey, groups: Groups) -> bool:
    """Whether the rows are in order of time within each group, but not over the whole file."""
    times = survey.clock.values
    if survey.roles.clock == "gap" or survey.systems.is_sorted(times):
        return False
    return groups.is_sorted(times) and groups.chance_of_order < (0.05 if groups.in_blocks else RARE)


def _successive(survey: Survey, groups: Groups) -> bool:
    """Whether each group ends before the next begins."""
    times = survey.clock.values
    if survey.roles.clock == "gap" or not (survey.dated or survey.systems.is_sorted(times)):
        return False
    order = np.argsort(groups.least(times))
    return bool(np.all(groups.most(times)[order][:-1] <= groups.least(times)[order][1:]))


def _bounds(survey: Survey, profile: Profile, groups: Groups) -> bool:
    """Whether its numbers lie a little beyond each group's last time, or the sum of its gaps."""
    value, times = groups.most(profile.values), survey.clock.values
    reached = (groups.most(times), groups.most(groups.running(times)))
    return not survey.dated and any(np.all(value >= last) and np.median(value - 2 * last) < 0 for last in reached)


def _could_be_edges(survey: Survey, profile: Profile, groups: Groups) -> bool:
    """Whether its numbers lie before or after each group's times, while a column of words names the same groups."""
    value, times = groups.most(profile.values), survey.clock.values
    outside = np.all(value <= groups.least(times)) or (
        np.all(value >= groups.most(times)) and value.max() < 20 * np.nanmax(times)
    )
    return not survey.dated and bool(outside) and any(_same_groups(profile, other) for other in survey.spare(Kind.TEXT))


def _companion(survey: Survey, profile: Profile, groups: Groups) -> Profile | None:
    """A column of dates or ends with one value for each group, and a different one for most."""
    for other in survey.spare(Kind.DATE, Kind.NUMBER) if profile.variety <= 0.5 else ():
        own = other is not profile and other.filled.all() and len(other.column.distinct) > max(1, len(groups) / 2)
        if own and groups.constant(other.values) and (other.kind is Kind.DATE or _bounds(survey, other, groups)):
            return other
    return None


def _second_ends(survey: Survey, groups: Groups) -> bool:
    windows = "entry" in survey.roles.columns or survey.rows_meaning("start", "new", "installed").any()
    return not windows and groups.count(survey.rows_meaning("end")).max() > 1


def _doubt_named(survey: Survey) -> None:
    """The named column may be too coarse, as when each site has a unit 1, or may only number the rows."""
    systems, [named] = survey.systems, survey.taken("system")
    if not systems.has_repeats and named.is_counter and survey.clock.values[0] < survey.clock.values[-1]:
        in_order = bool(np.all(np.diff(survey.clock.values) >= 0))
        if in_order and not survey.taken("event") and (survey.dated or named.name.casefold() == "item"):
            answers = [survey.answer(system="none"), survey.answer(system=named)]
            raise Unclear(f"{named!r} runs 1, 2, 3 and so on. Does it number the rows or the systems?", *answers)
    for profile in _candidates(survey):
        if systems.constant(profile.labels.codes) or not profile.filled[named.filled].all() or profile.variety > 0.8:
            continue
        groups = Groups.of(systems.codes, profile.labels.codes)
        nested = len(groups) == len(profile.labels.words)
        if _second_ends(survey, systems) and survey.closes(groups, survey.rows_meaning("end")):
            why = "each part has an end of its own"
        elif profile.hinted(hints.CATEGORY, hints.MEASURE, hints.DURATION, hints.TIME, hints.COUNT):
            continue
        elif profile.hinted(hints.PLACE) or _companion(survey, profile, groups):
            why = "the same name may stand for a machine in each"
        elif groups.in_blocks and _restarts(survey, groups):
            why = "the times start again in each part"
        elif nested and (_named_as_system(profile) or profile.is_tags) and profile.variety <= 0.5:
            why = "its values look like those of machines"
        elif _named_as_system(profile) and not profile.is_free_text and profile.variety <= 0.5:
            raise Unclear(
                f"Both {named!r} and {profile!r} could name the system, and they group the rows differently. Which?",
                *(survey.answer(system=one) for one in (named, profile, [named, profile])),
            )
        else:
            continue
        answers = [survey.answer(system=profile if nested else [profile, named]), survey.answer(system=named)]
        raise Unclear(
            f"{named!r} names the system, but {profile!r} divides its rows further, and {why}. Which are the systems?",
            *(answers[::-1] if named.hinted(hints.MOBILE) and profile.hinted(hints.PLACE) else answers),
        )


def _one_row_each(survey: Survey) -> None:
    """Several ends with nothing to group them suggest a table of lifetimes."""
    unique = [p for p in survey.spare(Kind.TEXT, Kind.NUMBER) if p.variety == 1 and p.filled.all()]
    named = [p for p in unique if (_named_as_system(p) or p.named == "id") and not p.is_free_text]
    flagged = any(profile.named in ("failed", "censored") for profile in survey.taken("event"))
    if _second_ends(survey, survey.systems) and survey.roles.clock != "gap" and not (flagged and survey.dated):
        if named:
            return survey.take("system", named[0], why="there are several ends, and it differs on every row")
        raise Unclear(
            f"There are {survey.rows_meaning('end').sum():,} ends, but no column names the system. "
            "Is each row a system of its own?",
            survey.answer(system=EACH_ROW),
        )
    if (named := [profile for profile in named if profile.named != "id"]) and len(survey.table) > 1:
        answers = [survey.answer(system=named[0]), survey.answer(system="none")]
        raise Unclear(f"{named[0]!r} differs on every row. Is each row a system of its own?", *answers)
    return None
