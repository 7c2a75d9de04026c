"""What a fit's intervals allow, for the words that describe it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.intervals import Intervals
from jaxgrp.inference.profile import profile
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.extras.words import size_in_words
from jaxgrp.models.meaning import FLAT_AT, Allows, meaning

if TYPE_CHECKING:
    from jaxgrp.estimation.result import Fit

_CUTOFF = 1.9207
"""Half the 95% point of chi-square with one degree of freedom."""
_FIRM = 5.0
"""A firm word needs this much log-likelihood over a constant hazard, and half the log of the failures more.

That is about what the posterior asks, so that a fit is no surer than `infer`."""


def explain(fit: "Fit", limits: Intervals | None) -> list[str]:
    """With no `limits`, single points of the profile say what its 95% intervals would, for less work."""
    estimator = fit.estimator

    def allows(name: str, value: float) -> bool | None:
        at = estimator.names.index(name)
        if not (estimator.free[at] and estimator.lower[at] <= value <= estimator.upper[at]):
            return None
        if name in fit.optima[0].unidentified or value == fit.parameters[name]:
            return True
        if limits is not None and name in limits:
            return value in limits[name]
        if fit.method != "ml" or fit.status == "not_converged":
            return None
        return bool(fit.log_likelihood - profile(fit, {name: [value]})[0] <= _CUTOFF)

    def barely() -> bool:
        constant: dict[str, list[float]] = {name: [value] for name, value in FLAT_AT.items() if name in estimator.names}
        bar = _FIRM + math.log(fit.history.failures) / 2
        return fit.method == "ml" and bool(fit.log_likelihood - profile(fit, constant).item() <= bar)

    family = estimator.settings.family
    pooled = bool(fit.history.types_followed(PLANNED) and family.repairs) and family.types == 1
    extras = (_of_extra(extra, allows, fit.history) for extra in fit.model.extras)
    return [*meaning(fit.model, allows, barely, pooled), *extras]


def _of_extra(extra: Extra, allows: Allows, history: History) -> str:
    answers = [allows(extra.public_name(field), none) for field, none in extra.absent.items()]
    if all(answers):
        return f"The data cannot tell whether {extra.does}."
    if all(getattr(extra, field) == none for field, none in extra.absent.items()):
        return f"This fit rules out that {extra.does}."
    draws = {field: np.array([getattr(extra, field)]) for field in extra.declared}
    size = size_in_words(type(extra), draws, history)
    if False not in answers:
        return f"This fit takes it that {size}."
    # A date or a duration that was searched for has had many chances to fit.
    searched = len(extra.declared) > len(extra.absent)
    return (
        f"At the estimate, {size}." + " One fit overstates the evidence for that; `jaxgrp infer` weighs it." * searched
    )
