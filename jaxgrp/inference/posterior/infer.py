"""Weigh models and their parameters by one history."""

import math
import weakref
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.errors import CannotFitError
from jaxgrp.estimation.fit import require_history
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import (
    Belief,
    Candidate,
    Models,
    Resolved,
    Structure,
    as_beliefs,
    as_list,
    default_models,
    resolve,
    tells_types_apart,
)
from jaxgrp.inference.posterior.evaluation import Effects, effects
from jaxgrp.inference.posterior.extras import extra_verdicts
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.past import describe_past
from jaxgrp.inference.posterior.plant.chances import chances_for, of_an_extra, plant_prior
from jaxgrp.inference.posterior.plant.weighing import Joined, Sampled, sample_extras
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.sampling import DRAWS, ModelRun, sample_candidates
from jaxgrp.inference.posterior.verdicts import QUESTIONS, Chances, can_show_differences, verdicts
from jaxgrp.inference.posterior.weighed import WeighedModel, reweighed
from jaxgrp.inference.posterior.weighing import ENOUGH_SIZE, rounded
from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.caveats import caveats
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import shared_stack
from jaxgrp.models.rules import Mixed
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import seed_key
from jaxgrp.text import count_of

_FEWEST_DRAWS = 256
_FEW_FAILURES = 10
_SLIGHT_WEIGHT = 0.01
_ENOUGH_FOR_EXTRAS = 25
_ROUGH_EXTRAS = (
    "The effective sample size of the models with extras is only {:.0f}, so their weights and intervals are rough. "
    "Try another --seed, or in Python more `particles`."
)
_ROUGH_EVIDENCE = 0.4
"""A standard error of the log evidence that could change a model's weight by half."""
_of_fits: weakref.WeakKeyDictionary[Fit, dict[int, Posterior]] = weakref.WeakKeyDictionary()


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
    For a fleet, each also comes with `+heterogeneity`. Planned events get a `repair` of their own. Beside these plain
    models, it weighs each extra that the log can show: early failures, two rules, repeats, teething, a season, a change,
    months that differ and an uncertain past.

    Args:
        history: The events of one system or of a fleet.
        models: A name or a `Candidate`, or a list of them, in place of the default ones. The name `default` among
            them keeps those. `plain` stands for them with no extras, and `plain+season` for each with that one.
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
    given, beliefs = as_list(models), as_beliefs(priors)
    chances = chances_for(grouped, beliefs) if _weighs_extras(given, beliefs) else {}
    asked = {name for name in map(of_an_extra, beliefs) if name in chances}
    of_plain = {name: belief for name, belief in beliefs.items() if of_an_extra(name) not in asked}
    candidates = resolve(models, structure, of_plain, repair_by_type, notes)

    usual = {one.model for one in given if not isinstance(one, str) and not (one.fix or one.priors)}
    narrowed = bool(of_plain) or not ("default" in given or "plain" in given or set(default_models(structure)) <= usual)
    if narrowed:
        notes.append("The answers take the chosen models and priors as given.")
    plain = [one for one in candidates if one.label in default_models(structure)]

    def of_extras() -> Any:
        if not (chances and plain):
            return None, None
        return sample_extras(plant_prior(grouped, plain, chances, beliefs), grouped, asked, seed, rounded(particles))

    work = (of_extras, lambda: sample_candidates(candidates, grouped, seed, notes, particles, progress))
    (whole, sample), runs = in_parallel(lambda step: step(), work)
    return _posterior(history, grouping, grouped, runs, narrowed, seed, notes, _Extras(whole, sample, asked))


def _weighs_extras(given: list[str | Candidate], beliefs: Mapping[str, Belief]) -> bool:
    """Not if the user names models of that kind. Nor under a prior on the scale, which must be flat."""
    names = [one.replace("default", "weibull/minimal") if isinstance(one, str) else one.model for one in given]
    families = [ModelFamily.parse(name.replace("plain", "weibull/minimal")) for name in names]
    own = any(family.extras or family.baseline is Bathtub or family.rule is Mixed for family in families)
    return "default" in given and not own and "scale" not in beliefs


