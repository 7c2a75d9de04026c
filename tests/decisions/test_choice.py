import numpy as np
import pytest

from jaxgrp.decisions.maintenance.choice import Chooser
from jaxgrp.decisions.maintenance.costing import Plan, Priced


def advised(usual, other, saves_in, gain, loss):
    """Between present practice, at a cost of 100, and a plan that saves in so many draws of 100."""
    rates = np.array([np.full(100, 100.0), np.where(np.arange(100) < saves_in, 100 - gain, 100 + loss)])
    priced = Priced(np.array([usual, other]), np.zeros(2, bool), np.full(2, np.inf), rates)
    return Chooser(Plan(usual), known=False, wary=False).choose(priced).interval


@pytest.mark.parametrize(
    ("saves_in", "gain", "loss", "starts"),
    [(92, 10, 50, True), (70, 10, 10, False), (70, 60, 10, True), (70, 60, 20, False), (40, 90, 1, False)],
)
def test_a_service_is_started_on_odds_of_nine_to_one_in_chance_or_in_money(saves_in, gain, loss, starts):
    assert (advised(np.inf, 200.0, saves_in, gain, loss) == 200) is starts


def test_odds_in_money_do_not_lengthen_an_interval():
    assert advised(200.0, 400.0, 70, 60, 10) == 200
    assert advised(200.0, 400.0, 92, 60, 10) == 400
