"""Fit one history."""

import dataclasses
from collections.abc import Mapping

import jax
import numpy as np

from jaxgrp.errors import CannotFitError, InputError
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.objectives import CALENDAR_WARNING, least_difference
from jaxgrp.estimation.passes import Members, runaways
from jaxgrp.estimation.result import Fit, Optimum
from jaxgrp.estimation.search.kernel import EndPoints
from jaxgrp.estimation.search.run import find_optima_of_batch
from jaxgrp.estimation.status import NOT_CONVERGED, STATUSES, UNBOUNDED, explain_status, status_codes
from jaxgrp.estimation.terms import log_likelihoods
from jaxgrp.history.history import History
from jaxgrp.models.baselines.weibull import QExponential, QWeibull
from jaxgrp.models.caveats import caveats
from jaxgrp.models.coordinates import Range
from jaxgrp.numerics.arrays import is_traced
from jaxgrp.numerics.batching import plan_layout
from jaxgrp.numerics.precision import in_float64
from jaxgrp.simulation.sample import Sample
from jaxgrp.text import count_of

_RIVAL = 2.0


def require_history(history: object, verb: str = "fit") -> None:
    if isinstance(history, Sample) or is_traced(history):
        raise InputError(
            f"This runs on the host. For a sample, or inside jit, vmap or grad, use jaxgrp.pure.{verb}. "
            "Or give it the sample's to_history()."
        )
    if not isinstance(history, History):
        raise InputError(
            f"Expected a History, not {type(history).__name__}. Make one with jaxgrp.read or History.from_gaps."
        )


def require_usable(fit: Fit, purpose: str) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Expected a fit for {purpose}, not {type(fit).__name__}. Call jaxgrp.fit first.")
    if fit.status == "unbounded":
        raise InputError(
            f"The data give {fit.name} no finite maximum, so {purpose} from it would mean nothing. "
            "Use more data or a simpler model."
        )


def fit(
    history: History,
    model: str | None = None,
    *,
    method: str = "ml",
    optimizer: str = "auto",
    bounds: Mapping[str, Range] | None = None,
    fix: Mapping[str, float] | None = None,
    repair_by_type: bool = False,
    seed: int = 0,
) -> Fit:
    """Estimate the model `BASELINE/RULE` from a history. It needs no starting values.

    The default is `weibull/kijima1`, or `weibull/minimal` where only counts for each period are known.
    A doubtful fit is returned, not raised: read its `status` and `notes`.

    Args:
        history: The events of one system or of a fleet.
        model: A name such as `weibull/kijima2` or `gamma/minimal+heterogeneity`.
        method: `ml` for maximum likelihood, `kls`, or `kls-calendar` to reproduce the KLS paper.
        optimizer: `auto`, or a global optimiser in its place: `pso`, `de` or `anneal`.
        bounds: Ranges by parameter, in place of the usual ones. `mix` applies to every `mix[TYPE]`, and likewise a
            vector's name to all its entries.
        fix: Values at which to hold parameters, by name. A vector may be given whole.
        repair_by_type: Whether each type of intervention has its own `repair`, and any `speedup`.
        seed: For searches that draw random numbers.

    Returns:
        The estimates, with every distinct optimum that was found.
    """
    require_history(history)
    if model is None:
        model = "weibull/minimal" if history.spans.grouped else "weibull/kijima1"
    model, notes = _for_one_estimate(model)
    estimator = Estimator.for_history(
        history,
        model,
        method=method,
        optimizer=optimizer,
        bounds=bounds,
        fix=fix,
        repair_by_type=repair_by_type,
        seed=seed,
    )
    found = fit_with(history, estimator)
    return dataclasses.replace(found, notes=(*found.notes, *notes)) if notes else found


def _for_one_estimate(model: str) -> tuple[str, list[str]]:
    """Without the parts that only a posterior can weigh, so that any posterior's `name` can be fitted."""
    if not isinstance(model, str):
        return model, []
    parts = model.split("+")
    dropped = {"past"} | ({"months"} if "heterogeneity" in parts else set())
    notes = [f"+{part} is left out, since only `jaxgrp infer` can weigh it here." for part in parts if part in dropped]
    return "+".join(part for part in parts if part not in dropped), notes


