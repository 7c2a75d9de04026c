"""Defining a baseline turns the kernel store off for the process, so these tests have a file of their own."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxgrp
from jaxgrp import Gamma, History, Model


def test_a_subclass_of_the_gamma_is_scored_by_its_own_hazards(x64, monkeypatch):
    monkeypatch.setattr("jaxgrp.numerics.store._bypassed", False)  # Defining the class turns the store off.

    class _Doubled(Gamma):
        def log_hazard(self, age):
            return jnp.log(2) + super().log_hazard(age)

        def cumulative_hazard(self, gap, age):
            return 2 * super().cumulative_hazard(gap, age)

    gaps, plain = np.array([1.0, 4.0, 2.5]), stats.gamma(3.5, scale=2)
    found = jaxgrp.log_likelihood(Model(_Doubled(2.0, 3.5), jaxgrp.Renewal()), History.from_gaps(gaps))
    assert found == pytest.approx(np.sum(np.log(2) + plain.logpdf(gaps) + plain.logsf(gaps)), rel=1e-12)
