"""The sampler alone, on targets whose answers are exact."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import stats
from switches import Switches, outcomes

from jaxgrp.inference.posterior.sampler import Scored

pytestmark = pytest.mark.usefixtures("x64")


def test_two_narrow_peaks_far_apart():
    centres = np.array([[1, 1, 0], [-1.5, 0, 0.5]])

    def score(points):
        return Scored(jnp.logaddexp(*(norm.logpdf(points, c[:, None], 0.01).sum(axis=0) for c in centres)), points[:1])

    found, masses = outcomes(score, 3, 1, 1024, 4), stats.multivariate_normal(np.zeros(3)).pdf(centres)
    np.testing.assert_allclose(found.log_evidence, np.log(masses.sum()), atol=0.06)
    np.testing.assert_allclose(np.mean(found.records[:, 0] > 0, axis=1), masses[0] / masses.sum(), atol=0.04)


def test_data_that_are_possible_only_in_a_corner():
    def score(points):
        return Scored(jnp.where((points > 1.8).all(axis=0), 0, -jnp.inf), points[:1])

    found = outcomes(score, 2, 1, 1024, 2)
    np.testing.assert_allclose(found.log_evidence, 2 * stats.norm.logsf(1.8), atol=0.08)
    np.testing.assert_allclose(found.records.mean(axis=(1, 2)), stats.truncnorm.mean(1.8, np.inf), atol=0.03)


@pytest.mark.slow
def test_twenty_dimensions_with_switches():
    target = Switches(0.3)
    found = outcomes(target, 20, 5, 2048, 6)
    np.testing.assert_allclose(found.records.mean(axis=2), np.tile(target.chances, (6, 1)), atol=0.04)
    # One run's stated error is itself noisy, so the runs are pooled.
    assert np.sqrt(np.mean((found.log_evidence - target.log_evidence) ** 2)) < 2 * found.evidence_error.mean()
    assert np.all(found.evidence_error < 0.2) and np.all(found.effective_size > 1000)


def test_too_few_particles_show_in_the_effective_size():
    found = outcomes(Switches(0.03), 20, 5, 256, 4)
    assert np.all(found.effective_size < 200)