class _Extras(NamedTuple):
    in_whole: Sampled | None = None
    in_sample: Sampled | None = None
    """Of a large fleet's systems."""
    asked: Collection[str | None] = ()
    """Those whose parameters the user has beliefs about."""


def structure_of(history: History) -> Structure:
    fleet = can_show_differences(history)
    return Structure(history.types, history.covariates, history.spans.grouped, bool(history.planned), fleet)


@in_float64
def posterior_of(fit: Fit, seed: int) -> Posterior:
    """The posterior of the model that was fitted, within the fit's bounds."""
    if seed not in (known := _of_fits.setdefault(fit, {})):
        runs = sample_candidates([Resolved.of(fit.name, fit.estimator, {})], fit.history, seed, [])
        known[seed] = _posterior(fit.history, Grouping.none(fit.history), fit.history, runs, True, seed, [], _Extras())
    return known[seed]


def _posterior(
    history: History,
    grouping: Grouping,
    grouped: History,
    runs: list[ModelRun],
    narrowed: bool,
    seed: int,
    notes: list[str],
    extras: _Extras,
) -> Posterior:
    total = sum(run.candidate.weight for run in runs)
    models = reweighed([weighed(run, run.candidate.weight / total, grouped) for run in runs])
    models = everything = [
        one._replace(vectors=one.vectors[: max(_FEWEST_DRAWS, math.ceil(one.weight * DRAWS))]) for one in models
    ]
    notes += _sampling_cautions(runs, np.array([model.weight for model in models]))
    if joined := extras.in_whole and Joined(models, extras.in_whole):
        everything = joined.whole()
    types = max(model.family.types for model in everything)

    def effects_of(family: ModelFamily, vectors: np.ndarray) -> Effects:
        return effects(shared_stack(family, vectors, types), grouped.at_capacity, types)

    found, assumed = [effects_of(model.family, model.vectors) for model in everything], None
    differ = [float(np.mean(model.vectors[:, model.family.variances].sum(axis=1) > 0)) for model in everything]
    if narrowed:
        under_priors = [effects_of(run.candidate.family, run.prior_draws(_FEWEST_DRAWS)) for run in runs]
        assumed = Chances.over(under_priors, differ[: len(runs)], np.array([model.prior_weight for model in models]))
    answers = verdicts(grouped, Chances.over(found, differ, np.array([one.weight for one in everything])), assumed)
    rises = [one.rises for one in found]
    if sample := extras.in_sample:
        answers |= extra_verdicts(sample.history, [sample.as_one_model()], None, sample.prior.extras)
        notes.append(
            f"The extras were first weighed on {count_of(sample.history.systems, 'system')} taken at random, and only "
            "those that showed there were weighed on the whole log. A slight one can be missed."
        )
    answers |= extra_verdicts(grouped, everything, rises, joined.prior.extras if joined else (), extras.asked)
    if joined:
        models = joined.with_only(kept := joined.supported(rises, extras.asked))
        notes += [_ROUGH_EXTRAS.format(joined.size)] * (bool(kept) and joined.size < _ENOUGH_FOR_EXTRAS)
    tried = extras.in_sample or extras.in_whole
    notes += filter(None, [describe_past(grouped, models, tried is not None and "past" in tried.prior.extras)])
    oldest = float(np.median(np.concatenate([one.oldest for one in found[: len(runs)]])))
    models.sort(key=lambda model: (-model.weight, -model.log_evidence))  # A long log leaves many weights at 0.
    answers = {question: answers[question] for question in QUESTIONS if question in answers}
    return Posterior(history, grouping, tuple(models), answers, oldest, (*notes, *_cautions(grouped, models)), seed)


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
