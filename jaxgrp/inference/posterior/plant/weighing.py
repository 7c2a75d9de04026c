"""The extras beside the plain models: which of them a log supports, and with what weights."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.parts import of_systems
from jaxgrp.inference.posterior.candidates import DEFAULT_MODELS
from jaxgrp.inference.posterior.plant.models import as_one_model, by_switches
from jaxgrp.inference.posterior.plant.prior import TWO_RULES, PlantPrior
from jaxgrp.inference.posterior.plant.sampling import Particles, sample_plant
from jaxgrp.inference.posterior.weighed import WeighedModel, reweighed
from jaxgrp.inference.posterior.weighing import LONG_LOG
from jaxgrp.models.model import HETEROGENEITY
from jaxgrp.numerics.streams import Purpose, host_generator

_SAMPLE_FAILURES = 200
_LIKELY_IN_A_SAMPLE = {"past": 0.9}
"""An extra is followed up in the whole of a long log if it has this probability in a sample; by default a half."""
_ENOUGH_PLAIN = 0.1
"""With this share of plain particles, the plain models' own evidence is the more precise measure of the whole."""
_UNSUPPORTED = 1 / 3
_SLIGHT = 0.05
_LEAST_KEPT = 0.25


def particles_for(history: History) -> int:
    return 1024 if len(history.at_capacity.gap) <= LONG_LOG // 2 else 512


class Sampled(NamedTuple):
    prior: PlantPrior
    particles: Particles
    history: History

    @classmethod
    def of(cls, prior: PlantPrior, history: History, seed: int, particles: int | None) -> "Sampled":
        return cls(prior, sample_plant(prior, history, seed, particles or particles_for(history)), history)

    def as_one_model(self) -> WeighedModel:
        return as_one_model(self.prior, self.particles, self.history, 1.0)


def some_systems(history: History, seed: int, most_rows: int) -> np.ndarray | None:
    """Taken at random, in order. None if the log is short enough to take whole."""
    order = host_generator(seed, Purpose.POSTERIOR).permutation(history.systems)
    rows, failures = (np.cumsum(np.bincount(history.row_system, each)[order]) for each in (None, history.rows.failed))
    count = 1 + max(int(np.searchsorted(rows, most_rows)) - 1, int(np.searchsorted(failures, _SAMPLE_FAILURES)), 1)
    return np.sort(order[:count]) if count < history.systems and 2 * rows[count - 1] < rows[-1] else None


class Extras(NamedTuple):
    in_whole: Sampled | None = None
    in_sample: Sampled | None = None
    """Of a large fleet's systems. That is enough if it shows no extra."""
    asked: Collection[str] = ()
    """Those whose parameters the user has beliefs about."""

    @property
    def weighed(self) -> list[str]:
        first = self.in_sample or self.in_whole
        return first.prior.extras if first else []


def sample_extras(
    prior: PlantPrior, history: History, asked: Collection[str], seed: int, particles: int | None
) -> Extras:
    if (some := some_systems(history, seed, LONG_LOG)) is None:
        return Extras(Sampled.of(prior, history, seed, particles), None, asked)
    first = Sampled.of(prior, of_systems(history, some), seed, particles)
    likely = [name for name in prior.extras if first.particles.on[name].mean() > _LIKELY_IN_A_SAMPLE.get(name, 0.5)]
    followed = [*likely, *asked]
    return Extras(Sampled.of(prior.limited_to(followed), history, seed, particles) if followed else None, first, asked)


def kind_of(model: WeighedModel) -> int | None:
    """Its place among the plain models, if it is one."""
    label = model.label.removesuffix(HETEROGENEITY)
    return DEFAULT_MODELS.index(label) if label in DEFAULT_MODELS else None


class Joined:
    """`others` were sampled one by one. The plain ones among them take the place of the particles with no extra."""

    def __init__(self, others: Sequence[WeighedModel], sampled: Sampled) -> None:
        self.others, self.prior, self.history = others, sampled.prior, sampled.history
        is_plain = ~np.any([sampled.particles.on[name] for name in self.prior.extras], axis=0)
        self.particles, self.size = sampled.particles.where(~is_plain), sampled.particles.effective_size
        self.share = sum(one.prior_weight for one in others if kind_of(one) is not None)
        log_total = sampled.particles.log_evidence + np.log(self.share)
        if is_plain.mean() >= _ENOUGH_PLAIN:
            plain = [one.log_mass for one in self._without(self.prior.extras) if kind_of(one) is not None]
            log_total = np.logaddexp.reduce(plain) - np.log(is_plain.mean())
        self.log_mass = log_total - np.log(len(is_plain))
        """Of each particle."""

    def _without(self, extras: Collection[str]) -> list[WeighedModel]:
        """The others, where a plain model's prior weight is only that of having none of these."""
        off = dict.fromkeys(extras, False)
        chances = (1 if (kind := kind_of(one)) is None else self.prior.chance_of(kind, off) for one in self.others)
        return [
            one._replace(prior_weight=one.prior_weight * chance)
            for one, chance in zip(self.others, chances, strict=True)
        ]

    def whole(self) -> list[WeighedModel]:
        """The others in their order, and then any particles with extras as one model."""
        models = self._without(self.prior.extras)
        if count := len(self.particles.kind):
            before = 1 - sum(one.prior_weight for one in models)
            rest = as_one_model(self.prior, self.particles, self.history, np.nan)
            models.append(rest._replace(prior_weight=before, log_evidence=self.log_mass + np.log(count / before)))
        return reweighed(models)

    def supported(self, rises: Sequence[np.ndarray], asked: Collection[str]) -> list[str]:
        """The extras to keep. `rises` says of each draw of `whole` whether it wears.

        An improbable one is left out, which saves much time, unless that would sway the chance of wear. Two rules take
        no time, and guard against schedules that rely on the repairs.
        """
        if not len(self.particles.kind):
            return []
        *others, rest = self.whole()
        each, on = rest.weight / len(self.particles.kind), self.particles.on

        def mass_and_wear(left: np.ndarray) -> tuple[float, float]:
            mass = 1 - each * np.sum(~left)
            wearing = sum(one.weight * wears.mean() for one, wears in zip(others, rises, strict=False))
            return mass, (wearing + each * np.sum(rises[-1] & left)) / max(mass, _LEAST_KEPT)

        kept, left = [], np.ones(len(self.particles.kind), bool)
        wear = mass_and_wear(left)[1]
        for name in sorted(self.prior.extras, key=lambda name: on[name].sum()):
            mass, without = mass_and_wear(left & ~on[name])
            matters = (
                each * on[name].sum() > (_SLIGHT if name == TWO_RULES else _UNSUPPORTED)
                or mass < _LEAST_KEPT
                or abs(without - wear) > _SLIGHT
            )
            if matters or name in asked:
                kept.append(name)
            else:
                left &= ~on[name]
        return kept

    def with_only(self, kept: Collection[str]) -> list[WeighedModel]:
        """The posterior under a prior that gives the other extras no chance."""
        dropped, on = [name for name in self.prior.extras if name not in kept], self.particles.on
        left = self.particles.where(~np.any([np.zeros_like(on["past"]), *(on[name] for name in dropped)], axis=0))
        spared = np.array(
            [self.prior.chance_of(kind, dict.fromkeys(dropped, False)) for kind in range(len(DEFAULT_MODELS))]
        )
        log_masses = self.log_mass - np.log(self.share * spared[left.kind])
        named = by_switches(self.prior.limited_to(kept), left, self.history, log_masses, self.size)
        return reweighed(
            [*self._without(kept), *(one._replace(prior_weight=self.share * one.prior_weight) for one in named)]
        )
