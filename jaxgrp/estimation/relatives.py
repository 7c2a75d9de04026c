"""Families that contain one another, and their parameter vectors in each other's terms."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.process.baseline import BASELINES
from jaxgrp.process.family import Family, Slot
from jaxgrp.process.rules import RULES


class Relative(NamedTuple):
    """Another family, and the values of the parameters that only the wider of the two has."""

    family: Family
    pins: Mapping[str, float]


def changed(family: Family, **changes: Any) -> Family:
    family = dataclasses.replace(family, **changes)
    return family if family.repair_by_type or family.rule.per_type else dataclasses.replace(family, types=1)


@functools.cache
def widest(family: Family) -> Relative:
    """The family whose compiled kernels this one shares."""
    pins: dict[str, float] = {}
    for part, registry in (("baseline", BASELINES), ("rule", RULES)):
        if wider := getattr(family, part).restricts:
            family, pins = changed(family, **{part: registry[wider[0]]}), pins | wider[1]
    return Relative(family, pins)


def translate(vectors: np.ndarray, source: Family, target: Relative) -> np.ndarray:
    def column(slot: Slot) -> np.ndarray:
        if slot in source.slots:
            return vectors[..., source.slots.index(slot)]
        if positions := source.positions(slot.field):
            return vectors[..., positions[0]]
        return np.full(vectors.shape[:-1], target.pins[slot.field])

    return np.stack([column(slot) for slot in target.family.slots], axis=-1)


def widen(family: Family, vectors: np.ndarray) -> tuple[Family, np.ndarray]:
    wider = widest(family)
    return wider.family, translate(vectors, family, wider)
