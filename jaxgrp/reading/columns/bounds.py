"""Columns of other times: when a system was new, when it was watched, and when each job ended."""

import numpy as np

from jaxgrp.reading.cells.grammar import DAY
from jaxgrp.reading.columns.clock import looks_like_dates, time_of_day
from jaxgrp.reading.evidence.groups import RARE, share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints

_FARTHEST_EXIT = 20
"""A number this many times a typical system's last time is not its end."""
_LONGEST_FIRST_WAIT = 6
_MANY_SYSTEMS = 10
_SLIGHT_ENTRY = 0.02
"""Numbers below this share of the time observed could not change the answer."""


def _alike(survey: Survey) -> list[Profile]:
    """The spare columns on the same scale as the clock."""
    spare = [profile for profile in survey.spare() if profile.named not in ("count", "system", "id", "type", "event")]
    if not survey.dated:
        return [profile for profile in spare if profile.kind is Kind.NUMBER and not profile.is_aside]
    for profile in spare:
        named = profile.named in ("in_service", "entry", "exit")
        finished = (
            profile.hinted(hints.FINISHED) and not profile.hinted(hints.COST, hints.METER) and looks_like_dates(profile)
        )
        if profile.kind is Kind.NUMBER and (named or finished) and profile.could_be_dates:
            profile.read_as(Kind.DATE)
    return [profile for profile in spare if profile.kind is Kind.DATE]


def periods(survey: Survey) -> None:
    """Take a column that gives each row the start of its own period of observation."""
    times, systems = survey.clock.values, survey.systems
    for profile in _alike(survey) if survey.roles.clock != "gap" else ():
        if profile.name.casefold() in ("tl", "tr") and survey.is_open(role := profile.named or ""):
            survey.take(role, profile, why="its name says so, as in SurPyval")
        elif survey.is_open("entry") and not systems.constant(profile.values) and not np.any(profile.values > times):
            named = profile.named == "entry" or (not survey.dated and profile.hinted(hints.OPENING))
            changed = profile.values != systems.previous(profile.values)
            if systems.chains(profile.values, times):
                survey.take("entry", profile, why="it starts each row's period where the last one ended")
            elif named and not np.any(changed & (profile.values < systems.previous(times))):
                survey.take("entry", profile, why="its name says so, and its periods do not overlap")


def edges(survey: Survey) -> None:
    systems = survey.systems
    for profile in sorted(_alike(survey), key=lambda p: (p.named is None, not p.hinted(hints.INSTALLED), p.mean)):
        if np.isnan(profile.values).all():
            continue
        if profile.named == "in_service" and survey.is_open("in_service"):
            if survey.options.in_service is None:
                survey.take("in_service", profile, why="its name says so")
        elif _closes_windows(survey, profile):
            survey.take("exit", profile, why="its name suggests so, and it closes each window of observation")
        elif systems.constant(profile.values) and (systems.has_repeats or not _is_job_time(survey, profile)):
            _weigh_constant(survey, profile)
    if survey.dated:
        _job_ends(survey)
        _other_dates(survey)
    elif survey.is_open("finished") and survey.roles.clock == "time":
        for profile in survey.spare(Kind.NUMBER):
            if profile.named == "finished" and not np.any(profile.values < survey.times):
                survey.take("finished", profile, why="its name says so")


def _closes_windows(survey: Survey, profile: Profile) -> bool:
    several = any(not survey.systems.constant(entry.values) for entry in survey.taken("entry"))
    named = profile.named == "exit" or (not survey.dated and profile.hinted(hints.CLOSING))
    return several and named and survey.is_open("exit") and not np.any(profile.values < survey.times)


