"""One model of a posterior, with its weight and its draws."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import column_of


class WeighedModel(NamedTuple):
    label: str
    family: ModelFamily
    names: tuple[str, ...]
    vectors: np.ndarray
    """Draws from its own posterior, of equal weight and in random order."""
    weight: float
    prior_weight: float
    log_evidence: float
    effective_size: float
    priors: dict[str, str]
    """In words."""

    @property
    def log_mass(self) -> float:
        return math.log(self.prior_weight) + self.log_evidence

    @property
    def medians(self) -> np.ndarray:
        return np.median(self.vectors, axis=0)

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(self.names, self.medians.tolist(), strict=True))

    def column(self, name: str, count: int) -> np.ndarray:
        """`count` draws of a parameter: its own, the value that the model implies, or NaN."""
        return np.resize(column_of(name, self.family, self.names, self.vectors), count)


def reweighed(models: Sequence[WeighedModel]) -> list[WeighedModel]:
    """With the weights that their prior weights and evidences give."""
    log_masses = np.array([model.log_mass for model in models])
    masses = np.exp(log_masses - log_masses.max())
    return [
        model._replace(weight=weight) for model, weight in zip(models, (masses / masses.sum()).tolist(), strict=True)
    ]


def shares_of(models: Sequence[WeighedModel], count: int) -> list[tuple[WeighedModel, int]]:
    """How many of `count` draws each model gets."""
    edges = np.cumsum([model.weight for model in models])
    chosen = np.searchsorted(edges, (np.arange(count) + 0.5) / count * edges[-1], side="right")
    return list(zip(models, np.bincount(chosen, minlength=len(models)).tolist(), strict=True))
