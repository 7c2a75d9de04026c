"""Yes, no or unclear, each with its probability."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.inference.posterior.evaluation import Effects
from jaxgrp.text import chance

SURE = 0.95
_PROBABLY = 0.85
_FEWEST_FAILURES = 3
"""With fewer, an answer would be that of the priors."""
QUESTIONS = {
    "wear": "Is it wearing out?",
    "repairs_help": "Do the repairs help?",
    "service_helps": "Does the service help?",
    "systems_differ": "Do the systems differ?",
    "repeats": "Do failures come back soon after a repair?",
    "teething": "Do failures follow a service?",
    "season": "Is there a season?",
    "changed": "Did something change?",
}


class Verdict(NamedTuple):
    """The answer to one question.

    Attributes:
        answer: `yes`, `no` or `unclear`.
        probability: That the answer is yes.
        sentence: The same in plain words.
        assumed: Whether the models and priors allowed no other answer.
    """

    answer: str
    probability: float
    sentence: str
    assumed: bool = False

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class Chances(NamedTuple):
    rises: float
    falls: float
    helps: np.ndarray
    helps_much: np.ndarray
    """For each type of intervention, or one for all."""
    differ: float

    @classmethod
    def over(cls, effects: Sequence[Effects], differ: Sequence[float], weights: np.ndarray) -> "Chances":
        def mean(field: str) -> np.ndarray:
            return np.clip(weights @ np.array([getattr(one, field).mean(axis=0) for one in effects]), 0, 1)

        return cls(
            float(mean("rises")),
            float(mean("falls")),
            mean("helps"),
            mean("helps_much"),
            min(1.0, float(weights @ differ)),
        )

    def of_type(self, number: int, kind: int) -> float:
        """A service is done for its effect, so a trifling one does not count."""
        helps = self.helps if kind == FAILURE else self.helps_much
        return float(helps[number if len(helps) > 1 else 0])


def can_show_differences(history: History) -> bool:
    """First failures alone cannot tell unequal systems from a hazard of another shape."""
    return history.systems > 1 and bool(history.types_followed(FAILURE))


def verdict_on(claim: str, probability: float, before: float | None, failures: int) -> Verdict:
    answer = "yes" if probability > SURE else "no" if probability < 1 - SURE else "unclear"
    if before is not None and abs(before - probability) < 1e-9 and min(before, 1 - before) < 1e-9:
        sentence = (
            f"Not tested: the chosen models and priors {'assume' if answer == 'yes' else 'rule out'} that {claim}."
        )
        return Verdict(answer, probability, sentence, assumed=True)
    if failures < _FEWEST_FAILURES:
        return Verdict("unclear", probability, f"The data cannot tell. There are too few failures to say if {claim}.")
    opening = {"yes": "Yes.", "no": "No.", "unclear": "The data cannot tell."}[answer]
    if answer == "unclear" and max(probability, 1 - probability) > _PROBABLY:
        opening = f"Probably{' not' * (probability < 0.5)}, but the data cannot tell for sure."
    return Verdict(answer, probability, f"{opening} The chance that {claim} is {chance(probability)}.")


def verdicts(history: History, after: Chances, before: Chances | None) -> dict[str, Verdict]:
    """`before` holds the chances under the priors alone, where the user has narrowed them."""
    wear = verdict_on("the risk of failure rises with age", after.rises, before and before.rises, history.failures)
    if after.falls > SURE and wear.answer == "no" and not wear.assumed:
        falls = "The risk falls with age, as when installation or repair brings faults in, or weak systems fail first."
        wear = wear._replace(sentence=f"{wear.sentence} {falls}")
    found = {"wear": wear}
    for question, kind in (("repairs_help", FAILURE), ("service_helps", PLANNED)):
        labels = () if history.spans.grouped else history.types_followed(kind)
        if len(after.helps) == 1:
            labels = labels[:1]
        by_type = {}
        for label in labels:
            number = history.types.index(label)
            subject = "a repair" if kind == FAILURE else "a service"
            subject += f" of type {label}" if len(labels) > 1 else ""
            claim = f"{subject} lowers the risk of failure" + " by a tenth or more" * (kind == PLANNED)
            by_type[label] = verdict_on(
                claim, after.of_type(number, kind), before and before.of_type(number, kind), history.failures
            )
        if by_type:  # The question is whether any kind helps, so the likeliest one answers it.
            best, *others = sorted(by_type.values(), key=lambda verdict: -verdict.probability)
            rest = [verdict.sentence.partition(". ")[2] or verdict.sentence for verdict in others]
            found[question] = best._replace(sentence=" ".join([best.sentence, *rest]))
    if can_show_differences(history):
        claim = "some systems fail more than " + (
            "age and covariates explain" if history.covariates else "others of their age"
        )
        found["systems_differ"] = verdict_on(claim, after.differ, before and before.differ, history.failures)
    return found
