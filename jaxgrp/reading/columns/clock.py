"""The likeliest column to give each row its time. It serves to find the systems; `rivals.py` then tests it."""

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.cells.dates import stamps
from jaxgrp.reading.cells.grammar import DAY, read_clock
from jaxgrp.reading.cells.labels import as_text, is_missing
from jaxgrp.reading.cells.numbers import is_number
from jaxgrp.reading.evidence.groups import share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import CLOCKS, spaced

NUMERIC_CLOCKS = ("gap", "time", "amount")
_RECENT_SERIALS = (29_221, 54_789)  # Excel's numbers for 1980 to 2050.


def propose(survey: Survey) -> None:
    if survey.clock_is_given:
        clock = survey.clock
        if survey.roles.clock == "time" and clock.kind is Kind.DATE and not is_number(clock.column.distinct[0]):
            survey.roles.columns["date"] = survey.roles.columns.pop("time")
        clock.read_as(Kind.DATE if survey.dated else Kind.NUMBER)
        return
    if survey.table.wide:
        events = survey.profiles[survey.table.wide[0]]
        role = "date" if events.kind is Kind.DATE else events.named if events.named in NUMERIC_CLOCKS else "amount"
        survey.take(role, events, why="they hold each system's events side by side")
        return
    dates, named = date_columns(survey), named_numbers(survey)
    # Dates that mostly repeat may be each system's own, such as the day it was bought.
    numbers_vary = named or any(p.hinted(hints.TIME) or p.variety > 0.8 for p in unnamed_numbers(survey))
    if named and (named[0].named != "amount" or not dates):
        survey.take(named[0].named or "amount", named[0], why="its name says so")
    elif dates and (dates[0].named or dates[0].variety > 0.5 or not numbers_vary):
        survey.take("date", dates[0], why="its name says so" if dates[0].named else "it holds the dates")
    elif named:
        survey.take("amount", named[0], why="its name says so")
    else:
        _propose_unnamed(survey)


