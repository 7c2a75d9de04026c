import pytest
from common import column

import jaxgrp
from jaxgrp import History


def test_simultaneous_failures(on_log):
    text = column("gap", [10, 0, 30, 5, 80])
    merged = on_log(text, "--json")
    assert merged.json["log_likelihood"] == jaxgrp.fit(History.from_gaps([10, 30, 5, 80])).log_likelihood
    assert "1 simultaneous failure merged" in merged.err and "Data: 1 system, 4 failures" in merged.err
    assert any(
        "stoppages" in note for note in on_log(text, "--json", "--no-uncertainty", name="forecast").json["notes"]
    )
    assert History.from_gaps([10, 0, 30, 5, 80], ties="spread").gaps.tolist() == [9.5, 0.5, 30, 5, 80]
    assert History.from_times([1.25, 1.25, 1.25, 3], ties="spread").times == pytest.approx(
        [1.25 - 0.02 / 3, 1.25 - 0.01 / 3, 1.25, 3]
    )
    assert on_log(text, "--ties", "error").refused("row 3", "--ties")