@in_float64
def fit_with(history: History, estimator: Estimator) -> Fit:
    estimator.check_enough(history)
    found = _end_points(history, estimator)
    if not np.isfinite(found.objective[0]):
        heavy = estimator.settings.method == "kls" and estimator.settings.family.baseline in (QWeibull, QExponential)
        why = " KLS needs a finite mean gap, and so (2 - tsallis_q) * shape > tsallis_q - 1." if heavy else ""
        raise CannotFitError(
            f"No parameters of {estimator.settings.family.name} within the bounds give these data a finite "
            f"objective.{why} Widen the bounds, free a fixed parameter, or centre any covariates."
        )
    codes = status_codes(found, estimator.lower, estimator.upper)
    optima = tuple(
        Optimum(
            dict(zip(estimator.names, found.parameters[i].tolist(), strict=True)),
            float(found.log_likelihood[i]),
            float(found.objective[i]),
            STATUSES[codes[i]],
            tuple(name for name, flat in zip(estimator.names, found.flat[i], strict=True) if flat),
        )
        for i in _distinct(estimator, history, found, codes)
    )
    best = jax.tree.map(lambda leaf: leaf[0], found)
    family = estimator.settings.family
    notes = explain_status(codes[0], best, family, estimator.names, estimator.lower, estimator.upper)
    notes += caveats(family.labelled(best.parameters, history.types, history.covariates), history)
    return Fit(history, estimator, optima, (*history.notes, *notes, *_cautions(estimator, history, optima)))


def _end_points(history: History, estimator: Estimator) -> EndPoints:
    if np.any(estimator.lower < estimator.upper) or estimator.settings.method != "ml":
        given, rows = estimator.single_input(history), len(estimator.spans(history).gap)
        family = estimator.settings.family
        row_by_row = family.quickens or not family.rule.affine  # An accelerator would launch work for every row.
        layout = plan_layout(1, 1 if row_by_row else estimator.stages.member_bytes(rows))
        found = EndPoints(*(np.asarray(leaf)[0] for leaf in find_optima_of_batch(estimator.stages, given, layout)))
        gone = runaways(estimator, Members.one(estimator.spans(history)), found.parameters[:1], layout)
        return found._replace(escaped=found.escaped | (0 in gone))
    # With every parameter fixed, a search would take seconds to compile and have nothing to find.
    parameters, no = estimator.lower[None], np.zeros(1, bool)
    value = log_likelihoods(estimator.settings.family, parameters, estimator.spans(history))
    flat = np.zeros(parameters.shape, bool)
    return EndPoints(parameters, objective=-value, log_likelihood=value, converged=~no, flat=flat, ridge=no, escaped=no)


def _distinct(estimator: Estimator, history: History, found: EndPoints, codes: np.ndarray) -> list[int]:
    """The best end point, and each other one that is an optimum in its own right."""
    if codes[0] == UNBOUNDED:
        return [0]
    tolerance = least_difference(estimator.settings.method, found.objective[0], history.failures)
    kept = [0]
    for i in np.flatnonzero(codes != NOT_CONVERGED):
        if found.objective[i] - found.objective[kept[-1]] > tolerance:
            kept.append(int(i))
    return kept


def _cautions(estimator: Estimator, history: History, optima: tuple[Optimum, ...]) -> list[str]:
    notes = [CALENDAR_WARNING] if estimator.settings.method == "kls-calendar" else []
    free = int(estimator.free.sum())
    if optima[0].status == "not_converged" and not estimator.settings.family.rule.age_alone:
        notes.append("The best fit may lie where the reduced intensity reaches 0, beyond which it is infeasible.")
    if history.failures < 3 * free:
        notes.append(
            f"With {count_of(history.failures, 'failure')} for {count_of(free, 'parameter')}, the estimates are rough."
        )
    if estimator.settings.method == "ml" and len(optima) > 1:
        behind = optima[0].log_likelihood - optima[1].log_likelihood
        if behind < _RIVAL:
            notes.append(
                f"Another optimum fits almost as well (log-likelihood {behind:.2g} lower), "
                "so the data do not settle between them."
            )
    return notes
