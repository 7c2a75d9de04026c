"""Columns that say what rows are with no word that we know: flags, marks and foreign codes. This needs the systems."""

from collections import Counter

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.cells.grammar import DAY
from jaxgrp.reading.cells.labels import BLANK
from jaxgrp.reading.cells.meanings import likely_meaning, usual_meaning
from jaxgrp.reading.columns.event import YES, is_flag
from jaxgrp.reading.evidence.groups import RARE, share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints

_MANY_CODES = _FEW_STATES = 4
_FEWEST_QUIET_ROWS = 30
_REGULAR = 0.12
"""Intervals that mostly differ from their median by less than this share are a schedule."""


def settle(survey: Survey) -> None:
    if (mark := survey.table.marks.get(survey.clock.position)) is not None and not survey.roles.of(mark):
        survey.take("event", *survey.taken("event"), survey.profiles[mark], why="it marks some of the times")
    if "event" not in survey.options.columns and not survey.table.wide:
        _weigh_last_rows(survey)
        if not survey.rows_meaning("planned", "ignore").any():
            for profile in survey.spare(Kind.TEXT, Kind.NUMBER):
                if profile.is_coded and len(profile.keys) > 1 and not profile.is_aside and not survey.is_fixed(profile):
                    _weigh_marks(survey, profile)
    if survey.options.labels and not survey.taken("event"):
        labelled = [p for p in survey.spare() if p.is_coded and any(map(survey.roles.glossary.told, p.labels.words))]
        if len(labelled) != 1 or "event" in survey.options.columns:
            raise InputError("--label needs an event column. Name it with --column event=NAME.")
        survey.take("event", labelled[0], why="it holds the values that have labels")


def last_row_code(survey: Survey, profile: Profile) -> tuple[str, float] | None:
    """The value that only last rows have, with the chance of that. None if it could well be chance."""
    systems, values = survey.systems, len(profile.column.distinct)
    if not profile.is_coded or not 2 <= values <= (6 if len(systems) > 1 else 2):
        return None
    if len(survey.table) < len(systems) + (1 if is_flag(profile) else 2) or profile.is_aside:
        return None
    if survey.is_fixed(profile) and not is_flag(profile):
        return None
    # In a column that describes the job, only the lack of any description can mark an end.
    describes = profile.hinted(hints.CATEGORY, hints.COUNT) and not profile.hinted(hints.EVENT)
    keys = [key for key in profile.keys if not describes or (key in (BLANK, "none") and len(systems) > 1)]
    found = {}
    for key in keys:
        marked = profile.rows_with(key)
        if survey.closes(systems, marked) and not survey.closes(systems, ~marked):
            chance = values * systems.chance_of_marking_last(int(marked.sum()))
            if marked.sum() == len(systems) and (values == 2 or chance < 0.2 or describes):
                found[key] = chance
            elif chance < 0.1 or is_flag(profile):  # Some systems end on a failure, so more evidence is needed.
                found[key] = 10 * chance
    return min(found.items(), key=lambda item: item[1], default=None)


def is_settled(survey: Survey, chance: float) -> bool:
    return chance < 20 * RARE and len(survey.systems) > 1


def _weigh_last_rows(survey: Survey) -> None:
    if survey.rows_meaning("end").any() or survey.taken("exit"):
        return
    if any(last_row_code(survey, profile) for profile in survey.taken("event")):
        return
    spare = [profile for profile in survey.spare() if profile.named != "type" or not survey.taken("event")]
    cases = {profile: found for profile in spare if (found := last_row_code(survey, profile))}
    if not cases:
        return
    profile = min(cases, key=lambda profile: cases[profile][1])
    (code, chance), events = cases[profile], survey.taken("event")
    if not is_settled(survey, chance) or profile.hinted(hints.MODE, hints.MODE_LIKE):
        raise Unclear(
            f"{profile!r} is {code} only on the last row of a system. Does that mark the end of observation?",
            survey.answer(event=[*events, profile]).plus(Options(labels={code: "end"})),
            survey.answer(event=events or "none"),
        )
    survey.take("event", *events, profile, why="it marks each system's last row")


def _weigh_marks(survey: Survey, profile: Profile) -> None:
    why = _why_flag(survey, profile) if is_flag(profile) else _why_work_type(survey, profile)
    if (
        not (why or survey.taken("event"))
        and len(profile.keys) <= _FEW_STATES
        and quiet_code(survey, profile) is not None
    ):
        why = "is mostly the same, in a table with a row for every day or period"
    if why:
        events = survey.taken("event")
        raise Unclear(
            f"{profile!r} {why}. Does it tell failures from other rows?",
            survey.answer(event=[*events, profile]),
            survey.answer(event=events or "none"),
        )


