"""Weigh models and their parameters by one history."""

import math
from collections.abc import Mapping

import numpy as np

from jaxgrp.errors import CannotFitError
from jaxgrp.estimation.fit import require_history
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import (
    Belief,
    Models,
    Resolved,
    Structure,
    as_list,
    default_models,
    resolve,
    tells_types_apart,
)
from jaxgrp.inference.posterior.evaluation import Effects, effects
from jaxgrp.inference.posterior.extras import extra_verdicts
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.result import Posterior, WeighedModel
from jaxgrp.inference.posterior.sampling import DRAWS, ModelRun, sample_candidates
from jaxgrp.inference.posterior.verdicts import Chances, can_show_differences, verdicts
from jaxgrp.inference.posterior.weighing import ENOUGH_SIZE
from jaxgrp.models.caveats import caveats
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import shared_stack
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import seed_key
from jaxgrp.text import count_of

_FEWEST_DRAWS = 256
_FEW_FAILURES = 10
_SLIGHT_WEIGHT = 0.01
_ROUGH_EVIDENCE = 0.4
"""A standard error of the log evidence that could change a model's weight by half."""


@in_float64
def infer(
    history: History,
    models: Models = None,
    *,
    priors: Mapping[str, Belief] | None = None,
    repair_by_type: bool = False,
    seed: int = 0,
    particles: int | None = None,
    progress: Progress | None = None,
) -> Posterior:
    """The posterior over models and their parameters.

    The default models are a constant hazard, and a Weibull under as-new, as-old and both Kijima kinds of repair.
    For a fleet, each also comes with `+heterogeneity`. Planned events get a `repair` of their own.

    Args:
        history: The events of one system or of a fleet.
        models: A name or a `Candidate`, or a list of them, in place of the default ones. The name `default` among
            them keeps those, and one such as `default+season` stands for each of them with that extra.
        priors: By parameter: a range such as `{"shape": (2, 3)}`, a value, or a frozen SciPy distribution. Each applies
            to the models that have that parameter.
        repair_by_type: Whether every type of intervention has its own `repair`, and any `speedup`.
        seed: Every draw of the posterior follows from it.
        particles: The sampler's. The default is 256 to 2,048, by the number of rows and parameters. Raise it if a
            note says that the effective sample size is too small.
        progress: Called with the number of steps done, and the total.

    Returns:
        The models' weights, draws of the parameters, and the verdicts.
    """
    require_history(history, "infer")
    seed_key(seed)
    if not history.failures:
        raise CannotFitError("There are no failures, so no model can be weighed. Check the `event` column.")
    grouping, notes = Grouping.of(history, repair_by_type or tells_types_apart(models)), list(history.notes)
    if len(set(grouping.planned.values())) < len(grouping.planned):
        notes.append(f"The {len(grouping.planned)} types of planned event share one effect; see --repair-by-type.")
    notes += filter(None, [grouping.earlier_services])
    grouped = grouping.apply(history)
    structure = structure_of(grouped)
    candidates = resolve(models, structure, priors, repair_by_type, notes)
    runs = sample_candidates(candidates, grouped, seed, notes, particles, progress)

    given = as_list(models)
    usual = {one.model for one in given if not isinstance(one, str) and not (one.fix or one.priors)}
    narrowed = bool(priors) or not ("default" in given or set(default_models(structure)) <= usual)
    if narrowed:
        notes.append("The answers take the chosen models and priors as given.")
    return _posterior(history, grouping, grouped, runs, narrowed, seed, notes)


def structure_of(history: History) -> Structure:
    fleet = can_show_differences(history)
    return Structure(history.types, history.covariates, history.spans.grouped, bool(history.planned), fleet)


@in_float64
def posterior_of(fit: Fit, seed: int) -> Posterior:
    """The posterior of the model that was fitted, within the fit's bounds."""
    runs = sample_candidates([Resolved.of(fit.name, fit.estimator, {})], fit.history, seed, [])
    return _posterior(fit.history, Grouping.none(fit.history), fit.history, runs, True, seed, [])


