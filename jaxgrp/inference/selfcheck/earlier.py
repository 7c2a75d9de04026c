"""A posterior's models, weighed again by the first part of its log alone."""

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import Resolved, default_models, resolve
from jaxgrp.inference.posterior.conclusions import weighed
from jaxgrp.inference.posterior.infer import structure_of
from jaxgrp.inference.posterior.plant.chances import chances_for, plant_prior
from jaxgrp.inference.posterior.plant.models import by_switches, switches_of
from jaxgrp.inference.posterior.plant.sampling import ROUGH, sample_plant
from jaxgrp.inference.posterior.plant.weighing import particles_for
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.sampling import sample_roughly
from jaxgrp.inference.posterior.weighed import WeighedModel, reweighed

_SLIGHT_WEIGHT = 0.01


def _by_switches(posterior: Posterior, earlier: History) -> list[WeighedModel] | None:
    """None unless it is a default posterior that kept some extra."""
    whole = posterior.grouped_history
    labels, switches = default_models(structure_of(whole)), [switches_of(one.family) for one in posterior.models]
    if not set(labels) <= set(posterior.weights) or None in switches:
        return None
    kept, chances = set().union(*filter(None, switches)), chances_for(whole, {})
    if not kept & chances.keys():
        return None
    plain = resolve("plain", structure_of(whole), None, any(one.family.types > 1 for one in posterior.models), [])
    prior = plant_prior(whole, plain, chances, {}).limited_to(kept)
    particles = sample_plant(prior, earlier, posterior.seed, particles_for(whole), ROUGH)
    return reweighed(by_switches(prior, particles, earlier, np.zeros(len(particles.kind)), 1.0))


def earlier_models(posterior: Posterior, earlier: History) -> list[WeighedModel]:
    """With their usual priors, and whatever was fixed. Those that the whole log rules out are not tried."""
    if (models := _by_switches(posterior, earlier)) is not None:
        return models
    likely = [one for one in posterior.models if one.weight >= min(_SLIGHT_WEIGHT, posterior.models[0].weight)]
    candidates = [Resolved.like(one.label, one.family, one.names, one.vectors) for one in likely]
    runs = sample_roughly(candidates, earlier, posterior.seed, max(one.family.types for one in posterior.models))
    return reweighed([weighed(run, one.prior_weight, earlier) for run, one in zip(runs, likely, strict=True)])
