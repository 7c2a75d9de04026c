"""Once the systems are known, weigh the proposed clock against every other column that could hold the times."""

import itertools

import numpy as np

from jaxgrp.history.units import SECONDS
from jaxgrp.reading.columns import clock as clocks
from jaxgrp.reading.columns.event import is_flag
from jaxgrp.reading.evidence.groups import RARE, share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import understand

_MOST_PAIRED = 12
_BRIEF = 0.05
"""Durations that fill less than this share of the calendar are those of the jobs."""


def confirm(survey: Survey) -> None:
    if not (survey.clock_is_given or survey.table.wide) and not _take_periods(survey):
        _drop_fixed_clock(survey)
        _weigh_dates(survey)
        if not survey.dated:
            _doubt_serials(survey)
            _weigh_numbers(survey)
    if survey.dated and len(survey.taken("date")) == 1:
        survey.roles.columns["date"] += clocks.time_of_day(survey, survey.clock)


def _take_periods(survey: Survey) -> bool:
    """Two columns where one mostly begins what the other ended are the start and stop of each row's period."""
    if not survey.is_open("entry") or not survey.systems.has_repeats:
        return False
    for kind in (Kind.NUMBER, Kind.DATE):
        columns = [p for p in (survey.clock, *survey.spare()) if p.kind is kind and not survey.is_fixed(p)]
        for start, stop in itertools.permutations(columns[:_MOST_PAIRED], 2):
            if not gives_codes(stop) and survey.systems.chains(start.values, stop.values):
                if kind is Kind.DATE and not survey.taken("event") and not any(map(is_flag, survey.spare())):
                    raise Unclear(
                        f"Is each row a stoppage from {start!r} to {stop!r}, or a run that ends in a failure?",
                        survey.answer(date=start, finished=stop, entry="none"),
                        survey.answer(date=stop, entry=start),
                    )
                survey.take("date" if kind is Kind.DATE else "time", stop, why="it ends each row's period")
                survey.take("entry", start, why="it starts each row's period where the last one ended")
                return True
    return False


def gives_codes(profile: Profile) -> bool:
    return profile.kind is Kind.NUMBER and len(profile.column.distinct) <= 3


def _drop_fixed_clock(survey: Survey) -> None:
    """What never changes within a system, such as its age when bought, does not time its events."""
    if survey.roles.clock == "gap" or not survey.is_fixed(survey.clock):
        return
    others = [*clocks.named_numbers(survey), *clocks.date_columns(survey), *clocks.unnamed_numbers(survey)]
    others = [p for p in others if not survey.is_fixed(p) and not gives_codes(p)]
    if others:
        role = "date" if others[0].kind is Kind.DATE else others[0].named or "amount"
        survey.take(role, others[0], why=f"it changes within a system, and {survey.clock!r} does not")


def _weigh_dates(survey: Survey) -> None:
    clock = survey.clock
    named = [clock] * (clock.named in clocks.NUMERIC_CLOCKS and not survey.dated) + clocks.named_numbers(survey)
    named = [profile for profile in named if profile is clock or not survey.is_fixed(profile)]
    dates = [p for p in [clock] * survey.dated + clocks.date_columns(survey) if not survey.is_fixed(p)]
    if named and not survey.systems.has_repeats:  # With one row each, only a name can make dates a rival.
        dates = [profile for profile in dates if profile.named]
        survey.take(named[0].named or "amount", named[0], why="its name says so")
    if dates and named:
        _weigh_number_against_dates(survey, named[0], dates[0])
    elif dates and not survey.dated:
        survey.take("date", dates[0], why="it holds the dates")


