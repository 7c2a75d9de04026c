"""From the samples of the models to a posterior: its weights, verdicts and notes."""

import math

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.inference.posterior.evaluation import Effects, effects
from jaxgrp.inference.posterior.extras import extra_verdicts
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.past import describe_past
from jaxgrp.inference.posterior.plant.weighing import Extras, Joined
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.sampling import DRAWS, ModelRun
from jaxgrp.inference.posterior.verdicts import QUESTIONS, Chances, verdicts
from jaxgrp.inference.posterior.weighed import WeighedModel, reweighed
from jaxgrp.inference.posterior.weighing import ENOUGH_SIZE
from jaxgrp.models.caveats import caveats
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import shared_stack
from jaxgrp.text import count_of

_FEWEST_DRAWS = 256
_FEW_FAILURES = 10
_SLIGHT_WEIGHT = 0.01
_ENOUGH_FOR_EXTRAS = 25
_ROUGH_EXTRAS = (
    "The effective sample size of the models with extras is only {:.0f}, so their weights and intervals are rough. "
    "Try another --seed, or in Python more `particles`."
)
_ON_A_SAMPLE = (
    "The extras were first weighed on {} taken at random, and only those that showed there were weighed on the whole "
    "log. A slight one can be missed."
)
_ROUGH_EVIDENCE = 0.4
"""A standard error of the log evidence that could change a model's weight by half."""


def conclude(
    history: History,
    grouping: Grouping,
    grouped: History,
    runs: list[ModelRun],
    extras: Extras,
    narrowed: bool,
    seed: int,
    notes: list[str],
) -> Posterior:
    """`narrowed` says whether the user has chosen the models or their priors."""
    total = sum(run.candidate.weight for run in runs)
    models = reweighed([weighed(run, run.candidate.weight / total, grouped) for run in runs])
    models = [one._replace(vectors=one.vectors[: max(_FEWEST_DRAWS, math.ceil(one.weight * DRAWS))]) for one in models]
    notes += _sampling_cautions(runs, np.array([model.weight for model in models]))
    joined = Joined(models, extras.in_whole) if extras.in_whole else None
    everything = joined.whole() if joined else models

    types = max(model.family.types for model in everything)
    found = [_effects(model.family, model.vectors, grouped, types) for model in everything]
    differ = [float(np.mean(model.vectors[:, model.family.variances].sum(axis=1) > 0)) for model in everything]
    assumed = None
    if narrowed:
        under_priors = [_effects(run.candidate.family, run.prior_draws(_FEWEST_DRAWS), grouped, types) for run in runs]
        assumed = Chances.over(under_priors, differ[: len(runs)], np.array([model.prior_weight for model in models]))
    answers = verdicts(grouped, Chances.over(found, differ, np.array([one.weight for one in everything])), assumed)

    rises = [one.rises for one in found]
    if sample := extras.in_sample:
        answers |= extra_verdicts(sample.history, [sample.as_one_model()], None, sample.prior.extras)
        notes.append(_ON_A_SAMPLE.format(count_of(sample.history.systems, "system")))
    answers |= extra_verdicts(grouped, everything, rises, joined.prior.extras if joined else (), extras.asked)
    if joined:
        kept = joined.supported(rises, extras.asked)
        models = joined.with_only(kept)
        notes += [_ROUGH_EXTRAS.format(joined.size)] * (bool(kept) and joined.size < _ENOUGH_FOR_EXTRAS)
    notes += filter(None, [describe_past(grouped, models, "past" in extras.weighed)])

    oldest = float(np.median(np.concatenate([one.oldest for one in found[: len(runs)]])))
    models.sort(key=lambda model: (-model.weight, -model.log_evidence))  # A long log leaves many weights at 0.
    answers = {question: answers[question] for question in QUESTIONS if question in answers}
    return Posterior(history, grouping, tuple(models), answers, oldest, (*notes, *_cautions(grouped, models)), seed)


def _effects(family: ModelFamily, vectors: np.ndarray, history: History, types: int) -> Effects:
    return effects(shared_stack(family, vectors, types), history.at_capacity, types)


def weighed(run: ModelRun, prior_weight: float, history: History) -> WeighedModel:
    """Its `weight` is not yet set."""
    candidate, sampled = run.candidate, run.sampled
    return WeighedModel(
        label=candidate.label,
        family=candidate.family,
        names=candidate.names,
        vectors=np.array(sampled.vectors),
        weight=math.nan,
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
