"""What a log leaves unclear. Any step may raise `Unclear`; the reader takes the likeliest answer and starts again."""

import dataclasses
import os
import shlex
import subprocess
from collections.abc import Sequence
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.reading.options import Options
from jaxgrp.text import count_of

_REVISABLE = {"gap", "time", "date", "meter", "count", "in_service", "entry", "exit"}


def as_command(words: Sequence[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@dataclasses.dataclass(frozen=True)
class Question:
    text: str
    likeliest: Options
    others: Sequence[Options] = ()
    details: Sequence[str] = ()

    def rivals(self) -> list["Question"]:
        """With another answer as the likeliest, if that only gives the times, the count or an edge another column.

        Other answers, such as having no event column, would make any mistake in the data go away.
        """
        return [
            dataclasses.replace(self, likeliest=one, others=[self.likeliest, *(o for o in self.others if o != one)])
            for one in self.others
            if one.columns and one.columns.keys() <= _REVISABLE
            if one.column("count") is None
            if "date" in one.columns or "date" not in self.likeliest.columns
            if {*one.columns.values()} != {*self.likeliest.columns.values()}
        ]

    def lines(self) -> list[str]:
        answers = [f"Likeliest: {as_command(self.likeliest.flags())}"]
        answers += [f"Or:        {as_command(other.flags())}" for other in self.others]
        return [self.text, *(f"  {detail}" for detail in self.details), *answers]

    def to_dict(self) -> dict[str, Any]:
        others = [other.flags() for other in self.others]
        return {
            "question": self.text,
            "details": [*self.details],
            "likeliest": self.likeliest.flags(),
            "others": others,
        }


class Unclear(InputError):
    def __init__(self, text: str, likeliest: Options, *others: Options, details: Sequence[str] = ()) -> None:
        super().__init__(text)
        self.question = Question(text, likeliest, others, details)


def numbered(questions: Sequence[Question]) -> list[str]:
    lines: list[str] = []
    for number, question in enumerate(questions, 1):
        first, *rest = question.lines()
        lines += ["", f"{number}. {first}", *(f"   {line}" for line in rest)]
    return lines


class OpenQuestions(InputError):
    """Every question that a log raises. `answers` holds the likeliest answer to each."""

    def __init__(self, questions: Sequence[Question], answers: Options, outcome: str, work: bool = True) -> None:
        self.questions, self.answers, self.outcome = questions, answers, outcome
        self.work = work
        """Whether the log can be read with those answers."""
        self.lines = [f"The log leaves {count_of(len(questions), 'question')} open.", *numbered(questions), "", outcome]
        super().__init__("\n".join(self.lines + [f"In Python, add to the options: {answers.keywords()}"] * work))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.questions, self.answers, self.outcome, self.work)
