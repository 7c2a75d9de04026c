"""A posterior's draws in the form that kernels take, with as many models as can be in one stack."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxgrp.inference.posterior.weighed import WeighedModel, shares_of
from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.baselines.weibull import Weibull
from jaxgrp.models.extras.bursts import Repeats, Teething
from jaxgrp.models.extras.calendar import Change, Season
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.model import Model
from jaxgrp.models.nesting import NEGLIGIBLE_TERM, shared_stack
from jaxgrp.numerics.streams import Purpose, host_generator

_NEGLIGIBLE_WEIGHT = 1e-4
_COMPANIONS: dict[type[Extra], type[Extra]] = {Repeats: Teething, Teething: Repeats, Season: Change, Change: Season}
"""Each costs nothing beside the other, so both are given, and fewer kernels are compiled."""


@dataclasses.dataclass(frozen=True)
class Form:
    """What every model of a stack is given, at values that do nothing if it is not its own."""

    types: int
    heterogeneous: bool
    early: bool
    extras: frozenset[type[Extra]]

    @classmethod
    def of(cls, models: Sequence[WeighedModel]) -> "Form":
        drawn = [model.family for model in models if model.weight >= _NEGLIGIBLE_WEIGHT]
        extras = {extra for family in drawn for extra in family.extras}
        return cls(
            types=max(model.family.types for model in models),
            heterogeneous=any(model.family.heterogeneous for model in models),
            early=any(family.baseline is Bathtub for family in drawn),
            extras=frozenset(extras | {_COMPANIONS.get(extra, extra) for extra in extras}),
        )

    def stack(self, family: ModelFamily, vectors: np.ndarray) -> Model:
        models = shared_stack(family, vectors, self.types, self.heterogeneous)
        baseline: Any = models.baseline
        if self.early and type(baseline) is Weibull:
            baseline = Bathtub(
                baseline.scale, baseline.shape, NEGLIGIBLE_TERM * baseline.scale, np.minimum(baseline.shape, 1)
            )
        idle = (
            extra(**{field: np.full(len(vectors), extra.absent.get(field, 1.0)) for field in extra.declared})
            for extra in self.extras - set(family.extras)
        )
        return dataclasses.replace(models, baseline=baseline, extras=(*models.extras, *idle))


def draw_order(seed: int, count: int) -> np.ndarray:
    return host_generator(seed, Purpose.POSTERIOR_ORDER).permutation(count)


def stacks_of(models: Sequence[WeighedModel], form: Form, count: int, seed: int) -> list[Model]:
    """`count` draws. Any run of a stack's is a fair sample of it."""
    alike: dict[Any, list[Model]] = {}
    for model, share in shares_of([model for model in models if model.weight >= _NEGLIGIBLE_WEIGHT], count):
        if share:
            stack = form.stack(model.family, np.resize(model.vectors, (share, len(model.names))))
            leaves, structure = jax.tree.flatten(stack)
            alike.setdefault((structure, *(leaf.shape[1:] for leaf in leaves)), []).append(stack)

    def shuffled(stacks: list[Model]) -> Model:
        order = draw_order(seed, sum(len(stack.coefficients) for stack in stacks))
        return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *stacks)

    return [shuffled(stacks) for stacks in alike.values()]