def _weigh_number_against_dates(survey: Survey, number: Profile, date: Profile) -> None:
    """Running time rises with the dates, and gaps follow theirs. What does neither is how long each job took."""
    systems = survey.systems
    order = np.lexsort((number.values, date.values, systems.codes))
    waits, rises, values = np.diff(date.values[order]), np.diff(number.values[order]), number.values[order][1:]
    known = (np.diff(systems.codes[order]) == 0) & np.isfinite(waits) & np.isfinite(values)
    waits, rises, values = waits[known], rises[known], values[known]

    cumulative = number.named != "gap" and share(rises < 0) <= 0.05 and bool(np.any(rises > 0))
    varies = len(waits) > 1 and np.ptp(waits) > 0 and np.ptp(values) > 0
    follows = varies and np.corrcoef(waits, values)[0, 1] > (0.5 if number.named == "gap" else 0.8)
    unit = SECONDS.get(understand(number.name)[1] or "")
    brief = unit is not None and np.sum(values) * unit < _BRIEF * np.sum(waits)

    role = "gap" if number.named == "gap" or (follows and not cumulative) else "time"
    sure = (
        follows if number.named == "gap" else cumulative and (number.named == "time" or systems.chance_of_order < RARE)
    )
    if number.named == "amount" and brief and not cumulative and not follows:
        survey.take("date", date, why="it holds the dates")
        survey.roles.reasons[number.position] = "it is far too short to be the time between these dates"
    elif sure and not date.named:
        survey.take(role, number, why=f"its name says so, and it agrees with {date!r}")
    else:
        agrees = cumulative or follows
        answers = [survey.answer(**{role: number}), survey.answer(date=date, **{"meter": number} if cumulative else {})]
        verdict = "does not agree" if not agrees else "mostly agrees" if cumulative and np.any(rises < 0) else "agrees"
        raise Unclear(
            f"Is time measured by {number!r} or by the dates in {date!r}? As a time between events or since new, "
            f"{number!r} {verdict} with the dates."
            + " With both, systems age by the meter, and forecasts and advice have dates too."
            * cumulative,
            *(answers if agrees and not brief else answers[::-1]),
        )


def _doubt_serials(survey: Survey) -> None:
    clock = survey.clock
    # Times since new begin near 0. Serials lie far from it, and close together.
    remote = clock.hinted(hints.OCCURRED) and bool(np.all(clock.values > 0.9 * clock.mean))
    for profile in (clock, *survey.spare(Kind.NUMBER)) if survey.roles.clock == "amount" else [clock] * remote:
        other_thing = profile.hinted(hints.ORDER, hints.COST, hints.MEASURE, hints.SYSTEM) or survey.is_fixed(profile)
        running_time = profile.named == "amount" and profile is survey.clock
        if clocks.looks_like_dates(profile) and not other_thing and not running_time:
            answers = survey.answer(date=profile), survey.answer(time=survey.clock)
            raise Unclear(f"The numbers in {profile!r} look like dates. Are they?", *answers)


def _weigh_numbers(survey: Survey) -> None:
    clock, systems = survey.clock, survey.systems
    if clock.named:
        rivals = [profile for profile in clocks.named_numbers(survey) if not survey.is_fixed(profile)]
    else:
        rivals = [profile for profile in clocks.unnamed_numbers(survey) if not clocks.gives_structure(survey, profile)]
        rivals = [profile for profile in rivals if profile.hinted(hints.TIME) or not clock.hinted(hints.TIME)]
    if len(rivals) == 1:
        for times, gaps in itertools.permutations((clock, *rivals)):
            if np.allclose(systems.running(gaps.values), times.values, rtol=1e-3):
                survey.take("time", times, why=f"it is the running total of {gaps!r}")
                return
    # Only a clock rises within every system and starts again with the next. An order number never starts again.
    rising = [p for p in (clock, *rivals) if systems.is_sorted(p.values) and systems.chance_of_order < RARE]
    if rivals and len(rising) == 1 and not clock.named and _starts_again(survey, rising[0]):
        survey.take("time", rising[0], why="it alone rises within every system")
    elif rivals:
        ranked = sorted([clock, *rivals], key=lambda profile: not (profile.named or systems.is_sorted(profile.values)))
        raise clocks.which_column(survey, ranked, "Each of them could")


def _starts_again(survey: Survey, profile: Profile) -> bool:
    systems = survey.systems
    first, last = np.median(systems.least(profile.values)), np.median(systems.most(profile.values))
    overlap = len(systems) > 1 and systems.in_blocks and first < last / 2
    return bool(overlap) or not profile.is_whole
