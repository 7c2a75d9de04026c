"""Verdicts on the extras that any of a posterior's models has."""

from collections.abc import Collection, Sequence

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.posterior.verdicts import SURE, Verdict, verdict_on
from jaxgrp.inference.posterior.weighed import WeighedModel
from jaxgrp.models.extras.bursts import Repeats, Teething
from jaxgrp.models.extras.calendar import Change, Season
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.extras.words import Draws, size_in_words
from jaxgrp.text import chance

_CLAIMS: dict[type[Extra], tuple[str, str]] = {
    Repeats: ("repeats", "some repairs do not hold"),
    Teething: ("teething", "a service brings faults in"),
    Season: ("season", "failures have a season"),
    Change: ("changed", "the rate of failure took a lasting step"),
}
"""Each one's question, and what a yes claims."""
_POOLED = 2048
_WORTH_A_SIZE = 0.5
_LIKELY_STORY = 0.15
"""Two explanations compete if each alone has this much of the posterior."""
_TO_TELL_APART = {
    Change: "a known date of change (--fix change_year=2023.5), or systems of different ages, would tell them apart",
    Season: "servicing some systems at another time of year would tell them apart",
}


def _present(extra: type[Extra], model: WeighedModel) -> np.ndarray:
    """For each of its draws, whether the extra does anything."""
    count = len(model.vectors)
    return np.any(
        [model.column(extra.public_name(field), count) != none for field, none in extra.absent.items()], axis=0
    )


def _pooled(extra: type[Extra], models: Sequence[WeighedModel], shares: np.ndarray) -> Draws:
    """Draws in which it is present, from each model by its share."""
    counts = np.round(_POOLED * shares / shares.sum()).astype(int).tolist()

    def column(model: WeighedModel, field: str, count: int) -> np.ndarray:
        return np.resize(model.column(extra.public_name(field), len(model.vectors))[_present(extra, model)], count)

    return {
        field: np.concatenate([column(model, field, count) for model, count in zip(models, counts, strict=True)])
        for field in extra.declared
    }


def _rival_of_wear(extra: type[Extra], models: Sequence[WeighedModel], rises: Sequence[np.ndarray] | None) -> str:
    """A sentence if wear without the extra, and the extra without wear, are both likely. Otherwise nothing."""
    if extra not in _TO_TELL_APART or rises is None:
        return ""
    alone = np.zeros(2)
    for model, wears in zip(models, rises, strict=True):
        present = _present(extra, model)
        alone += model.weight * np.array([np.mean(wears & ~present), np.mean(present & ~wears)])
    if alone.min() < _LIKELY_STORY:
        return ""
    return f" This and wear explain the log about equally well; {_TO_TELL_APART[extra]}."


def _did_it_work(probability: float, draws: Draws) -> str:
    """For a change whose date was given."""
    fell = probability * float(np.mean(draws["factor"] < 1))
    answer = "Yes" if fell > SURE else "No" if fell < 1 - SURE else "The data cannot tell"
    return f" Did the change work? {answer}: the chance that it lowered the rate is {chance(fell)}."


def extra_verdicts(
    history: History,
    models: Sequence[WeighedModel],
    rises: Sequence[np.ndarray] | None,
    switched: Collection[str] = (),
    asked: Collection[str] = (),
) -> dict[str, Verdict]:
    """`rises` says of each model's draws whether it wears. The `switched` extras were weighed, whether or not any model
    is left that has them. The user has beliefs about those `asked`."""
    found = {}
    for extra, (question, claim) in _CLAIMS.items():
        named = any(extra in model.family.extras for model in models)
        if not (named or extra.name in switched) or (extra is Teething and not history.types_followed(PLANNED)):
            continue
        presence = np.array([_present(extra, model).mean() for model in models])
        shares = presence * [model.weight for model in models]
        before = float(presence[0]) if np.ptp(presence) == 0 and extra.name not in switched else None
        verdict = verdict_on(claim, min(1.0, float(shares.sum())), before, history.failures)
        sentence = verdict.sentence
        if shares.any():
            draws = _pooled(extra, models, shares)
            if verdict.answer == "yes" or verdict.probability > _WORTH_A_SIZE:
                opening = "At a best guess," if verdict.answer == "yes" else "If so,"
                sentence += f" {opening} {size_in_words(extra, draws, history)}."
            if extra is Change and (extra.name in asked or (not switched and np.ptp(draws["year"]) == 0)):
                sentence += _did_it_work(verdict.probability, draws)
        found[question] = verdict._replace(sentence=sentence + _rival_of_wear(extra, models, rises))
    return found