def _weigh_constant(survey: Survey, profile: Profile) -> None:
    """One value for each system: does it lie after all of the system's events, or before them?"""
    systems = survey.systems
    events = np.where(survey.rows_meaning("ignore"), np.nan, survey.times)
    value, first, last = systems.most(profile.values), systems.least(events), systems.most(events)
    if profile.hinted(hints.MEASURE, hints.DURATION) and not profile.hinted(hints.WATCHING, hints.INSTALLED):
        return
    hinted = profile.named or profile.hinted(hints.OPENING, hints.WATCHING, hints.INSTALLED, hints.RETIRED)
    if survey.dated and not systems.has_repeats and len(systems) >= _MANY_SYSTEMS and not hinted:
        return  # With one row each, any date of the job has one value for each system.
    rounding = DAY - 1 if survey.dated and not np.any(value % DAY > 0) else 1e-9 * np.abs(last)
    closing = profile.hinted(hints.CLOSING, hints.RETIRED) or (
        profile.hinted(hints.WATCHING) and not profile.hinted(hints.OPENING)
    )
    # A well-named column that a row contradicts is still taken, so that the row is reported.
    after, before = value + rounding >= last, value <= first
    known = ~np.isnan(value) & ~np.isnan(last)
    if profile.named == "exit" or np.mean(after[known] if known.any() else 1) >= (0.6 if closing else 1):
        _weigh_exit(survey, profile, value, last, closing)
    elif profile.named == "entry" or profile.hinted(hints.INSTALLED) or np.all(before[known]):
        _weigh_entry(survey, profile, value, first, last)


def _chance_of_bounding(bounds: np.ndarray, extremes: np.ndarray) -> float:
    """That upper bounds dealt out to the systems at random would all hold."""
    known = ~np.isnan(bounds) & ~np.isnan(extremes)
    bounds, extremes = np.sort(bounds[known]), np.sort(extremes[known])[::-1]
    dealt = np.arange(len(bounds))
    return float(
        np.prod(np.clip(len(bounds) - np.searchsorted(bounds, extremes) - dealt, 0, None) / (len(bounds) - dealt))
    )


def _weigh_exit(survey: Survey, profile: Profile, value: np.ndarray, last: np.ndarray, hinted: bool) -> None:
    unended = survey.systems.count(survey.rows_meaning("end")) == 0
    if not survey.is_open("exit") or not np.any(unended & (value != last) & ~np.isnan(value)):
        return
    if profile.named == "exit" or (hinted and not profile.hinted(hints.INTENDED)):
        return survey.take("exit", profile, why="its name suggests so, and it lies after each system's events")
    known = (last > 0) & ~np.isnan(value)
    if survey.options.end is not None or (
        not survey.dated and known.any() and np.median(value[known] / last[known]) > _FARTHEST_EXIT
    ):
        return None
    if 0 < _chance_of_bounding(value, last) < RARE and not profile.hinted(hints.INTENDED):
        survey.roles.notes.append(f"{profile!r} was taken as when observation ended. If not, give --column exit=none.")
        return survey.take("exit", profile, why="it lies just after each system's events, too closely for chance")
    raise Unclear(
        f"{profile!r} has one value for each system, later than all of its events. Is it when observation ended?",
        survey.answer(exit=profile),
        survey.answer(exit="none"),
    )


def _weigh_entry(survey: Survey, profile: Profile, value: np.ndarray, first: np.ndarray, last: np.ndarray) -> None:
    needs_origin = survey.dated and survey.is_open("in_service") and survey.options.in_service is None
    needs_entry = survey.is_open("entry") and not survey.rows_meaning("start").any()
    tight = 0 < _chance_of_bounding(-value, -first) < RARE or (needs_origin and _opens_the_record(survey, value, first))
    if profile.hinted(hints.INSTALLED):
        if needs_origin:
            survey.take("in_service", profile, why="its name suggests so, and each system has one date in it")
    elif needs_entry and (profile.named == "entry" or profile.hinted(hints.OPENING)):
        survey.take("entry", profile, why="its name suggests so, and it lies before each system's events")
    elif needs_origin or (needs_entry and (survey.dated or _could_be_entry(profile, value, last))):
        role, what = ("in_service", "it entered service") if needs_origin else ("entry", "observation began")
        if not tight or profile.hinted(hints.INTENDED, hints.OVERHAULED):
            raise Unclear(
                f"{profile!r} has one value for each system, earlier than all of its events. Is it when {what}?",
                survey.answer(**{role: profile}),
                survey.answer(**dict.fromkeys((role, "entry") if needs_entry else (role,), "none")),
            )
        survey.take(role, profile, why="it lies just before each system's events, as a beginning would")
        survey.roles.notes.append(f"{profile!r} was taken as when {what}. If not, give --column {role}=none.")


