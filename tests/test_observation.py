"""Replacements, windows of observation and counts for each period, against direct sums and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxgrp
from jaxgrp import ARA, History, InputError, KijimaI, KijimaII, Minimal, Model, Renewal, Weibull

EVENTS = [(2, "failure"), (5, "end"), (7, "failure"), (8, "start"), (9, "failure"), (10, "planned"), (12, "new")]
EVENTS += [(13, "failure"), (15, "failure"), (16, "end")]
BROKEN = History.from_times([time for time, _ in EVENTS], event=[event for _, event in EVENTS])
COUNTS, EDGES = np.array([12, 7, 0, 4, 2, 3]), np.array([0, 100, 200, 300, 450, 500, 600])
GROUPED = jaxgrp.read({"time": EDGES[1:], "count": COUNTS}, ties="grouped")


def directly(update):
    """The Weibull log-likelihood of EVENTS with scale 4 and shape 2."""
    total = age = clock = intervened = 0
    watched = True
    for time, event in EVENTS:
        before, after = age + clock - intervened, age + time - intervened
        total += watched * ((before**2 - after**2) / 16 + (np.log(after / 8) if event == "failure" else 0))
        clock, watched = time, {"end": False, "start": True}.get(event, watched)
        if event in ("failure", "planned", "new"):
            age, intervened = 0 if event == "new" else update(age, time - intervened), time
    return total


@pytest.mark.parametrize(
    ("rule", "update"),
    [
        (KijimaI(0.3), lambda age, gap: age + 0.3 * gap),
        (ARA(0.3, 1), lambda age, gap: age + 0.3 * gap),
        (KijimaII(0.3), lambda age, gap: 0.3 * (age + gap)),
        (Minimal(), lambda age, gap: age + gap),
        (Renewal(), lambda age, gap: 0),
    ],
)
def test_a_replacement_resets_the_age_and_a_break_does_not(x64, rule, update):
    assert (BROKEN.systems, BROKEN.failures, BROKEN.replacements, BROKEN.observed) == (1, 4, 1, 13)
    assert jaxgrp.log_likelihood(Model(Weibull(4, 2), rule), BROKEN) == pytest.approx(directly(update), rel=1e-12)


@pytest.mark.parametrize("kind", ["anchored", "free-running"])
def test_simulated_histories_keep_breaks_and_replacements(kind):
    curve = jaxgrp.expected_failures(Model(Weibull(4, 2), Minimal()), BROKEN, kind=kind)
    exact = np.array([4, 25 + 81 - 64, 25 + 144 - 64 + 1, 25 + 144 - 64 + 9]) / 16
    assert curve.times.tolist() == [2, 9, 13, 15] and np.all(np.abs(curve.expected - exact) < 4 * curve.error)


def test_a_forecast_starts_from_the_age_of_the_replacement():
    outlook = jaxgrp.forecast(jaxgrp.fit(BROKEN, fix={"scale": 4, "shape": 2, "repair": 1}), mission=1)
    assert outlook.ages == pytest.approx([4]) and outlook.survival == pytest.approx([np.exp(-9 / 16)])


def test_counts_have_the_poisson_likelihood(x64):
    exact = stats.poisson.logpmf(COUNTS, np.diff((EDGES / 3) ** 0.6)).sum()
    assert jaxgrp.log_likelihood(Model(Weibull(3, 0.6), Minimal()), GROUPED) == pytest.approx(exact, rel=1e-12)
    assert jaxgrp.mean_cumulative(GROUPED).mean.tolist() == [12, 19, 23, 25, 28]
    assert History.from_frame(GROUPED.to_frame(), ties="grouped").to_frame().equals(GROUPED.to_frame())
    for refused in (
        lambda: jaxgrp.fit(GROUPED, "weibull/kijima1"),
        lambda: jaxgrp.log_likelihood(Model(Weibull(3, 0.6), KijimaI(0.5)), GROUPED),
    ):
        with pytest.raises(InputError, match="weibull/minimal"):
            refused()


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
