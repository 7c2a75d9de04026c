"""One piece of work for each class of equipment, and the refusal to give one answer for several."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.history import dates
from jaxgrp.history.classes import CLASSES, MIXED
from jaxgrp.history.history import History
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import cores, in_parallel
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import OpenQuestions, Question
from jaxgrp.text import count_of, listed

FEWEST_FAILURES = 5
Price = float | Mapping[str, float] | None
"""One for all the classes, or one for each of some."""
OTHER_CLASSES = ""
"""The key of a price for the classes that are not named."""


class Member(NamedTuple):
    name: str
    history: History
    result: Any
    """None if there is none."""
    why_not: str | None = None


def require_settled(history: History) -> None:
    """Ask about a column that divides the systems into clearly different classes."""
    if mixed := history.reading.get(MIXED):
        column, *others = mixed["columns"]
        text = f"The systems differ by {column!r}, in {mixed['how']}. Are those classes of equipment?"
        answers = [*(Options(by=other) for other in others[:3]), Options(by="none")]
        question = Question(text, Options(by=column), answers, ["One answer for all of them could suit none."])
        raise OpenQuestions([question], question.likeliest, "Each class then gets its own models, costs and plan.")


def require_one_class(history: History) -> None:
    if CLASSES in history.reading:
        raise InputError(
            f"This takes one class of equipment, and the log was read as {len(history.classes)}. Take each from "
            "`history.classes`, or on the command line choose one with --where and --by none, and give the "
            "record's --start and --end."
        )


def refuse_covariates(covariates: object) -> None:
    if covariates:
        raise InputError("Advice for chosen covariates (--at) is for one system, so it makes no total or workbook.")


def price_for(price: Price, name: str | None) -> float | None:
    """For the class of that name, or with None for a log of one."""
    if isinstance(price, Mapping) and name is None:
        raise InputError("A cost for each class needs --by. Otherwise give one number.")
    return price.get(name or "", price.get(OTHER_CLASSES)) if isinstance(price, Mapping) else price


def check_prices(history: History, *prices: Price) -> None:
    for price in prices:
        for name in price.keys() - {OTHER_CLASSES} if isinstance(price, Mapping) and history.classes else ():
            require_choice("class", name, history.classes)


def for_each_class(
    history: History, work: Callable[[History, str], Any], progress: Progress | None = None
) -> list[Member]:
    """A class that its own data cannot answer for says why. It is an error if none can."""
    running = set(np.array(history.labels)[dates.in_service(history)].tolist())

    def of_class(name: str) -> Member:
        own = history.classes[name]
        if running.isdisjoint(own.labels):
            return Member(name, own, None, "All its systems are retired.")
        if own.failures < FEWEST_FAILURES:
            why = f"It has {count_of(own.failures, 'failure')}, and it takes {FEWEST_FAILURES} to say anything."
            return Member(name, own, None, why)
        try:
            return Member(name, own, work(own, name))
        except InputError as error:
            return Member(name, own, None, str(error))

    members = []
    for member in in_parallel(of_class, history.classes, cores()):
        members.append(member)
        if progress:
            progress(len(members), len(history.classes))
    if all(member.result is None for member in members):
        reasons = {member.why_not: None for member in members}
        each = (f"{listed([one.name for one in members if one.why_not == why])}: {why}" for why in reasons)
        raise InputError(f"No class has an answer. {' '.join(each)}")
    return members
