import io

import pytest
from common import constant_fit, read_jobs

import jaxgrp


def test_a_system_does_not_age_while_it_is_down():
    history = read_jobs(
        "time,finished,event\n10,14,failure\n30,36,failure\n33,39,planned\n50,60,failure\n52,53,failure\n58,,end"
    )
    # The last failure shows that the system ran again, though its job was still open.
    assert history.gaps.tolist() == [10, 16, 11, 2] and history.times.tolist() == [10, 30, 50, 52]
    assert history.observed == 58 and history.to_frame().time.iloc[-1] == 58
    observed = jaxgrp.forecast(constant_fit(history, 10)).availability.observed
    assert observed == pytest.approx((37 / 4, 21 / 4, 37 / 58))  # Down for 4, 9 and 8.


def test_counted_failures_share_their_rows_cost():
    history = jaxgrp.read(io.StringIO("time,count,cost\n10,3,300\n20,1,100\n30,4,400"), ties="grouped")
    assert history.to_frame().cost.sum() == 800
