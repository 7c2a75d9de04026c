"""The ledger in which the experiments compare their figures with a paper's."""

import numpy as np
from ledger import Ledger


def test_experiments_fail_on_a_cause_without_evidence(tmp_path):
    ledger = Ledger(tmp_path, "paper")
    ledger.check(1, "near", 1.0, 1.05, 0.1)
    ledger.check(1, "explained", 1.0, 2.0, 0.1, "cause", True)
    ledger.check(1, "claimed", 1.0, 2.0, 0.1, "cause", False)
    ledger.check(1, "missing", 1.0, np.nan, 0.1)
    assert ledger.close() == 2
