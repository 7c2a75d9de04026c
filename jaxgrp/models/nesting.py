"""Models that contain one another, and their parameters in each other's terms."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Shaped

from jaxgrp.models.baselines.baseline import BASELINES
from jaxgrp.models.baselines.weibull import Exponential
from jaxgrp.models.extras.known import IMPLIED
from jaxgrp.models.family import ModelFamily, split_name
from jaxgrp.models.glossary import WHEN_ABSENT
from jaxgrp.models.model import Model
from jaxgrp.models.part import Part
from jaxgrp.models.rules import RULES, KijimaI, KijimaII, Minimal, Mixed, Renewal
from jaxgrp.numerics.arrays import AnyArray, namespace

NEGLIGIBLE_TERM = 1e30
"""A constant hazard with this many times another term's scale stands for none."""


class Nesting(NamedTuple):
    """Another family, and the values at which the wider of the two becomes the narrower."""

    family: ModelFamily
    pins: Mapping[str, float]


class Translation(NamedTuple):
    """Makes one family's parameter vector from another's. Each entry is copied, or else pinned."""

    sources: tuple[int, ...]
    pins: tuple[float | None, ...]

    @classmethod
    def between(cls, source: ModelFamily, target: ModelFamily, pins: Mapping[str, float]) -> "Translation":
        def origin(slot: Any) -> int:
            return source.slots.index(slot) if slot in source.slots else next(iter(source.positions(slot.field)), 0)

        return cls(tuple(map(origin, target.slots)), tuple(pins.get(slot.field) for slot in target.slots))

    def then(self, later: "Translation") -> "Translation":
        pins = (self.pins[source] if pin is None else pin for source, pin in zip(*later, strict=True))
        return Translation(tuple(self.sources[source] for source in later.sources), tuple(pins))

    def __call__(self, vectors: Shaped[AnyArray, "*batch source"]) -> Shaped[AnyArray, "*batch target"]:
        """Flags translate too: a pinned one is false."""
        in_place = self.sources == tuple(range(vectors.shape[-1]))
        copied = vectors if in_place else vectors[..., np.array(self.sources)]
        if set(self.pins) == {None}:
            return copied
        pinned = np.array([pin is not None for pin in self.pins])
        values = np.array([pin or 0 for pin in self.pins]) if vectors.dtype != bool else np.zeros_like(pinned)
        return namespace(vectors).where(*(np.broadcast_to(part, copied.shape) for part in (pinned, values)), copied)


def changed(family: ModelFamily, **changes: Any) -> ModelFamily:
    family = dataclasses.replace(family, **changes)
    return family if family.repair_by_type or family.rule.per_type else dataclasses.replace(family, types=1)


@functools.cache
def widest(family: ModelFamily) -> Nesting:
    """The family whose compiled search this one shares."""
    pins: dict[str, float] = {}
    for part, registry in (("baseline", BASELINES), ("rule", RULES)):
        if wider := getattr(family, part).restricts:
            pins |= getattr(family, part).keyed(wider[1])
            family = changed(family, **{part: registry[wider[0]]})
    return Nesting(family, pins)


def special_cases(family: ModelFamily, of_rule: bool) -> list[Nesting]:
    """The families that its baseline, or its rule, contains."""
    if of_rule:
        cases = family.rule.special_cases
        return [Nesting(changed(family, rule=RULES[n], memory=None), family.rule.keyed(pins)) for n, pins in cases]
    cases = family.baseline.special_cases
    return [Nesting(changed(family, baseline=BASELINES[n]), family.baseline.keyed(pins)) for n, pins in cases]


def _absent(addition: str) -> dict[str, float]:
    return {addition: WHEN_ABSENT[addition]}


def without_additions(family: ModelFamily) -> list[Nesting]:
    """The families that it becomes with no speedup, with no heterogeneity, or without one of its extras."""
    cases = []
    if family.quickens:
        steady = changed(family, quickens=False, repair_by_type=family.repair_by_type and bool(family.repairs))
        cases.append(Nesting(steady, _absent("speedup")))
    if family.heterogeneous:
        cases.append(Nesting(changed(family, heterogeneous=False), _absent("heterogeneity")))
    for extra in family.extras:
        others = tuple(other for other in family.extras if other is not extra)
        cases.append(Nesting(changed(family, extras=others), extra.keyed(extra.absent)))
    return cases


