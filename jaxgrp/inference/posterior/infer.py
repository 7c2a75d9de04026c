"""Weigh models and their parameters by one history."""

import weakref
from collections.abc import Callable, Mapping
from typing import Any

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
from jaxgrp.inference.posterior.conclusions import conclude
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.plant.chances import chances_for, of_an_extra, plant_prior
from jaxgrp.inference.posterior.plant.weighing import Extras, sample_extras
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.sampling import sample_candidates
from jaxgrp.inference.posterior.verdicts import can_show_differences
from jaxgrp.inference.posterior.weighing import rounded
from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.rules import Mixed
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import seed_key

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

    The plain models are a constant hazard, and a Weibull under as-new, as-old and both Kijima kinds of repair. For a
    fleet, each also comes with `+heterogeneity`. Planned events get a `repair` of their own. By default they are
    weighed with each extra that the log can show: early failures, two rules, repeats, teething, a season, a change,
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
    asked = {name for name in map(of_an_extra, beliefs) if name and name in chances}
    of_plain = {name: belief for name, belief in beliefs.items() if of_an_extra(name) not in asked}
    candidates = resolve(models, structure, of_plain, repair_by_type, notes)

    usual = {one.model for one in given if not isinstance(one, str) and not (one.fix or one.priors)}
    narrowed = bool(of_plain) or not ("default" in given or "plain" in given or set(default_models(structure)) <= usual)
    if narrowed:
        notes.append("The answers take the chosen models and priors as given.")
    plain = [one for one in candidates if one.label in default_models(structure)]

    def of_extras() -> Extras:
        if not (chances and plain):
            return Extras()
        return sample_extras(plant_prior(grouped, plain, chances, beliefs), grouped, asked, seed, rounded(particles))

    steps: list[Callable[[], Any]] = [
        of_extras,
        lambda: sample_candidates(candidates, grouped, seed, notes, particles, progress),
    ]
    extras, runs = in_parallel(lambda step: step(), steps)
    return conclude(history, grouping, grouped, runs, extras, narrowed, seed, notes)


def _weighs_extras(given: list[str | Candidate], beliefs: Mapping[str, Belief]) -> bool:
    """Not if the user names models of that kind. Nor under a prior on the scale, which must be flat."""
    families = [ModelFamily.parse(one.model) for one in given if isinstance(one, Candidate)]
    own = any(family.extras or family.baseline is Bathtub or family.rule is Mixed for family in families)
    own |= any("+" in one for one in given if isinstance(one, str))
    return "default" in given and not own and "scale" not in beliefs


def structure_of(history: History) -> Structure:
    fleet = can_show_differences(history)
    return Structure(history.types, history.covariates, history.spans.grouped, bool(history.planned), fleet)


@in_float64
def posterior_of(fit: Fit, seed: int) -> Posterior:
    """The posterior of the model that was fitted, within the fit's bounds."""
    if seed not in (known := _of_fits.setdefault(fit, {})):
        runs = sample_candidates([Resolved.of(fit.name, fit.estimator, {})], fit.history, seed, [])
        known[seed] = conclude(fit.history, Grouping.none(fit.history), fit.history, runs, Extras(), True, seed, [])
    return known[seed]
