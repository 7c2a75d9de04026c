"""Columns that describe each job without making it an event: its type, cost, failure mode and number."""

import re

import numpy as np

from jaxgrp.limits import LONGEST_LABEL
from jaxgrp.reading.cells.numbers import is_number, without_currency
from jaxgrp.reading.evidence.groups import share
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.evidence.survey import Survey
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.words import hints

_MONEY = re.compile("[$€£¥₹]")
_TOTAL, _COST_CENTRE, _OPERATING = hints.Hint("total*"), hints.Hint("cent*"), hints.Hint("operat*, run*")


def take(survey: Survey) -> None:
    if survey.table.wide:
        return
    for role, find in (("type", _types), ("cost", _costs), ("mode", _modes), ("order", _orders)):
        if survey.is_open(role) and (found := find(survey)):
            survey.take(role, found[0], why=survey.roles.reasons.get(found[0].position, "its name says so"))
    for cost in survey.taken("cost"):
        _weigh_zero_costs(survey, cost)


def _weigh_zero_costs(survey: Survey, cost: Profile) -> None:
    """JMP marks the end of observation with a cost of 0."""
    free, systems = cost.values == 0, survey.systems
    unended = "event" not in survey.options.columns and not survey.taken("exit") and not survey.taken("event")
    telling = len(systems) > 1 or not survey.dated
    if unended and telling and 2 * free.sum() > len(systems) and not free.all() and survey.closes(systems, free):
        raise Unclear(
            f"{cost!r} is 0 only on the last row of a system. Does that mark the end of observation?",
            survey.answer(event=cost, cost=cost).plus(Options(labels={"0": "end"})),
            survey.answer(event="none"),
        )


def _orders(survey: Survey) -> list[Profile]:
    """Overlapping exports repeat many of the numbers."""
    spare = [p for p in survey.spare(Kind.TEXT, Kind.NUMBER) if p.variety > 0.3 and p.filled.mean() > 0.9]
    spare = [profile for profile in spare if not profile.column.uncomputed()]
    other_things = hints.CATEGORY, hints.SYSTEM, hints.TIME, hints.METER, hints.COST, hints.MEASURE
    spare = [p for p in spare if (p.is_whole or p.is_tags) and not p.hinted(*other_things) and not survey.is_fixed(p)]
    found = [p for p in spare if p.named == "id" or p.hinted(hints.ORDER)]
    found = found or [p for p in spare if p.is_tags and p.variety > 0.5]
    survey.roles.reasons |= {profile.position: "it numbers the orders" for profile in found[:1]}
    return found


def _types(survey: Survey) -> list[Profile]:
    types = [profile for profile in survey.spare() if profile.named == "type"]
    if len(types) > 1:
        answers = [survey.answer(type=profile) for profile in types]
        raise Unclear(f"Both {types[0]!r} and {types[1]!r} could give the type of intervention. Which does?", *answers)
    # An event column called `type` also tells its kinds of failure apart.
    failures = survey.rows_meaning("failure")
    events = [profile for profile in survey.taken("event") if profile.named == "type" and profile.kind is Kind.TEXT]
    return types or [profile for profile in events if len(np.unique(profile.labels.codes[failures])) > 1]


def _costs(survey: Survey) -> list[Profile]:
    def holds_money(profile: Profile) -> bool:
        cells = without_currency(profile.column.take(np.arange(min(200, len(survey.table))))).distinct
        return share(np.array([cell == "" or is_number(cell) for cell in cells])) > 0.5

    named = [
        p
        for p in survey.spare()
        if (p.hinted(hints.COST) or _MONEY.search(p.name)) and not p.hinted(hints.MEASURE, _COST_CENTRE)
    ]
    costs = [profile for profile in named if not profile.hinted(hints.KIND) and holds_money(profile)]
    costs = [profile for profile in costs if profile.hinted(_TOTAL)] or costs
    if len(costs) > 1:
        survey.roles.notes.append("Several columns hold costs. Name the one to keep with --column cost=NAME.")
    return costs if len(costs) == 1 else []


def _modes(survey: Survey) -> list[Profile]:
    spare = survey.spare(Kind.TEXT, Kind.NUMBER)
    modes = [profile for profile in spare if profile.hinted(hints.MODE) and not profile.hinted(_OPERATING)]
    modes += [profile for profile in spare if profile.hinted(hints.MODE_LIKE) and not profile.is_aside]
    return [profile for profile in modes if max(map(len, profile.labels.words)) <= LONGEST_LABEL]
