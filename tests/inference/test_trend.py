"""Trend tests and the mean cumulative function."""

import numpy as np
from common import THERMAL
from hypothesis import given, settings
from hypothesis import strategies as st
from plants import HELD
from scipy import stats

import jaxgrp
from jaxgrp import History
from jaxgrp.inference.trend import trend_tests

FLEET = History.from_times([[3, 9, 14], [5], [], [2, 9, 11, 12.5], [7, 15]], end=[16, 8, 10, 12.5, 20])


def test_trend_tests_see_through_a_service_cycle():
    def p_values(world):
        return np.array([[test.p_value for test in trend_tests(jaxgrp.read(HELD[world].log(s)))] for s in range(60)])

    assert all(stats.kstest(column, "uniform").pvalue > 0.01 for column in p_values("Overhaul").T)
    assert np.mean(p_values("Useless service") < 0.05) > 0.9


def test_trend_and_mean_cumulative_function_agree_with_surpyval():
    # Values from SurPyval 0.30: laplace, mil_hdbk_189c and NonParametricCounting.
    one = [(t.statistic, t.p_value) for t in trend_tests(THERMAL)]
    np.testing.assert_allclose(
        one, [(2.32238787043318, 0.020212059890386956), (127.86548956146461, 0.15377346718608242)], rtol=1e-9
    )
    fleet = History.from_times([[3, 9, 14], [5], [2, 9, 11, 12], [7, 15]], end=[16, 8, 12.5, 20])
    np.testing.assert_allclose(
        [(t.statistic, t.p_value) for t in trend_tests(fleet)],
        [(1.0208287180518916, 0.307335595798082), (13.040241388092873, 0.248698402024124)],
        rtol=1e-9,
    )
    curve = jaxgrp.mean_cumulative(FLEET)
    np.testing.assert_allclose(
        [curve.mean[-1], curve.error[-1] ** 2, curve.lower[4], curve.upper[4]],
        [2.966666666666667, 0.5519074074074075, 0.7328995489752131, 2.305909455617848],
        rtol=1e-9,
    )


def test_the_robust_variance_against_its_definition_with_late_starts():
    rng = np.random.default_rng(0)
    starts, ends = rng.integers(1, 10, 12), rng.integers(12, 30, 12)
    failures = [np.unique(rng.integers(a + 1, b + 1, 3)) for a, b in zip(starts, ends, strict=True)]
    rows = [[a, *f] for a, f in zip(starts, failures, strict=True)]
    curve = jaxgrp.mean_cumulative(
        History.from_times(rows, event=[["start"] + ["failure"] * len(f) for f in failures], end=ends)
    )
    failed = np.array([np.isin(curve.times, f) for f in failures])
    at_risk = (starts[:, None] < curve.times) & (curve.times <= ends[:, None])
    rate = failed.sum(axis=0) / at_risk.sum(axis=0)
    residuals = np.cumsum(at_risk * (failed - rate) / at_risk.sum(axis=0), axis=1)
    np.testing.assert_allclose(
        [curve.mean, curve.error**2], [np.cumsum(rate), np.sum(residuals**2, axis=0)], atol=1e-12
    )


SYSTEM = st.lists(
    st.tuples(st.integers(0, 3), st.sampled_from(["failure"] * 4 + ["planned", "new", "edge"])), max_size=8
)


def fleet_of(systems):
    """Rows, and for each system its windows and its recorded failures."""
    rows, windows, failures = [], [], []
    for name, (start, steps) in enumerate(systems):
        clock, edges, times = start, [start], []
        rows.append((name, start, "start"))
        for step, event in steps:
            watched = len(edges) % 2
            clock += step if event == "failure" and times[-1:] == [clock] else step + 1
            if event == "edge":
                edges.append(clock)
            if watched or event in ("edge", "planned"):
                rows.append((name, clock, ("end" if watched else "start") if event == "edge" else event))
                times += [clock] * (event == "failure")
        if len(edges) % 2 == 0:
            edges.append(clock + 1)
            rows.append((name, clock + 1, "start"))
        rows.append((name, clock + 2, "end"))
        windows.append(np.reshape([*edges, clock + 2], (-1, 2)))
        failures.append(times)
    return rows, windows, failures


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 3), SYSTEM), min_size=2, max_size=4))
def test_the_mean_cumulative_function_counts_every_failure_in_every_window(systems):
    rows, windows, failures = fleet_of(systems)
    system, time, event = zip(*rows, strict=True)
    history = History.from_times(time, system=system, event=event)
    assert history.observed == sum(np.diff(own).sum() for own in windows)
    again = History.from_frame(history.to_frame())
    assert all(np.array_equal(*pair) for pair in zip(history.rows, again.rows, strict=True))

    curve, times = jaxgrp.mean_cumulative(history), np.unique(np.concatenate(failures))
    at_risk = np.array([[np.any((own[:, 0] < t) & (t <= own[:, 1])) for t in times] for own in windows])
    counts = np.array([[own.count(t) for t in times] for own in failures])
    rate = counts.sum(axis=0) / at_risk.sum(axis=0)
    residuals = np.cumsum(at_risk * (counts - rate) / at_risk.sum(axis=0), axis=1)
    np.testing.assert_allclose(curve.mean, np.cumsum(rate))
    np.testing.assert_allclose(curve.error**2, np.sum(residuals**2, axis=0), atol=1e-12)
