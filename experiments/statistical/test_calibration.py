"""Intervals and posteriors, against the spread that they should have."""

import numpy as np
import pytest
from scipy import stats
from test_observation import COUNTS, EDGES
from test_posterior import SHAPES
from worlds import Machine

import jaxgrp
from jaxgrp import History


def test_simulation_based_calibration():
    """Truths drawn from the priors have uniform ranks. A flat prior on the log scale is calibrated at any scale."""
    rng, ranks = np.random.default_rng(0), []
    for seed in range(200):
        repair = rng.choice([0, 1, rng.beta(0.5, 0.5)], p=[0.2, 0.2, 0.6])
        truth = Machine(2, float(SHAPES.rvs(random_state=rng)), repair)
        draws = jaxgrp.infer(History.from_gaps(truth.gaps(rng, 8)[0]), "weibull/kijima2", seed=seed).models[0].vectors
        values = np.array([100, truth.shape, repair])
        ranks.append(np.mean(draws < values, axis=0) + rng.random() * np.mean(draws == values, axis=0))
    assert min(stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)) > 0.01


def test_a_bootstrap_of_counts_has_the_spread_that_their_information_gives():
    fit = jaxgrp.fit(jaxgrp.read({"time": EDGES[1:], "count": 10 * COUNTS}, ties="grouped"))
    scale, shape = fit.parameters.values()
    totals = (EDGES / scale) ** shape
    slopes = np.diff([totals, totals * np.log(np.maximum(EDGES, 1) / scale)])
    error = np.linalg.inv(slopes / np.diff(totals) @ slopes.T)[1, 1] ** 0.5
    limits = fit.intervals("bootstrap", level=0.68, refits=200)["shape"]
    assert (limits.upper - limits.lower) / 2 == pytest.approx(error, rel=0.2)
