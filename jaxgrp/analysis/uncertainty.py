"""Parameter vectors that the data leave plausible, for carrying estimation error into predictions."""

import numpy as np

from jaxgrp.errors import TooFewRefitsError
from jaxgrp.estimation.evaluate import log_likelihoods
from jaxgrp.estimation.resampling import bootstrap
from jaxgrp.estimation.result import Fit


def plausible(fit: Fit, count: int, seed: int, notes: list[str]) -> np.ndarray | None:
    """`count` bootstrap estimates, or None with a note. Those under which the history is impossible are dropped."""
    if not fit.free_parameters:
        return None
    try:
        draws, remarks = bootstrap(fit, count, seed)
    except TooFewRefitsError as error:
        notes.append(f"Intervals leave out the uncertainty of the parameters, and are too narrow. {error}")
        return None
    notes += remarks
    possible = np.isfinite(log_likelihoods(fit.request.plan.family, draws, fit.history.spans))
    return np.resize(draws[possible] if possible.any() else fit.vector, (count, draws.shape[1]))
