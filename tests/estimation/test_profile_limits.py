"""Batched profile intervals, against brute force in NumPy."""

import numpy as np
import pytest
from scipy import stats
from worlds import Machine

import jaxgrp

DROP = stats.chi2.ppf(0.95, 1) / 2
REPAIRS = np.union1d(np.linspace(0, 1, 401), [*np.geomspace(1e-9, 0.05, 150), *1 - np.geomspace(1e-4, 0.05, 50)])
SHAPES = np.geomspace(0.15, 15, 700)


def hull(gaps, kind):
    """Of the plausible region, from a grid over the repair and the shape, with the scale's limits solved at each."""
    ages, count = np.zeros((len(REPAIRS), len(gaps))), len(gaps)
    for k, gap in enumerate(gaps[:-1]):
        ages[:, k + 1] = ages[:, k] + REPAIRS * gap if kind == 1 else REPAIRS * (ages[:, k] + gap)
    exposure = np.column_stack([np.sum((ages + gaps) ** shape - ages**shape, axis=1) for shape in SHAPES])
    values = count * np.log(SHAPES / exposure) + np.outer(np.log(ages + gaps).sum(axis=1), SHAPES - 1)
    slack = values - values.max() + DROP
    rows, columns = np.nonzero(slack > 0)
    shifts = np.linspace(0, 2, 4000)[:, None] * [1, -1]  # Of the log of the rate.
    rates = [np.interp(slack[rows, columns], count * (np.expm1(side) - side), side) for side in shifts.T]
    scales = (exposure[rows, columns] / count / np.exp(rates)) ** (1 / SHAPES[columns])
    return [(found.min(), found.max()) for found in (scales, SHAPES[columns], REPAIRS[rows])]


@pytest.mark.parametrize("kind", [1, 2])
def test_against_brute_force(kind):
    rng = np.random.default_rng(kind)
    cases = [(0.7, 0.1), (1.0, 0.5), (1.5, 0.0), (2.0, 0.3), (3.0, 0.05), (3.0, 0.8), (1.3, 1.0), (0.8, 0.9)]
    gaps = np.array([Machine(kind, shape, repair).gaps(rng, 30)[0] for shape, repair in cases])
    found = jaxgrp.fit_batch(gaps, f"weibull/kijima{kind}", intervals="profile").intervals
    expected = [hull(own, kind) for own in gaps]
    np.testing.assert_allclose(np.stack(list(found.values()), axis=1), expected, rtol=0.015, atol=0.003)


@pytest.mark.slow
def test_what_has_no_profile():
    gaps = np.array([[3.0, 1, 4, 1.5, 9, 2.6], [1, -1, 1, 1, 1, 1]])
    with pytest.warns(UserWarning, match="not fitted"):
        found = jaxgrp.fit_batch(gaps, fix={"repair": 0.5}, intervals="profile").intervals
    assert np.isnan(found["repair"]).all() and np.isnan(found["shape"][1]).all() and np.all(found["shape"][0] > 0)
    with pytest.raises(jaxgrp.InputError, match="maximum likelihood"):
        jaxgrp.fit_batch(gaps, method="kls", intervals="profile")