def _opens_the_record(survey: Survey, value: np.ndarray, first: np.ndarray) -> bool:
    """Whether each system has a date of its own, from which its first event is an ordinary wait away."""
    own_dates = len(np.unique(value)) > max(1, len(value) / 2) and not np.isnan(value).any()
    return own_dates and bool(np.all(first - value <= _LONGEST_FIRST_WAIT * _typical_wait(survey)))


def _typical_wait(survey: Survey) -> float:
    times, systems = survey.times, survey.systems
    order = np.lexsort((times, systems.codes))
    waits = np.diff(times[order])[np.diff(systems.codes[order]) == 0]
    return float(np.mean(waits[waits > 0])) if np.any(waits > 0) else 0.0


def _could_be_entry(profile: Profile, value: np.ndarray, last: np.ndarray) -> bool:
    if set(np.unique(value)) <= {0, 1} or profile.hinted(hints.CATEGORY, hints.SYSTEM, hints.COUNT):
        return False
    return bool(np.nanmin(value) >= 0 and np.nansum(value) > _SLIGHT_ENTRY * np.nansum(last))


def _is_job_time(survey: Survey, profile: Profile) -> bool:
    """Whether its dates stay close to the events', as a job's approval or end does."""
    apart = np.abs(profile.values - survey.times)
    if not survey.dated or np.isnan(apart).all():
        return False
    return bool(np.nanmedian(apart) <= max(0.25 * _typical_wait(survey), 3 * DAY))


def _job_ends(survey: Survey) -> None:
    clock = survey.clock
    varying = [p for p in survey.spare(Kind.DATE) if not survey.is_fixed(p) and not p.hinted(hints.INTENDED)]
    close = [profile for profile in varying if _is_job_time(survey, profile)]
    later = [profile for profile in varying if share((profile.values + DAY > clock.values)[profile.filled]) > 0.9]
    ends = [
        p
        for p in later
        if p.hinted(hints.FINISHED)
        and (p in close or p.hinted(hints.DURATION) or (survey.clock_is_given and p.named == "finished"))
    ]
    if not ends and len(close) == 1 and close[0] in later and not close[0].hinted(hints.REPORTED):
        ends = close if np.any(close[0].values > clock.values) else []
    if ends and survey.is_open("finished"):
        finished = min(ends, key=lambda profile: profile.mean)
        survey.take("finished", finished, why="it comes shortly after each event")
    if len(taken := survey.taken("finished")) == 1 and taken[0].kind is Kind.DATE:
        survey.roles.columns["finished"] += time_of_day(survey, *taken)


def _other_dates(survey: Survey) -> None:
    clock, systems = survey.clock, survey.systems
    certain = survey.clock_is_given or clock.named or clock.hinted(hints.OCCURRED)
    for profile in survey.spare(Kind.DATE):
        if _is_job_time(survey, profile):
            survey.roles.reasons[profile.position] = f"it stays close to {clock!r}"
        elif not (certain or survey.is_fixed(profile) or profile.hinted(hints.INTENDED, hints.MEASURE)):
            answers = [survey.answer(date=clock), survey.answer(date=profile)]
            in_turn = not np.any((profile.values < clock.values) | (clock.values < systems.previous(profile.values)))
            if in_turn:  # Each row is a run that ends in an event.
                answers.insert(0, survey.answer(date=profile, entry=clock))
                # Or a long job that begins with one.
                answers.insert(0 if profile.named == "finished" else 1, survey.answer(date=clock, finished=profile))
            text = f"Which dates are those of the events, {clock!r} or {profile!r}? They lie far apart."
            raise Unclear(text, *answers)
