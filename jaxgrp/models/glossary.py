"""The parameters that models share. A field with one of these names is declared already."""

import math
from collections.abc import Mapping

from jaxgrp.models import coordinates, priors
from jaxgrp.models.declaration import POSITIVE, Declaration, Domain

_ANY = (-math.inf, math.inf)

GLOSSARY: Mapping[str, Declaration] = {
    "scale": Declaration(
        domain=POSITIVE, bounds=(0.0, math.inf), coordinate=coordinates.Time(), prior=priors.FlatInLog()
    ),
    "shape": Declaration(
        domain=POSITIVE,
        bounds=(0.05, 50.0),
        coordinate=coordinates.Log(),
        prior=priors.Lognormal(1.0, 0.8),
        runs_away=1,
    ),
    "sigma": Declaration(
        domain=POSITIVE,
        bounds=(0.02, 20.0),
        coordinate=coordinates.Log(),
        prior=priors.Lognormal(1.0, 0.8),
        runs_away=-1,
    ),
    "tsallis_q": Declaration(
        domain=Domain(high=2.0, closed=False, words="must be below 2, where the density stops being integrable"),
        bounds=(-10.0, 1.9),
        coordinate=coordinates.Below(2.0),
        prior=priors.Cauchy(1.0, 0.5),
        regular_above=0.0,
    ),
    "growth": Declaration(bounds=_ANY, coordinate=coordinates.CompoundingRate(), prior=priors.Cauchy(0.0, 0.25)),
    "repair": Declaration(
        domain=Domain(low=0.0, words="cannot be negative: it would give a negative age, which has no hazard"),
        bounds=(0.0, 1.0),
        coordinate=coordinates.Share(of_age=True),
        prior=priors.ShareWithEnds(),
        if_flat="the hazard is constant, or nothing was observed after such an intervention",
        on_bound={
            ("lower", 0): ": no intervention can remove more age than that.",
            ("upper", 1): ". The best fit may have a repair above 1, which makes matters worse. "
            "Allow that with --bound repair=0:1.5.",
        },
    ),
    "mix": Declaration(
        domain=Domain(0.0, 1.0, words="must lie between 0 (Kijima II) and 1 (Kijima I)"),
        bounds=(0.0, 1.0),
        coordinate=coordinates.Share(),
        prior=priors.ShareWithEnds(),
        if_flat="Kijima I and II give the same ages here",
        on_bound={("lower", 0): ": this type acts as Kijima II.", ("upper", 1): ": this type acts as Kijima I."},
    ),
    "speedup": Declaration(
        domain=POSITIVE, bounds=(0.01, 100.0), coordinate=coordinates.CompoundingFactor(), prior=priors.LogCauchy(0.05)
    ),
    "coefficient": Declaration(
        bounds=_ANY,
        coordinate=coordinates.Effect(),
        prior=priors.NormalEffect(1.0),
        if_flat="the covariate does not vary, or one of its groups has no failures",
    ),
    "heterogeneity": Declaration(
        domain=Domain(low=0.0, words="cannot be negative: it is a variance"),
        bounds=(0.0, 20.0),
        coordinate=coordinates.Variance(),
        prior=priors.Lognormal(0.25, 1.0),
        on_bound={("lower", 0): ": the systems differ no more than chance would make them."},
    ),
}
WHEN_ABSENT = {"speedup": 1.0, "coefficient": 0.0, "heterogeneity": 0.0}
"""The values that a model implies for the additions that it lacks."""

BASELINE, RULE, MODEL = "baseline", "rule", "model"
_USUAL_OWNERS = {"repair": RULE, "mix": RULE, "speedup": MODEL, "coefficient": MODEL, "heterogeneity": MODEL}


def key_of(owner: str, field: str) -> str:
    """What a field is called within a model, whatever the other part is. No two parts can share a key."""
    return field if _USUAL_OWNERS.get(field, BASELINE) == owner else f"{owner}.{field}"
