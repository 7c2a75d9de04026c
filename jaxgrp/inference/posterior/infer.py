"""Weigh models and their parameters by one history."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxgrp.errors import CannotFitError, InputError
from jaxgrp.estimation.fit import require_history
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import (
    Belief,
    Candidate,
    candidates,
    default_models,
    model_names,
    prior_weights,
)
from jaxgrp.inference.posterior.evaluation import Effects, effects
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.mixture import normalised
from jaxgrp.inference.posterior.one_model import Sampled, sample_model
from jaxgrp.inference.posterior.result import DRAWS, Posterior, WeighedModel
from jaxgrp.inference.posterior.verdicts import Chances, verdicts
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import shared_stack
from jaxgrp.models.part import DEFAULT_BOUNDS
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import seed_key
from jaxgrp.text import count_of

_FEWEST_DRAWS, _ENOUGH_EFFECTIVE, _FEW_FAILURES = 256, 200, 10
_LONG_LOG, _HOPELESS = 2048, 12.0
"""A longer log gets a full sample only of the models whose log evidence is within this much of the highest."""


@in_float64
def infer(
    history: History,
    models: str | Sequence[str] | None = None,
    *,
    priors: Mapping[str, Belief] | None = None,
    repair_by_type: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Posterior:
    """The posterior over models and their parameters.

    The default models are a constant hazard, and a Weibull under as-new, as-old and both Kijima kinds of repair.
    For a fleet, each also comes with `+heterogeneity`.
    `models` replaces them; the name `default` among them keeps them. Planned events get a `repair` of their own.
    `priors` gives a parameter a range such as `{"shape": (2, 3)}`, a value, or a frozen SciPy distribution.
    """
    require_history(history)
    seed_key(seed)
    if not isinstance(priors or {}, Mapping):
        raise InputError('priors maps parameters to beliefs, as in {"shape": (2, 3)}.')
    names, notes = model_names(history, models), list(history.notes)
    grouping, sampled = sample_models(history, names, priors or {}, repair_by_type, seed, notes, progress)
    narrowed = bool(priors) or not set(default_models(history)) <= set(names)
    if narrowed:
        notes.append("The answers take the chosen models and priors as given.")
    return _posterior(history, grouping, sampled, narrowed, seed, notes)


def sample_models(
    history: History,
    names: Sequence[str],
    priors: Mapping[str, Belief],
    repair_by_type: bool,
    seed: int,
    notes: list[str],
    progress: Progress | None = None,
) -> tuple[Grouping, list[Sampled]]:
    if not history.failures:
        raise CannotFitError("There are no failures, so no model can be weighed. Check the `event` column.")
    grouping = Grouping.of(history, repair_by_type or any(ModelFamily.parse(name).rule.per_type for name in names))
    if len(set(grouping.planned.values())) < len(grouping.planned):
        notes.append(f"The {len(grouping.planned)} types of planned event share one effect; see --repair-by-type.")
    grouped = grouping.apply(history)
    chosen = candidates(grouped, names, priors, repair_by_type or bool(history.planned), notes)
    types, sampled = max(candidate.family.types for candidate in chosen), []
    rough = len(history.rows.gap) > _LONG_LOG

    def attempt(candidate: Candidate) -> Sampled | CannotFitError:
        try:
            return sample_model(candidate, grouped, types, seed, rough)
        except CannotFitError as error:
            return error

    for done, result in enumerate(in_parallel(attempt, chosen), 1):
        if isinstance(result, Sampled):
            sampled.append(result)
        elif done == len(chosen) and not sampled:
            raise result
        else:
            notes.append(str(result))
        if progress:
            progress(done, len(chosen) + rough)
    if rough:
        highest = max(one.weighted.log_evidence for one in sampled)

        def completed(one: Sampled) -> Sampled:
            hopeless = one.weighted.log_evidence < highest - _HOPELESS
            return one if hopeless else sample_model(one.candidate, grouped, types, seed, earlier=one)

        sampled = list(in_parallel(completed, sampled))
        if progress:
            progress(len(chosen) + 1, len(chosen) + 1)
    return grouping, sampled


@in_float64
def posterior_of(fit: Fit, seed: int) -> Posterior:
    """That of the fit's own model, within the fit's bounds."""
    candidate = Candidate.of(fit.estimator, fit.history, {})
    sampled = sample_model(candidate, fit.history, candidate.family.types, seed)
    return _posterior(fit.history, Grouping.none(fit.history), [sampled], True, seed, [])


def _posterior(
    history: History, grouping: Grouping, sampled: list[Sampled], narrowed: bool, seed: int, notes: list[str]
) -> Posterior:
    grouped, families = sampled[0].history, [one.candidate.family for one in sampled]
    before = prior_weights(families)
    weights = normalised(np.log(before) + [one.weighted.log_evidence for one in sampled])
    models = [_weighed(*case, seed) for case in zip(sampled, weights.tolist(), before.tolist(), strict=True)]
    types = max(family.types for family in families)

    def effects_of(family: ModelFamily, vectors: np.ndarray) -> Effects:
        return effects(shared_stack(family, vectors, types), grouped.at_capacity, types)

    found = [effects_of(model.family, model.vectors) for model in models]
    differ, assumed = [float(np.mean(model.column("heterogeneity", DRAWS) > 0)) for model in models], None
    if narrowed:
        assumed = Chances.over([effects_of(one.candidate.family, _prior_draws(one)) for one in sampled], differ, before)
    answers = verdicts(grouped, Chances.over(found, differ, weights), assumed)
    oldest = float(np.median(np.concatenate([one.oldest for one in found])))
    models.sort(key=lambda model: (-model.weight, -model.log_evidence))  # A long log leaves many weights at 0.
    return Posterior(history, grouping, tuple(models), answers, oldest, (*notes, *_cautions(history, models)))


def _weighed(sampled: Sampled, weight: float, prior_weight: float, seed: int) -> WeighedModel:
    candidate, count = sampled.candidate, max(_FEWEST_DRAWS, math.ceil(weight * DRAWS))
    return WeighedModel(
        family=candidate.family,
        names=candidate.names,
        vectors=sampled.draws(count, seed),
        weight=weight,
        prior_weight=prior_weight,
        log_evidence=sampled.weighted.log_evidence,
        effective_size=sampled.weighted.effective_size if candidate.sampled else DRAWS,
        priors={name: prior.words for name, prior in zip(candidate.names, candidate.priors, strict=True)},
    )


def _prior_draws(sampled: Sampled) -> np.ndarray:
    candidate = sampled.candidate
    vectors = candidate.vectors(np.random.default_rng(0).standard_normal((_FEWEST_DRAWS, len(candidate.sampled))))
    if candidate.closed_form:
        vectors[:, 0] = sampled.history.ends.max()
    return vectors


def _cautions(history: History, models: list[WeighedModel]) -> list[str]:
    notes = [
        f"The effective sample size of {model.family.name} is only {model.effective_size:.0f}, which is too small: "
        "its weight and intervals are rough. Try another --seed, fewer parameters or narrower priors."
        for model in models
        if model.effective_size < _ENOUGH_EFFECTIVE
    ]
    if models[0].parameters.get("shape", 1) > 0.6 * DEFAULT_BOUNDS["shape"][1]:
        notes.append(
            "The failures are so regular that the shape presses on its bound. Check that they are not planned work, "
            "or widen it with --prior shape=LO:HI."
        )
    if history.failures < _FEW_FAILURES:
        notes.append(f"With {count_of(history.failures, 'failure')}, the answers lean on the priors.")
    return notes
