"""A posterior's models, weighed again by the first part of its log alone."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import Resolved, default_models, resolve
from jaxgrp.inference.posterior.conclusions import weighed
from jaxgrp.inference.posterior.infer import structure_of
from jaxgrp.inference.posterior.plant.chances import chances_for, of_an_extra, plant_prior
from jaxgrp.inference.posterior.plant.models import by_switches, switches_of
from jaxgrp.inference.posterior.plant.sampling import ROUGH, sample_plant
from jaxgrp.inference.posterior.plant.weighing import particles_for
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.sampling import sample_roughly
from jaxgrp.inference.posterior.weighed import WeighedModel, reweighed
from jaxgrp.models.extras.calendar import Months
from jaxgrp.models.family import split_name

_SLIGHT_WEIGHT = 0.01
_ENOUGH_DRAWS = 64
_WITH_ATOMS = ("repair", "mix", "early_shape")
"""Every draw of one of these may have the same value by chance."""


def _fixed(models: Sequence[WeighedModel]) -> dict[str, float]:
    """The parameters that the user gave, which are those on which all the draws agree."""
    draws = defaultdict(list)
    for model in models:
        for name, column in zip(model.names, model.vectors.T, strict=True):
            draws[name].append(column)
    pooled = {name: np.concatenate(parts) for name, parts in draws.items() if split_name(name)[0] not in _WITH_ATOMS}
    return {name: float(one[0]) for name, one in pooled.items() if len(one) >= _ENOUGH_DRAWS and not np.ptp(one)}


def _with_switches(posterior: Posterior) -> list[WeighedModel]:
    """The models that the sampler of the extras stands for. None unless it is a default posterior that kept some."""
    whole = posterior.grouped_history
    defaults = default_models(structure_of(whole))
    models = [one for one in posterior.models if one.label in defaults or switches_of(one.family)]
    kept = set().union(*(switches_of(one.family) or () for one in models))
    # Only that sampler can weigh the luck of systems and of months together.
    both_lucks = any(one.family.heterogeneous and Months in one.family.extras for one in models)
    is_default = both_lucks or set(defaults) <= set(posterior.weights)
    return models if is_default and kept & chances_for(whole, {}).keys() else []


def _by_switches(posterior: Posterior, models: list[WeighedModel], earlier: History) -> list[WeighedModel]:
    whole, fixed = posterior.grouped_history, _fixed(models)
    labels = [label for label in default_models(structure_of(whole)) if label in posterior.weights]
    of_plain = {name: value for name, value in fixed.items() if not of_an_extra(name)}
    plain = resolve(labels, structure_of(whole), of_plain, any(one.family.types > 1 for one in models), [])
    kept = set().union(*(switches_of(one.family) or () for one in models))
    prior = plant_prior(whole, plain, chances_for(whole, fixed), fixed).limited_to(kept)
    particles = sample_plant(prior, earlier, posterior.seed, particles_for(whole), ROUGH)
    log_masses = np.full(len(particles.kind), particles.log_evidence - np.log(len(particles.kind)))
    share = sum(one.prior_weight for one in models)
    found = by_switches(prior, particles, earlier, log_masses, 1.0)
    return [one._replace(prior_weight=share * one.prior_weight) for one in found]


def earlier_models(posterior: Posterior, earlier: History) -> list[WeighedModel]:
    """With their usual priors, and whatever was fixed. Those that the whole log rules out are not tried."""
    switched = _with_switches(posterior)
    models = _by_switches(posterior, switched, earlier) if switched else []
    least, done = min(_SLIGHT_WEIGHT, posterior.models[0].weight), {one.label for one in switched}
    if rest := [one for one in posterior.models if one.weight >= least and one.label not in done]:
        candidates = [Resolved.like(one.label, one.family, one.names, one.vectors) for one in rest]
        runs = sample_roughly(candidates, earlier, posterior.seed, max(one.family.types for one in posterior.models))
        models += [weighed(run, one.prior_weight, earlier) for run, one in zip(runs, rest, strict=True)]
    return reweighed(models)
