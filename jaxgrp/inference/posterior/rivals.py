"""Whether a default model describes the data far better than the one that a user chose."""

import weakref

from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import resolve
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.infer import structure_of
from jaxgrp.inference.posterior.sampling import sample_candidates
from jaxgrp.numerics.precision import in_float64

_FAR_BETTER = 10.0
"""In points of AIC, which needs no priors and so can judge a fit with fixed parameters too."""
_known: weakref.WeakKeyDictionary[History, dict[int, tuple[float, str]]] = weakref.WeakKeyDictionary()


def _best_default(history: History, seed: int) -> tuple[float, str]:
    """Its AIC and its name."""
    if seed not in _known.setdefault(history, {}):
        grouped, scores = Grouping.of(history, by_type=False).apply(history), []
        for run in sample_candidates(resolve(None, structure_of(grouped), None, False, []), grouped, seed, []):
            family = run.candidate.family
            name = family.name + " with a separate effect for planned events" * family.repair_by_type
            scores.append((2 * run.candidate.free_parameters - 2 * float(run.sampled.best_log_likelihood), name))
        _known[history][seed] = min(scores)
    return _known[history][seed]


@in_float64
def far_better(fit: Fit, seed: int = 0) -> str | None:
    """A warning, if one is due."""
    aic, name = _best_default(fit.history, seed)
    if fit.aic - aic <= _FAR_BETTER:
        return None
    margin = f" (by {fit.aic - aic:,.0f} points of AIC)" if fit.aic < float("inf") else ""
    return (
        f"Warning: {name} describes these data far better than this fit of {fit.name}{margin}, so what follows "
        "may be wrong. To weigh the models, give the log with no --model, or use jaxgrp.infer."
    )
