"""The particles of the model with switches, as models with names."""

from collections.abc import Mapping

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import DEFAULT_MODELS, Resolved
from jaxgrp.inference.posterior.plant.prior import (
    AT_RANDOM,
    DIFFER,
    EARLY,
    EARLY_SHARES,
    KIJIMA_1,
    LEAST_EARLY_SHAPE,
    SWITCHES,
    TWO_RULES,
    PlantPrior,
)
from jaxgrp.inference.posterior.plant.sampling import Particles
from jaxgrp.inference.posterior.weighed import WeighedModel
from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.baselines.weibull import Exponential, Weibull
from jaxgrp.models.extras.known import EXTRAS
from jaxgrp.models.family import ModelFamily, split_name
from jaxgrp.models.nesting import shared_family
from jaxgrp.models.rules import Mixed

_OF_A_BATHTUB = {
    "shape": "lognormal with median 2.718 and log SD 0.45, from 1 to 20",
    "early_scale": "such that its share of the failures of age is uniform from {:g} to {:g}".format(*EARLY_SHARES),
    "early_shape": f"uniform from {LEAST_EARLY_SHAPE:g} to 1, with {AT_RANDOM:.0%} at exactly 1",
}


def _family(prior: PlantPrior, kind: int, on: Mapping[str, bool]) -> ModelFamily:
    baseline, rule = DEFAULT_MODELS[kind].split("/")
    name = f"{'bathtub' if on[EARLY] else baseline}/{'mixed' if on[TWO_RULES] else rule}"
    name += "".join(f"+{switch}" for switch in (DIFFER, *EXTRAS) if on[switch])
    widest = prior.family
    return ModelFamily.parse(name, widest.types, widest.covariates, widest.repair_by_type and kind >= KIJIMA_1)


def switches_of(family: ModelFamily) -> set[str] | None:
    """Those that are on in it, apart from `DIFFER`. None if no switches give it."""
    if shared_family(family, 1).family.rule is not Mixed or family.quickens:
        return None
    if family.baseline not in (Exponential, Weibull, Bathtub):
        return None
    own = {EARLY: family.baseline is Bathtub, TWO_RULES: family.rule is Mixed}
    return {extra.name for extra in family.extras} | {switch for switch, on in own.items() if on}


def _vectors(family: ModelFamily, particles: Particles) -> np.ndarray:
    fields = ((particles.values[family.fields[slot.field].name], slot.member) for slot in family.slots)
    return np.column_stack([values if values.ndim == 1 else values[:, member or 0] for values, member in fields])


@np.errstate(divide="ignore")
def _prior_words(prior: PlantPrior, history: History) -> dict[str, str]:
    names = prior.family.names(history.types, history.covariates)
    widest = Resolved("", prior.family, names, np.asarray(prior.lower), np.asarray(prior.upper), prior.priors)
    return widest.prior_words(history.for_kernels(prior.family.dated).rows)


def as_one_model(prior: PlantPrior, particles: Particles, history: History, weight: float) -> WeighedModel:
    """With every extra that the log can show, each at values that do nothing where it is off."""
    on = {switch: bool(prior.chances[switch]) for switch in SWITCHES} | dict.fromkeys((DIFFER, EARLY, TWO_RULES), True)
    family = _family(prior, KIJIMA_1, on)
    names = family.names(history.types, history.covariates)
    return WeighedModel("the extras", family, names, _vectors(family, particles), weight, np.nan, np.nan, np.nan, {})


def by_switches(
    prior: PlantPrior, particles: Particles, history: History, log_masses: np.ndarray, size: float
) -> list[WeighedModel]:
    """A model for each way that the switches stand. Its `weight` is not yet set.

    `log_masses` has each particle's prior probability times its evidence, and `size` is their effective size.
    """
    words, models = _prior_words(prior, history), []
    kinds = np.where(particles.on[TWO_RULES], KIJIMA_1, particles.kind)
    patterns = np.column_stack([kinds, *(particles.on[switch] for switch in SWITCHES)])
    distinct, pattern_of = np.unique(patterns, axis=0, return_inverse=True)
    for number, (kind, *flags) in enumerate(distinct.tolist()):
        on, own = dict(zip(SWITCHES, map(bool, flags), strict=True)), pattern_of.ravel() == number
        family = _family(prior, kind, on)
        names = family.names(history.types, history.covariates)
        before = prior.chance_of(kind, on) * float(prior.kinds[kind:].sum() if on[TWO_RULES] else prior.kinds[kind])
        said = words | (_OF_A_BATHTUB if on[EARLY] else {})
        models.append(
            WeighedModel(
                label=family.name,
                family=family,
                names=names,
                vectors=_vectors(family, particles.where(own)),
                weight=np.nan,
                prior_weight=before,
                log_evidence=float(np.logaddexp.reduce(log_masses[own]) - np.log(before)),
                effective_size=size * float(own.mean()),
                priors={
                    name: "0 or 1, and not the same for services as for repairs"
                    if split_name(name)[0] == "mix"
                    else said[name]
                    for name in names
                },
            )
        )
    return models