def _why_flag(survey: Survey, profile: Profile) -> str | None:
    named = profile.hinted(hints.MARKS_FAILURE, hints.MARKS_PLANNED, hints.MARKS_END)
    plain = not profile.hinted(hints.CATEGORY, hints.MEASURE)
    ticks = BLANK in profile.keys and plain
    # Where each row is a lifetime or a period, something has to say how it ended.
    has_origin = not survey.dated or any(
        other.hinted(hints.INSTALLED, hints.OPENING) for other in survey.spare(Kind.DATE)
    )
    lifetimes = not survey.systems.has_repeats and (has_origin or survey.options.in_service is not None)
    needed = plain and not survey.taken("event") and (lifetimes or survey.taken("entry"))
    if named or ticks or needed or _why_work_type(survey, profile):
        return f"marks {profile.rows_with(*YES).sum():,} of the {len(survey.table):,} rows"
    return None


def _why_work_type(survey: Survey, profile: Profile) -> str | None:
    if profile.is_workflow or profile.hinted(hints.MODE, hints.MODE_LIKE, hints.COUNT) or profile.named == "count":
        return None
    if profile.named == "type" and (survey.roles.clock == "gap" or survey.taken("event")):
        return None
    of_work = profile.hinted(hints.ACTIVITY) or (profile.hinted(hints.WORK) and profile.hinted(hints.KIND))
    if profile.named is None and of_work and (profile.kind is Kind.TEXT or profile.hinted(hints.KIND)):
        return "is named like a type of work"
    if profile.named == "type" and survey.dated and sum(1 < len(key) < 4 for key in profile.keys) >= _MANY_CODES:
        return "holds codes, which may be kinds of work or of outage"
    describes = profile.hinted(hints.CATEGORY, hints.DURATION, hints.MEASURE) and not profile.hinted(hints.EVENT)
    quantity = profile.kind is Kind.NUMBER and len(profile.keys) > 5
    if describes or quantity or is_regular(survey, np.ones(len(survey.table), bool)):
        return None
    for code, word in enumerate(profile.labels.words):
        rows = profile.labels.codes == code
        if is_regular(survey, rows, least=3) and not is_regular(survey, ~rows):
            return f"has a value, {word or BLANK}, that comes at regular intervals, as planned work does"
    return None


def is_regular(survey: Survey, rows: np.ndarray, least: int = 2) -> bool:
    systems, times = survey.systems.codes[rows], survey.times[rows]
    order = np.lexsort((times, systems))
    waits = np.diff(times[order])[np.diff(systems[order]) == 0]
    if not survey.dated and len(survey.systems) > 1:  # The first of a schedule comes as long after new.
        waits = np.append(waits, times[order][np.diff(systems[order], prepend=-1) != 0])
    waits = waits[waits > 0]
    return len(waits) >= least and bool(np.quantile(np.abs(waits / np.median(waits) - 1), 0.8) < _REGULAR)


def quiet_code(survey: Survey, profile: Profile) -> int | None:
    """In a table with a row for every day or week, the commonest value says only that nothing happened."""
    code = int(np.argmax(profile.labels.counts))
    rows, word = profile.labels.codes == code, profile.labels.words[code]
    if not _FEWEST_QUIET_ROWS <= rows.sum() < len(rows) or share(rows) < 0.7 or survey.taken("entry"):
        return None
    order = np.lexsort((survey.times, survey.systems.codes))
    later = np.diff(survey.systems.codes[order]) == 0
    waits, other = np.diff(survey.times[order])[later], ~rows[order][1:][later]
    waits, other = waits[waits > 0], other[waits > 0]
    step = np.median(waits) if len(waits) else 0
    if survey.roles.glossary.told(word) or not step > 0:
        return None
    on_the_grid = np.abs(waits / step - 1) < 0.11
    daily = survey.dated and step <= DAY and (share(on_the_grid) > 0.6 or likely_meaning(word) == "planned")
    return code if daily or min(share(on_the_grid), share(on_the_grid[other])) > 0.9 else None


def vote_of_comments(survey: Survey, profile: Profile, rows: np.ndarray) -> str | None:
    """What the other text on these rows mostly suggests that they are."""
    votes: Counter[str | None] = Counter()
    sample = np.flatnonzero(rows)[:200].tolist()
    for other in survey.profiles:
        if other.kind is Kind.TEXT and other is not profile and other.named != "system":
            texts = (str(other.column.cell(row)) for row in sample)
            votes.update(usual_meaning(text) or likely_meaning(text) for text in texts)
    leader = max(("failure", "planned", "ignore", "new"), key=lambda meaning: votes[meaning])
    return leader if 2 * votes[leader] > len(sample) else None
