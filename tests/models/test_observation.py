"""Replacements, windows of observation and counts for each period, against direct sums and closed forms."""

import numpy as np
import pytest
from common import BROKEN, BROKEN_EVENTS
from scipy import stats

import jaxgrp
from jaxgrp import ARA, History, InputError, KijimaI, KijimaII, Minimal, Model, Renewal, Weibull

COUNTS, EDGES = np.array([12, 7, 0, 4, 2, 3]), np.array([0, 100, 200, 300, 450, 500, 600])
GROUPED = jaxgrp.read({"time": EDGES[1:], "count": COUNTS}, ties="grouped")


def directly(update):
    """The Weibull log-likelihood of BROKEN_EVENTS with scale 4 and shape 2."""
    total = age = clock = intervened = 0
    watched = True
    for time, event in BROKEN_EVENTS:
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
