"""The digest of code that cannot be traced."""

import datetime
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats

from jaxgrp.study.code.source import Source


def defined(text, **values):
    namespace = {"__name__": "a notebook"} | values
    exec(text, namespace)
    return Source(namespace["estimate"]).digest


@pytest.mark.parametrize(
    "make",
    [
        lambda x: x,
        lambda x: {"a": [np.full(3000, x)]},
        lambda x: stats.norm(0, x),
        lambda x: interpolate.CubicSpline([0, 1, 2], [0, x, 0]),
        lambda x: datetime.timedelta(x),
        lambda x: pd.Series([1.0], index=[x]),
        lambda x: (np.mean, np.median, (np.mean, np.median)[x - 1]),
        lambda x: lambda y: x * y,
    ],
)
def test_a_value_that_it_uses_counts(make):
    first, again, other = (defined("def estimate(key, sample): return VALUE", VALUE=make(x)) for x in (1, 1, 2))
    assert first == again != other


def test_comments_local_names_and_unrelated_globals_do_not():
    plain = defined("def estimate(key, sample): return sample.gaps.mean()")
    assert plain == defined("\n\ndef estimate(k, s):\n    # The mean.\n    return s.gaps.mean()", gaps=3, mean=4)
    assert plain != defined("def estimate(key, sample): return sample.gaps.max()")


def test_a_helper_that_it_imports_when_called_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    digests = set()
    for body in ("1", "2 + 2"):
        (tmp_path / "late_helper.py").write_text(f"def helper(): return {body}")
        digests.add(defined("def estimate(key, sample):\n    from late_helper import helper\n    return helper()"))
        del sys.modules["late_helper"]
    assert len(digests) == 2
