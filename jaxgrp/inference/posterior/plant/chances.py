"""Which extras a log can show, and the prior that weighs them beside the plain models."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxgrp.estimation.estimator import Estimator, resolve_bounds
from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.inference.posterior.candidates import DEFAULT_MODELS, Belief, Resolved, ranges_of
from jaxgrp.inference.posterior.plant.prior import DIFFER, EARLY, TWO_RULES, PlantPrior
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models.extras.known import EXTRAS
from jaxgrp.models.family import ModelFamily, split_name

_CHANCE = 0.25
_EVEN = 0.5
"""For a change that the user asks about, and for a past that the log does not show."""
FEWEST_FAILURES = 20
_FEWEST_FOR_THE_PAST = 5
_FEWEST_MONTHS = {"season": 18, "change": 6, "months": 6}
_MOST_MONTHS = 2400


def of_an_extra(parameter: str) -> str | None:
    """The name of the extra that it belongs to."""
    owned = {extra.public_name(field): name for name, extra in EXTRAS.items() for field in extra.declared}
    return owned.get(parameter)


def _months_covered(history: History) -> float:
    """0 if it has no dates, or is too large to cut into months."""
    if history.origins is None:
        return 0
    calendar = history.calendar
    covered = months.moments(history, calendar.ends).max() - months.moments(history, calendar.starts).min()
    pieces = len(calendar.rows.gap) + 2 * history.systems + months.pace_of(history.unit) * history.observed
    return float(covered) if covered <= _MOST_MONTHS and pieces <= MOST_ROWS else 0


def has_unknown_past(history: History) -> bool:
    rows = history.rows
    return bool(np.any(rows.ageless | (rows.first & rows.observed & (rows.skip > 0))))


def chances_for(history: History, beliefs: Mapping[str, Belief]) -> dict[str, float]:
    """The prior chance of each extra that the log can show."""
    if history.spans.grouped:
        return {}
    believed, serviced = {split_name(name)[0] for name in beliefs}, bool(history.types_followed(PLANNED))
    covered, repaired = _months_covered(history), bool(history.types_followed(FAILURE))
    shown = {
        EARLY: "shape" not in believed,
        TWO_RULES: serviced and repaired,
        "repeats": repaired,
        "teething": serviced,
        **{name: covered >= fewest for name, fewest in _FEWEST_MONTHS.items()},
    }
    chances = {name: _CHANCE for name, can in shown.items() if can and history.failures >= FEWEST_FAILURES}
    if has_unknown_past(history) and history.failures >= _FEWEST_FOR_THE_PAST:
        chances["past"] = _EVEN
    return chances | {name: _EVEN for name in map(of_an_extra, believed) if name and shown.get(name)}


def plant_prior(
    history: History, plain: Sequence[Resolved], chances: Mapping[str, float], beliefs: Mapping[str, Belief]
) -> PlantPrior:
    """`plain` holds the default models that the beliefs leave, with their prior weights."""
    dated = any(EXTRAS[name].dated for name in chances if name in EXTRAS)
    name = "weibull/kijima1+heterogeneity" + "".join(
        f"+{name}" for name, one in EXTRAS.items() if dated or not one.dated
    )
    by_type = any(one.family.repair_by_type for one in plain) or bool(history.planned)
    family = ModelFamily.parse(name, len(history.types), len(history.covariates), by_type)
    names = family.names(history.types, history.covariates)
    beliefs = {name: belief for name, belief in beliefs.items() if family.has(name)}
    bounds = resolve_bounds(family, names, ranges_of(family, beliefs), {})
    estimator = Estimator(SearchSettings(family, "ml", "auto"), names, *bounds, seed=0)
    widest = Resolved.of(name, estimator, beliefs, taken=(0, 1))  # Renewal and minimal repair stand for those.

    kinds = np.array(
        [sum(one.weight for one in plain if one.label.partition("+")[0] == kind) for kind in DEFAULT_MODELS]
    )
    differ = sum(one.weight for one in plain if one.family.heterogeneous) / kinds.sum()
    planned = [label in history.types_of(PLANNED) for label in history.types]
    return PlantPrior.of(widest, kinds, {**chances, DIFFER: differ}, planned)
