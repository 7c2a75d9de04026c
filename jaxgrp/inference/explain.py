"""What a fit's intervals allow, for the words that describe it."""

import math
from typing import TYPE_CHECKING

from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.intervals import Intervals
from jaxgrp.inference.profile import profile
from jaxgrp.models.meaning import FLAT_AT, meaning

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
    return meaning(fit.model, allows, barely, pooled)
