"""The method of Lins et al.: fit the candidates, group their optima, validate each by Monte Carlo, rank."""

import dataclasses
import string
from collections.abc import Mapping, Sequence
from typing import Any

from jaxgrp.errors import CannotFitError, InputError, PileUpError, require_choice, require_count
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.fit import fit_with, require_history
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.backtest import FEWEST_FAILURES, backtest
from jaxgrp.inference.compare_result import CRITERIA, Candidate, Comparison
from jaxgrp.models.coordinates import Range
from jaxgrp.models.family import ModelFamily
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.simulation.expected import default_replications, expected_failures, expected_times
from jaxgrp.simulation.paths import MOST_PATHS

CANDIDATES = (
    "weibull/kijima1",
    "weibull/kijima2",
    "q-weibull/kijima1",
    "q-weibull/kijima2",
    "q-exponential/kijima1",
    "q-exponential/kijima2",
    "weibull/renewal",
    "weibull/minimal",
    "exponential/renewal",
)
_CANDIDATES_FOR_COUNTS = ("weibull/minimal", "q-weibull/minimal", "q-exponential/minimal", "exponential/renewal")
# Lesser optima are validated too, up to this many for a model and this far below its best.
_MOST_OPTIMA, _FARTHEST_OPTIMUM = 3, 10.0
_MOST_TYPES_MIXED = 5