def _posterior(
    history: History,
    grouping: Grouping,
    grouped: History,
    runs: list[ModelRun],
    narrowed: bool,
    seed: int,
    notes: list[str],
) -> Posterior:
    before = np.array([run.candidate.weight for run in runs])
    before, log_masses = before / before.sum(), np.log(before) + [run.sampled.log_evidence for run in runs]
    weights = np.exp(log_masses - log_masses.max())
    weights /= weights.sum()
    models = [_weighed(*case, grouped) for case in zip(runs, weights.tolist(), before.tolist(), strict=True)]
    types = max(model.family.types for model in models)

    def effects_of(family: ModelFamily, vectors: np.ndarray) -> Effects:
        return effects(shared_stack(family, vectors, types), grouped.at_capacity, types)

    found, assumed = [effects_of(model.family, model.vectors) for model in models], None
    differ = [float(np.mean(model.vectors[:, model.family.variances].sum(axis=1) > 0)) for model in models]
    if narrowed:
        under_priors = [effects_of(run.candidate.family, run.prior_draws(_FEWEST_DRAWS)) for run in runs]
        assumed = Chances.over(under_priors, differ, before)
    answers = verdicts(grouped, Chances.over(found, differ, weights), assumed)
    answers |= extra_verdicts(grouped, models, [one.rises for one in found])
    oldest = float(np.median(np.concatenate([one.oldest for one in found])))
    notes += _sampling_cautions(runs, weights)
    models.sort(key=lambda model: (-model.weight, -model.log_evidence))  # A long log leaves many weights at 0.
    return Posterior(history, grouping, tuple(models), answers, oldest, (*notes, *_cautions(grouped, models)), seed)


def _weighed(run: ModelRun, weight: float, prior_weight: float, history: History) -> WeighedModel:
    candidate, sampled = run.candidate, run.sampled
    return WeighedModel(
        label=candidate.label,
        family=candidate.family,
        names=candidate.names,
        vectors=np.array(sampled.vectors[: max(_FEWEST_DRAWS, math.ceil(weight * DRAWS))]),
        weight=weight,
        prior_weight=prior_weight,
        log_evidence=float(sampled.log_evidence),
        effective_size=float(sampled.effective_size),
        priors=candidate.prior_words(history.for_kernels(candidate.family.dated).rows),
    )


def _sampling_cautions(runs: list[ModelRun], weights: np.ndarray) -> list[str]:
    notes, remedy = [], "Try another --seed, fewer parameters or narrower priors, or in Python more `particles`."
    for run, weight in zip(runs, weights, strict=True):
        label, error = run.candidate.label, run.sampled.evidence_error
        if run.sampled.effective_size < ENOUGH_SIZE:
            notes.append(
                f"The effective sample size of {label} is only {run.sampled.effective_size:.0f}, which is too small: "
                f"its weight and intervals are rough. {remedy}"
            )
        elif error > _ROUGH_EVIDENCE and _SLIGHT_WEIGHT < weight < 1 - _SLIGHT_WEIGHT:
            notes.append(f"The weight of {label} is rough: its log evidence is uncertain by {error:.1f}. {remedy}")
    return notes


def _cautions(history: History, models: list[WeighedModel]) -> list[str]:
    notes, best = [], models[0]
    for model in models:
        if model.weight >= _SLIGHT_WEIGHT:
            notes += caveats(model.family.labelled(model.medians, history.types, history.covariates), history)
    for (name, median), declared in zip(best.parameters.items(), best.family.declared, strict=True):
        if declared.runs_away > 0 and declared.bounds and median > 0.6 * declared.bounds[1]:
            notes.append(
                f"The failures are so regular that the {name} presses on its bound. Check that they are not planned "
                f"work, or widen it with --prior {name}=LO:HI."
            )
    if history.failures < _FEW_FAILURES:
        notes.append(f"With {count_of(history.failures, 'failure')}, the answers lean on the priors.")
    return list(dict.fromkeys(notes))
