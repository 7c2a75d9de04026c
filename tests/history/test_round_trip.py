import numpy as np
from common import assert_same_history
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxgrp
from jaxgrp import History
from jaxgrp.files import write_csv

LABELS = st.sampled_from(["a", "007", "=1+1", "-x", "'@b", "é;", 'q"', "a,b", "$x^2$", "NA"])
SYSTEMS = st.tuples(
    st.lists(st.tuples(st.floats(1e-3, 1e4), st.sampled_from(["failure", "planned"]), LABELS), min_size=1, max_size=5),
    st.none() | st.floats(0.01, 0.99),
    st.none() | st.floats(0.1, 10),
    st.floats(-5, 5),
)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(LABELS, SYSTEMS, min_size=1, max_size=4))
def test_a_history_written_and_read_back_is_the_same(tmp_path_factory, fleet):
    rows = []
    for name, (events, start, wait, load) in fleet.items():
        times = np.cumsum([event[0] for event in events])
        rows += [(name, time, *event[1:], load) for time, event in zip(times, events, strict=True)]
        rows += [(name, start * times[-1], "start", "", load)] if start else []
        rows += [(name, times[-1] + wait, "end", "", load)] if wait else []
    system, time, event, type, load = zip(*rows, strict=True)
    history = History.from_times(time, system=system, event=event, type=type, covariates={"load": load})
    write_csv(path := tmp_path_factory.getbasetemp() / "log.csv", history.to_frame())
    assert not any(line.startswith(("=", "-", "@")) for line in path.read_text().splitlines())
    again = jaxgrp.read(path, covariates=["load"], decimal=".", where="system!=")  # Or a busy "NA" is asked about.
    assert_same_history(again, history)
    assert (again.labels, again.types) == (history.labels, history.types)