def date_columns(survey: Survey) -> list[Profile]:
    """The spare columns that could date the events, the likeliest first."""

    def days(profile: Profile) -> float:
        """Distinct days for each filled row. A system's own dates have few."""
        return len(np.unique(profile.values[profile.filled] // DAY)) / max(1, int(profile.filled.sum()))

    def rank(profile: Profile) -> tuple[float, ...]:
        return (
            profile.named is None,
            share(profile.filled) < 0.5,
            days(profile) < 0.7 * most_days,
            profile.hinted(hints.INTENDED),
            share(profile.filled) < 0.9,
            profile.hinted(hints.FINISHED) and not profile.hinted(hints.REPORTED),
            not profile.hinted(hints.OCCURRED),
            not profile.hinted(hints.REPORTED),
            profile.mean,
        )

    found = [
        p for p in survey.spare(Kind.DATE) if p.named in (*CLOCKS, "system", None) and not p.hinted(hints.INSTALLED)
    ]
    most_days = max(map(days, found), default=0)
    return sorted(found, key=rank)


def named_numbers(survey: Survey) -> list[Profile]:
    # Beside dates, 08:30 is a time of day. Without them it is a duration.
    kinds = (Kind.NUMBER,) if any(p.kind is Kind.DATE for p in survey.profiles) else (Kind.NUMBER, Kind.CLOCK)
    named = [p for p in survey.spare(*kinds) if p.named in NUMERIC_CLOCKS and p.named not in survey.options.columns]
    if any(profile.name.casefold() == "y" for profile in survey.profiles):  # A place on a map.
        named = [profile for profile in named if profile.name.casefold() != "x"]
    return sorted(named, key=lambda profile: (profile.named == "amount", profile.named == "gap", -profile.variety))


def unnamed_numbers(survey: Survey) -> list[Profile]:
    other_things = hints.SYSTEM, hints.CATEGORY, hints.MEASURE, hints.COUNT
    found = [p for p in survey.spare(Kind.NUMBER, Kind.CLOCK) if p.named is None and not p.is_aside]
    found = [p for p in found if p.hinted(hints.TIME) or not p.hinted(*other_things)]
    return [profile for profile in found if not profile.hinted(hints.DURATION) or profile.hinted(hints.SINCE)]


def gives_structure(survey: Survey, profile: Profile) -> bool:
    """Flags, counters and values that stay the same for many rows are not the times."""
    rows, systems = len(survey.table), survey.systems
    is_flag = len(profile.column.distinct) <= min(3, rows - 2)
    in_runs = len(systems) == 1 and 1 + int(np.count_nonzero(np.diff(profile.column.codes))) <= 0.6 * rows
    return is_flag or in_runs or survey.is_fixed(profile) or systems.counts_rows(profile.values)


def _propose_unnamed(survey: Survey) -> None:
    table, numeric = survey.table, survey.spare(Kind.NUMBER, Kind.CLOCK)
    if unreadable := [p for p in survey.spare() if p.named in CLOCKS and p.named not in survey.options.columns]:
        # The name says what it is. Reading it will show which cell is wrong.
        survey.take(unreadable[0].named or "amount", unreadable[0], why="its name says so")
        return
    if not numeric:
        formulas = (column.uncomputed() for column in table.columns)
        nothing = InputError(f"No column holds gaps, times or dates. The columns are: {table.listing()}.")
        raise next(filter(None, formulas), nothing)
    if not table.has_header and table.delimiter == "," and len(numeric) == len(table.columns) == 2:
        _check_decimal_commas(survey, *numeric)
    candidates = unnamed_numbers(survey)
    varied = [profile for profile in candidates if not gives_structure(survey, profile)] or candidates
    varied = [p for p in varied if not p.hinted(hints.OPENING, hints.WATCHING)] or varied
    hinted = [p for p in varied if p.hinted(hints.TIME) and not p.hinted(hints.MEASURE)]
    ranked = sorted(hinted or varied or numeric, key=_disorder)
    if not candidates and ranked[0].hinted(hints.COUNT) and len(table.columns) > 1:
        raise InputError(
            f"{ranked[0]!r} looks like counts, but no column says when each period ended. Add one, as a time or a "
            "date, and give --ties grouped. If it holds the times, name it with --column time=NAME."
        )
    if not candidates and len(table.columns) > 1:
        ranked = [p for p in ranked if not p.hinted(hints.ORDER, hints.COST)] or ranked
        ranked.sort(key=lambda p: (not looks_like_dates(p), not p.hinted(hints.OCCURRED, hints.REPORTED)))
        raise which_column(survey, ranked, "None has the name or the look of it")
    survey.take("amount", ranked[0], why="no other column could hold the times")


def _disorder(profile: Profile) -> tuple[bool, bool, float]:
    """Least for the likeliest clock: it rises, and it is not given to the cent."""
    cents = np.round(100 * profile.values[~np.isnan(profile.values)], 6)
    money = bool(np.all(cents % 1 == 0) and np.any(cents % 10))
    return share(np.diff(profile.values) >= 0) < 0.7, money, -profile.variety


def _check_decimal_commas(survey: Survey, whole: Profile, fraction: Profile) -> None:
    if survey.options.decimal is None and whole.is_whole and fraction.is_whole and whole.variety > 0.5:
        raise Unclear(
            "Every row is two whole numbers with a comma between them. Is that a decimal comma?",
            Options(decimal=","),
            survey.answer(system=whole, time=fraction),
        )


def looks_like_dates(profile: Profile) -> bool:
    """Whether plain numbers are years, dates such as 20240331, or Excel's serials."""
    known = profile.values[~np.isnan(profile.values)]
    if profile.kind is not Kind.NUMBER or profile.named == "gap" or len(known) < 3:
        return False
    low, high = known.min(), known.max()
    years = 1800 < low < high - 1 and high < 2100 and profile.variety > 0.5
    serials = _RECENT_SERIALS[0] < low and high < _RECENT_SERIALS[1] and high - low > 3 * len(known)
    return years or serials or (low > 19_500_000 and profile.could_be_dates)


def which_column(survey: Survey, rivals: list[Profile], why: str) -> Unclear:
    def as_clock(profile: Profile) -> Options:
        if profile.kind is Kind.DATE or looks_like_dates(profile):
            return survey.answer(date=profile)
        steps = survey.systems.steps(profile.values)
        in_order = not len(steps) or max(share(steps >= 0), share(steps <= 0)) > 0.9
        return survey.answer(time=profile) if in_order and profile.named != "gap" else survey.answer(gap=profile)

    names = ", ".join(map(repr, rivals[:6]))
    return Unclear(f"Which column holds the times of the events: {names}? {why}.", *map(as_clock, rivals[:6]))


def time_of_day(survey: Survey, date: Profile) -> tuple[int, ...]:
    """The position of the column that holds a date's clock times, if there is one."""
    if stamps(date.column).cells["timed"].any():
        return ()
    only_date = sum(profile.kind is Kind.DATE for profile in survey.profiles) == 1
    for profile in sorted(survey.spare(Kind.CLOCK, Kind.NUMBER), key=lambda p: p.position != date.position + 1):
        called_time = "time" in spaced(profile.name).split()
        sides = [(one.hinted(hints.REPORTED), one.hinted(hints.FINISHED)) for one in (date, profile)]
        same_side = sides[0] == sides[1] and any(sides[0])  # A start date and a start time.
        belongs = profile.position == date.position + 1 or (called_time and only_date)
        # Lengths of jobs seldom fill the day as times of day do.
        belongs |= only_date and profile.kind is Kind.CLOCK and 8 < profile.mean < 16
        if not (same_side and profile.kind is Kind.CLOCK) and (not belongs or profile.hinted(hints.DURATION)):
            continue
        # 08.30 is a time of day only in a column called so.
        if profile.kind is Kind.NUMBER and not (called_time and all("." in str(c) for c in profile.column.distinct)):
            continue
        if all(is_missing(cell) or read_clock(as_text(cell)) for cell in profile.column.distinct):
            survey.roles.reasons[profile.position] = f"it holds the time of day for {date!r}"
            return (profile.position,)
    return ()
