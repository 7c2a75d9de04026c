import math

import numpy as np
import pandas as pd
import pytest
from exponential import mean, run, shrunk
from scipy import stats

from jaxgrp.study.measures import Form, Median, Tally

COUNT, EVENTS, Z = 200_000, 10, stats.norm.ppf(0.975)
MEAN = stats.gamma(EVENTS, scale=10 / EVENTS)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    design = {"replications": COUNT, "truth": {"scale": [10.0, 15.0], "events": EVENTS}}
    return run(tmp_path_factory.mktemp("study"), design, {"mean": mean, "shrunk": shrunk})


def spread(function):
    """The standard error of a function's mean over the replicates."""
    return math.sqrt((MEAN.expect(lambda x: function(x) ** 2) - MEAN.expect(function) ** 2) / COUNT)


def share(chance):
    return chance, math.sqrt(chance * (1 - chance) / COUNT)


def assert_agrees(row, exact):
    for name, (value, error) in exact.items():
        assert abs(row[name] - value) < 3.5 * error, name
        assert row[f"{name}_mcse"] == pytest.approx(error, rel=0.15 if name == "median_bias" else 0.03), name


def test_each_measure_and_its_error(study):
    rows = study.table.set_index(["cell", "estimator", "parameter"])
    sd, reach, model_se = MEAN.std(), Z / EVENTS**0.5, math.sqrt(MEAN.moment(2) / EVENTS)
    of_a_spread = spread(lambda x: (x - 10) ** 2) / (2 * sd)
    estimate = {
        "mean": (10, sd / COUNT**0.5),
        "bias": (0, sd / COUNT**0.5),
        "median_bias": (MEAN.median() - 10, 0.5 / MEAN.pdf(MEAN.median()) / COUNT**0.5),
        "empirical_se": (sd, of_a_spread),
        "model_se": (model_se, spread(lambda x: x**2 / EVENTS) / (2 * model_se)),
        "rmse": (sd, of_a_spread),
        "coverage": share(MEAN.cdf(10 / (1 - reach)) - MEAN.cdf(10 / (1 + reach))),
        "width": (20 * reach, 2 * reach * sd / COUNT**0.5),
    }
    assert_agrees(rows.loc[0, "mean", "scale"], estimate)
    assert_agrees(rows.loc[0, "mean", "scale is 10"], {"rejection": share(0.05)})
    assert_agrees(rows.loc[1, "mean", "scale is 10"], {"rejection": share(MEAN.sf(MEAN.ppf(0.95) / 1.5))})
    assert_agrees(rows.loc[0, "mean", "above 10"], {"chosen": share(MEAN.sf(10))})


def test_paired_differences_and_their_errors(study):
    row, factor, sd = study.paired("shrunk", "mean").iloc[0], EVENTS / (EVENTS + 1), MEAN.std()
    rmse = math.sqrt(MEAN.expect(lambda x: (factor * x - 10) ** 2))
    exact = {
        "bias": (10 * (factor - 1), (1 - factor) * sd / COUNT**0.5),
        "empirical_se": ((factor - 1) * sd, (1 - factor) * spread(lambda x: (x - 10) ** 2) / (2 * sd)),
        "rmse": (rmse - sd, spread(lambda x: (factor * x - 10) ** 2 / (2 * rmse) - (x - 10) ** 2 / (2 * sd))),
    }
    assert_agrees(row, exact)
    assert row.precision_gain == pytest.approx(factor**-2 - 1) and row.precision_gain_mcse < 1e-6
    assert row.used == COUNT and math.isnan(row.coverage)


def test_the_table_is_that_of_all_the_replicates_at_once(study):
    values = study.replicates().query("cell == 0 and estimator == 'mean'").scale
    row = study.table.iloc[0]
    assert [row["mean"], row.empirical_se, row.median_bias] == pytest.approx(
        [values.mean(), values.std(), values.median() - 10], rel=1e-11
    )


def test_the_error_of_a_gain_in_precision_is_that_over_many_studies():
    rng, found = np.random.default_rng(0), []
    for _ in range(2000):
        gaps, tally = rng.exponential(size=(1000, 3)), Tally(Form.SPREAD, 2)
        tally.add(gaps.mean(axis=1), gaps[:, :2].mean(axis=1))
        found.append(tally.precision_gain())
    gains = pd.DataFrame(found, columns=["value", "error"])
    assert gains.value.mean() == pytest.approx(0.5, abs=0.01)
    assert gains.error.mean() == pytest.approx(gains.value.std(), rel=0.06)


@pytest.mark.parametrize("tied", [0.0, 0.4, 0.7])
def test_the_median_is_exact_and_keeps_few_values(tied):
    rng, median = np.random.default_rng(1), Median()
    values = np.where(rng.random(2_000_001) < tied, 0.0, rng.standard_cauchy(2_000_001) + 1)
    values[::1000] = np.nan
    for block in np.array_split(values, 61):
        median.add(block)
    assert median.alone()[0] == pytest.approx(np.nanmedian(values), rel=1e-14, abs=0)
    assert len(median._values) < 30_000


def test_a_spread_far_from_zero_keeps_its_digits():
    values, tally = 1e9 + np.random.default_rng(2).normal(size=10_000), Tally(Form.SPREAD)
    for block in np.array_split(values, 7):
        tally.add(block)
    assert tally.alone()[0] == pytest.approx(values.std(ddof=1), rel=1e-9)
