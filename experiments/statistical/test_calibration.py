"""Intervals and posteriors, against the spread that they should have."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from scipy import stats
from test_observation import COUNTS, EDGES
from test_posterior import SHAPES
from worlds import Machine

import jaxgrp
from jaxgrp import History, pure


def drawn_repair(rng):
    return rng.choice([0, 1, rng.beta(0.5, 0.5)], p=[0.2, 0.2, 0.6])


def ranks_of(truths, draws, rng):
    """With ties, as at a `repair` of exactly 0, broken at random."""
    truths = np.asarray(truths)[..., None]
    return np.mean(draws < truths, axis=-1) + rng.random(truths.shape[:-1]) * np.mean(draws == truths, axis=-1)


def test_simulation_based_calibration_in_3_dimensions(x64):
    """Truths drawn from the priors have uniform ranks. A flat prior on the log scale is calibrated at any scale."""
    rng = np.random.default_rng(0)
    truths = [(100, float(SHAPES.rvs(random_state=rng)), drawn_repair(rng)) for _ in range(1000)]
    gaps = np.array([Machine(2, shape, repair).gaps(rng, 8)[0] for _, shape, repair in truths])

    def one(given):
        return pure.infer(given[0], pure.from_gaps(given[1]), "weibull/kijima2", draws=1024).draws

    draws = jax.lax.map(one, (jax.random.split(jax.random.key(0), 1000), gaps), batch_size=4)
    ranks = ranks_of(truths, np.stack([draws[name] for name in ("scale", "shape", "repair")], axis=1), rng)
    assert min(stats.kstest(column, "uniform").pvalue for column in ranks.T) > 0.01 / 3


def typed_fleet(rng, systems=16, events=4):
    """Four types of repair, each of which may be exactly as new or as old, and nine covariates."""
    shape, repairs = SHAPES.rvs(random_state=rng), np.array([drawn_repair(rng) for _ in range(4)])
    effects, covariates = 0.3 * rng.standard_normal(9), rng.standard_normal((systems, 9))
    types = rng.permutation(np.arange(systems * events) % 4).reshape(systems, events)
    age, gaps = np.zeros(systems), np.empty((systems, events))
    for k in range(events):
        hazard, old = rng.exponential(size=systems) * np.exp(-covariates @ effects), np.where(age > 0, age, 1)
        gaps[:, k] = np.where(age > 0, old * np.expm1(np.log1p(hazard / old**shape) / shape), hazard ** (1 / shape))
        age = repairs[types[:, k]] * (age + gaps[:, k])
    history = History.from_gaps(
        gaps.ravel(),
        system=np.repeat(np.arange(systems), events),
        type=np.array(list("abcd"))[types.ravel()],
        covariates={f"z{i}": np.repeat(column, events) for i, column in enumerate(covariates.T)},
    )
    return history, [1, shape, *repairs, *effects]


def test_simulation_based_calibration_in_15_dimensions():
    rng, priors = np.random.default_rng(0), {"coefficient": stats.norm(0, 0.3)}
    histories, truths = zip(*(typed_fleet(rng) for _ in range(100)), strict=True)
    names = ["scale", "shape", *(f"repair[{type}]" for type in "abcd"), *(f"coefficient[z{i}]" for i in range(9))]

    def one(seed):
        with jax.enable_x64(True):
            found = pure.infer(
                jax.random.key(seed), histories[seed], "weibull/kijima2", priors=priors, repair_by_type=True
            )
            assert found.effective_size > 200
            return np.array([found.draws[name] for name in names])

    with ThreadPoolExecutor(2) as pool:
        ranks = ranks_of(truths, np.array([one(0), *pool.map(one, range(1, 100))]), rng)
    groups = [*ranks.T, ranks[:, 2:6].ravel(), ranks[:, 6:].ravel()]
    assert min(stats.kstest(group, "uniform").pvalue for group in groups) > 0.01 / len(groups)
    assert np.mean((ranks > 0.05) & (ranks < 0.95)) == pytest.approx(0.9, abs=0.025)


def test_a_bootstrap_of_counts_has_the_spread_that_their_information_gives():
    fit = jaxgrp.fit(jaxgrp.read({"time": EDGES[1:], "count": 10 * COUNTS}, ties="grouped"))
    scale, shape = fit.parameters.values()
    totals = (EDGES / scale) ** shape
    slopes = np.diff([totals, totals * np.log(np.maximum(EDGES, 1) / scale)])
    error = np.linalg.inv(slopes / np.diff(totals) @ slopes.T)[1, 1] ** 0.5
    limits = fit.intervals("bootstrap", level=0.68, refits=200)["shape"]
    assert (limits.upper - limits.lower) / 2 == pytest.approx(error, rel=0.2)
