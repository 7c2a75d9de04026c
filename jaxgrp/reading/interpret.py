"""Read a log, and where it is unclear take the likeliest answer and read it again, until nothing is left to ask.

So one run finds every question, and the answers that it offers are known to work together.
"""

import dataclasses
from typing import Any

from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.log.ties import TIES
from jaxgrp.history.timeline import Timeline
from jaxgrp.reading.attempt import Attempt
from jaxgrp.reading.cells.grammar import ORDERS
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import OpenQuestions, Question, Unclear
from jaxgrp.reading.saved import Saved
from jaxgrp.reading.sources.source import Source

_MOST_RETRIES = 6


@dataclasses.dataclass
class Interpretation:
    """How a log reads under the likeliest answers: a timeline, or else the problem that stops it."""

    questions: list[Question] = dataclasses.field(default_factory=list)
    answers: Options = dataclasses.field(default_factory=Options)
    attempt: Attempt | None = None
    """The last one, as far as it came."""
    timeline: Timeline | None = None
    problem: InputError | None = None

    def outcome(self) -> str:
        if self.timeline is None:
            return f"With the likeliest answers, this is left to mend: {self.problem}"
        return f"The likeliest answers give {self.timeline.describe()}"

    def settled(self) -> Timeline:
        if self.questions:
            raise OpenQuestions(self.questions, self.answers, self.outcome(), self.timeline is not None)
        if self.timeline is None:
            raise self.problem or InputError("The log could not be read.")
        return self.timeline


def interpret(given: Any, options: Options) -> Interpretation:
    saved = Saved() if options.reading is None else Saved.load(options.reading, options)
    told = options.plus(saved.options)
    for name, value, choices in (
        ("date order", told.date_order, ORDERS),
        ("decimal mark", told.decimal, (".", ",")),
        ("treatment of ties", told.ties, TIES),
    ):
        if value is not None:
            require_choice(name, value, choices)
    source = Source(given, told)
    found = _follow(source, options, saved)
    # A guess that leads to a history that cannot be was not the likeliest after all.
    rivals = [rival for question in found.questions for rival in question.rivals()] if found.problem else []
    trials = (_follow(source, options, saved, rival) for rival in rivals[:_MOST_RETRIES])
    return next((trial for trial in trials if not trial.problem), found)


def _follow(source: Source, options: Options, saved: Saved, revised: Question | None = None) -> Interpretation:
    """Take the likeliest answer to each question in turn. `revised` stands in for the question with its text."""
    found = Interpretation()
    while True:
        found.attempt = attempt = Attempt(source, options, found.answers, saved)
        try:
            found.timeline = attempt.run()
            return found
        except Unclear as unclear:
            question = dataclasses.replace(unclear.question, text=attempt.located(unclear.question.text))
            question = revised if revised and revised.text == question.text else question
            answers = found.answers.plus(question.likeliest)
            if options.plus(answers) == options.plus(found.answers):  # An option already says otherwise.
                found.problem = InputError(f"{question.text} The options given do not settle it.")
                return found
            details = [attempt.located(detail) for detail in question.details]
            found.questions.append(dataclasses.replace(question, details=details))
            found.answers = answers
        except InputError as problem:
            found.problem = InputError(attempt.located(str(problem)))
            return found
