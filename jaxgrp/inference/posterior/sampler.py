"""Adaptive importance sampling under a standard normal prior (population Monte Carlo; Cappé et al., 2008).

Each round is one batch of likelihoods. The likelihood is raised to a power that climbs from 0 to 1, so the proposal
closes in on every peak together. The last rounds are a plain importance sample, which gives the marginal likelihood
and an effective sample size that means what it says.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgrp.inference.posterior.mixture import Mixture, Points, Weights, effective_size, log_sum

TARGET_SIZE, ROUGH_SIZE = 1500, 250
"""Effective sample sizes: the usual one, and that for a model that is dear to evaluate and has no weight."""
_ROUND, _SMALL_ROUND = 1024, 256
_MOST_TEMPERED_ROUNDS, _MOST_FINAL_ROUNDS = 60, 16
_KEPT_SHARE = 0.2
"""A rise in the power keeps this share of the effective sample size."""


class Weighted(NamedTuple):
    points: Points
    log_weights: Weights
    companions: Weights
    """What the likelihood gave beside each value."""

    @property
    def log_evidence(self) -> float:
        return float(log_sum(self.log_weights) - np.log(len(self.log_weights)))

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_weights)


def _next_power(log_ratios: Weights, values: Weights, power: float, fewest: int) -> float:
    """The highest power that leaves enough points to fit the next proposal to."""

    def size(trial: float) -> float:
        return effective_size(log_ratios + trial * values)

    needed = max(fewest, _KEPT_SHARE * size(power))
    if size(1) >= needed:
        return 1.0
    low, high = np.log(max(power, 1e-12)), 0.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if size(np.exp(middle)) >= needed else (low, middle)
    return float(np.exp(low))


def _pooled(rounds: list[Weighted]) -> Weighted:
    """The latest rounds, as far back as adds to the effective size: an early proposal may have been poor."""
    pools = (Weighted(*map(np.concatenate, zip(*rounds[first:], strict=True))) for first in range(len(rounds)))
    return max(pools, key=lambda pool: pool.effective_size)


def sample(
    log_likelihood: Callable[[Points], tuple[Weights, Weights]],
    dimensions: int,
    rng: np.random.Generator,
    rough: bool = False,
    earlier: Weighted | None = None,
) -> Weighted | None:
    """None if no point tried is possible. `log_likelihood` gives each point's value and a companion to keep.

    A `rough` sample takes small rounds and stops soon. Given as `earlier`, it is carried on to the usual size.
    """
    if not dimensions:
        only = Weighted(np.empty((1, 0)), *log_likelihood(np.empty((1, 0))))
        return only if only.effective_size else None
    count, fewest = _ROUND * min(4, -(-dimensions // 2)), 30 + 10 * dimensions
    most_points = _MOST_FINAL_ROUNDS * count
    if rough or earlier:
        count, fewest = _SMALL_ROUND * -(-dimensions // 5) * (1 if rough else 2), fewest // 2
    prior = proposal = Mixture.standard(dimensions)
    power, rounds, wanted = 0.0, [], ROUGH_SIZE if rough else TARGET_SIZE
    if earlier:
        power, rounds, proposal = 1.0, [earlier], Mixture.fitted(earlier.points, earlier.log_weights, rng)
    for number in range(_MOST_TEMPERED_ROUNDS + most_points // count):
        points = proposal.draw(rng, count)
        values, companions = log_likelihood(points)
        possible = np.isfinite(values)
        if not possible.any():
            continue
        log_ratios = np.where(possible, prior.log_density(points) - proposal.log_density(points), -np.inf)
        values = np.where(possible, values, 0)
        if power == 1:
            rounds.append(Weighted(points, log_ratios + values, companions))
            if len(rounds) * count >= most_points or _pooled(rounds).effective_size >= wanted:
                break
        else:
            power = _next_power(log_ratios, values, power, fewest) if number < _MOST_TEMPERED_ROUNDS else 1.0
        proposal = Mixture.fitted(points, log_ratios + power * values, rng)
    return _pooled(rounds) if rounds else None