def compare(
    history: History,
    models: Sequence[str] | None = None,
    *,
    rank_by: str = "aicc",
    method: str = "ml",
    optimizer: str = "auto",
    bounds: Mapping[str, Range] | None = None,
    fix: Mapping[str, float] | None = None,
    repair_by_type: bool = False,
    backtest: bool = True,
    replications: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Comparison:
    """Fit several models, validate each by Monte Carlo, and rank them.

    A model that cannot be fitted is left out, with a note.

    Args:
        history: The observed events.
        models: Names such as "weibull/kijima1". None takes the Weibull, q-Weibull and q-exponential under Kijima I and
            II, the Weibull under renewal and minimal repair, and the exponential; with 2 to 5 types of intervention,
            also "weibull/mixed". For counts for each period, it takes the exponential, and the other three under
            minimal repair.
        rank_by: "aicc", "bic", "log_likelihood", "mae", "mse" or "backtest".
        method: "ml", "kls" or "kls-calendar", as in `jaxgrp.fit`.
        optimizer: "auto", "pso", "de" or "anneal", as in `jaxgrp.fit`.
        bounds: The search range (low, high) by parameter name, for the models that have the parameter.
        fix: The value to hold by parameter name, for the models that have the parameter.
        repair_by_type: Whether each type of intervention has its own `repair` and any `speedup`.
        backtest: Whether to score each model on the next gap, refitted on the past alone. Ranking by it turns it on.
        replications: The stratified simulations behind the MAE and MSE, at least 50. None takes 3,072, and fewer for a
            long history.
        seed: The same seed gives the same result.
        progress: Called with the number of models done and the total.

    Returns:
        The models, best first, with their criteria.

    Raises:
        InputError: If no model can be fitted, or none has a parameter named in `bounds` or `fix`.
    """
    require_history(history)
    rank_by = str(rank_by).lower().replace("-", "_")
    require_choice("criterion", rank_by, CRITERIA)
    if replications is None:
        replications = default_replications(history)
    require_count("replications", replications, MOST_PATHS, least=50)
    families = _families(history, models)
    for name in (*(bounds or {}), *(fix or {})):
        if not any(family.has(name) for family in families):
            raise InputError(f"None of the models has a parameter {name!r}.")

    def estimator_of(family: ModelFamily) -> Estimator:
        def relevant(given: Mapping[str, Any] | None) -> dict[str, Any]:
            return {name: v for name, v in (given or {}).items() if family.has(name)}

        return Estimator.for_history(
            history,
            family.name,
            method=method,
            optimizer=optimizer,
            bounds=relevant(bounds),
            fix=relevant(fix),
            repair_by_type=repair_by_type and family.can_differ_by_type,
            seed=seed,
        )

    def examine(family: ModelFamily) -> list[Candidate] | InputError:
        try:
            fitted = fit_with(history, estimator_of(family))
        except CannotFitError as error:
            return error
        found = [_validate(candidate, replications, seed) for candidate in _candidates(fitted)]
        return [_backtested(found[0]), *found[1:]] if backtest or rank_by == "backtest" else found

    candidates: list[Candidate] = []
    refused: dict[str, InputError] = {}
    results = in_parallel(examine, families, len(families))
    for done, (family, result) in enumerate(zip(families, results, strict=True), 1):
        if isinstance(result, InputError):
            refused[family.name] = result
        else:
            candidates += result
        if progress:
            progress(done, len(families))
    if not candidates:
        raise next(iter(refused.values()))
    notes = [f"{name} was left out. {error}" for name, error in refused.items()]
    if history.spans.grouped:
        notes.append("Counts for each period allow no backtest, and no model in which repairs change the age.")
    elif backtest and history.failures < FEWEST_FAILURES:
        notes.append(f"There is no backtest: it needs at least {FEWEST_FAILURES} failures.")
    return Comparison.of(history, candidates, rank_by, replications, notes)


def compare_optima(fitted: Fit, seed: int) -> Comparison:
    """The optima of one finished fit, validated and ranked."""
    replications = default_replications(fitted.history)
    candidates = [_validate(candidate, replications, seed) for candidate in _candidates(fitted)]
    return Comparison.of(
        fitted.history, candidates if fitted.method == "ml" else candidates[:1], "log_likelihood", replications, ()
    )


def _families(history: History, models: Sequence[str] | None) -> list[ModelFamily]:
    if isinstance(models, str):
        models = [models]
    if not models and history.spans.grouped:
        models = _CANDIDATES_FOR_COUNTS
    if not models:
        models = (*CANDIDATES, "weibull/mixed") if 1 < len(history.types) <= _MOST_TYPES_MIXED else CANDIDATES
    return list(dict.fromkeys(ModelFamily.parse(name, covariates=len(history.covariates)) for name in models))


def _candidates(fitted: Fit) -> list[Candidate]:
    optima = [fitted.at_optimum(i) for i in range(min(len(fitted.optima), _MOST_OPTIMA))]
    optima = [o for o in optima if o is fitted or o.log_likelihood > fitted.log_likelihood - _FARTHEST_OPTIMUM]
    letters = string.ascii_uppercase if len(optima) > 1 else [""]
    return [
        Candidate(one, letter, {name: getattr(one, name) for name in ("log_likelihood", "aicc", "bic")})
        for one, letter in zip(optima, letters, strict=False)
    ]


def _validate(candidate: Candidate, replications: int, seed: int) -> Candidate:
    fitted = candidate.fit
    if fitted.status == "unbounded":
        return candidate
    try:
        curve = expected_failures(fitted.model, fitted.history, replications=replications, seed=seed)
    except PileUpError:
        return dataclasses.replace(candidate, notes=("its simulated failures pile up, so it has no MAE or MSE",))
    validated = dataclasses.replace(candidate, criteria=candidate.criteria | {"mae": curve.mae}, curve=curve)
    try:
        times = expected_times(fitted.model, fitted.history, replications=replications, seed=seed)
    except PileUpError:
        return dataclasses.replace(validated, notes=("its simulated failures pile up, so it has no MSE",))
    return dataclasses.replace(validated, criteria=validated.criteria | {"mse": times.mse})


def _backtested(candidate: Candidate) -> Candidate:
    """The refits choose their own optimum, so the score belongs to the model and stands beside its best."""
    scores = None if candidate.fit.status == "unbounded" else backtest(candidate.fit)
    if scores is None:
        return candidate
    return dataclasses.replace(
        candidate, criteria=candidate.criteria | {"backtest": float(scores.mean())}, backtest=scores
    )
