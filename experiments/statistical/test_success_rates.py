"""What must go right for every one of many seeds: global searches, and reading made-up logs."""

import exhaustive
import independent
import pytest
import reliability
from made_up_logs import export_outcome, outcome
from test_fit import LINS, assert_every_seed_finds_the_best

import jaxgrp
from jaxgrp import History


@pytest.mark.parametrize("data", LINS)
@pytest.mark.parametrize("baseline", ["weibull", "q-exponential", "q-weibull"])
def test_swarms_find_the_best_likelihood_for_every_seed(data, baseline):
    assert_every_seed_finds_the_best(data, baseline, "pso")


@pytest.mark.parametrize("model", ["gamma/kijima1", "lognormal/kijima1"])
def test_a_profile_finds_what_an_exhaustive_search_does(model):
    for gaps in list(reliability.histories(model, 10, seed=1))[:6]:
        fit = jaxgrp.fit(History.from_gaps(gaps), model)
        assert fit.log_likelihood == pytest.approx(independent.log_likelihood(model, gaps, fit.parameters), abs=1e-7)
        assert fit.log_likelihood == pytest.approx(exhaustive.best(model, gaps), abs=1e-3)


@pytest.mark.parametrize("foreign", [False, True])
def test_made_up_logs_are_never_misread(foreign):
    outcomes = [outcome(seed, foreign) for seed in range(300 if foreign else 1000)]
    assert not {"misread", "refused"} & set(outcomes)
    assert foreign or outcomes.count("right") >= 800


def test_made_up_exports_are_never_misread():
    outcomes = [export_outcome(seed) for seed in range(150)]
    assert not {"misread", "refused"} & set(outcomes) and outcomes.count("asked, likeliest wrong") <= 3
