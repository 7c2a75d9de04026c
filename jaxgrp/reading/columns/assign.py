"""Give every column a role, or a reason to have none. No column is left out because its name is unknown."""

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.reading.cells.dates import stamps
from jaxgrp.reading.cells.labels import BLANK
from jaxgrp.reading.columns import bounds, clock, codes, details, event, flags, order, rivals, system
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Roles, Survey
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.filters import condition
from jaxgrp.reading.table import Table
from jaxgrp.reading.words import hints
from jaxgrp.text import count_of

_USUAL_COUNT, _LARGEST_LIKELY_COUNT = 50, 1000


def assign(table: Table, options: Options, roles: Roles) -> None:
    """Fills in `roles` as it goes, so that they can be shown even if a later step fails."""
    survey = Survey(table, options, roles)
    _refuse_twin_tables(survey)
    system.by_name(survey)
    if not table.wide:
        event.by_words(survey)
    clock.propose(survey)
    _first_column_as_system(survey)
    system.by_values(survey)
    proposed = survey.clock
    rivals.confirm(survey)
    if survey.clock is not proposed:  # The systems were judged by the wrong times.
        system.by_values(survey)
    _unfinished_orders(survey)
    bounds.periods(survey)
    _named_count(survey)
    flags.settle(survey)
    codes.settle(survey)
    order.settle(survey)
    bounds.edges(survey)
    _counts_for_periods(survey)
    details.take(survey)
    _explain_unused(survey)


def _refuse_twin_tables(survey: Survey) -> None:
    names = [profile.name.casefold() for profile in survey.spare()]
    twins = [profile for profile in survey.spare() if names.count(profile.name.casefold()) > 1]
    if not survey.clock_is_given and len(twins) >= 4 and len(twins) > len(names) / 2:
        raise InputError(
            f"The column {twins[0]!r} comes twice, as if two tables stood side by side. Stack them in one."
        )


def _first_column_as_system(survey: Survey) -> None:
    """With no header, a log of three columns that has events names its systems first."""
    first = survey.profiles[0]
    plain = not survey.table.has_header and survey.is_open("system") and survey.taken("event")
    if plain and survey.spare() == [first] and not first.is_counter:
        survey.take("system", first, why="with no header, the system comes first")
        survey.roles.notes.append("There is no header; the first column was taken as the system.")


def _unfinished_orders(survey: Survey) -> None:
    """An order that was cancelled, or planned work that is still to do, is no event."""
    for profile in survey.unused(Kind.TEXT):
        if not profile.is_coded or profile.is_free_text:
            continue
        if not (profile.is_workflow or profile.hinted(hints.STATUS)):
            continue
        conditions = [condition(text, survey.table) for text in survey.options.where]
        if any(one.position == profile.position and one.keeps for one in conditions):
            continue
        planned, void = survey.rows_meaning("planned"), {}
        for code, word in enumerate(profile.labels.words):
            rows = profile.labels.codes == code
            if hints.CANCELLED(word) or (
                (hints.PENDING(word) or (profile.is_workflow and hints.AHEAD(word))) and planned[rows].all()
            ):
                void[word] = int(rows.sum())
        if void and len(void) < len(profile.labels.words):
            name, kept = (
                survey.table.reference(profile.position),
                [w.replace(",", " ") or BLANK for w in profile.labels.words],
            )
            found = ", ".join(f"{word} ({count_of(count, 'row')})" for word, count in void.items())
            raise Unclear(
                f"{profile!r} marks orders that were cancelled or are not yet done: {found}. Leave them out?",
                Options(where=(f"{name}!={','.join(word.replace(',', ' ') for word in void)}",)),
                Options(where=(f"{name}={','.join(kept)}",)),
            )


def _numbers_the_rows(survey: Survey, profile: Profile) -> bool:
    return profile.is_counter or (
        survey.systems.counts_rows(profile.values) and survey.systems.is_sorted(profile.values)
    )