NO_COVARIATE_EFFECTS = _absent("coefficient")
# Renewal is Kijima I only from new. After a service that leaves some age, it takes Kijima II to remove it.
_AS_MIXED: Mapping[type, Mapping[str, float]] = {
    Renewal: {"repair": 0.0, "mix": 0.0},
    Minimal: {"repair": 1.0, "mix": 1.0},
    KijimaI: {"mix": 1.0},
    KijimaII: {"mix": 0.0},
}


def shared_family(family: ModelFamily, types: int) -> Nesting:
    """The family of `in_shared_form`. If the rule has no parameter, it gets a `repair` for each of `types`."""
    pins: dict[str, float] = {}
    if wider := family.baseline.restricts:
        pins |= family.baseline.keyed(wider[1])
        family = changed(family, baseline=BASELINES[wider[0]])
    if family.rule in _AS_MIXED:
        pins |= _AS_MIXED[family.rule]
        if not family.can_differ_by_type:
            family = dataclasses.replace(family, types=types, repair_by_type=types > 1)
        family = changed(family, rule=Mixed)
    return Nesting(family, pins)


def in_shared_form(model: Model) -> Model:
    """The same process in the form whose kernels the most models share, for a bound model or a stack of them.

    The exponential becomes a Weibull, and renewal, minimal repair and both Kijima rules become the mixed rule.
    """
    batch = np.shape(model.coefficients)[:-1]

    def widened(part: Part, wider: Any, pins: Mapping[str, float]) -> Any:
        own = {name: getattr(part, name) for name in part.parameter_names()}
        return wider(**own, **{name: np.full(batch, value) for name, value in pins.items()})

    baseline, rule = model.baseline, model.rule
    if baseline.restricts:
        baseline = widened(baseline, BASELINES[baseline.restricts[0]], baseline.restricts[1])
    if pins := _AS_MIXED.get(type(rule)):
        rule = widened(rule, Mixed, pins)
    return dataclasses.replace(model, baseline=baseline, rule=rule)


def shared_stack(family: ModelFamily, vectors: np.ndarray, types: int, heterogeneous: bool = False) -> Model:
    """A stack in the shared form, with a value for each of `types`, so that any two stacks can be joined.

    With `heterogeneous`, a family that has no heterogeneity is given one of 0.
    """
    models = in_shared_form(family.stacked(vectors))
    if heterogeneous and not family.heterogeneous:
        models = dataclasses.replace(models, heterogeneity=np.zeros(len(vectors)))
    if types == 1 or type(models.rule) is not Mixed:
        return models
    rule = jax.tree.map(lambda leaf: np.broadcast_to(leaf.reshape(len(leaf), -1), (len(leaf), types)), models.rule)
    return dataclasses.replace(models, rule=rule)


def column_of(name: str, family: ModelFamily, names: Sequence[str], vectors: AnyArray) -> AnyArray:
    """A parameter's value in each row of vectors: the family's own, the one that it implies, or NaN."""
    stem = split_name(name)[0]
    for own in (name, stem):  # It may have one value for all types.
        if own in names:
            return vectors[:, names.index(own)]
    return namespace(vectors).full(len(vectors), implied_values(family).get(stem, np.nan))


def implied_repair(family: ModelFamily) -> float | None:
    return implied_values(family).get("repair")


def implied_values(family: ModelFamily) -> dict[str, float]:
    """Those that the model itself gives to parameters that it lacks, as minimal repair gives `repair` 1."""
    parts = (family.baseline,) if family.baseline is Exponential else (family.baseline, family.rule)
    implied = {name: value for part in parts if part.restricts for name, value in part.restricts[1].items()}
    return (
        implied
        | ({} if family.heterogeneous else _absent("heterogeneity"))
        | ({} if family.quickens else _absent("speedup"))
        | {name: value for name, value in IMPLIED.items() if not family.has(name)}
    )
