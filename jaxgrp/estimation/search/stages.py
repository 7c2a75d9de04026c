"""Which searches make up a fit, and in what order. This only plans; `run.py` carries the plan out.

A model's search starts from the optima of the models nested in it, which is what keeps it from scoring below one.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.estimation.search.surface import SCALE, TSALLIS_Q
from jaxgrp.models.baselines.weibull import QWeibull
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import (
    NO_COVARIATE_EFFECTS,
    Nesting,
    Translation,
    changed,
    special_cases,
    widest,
    without_additions,
)

_FEW_PARAMETERS = 4
"""With more, a grid whose points are all the same costs more time than a kernel of its own."""


class Seed(NamedTuple):
    """Starting points from an earlier stage."""

    stage: int
    optima: int
    """How many of its best."""
    translation: Translation


class Stage(NamedTuple):
    """One search."""

    settings: SearchSettings
    bounds: Translation
    """From the bounds of the model that is being fitted."""
    seeds: tuple[Seed, ...]


class Stages(NamedTuple):
    family: ModelFamily
    """The model that is being fitted."""
    searches: tuple[Stage, ...]
    """In order. The last gives the answer."""
    answer: Translation

    def member_bytes(self, rows: int) -> int:
        return max(stage.settings.member_bytes(rows) for stage in self.searches)


def plan_stages(settings: SearchSettings, lower: np.ndarray, upper: np.ndarray, nested: bool = True) -> Stages:
    """For a batch of bounds. With `nested` false, no simpler model is searched first."""
    family, bounds = settings.family, np.stack([np.atleast_2d(lower), np.atleast_2d(upper)])
    searches: list[Stage] = []

    def add(settings: SearchSettings, inward: Translation, nested: bool) -> tuple[int, Translation]:
        """Add a model's search after those that seed it. Gives its number, and the way back to the model's terms."""
        searched, there, back = _searched_as(settings, inward(bounds))
        inward = inward.then(there)
        settings = dataclasses.replace(settings, family=searched, open_bounds=are_open(searched, *inward(bounds)))
        seeds = []
        if settings.optimizer == "auto" and settings.method != "ml":
            stage, translation = add(dataclasses.replace(settings, method="ml"), inward, True)
            seeds.append(Seed(stage, 2, translation))
        elif settings.optimizer == "auto" and nested and not settings.simple:
            for inner, pins in _nested_models(settings, *inward(bounds)):
                down, up = Translation.between(searched, inner, pins), Translation.between(inner, searched, pins)
                stage, translation = add(dataclasses.replace(settings, family=inner), inward.then(down), True)
                seeds.append(Seed(stage, 1, translation.then(up)))
        if (new := Stage(settings, inward, tuple(seeds))) not in searches:
            searches.append(new)
        return searches.index(new), back

    answer = add(settings, Translation.between(family, family, {}), nested)[1]
    return Stages(family, tuple(searches), answer)


def _sharing_with(settings: SearchSettings) -> Nesting:
    """The widest family, except where holding its `repair` would waste a dear grid and spare little compiling."""
    family, (wider, pins) = settings.family, widest(settings.family)
    dear_grid = dataclasses.replace(settings, family=wider).structure in ("proportional", "single peak")
    single_plain_fit = settings.alone and not family.quickens and len(wider.slots) - wider.covariates <= _FEW_PARAMETERS
    if dear_grid and family.rule.restricts and not single_plain_fit:
        of_baseline = {key: value for key, value in pins.items() if key not in wider.effects}
        return Nesting(changed(wider, rule=family.rule), of_baseline)
    return Nesting(wider, pins)


def _searched_as(settings: SearchSettings, bounds: np.ndarray) -> tuple[ModelFamily, Translation, Translation]:
    """The family whose search serves this one under these bounds, with the translations there and back."""
    family, (wider, pins) = settings.family, _sharing_with(settings)
    there, back = Translation.between(family, wider, pins), Translation.between(wider, family, {})
    for inner, pins in special_cases(wider, of_rule=False):
        # Held at the values that make it another baseline, it is best searched as that one.
        held = all(np.all(there(bounds)[..., wider.positions(field)] == value) for field, value in pins.items())
        narrower, more = widest(inner)
        if held and narrower != wider:
            down, up = Translation.between(wider, narrower, more), Translation.between(narrower, wider, pins)
            return narrower, there.then(down), up.then(back)
    return wider, there, back


def are_open(family: ModelFamily, lower: np.ndarray, upper: np.ndarray) -> bool:
    if family.baseline is not QWeibull:
        return True
    around_one = np.all((lower[:, TSALLIS_Q] < 1) & (upper[:, TSALLIS_Q] > 1))
    return bool(around_one and np.all(lower[:, SCALE] == 0) and np.all(upper[:, SCALE] == np.inf))


def _nested_models(settings: SearchSettings, lower: np.ndarray, upper: np.ndarray) -> Iterator[Nesting]:
    """The largest models inside this one that the bounds allow and its own search does not cover."""
    family = settings.family
    cases = special_cases(family, of_rule=False)
    if family.repair_by_type:
        cases.append(Nesting(changed(family, repair_by_type=False), {}))
    elif settings.structure is None or len(family.effects) > 1:
        for inner, pins in special_cases(family, of_rule=True):
            # Holding a value needs no other kernel, unless the smaller model has a better search of its own.
            holds_repair = bool(set(family.positions(*pins)) & set(family.repairs))
            cases.append(Nesting(family if holds_repair else inner, pins))
    if family.covariates:
        without = changed(family, covariates=0) if family.baseline is QWeibull else family
        cases.append(Nesting(without, NO_COVARIATE_EFFECTS))
    cases += without_additions(family)

    def allowed(field: str, value: float) -> bool:
        low, high = lower[:, family.positions(field)], upper[:, family.positions(field)]
        return bool(np.any(np.all((low <= value) & (value <= high) & (low < high), axis=1)))

    return (case for case in cases if all(allowed(*pin) for pin in case.pins.items()))