def _named_count(survey: Survey) -> None:
    named = [profile for profile in survey.spare(Kind.NUMBER) if profile.named == "count"]
    if not named or not survey.is_open("count") or survey.table.wide:
        return
    answers = [survey.answer(count=profile) for profile in named]
    if _numbers_the_rows(survey, named[0]):
        text = f"{named[0]!r} runs 1, 2, 3 and so on. Does it only number the rows, or count each row's failures?"
        raise Unclear(text, survey.answer(count="none"), *answers)
    if len(named) > 1:
        raise Unclear(f"Both {named[0]!r} and {named[1]!r} could count each row's failures. Which does?", *answers)
    survey.take("count", named[0], why="its name says so")


def _counts_for_periods(survey: Survey) -> None:
    """Times on a regular grid, with a count beside them, are the ends of periods."""
    steps = np.abs(survey.systems.steps(survey.times))
    steps = steps[steps > 0]
    regular = len(steps) >= 3 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.7
    coarse = survey.dated and stamps(survey.clock.column).cells["period"].any()
    counts = survey.taken("count")
    if not counts and survey.is_open("count") and not survey.table.wide:
        whole = [p for p in survey.spare(Kind.NUMBER) if p.is_whole and p.filled.all() and not p.is_aside]
        whole = [
            p
            for p in whole
            if len(p.column.distinct) > 1 and not survey.is_fixed(p) and not _numbers_the_rows(survey, p)
        ]
        whole = [p for p in whole if p.mean < _LARGEST_LIKELY_COUNT or p.hinted(hints.COUNT)]
        whole.sort(key=lambda p: (not p.hinted(hints.COUNT), survey.systems.is_sorted(p.values)))
        grid = regular or coarse or survey.options.ties == "grouped"
        if whole and (grid or (whole[0].hinted(hints.COUNT) and not whole[0].hinted(hints.DURATION, hints.TIME))):
            if whole[0].hinted(hints.SINCE) and survey.systems.is_sorted(whole[0].values):
                raise InputError(
                    f"{whole[0]!r} is a running total. Give each period's own count, or --column count=none."
                )
            answers = [survey.answer(count=p) for p in whole[:3]]
            unlikely = whole[0].mean > _USUAL_COUNT and not whole[0].hinted(hints.COUNT)
            answers.insert(0 if unlikely else len(answers), survey.answer(count="none"))
            raise Unclear(f"{whole[0]!r} holds whole numbers. Does it count each row's failures?", *answers)
    if survey.options.ties is not None:
        return
    failing = ~survey.rows_meaning("end", "start", "planned", "ignore")
    quiet = any(np.any((p.values == 0) & failing & ~survey.systems.last_in_file) for p in counts)
    several = any(np.any(p.values[failing] != 1) and not p.hinted(hints.QUANTITY) for p in counts)
    one_row_each = len(survey.systems) > 1 and not survey.systems.has_repeats
    exposures = survey.roles.clock == "time" and one_row_each and not survey.taken("event")
    if (
        coarse
        or ((regular or exposures) and several)
        or (quiet and not survey.taken("event"))
        or (several and survey.taken("entry"))
    ):
        raise Unclear(
            "The rows look like periods, not single events. Does each count the failures of the period that it ends?",
            Options(ties="grouped"),
            Options(ties="merge"),
        )


def _explain_unused(survey: Survey) -> None:
    roles = survey.roles
    unused = survey.spare()
    for profile in unused:
        if problem := profile.column.uncomputed():
            roles.notes.append(str(problem))
        if profile.is_free_text or profile.is_order_number:
            roles.reasons.setdefault(
                profile.position, "it is free text" if profile.is_free_text else "it numbers the rows"
            )
        roles.reasons.setdefault(profile.position, f"neither its name nor its {profile.kind.value} suggest a role")
    if unused:
        roles.notes.append(f"Columns not used: {', '.join(map(repr, unused[:10]))}{' and more' * (len(unused) > 10)}.")
    for profile in survey.profiles:
        if profile.position in survey.table.aside:
            roles.reasons.setdefault(profile.position, survey.table.aside[profile.position])
        elif survey.options.reading is not None:
            roles.reasons[profile.position] = "the saved reading, or an option, says so"
        elif profile.position in survey.table.merged:
            roles.reasons.setdefault(profile.position, "it went into another column")
        elif profile.kind is Kind.EMPTY and not roles.of(profile.position):
            roles.reasons[profile.position] = "it is empty"
            if profile.named:
                roles.notes.append(f"The column {profile!r} is empty, so it was not used.")
