"""The true value against which a study scores an estimator's parameter."""

import math
from collections.abc import Mapping

from jaxgrp.estimation.estimator import Estimator
from jaxgrp.inference.posterior.candidates import Resolved
from jaxgrp.models.baselines.baseline import BASELINES, Baseline
from jaxgrp.models.extras.known import EXTRAS, IMPLIED
from jaxgrp.models.family import ModelFamily, parameters_of, split_name
from jaxgrp.models.glossary import BASELINE, MODEL, WHEN_ABSENT
from jaxgrp.models.model import Model


def scored_against(truth: Model, family: ModelFamily, estimator: Estimator | Resolved, name: str) -> float:
    """`true_value`, or NaN for a baseline whose knots are placed by each history, and so are not the truth's."""
    if name not in estimator.names:
        return math.nan
    stated = parameters_of(truth)
    knots = zip(estimator.names, estimator.lower, estimator.upper, family.derived, strict=True)
    moved = any(derived and not low == high == stated.get(knot) for knot, low, high, derived in knots)
    of_baseline = family.fields[family.slots[estimator.names.index(name)].field].owner == BASELINE
    return math.nan if moved and of_baseline else true_value(truth, family, name)


def true_value(truth: Model, estimator: ModelFamily, name: str) -> float:
    """NaN if the truth has no such quantity: a lognormal has no shape, and a gamma's shape is not a Weibull's."""
    field, stated = split_name(name)[0], parameters_of(truth)
    owner = next((one.owner for one in estimator.fields.values() if one.name == field), None)
    if owner in EXTRAS:
        return stated.get(name, IMPLIED.get(name, math.nan))
    if owner == MODEL:
        absent = field not in estimator.effects or field not in truth.own_fields()  # Else it differs by type.
        return stated.get(name, stated.get(field, WHEN_ABSENT[field] if absent else math.nan))
    if owner == BASELINE:
        implied = _implied_by_baseline(type(truth.baseline), estimator.baseline)
        return math.nan if implied is None else stated.get(name, implied.get(field, math.nan))
    if estimator.rule.age_alone != truth.rule.age_alone and truth.rule.name != "minimal":
        return math.nan  # A share of the intensity is no share of the age.
    implied = dict(estimator.rule.special_cases).get(truth.rule.name, {})
    if truth.rule.restricts:
        implied = truth.rule.restricts[1]
    return stated.get(name, stated.get(field, implied.get(field, math.nan)))


def _implied_by_baseline(true: type[Baseline], fitted: type[Baseline]) -> Mapping[str, float] | None:
    """What the true baseline fixes within a family that holds both, as the Weibull fixes `tsallis_q` at 1."""
    for family in (fitted, *BASELINES.values()):
        members = _members(family)
        if true.name in members and fitted.name in members:
            return members[true.name]
    return None


def _members(family: type[Baseline]) -> dict[str, Mapping[str, float]]:
    """The family and every baseline nested in it, each with the values that reduce the family to it."""
    cases = list(family.special_cases)
    for name, other in BASELINES.items():
        if other.restricts and other.restricts[0] == family.name:
            cases.append((name, other.restricts[1]))
    members: dict[str, Mapping[str, float]] = {family.name: {}}
    for name, values in cases:
        members |= {inner: {**values, **more} for inner, more in _members(BASELINES[name]).items()}
    return members
