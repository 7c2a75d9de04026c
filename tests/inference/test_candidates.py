"""Variants of one model side by side, the seed, and batches."""

import numpy as np
import pytest
from common import ANGIOGRAPH, UNEVEN_FLEET
from scipy import special, stats

import jaxgrp
from jaxgrp import Candidate, History


def test_two_variants_of_one_model_against_their_closed_forms(tmp_path):
    def log_evidence(shape):
        gaps = ANGIOGRAPH.gaps
        return (
            (shape - 1) * np.log(gaps).sum()
            + 37 * np.log(shape)
            + special.gammaln(38)
            - 38 * np.log(np.sum(gaps**shape))
        )

    variants = [
        Candidate("weibull/renewal", fix={"shape": 1.1}, weight=3),
        Candidate("weibull/renewal", fix={"shape": 1.3}, label="steep"),
    ]
    posterior, masses = (
        jaxgrp.infer(ANGIOGRAPH, variants, seed=7),
        [3, 1] * np.exp([log_evidence(1.1), log_evidence(1.3)]),
    )
    expected = dict(zip(["weibull/renewal (shape=1.1)", "steep"], masses / masses.sum(), strict=True))
    assert posterior.weights == pytest.approx(expected, rel=1e-9)
    assert posterior.draws.groupby("model")["shape"].mean()["steep"] == pytest.approx(1.3)
    posterior.save(tmp_path / "saved.json")
    opened = jaxgrp.load(tmp_path / "saved.json")
    assert opened.to_dict() == posterior.to_dict() and opened.draws.equals(posterior.draws)
    assert jaxgrp.forecast(opened, horizon=365).fleet_failures.mean == pytest.approx(365 / 28.8, rel=0.1)


@pytest.mark.parametrize(
    ("models", "words"),
    [
        (["weibull/renewal", Candidate("weibull/renewal", priors={"shape": (1, 2)})], "its own label"),
        (["default", Candidate("weibull/renewal", fix={"scale": 30})], "flat prior"),
        ([Candidate("weibull/renewal", fix={"sigma": 1})], "no parameter 'sigma'"),
    ],
)
def test_candidates_that_cannot_be_weighed(models, words):
    with pytest.raises(jaxgrp.InputError, match=words):
        jaxgrp.infer(ANGIOGRAPH, models)


def test_a_discrete_prior_keeps_its_values():
    gaps, shapes = ANGIOGRAPH.gaps, np.array([1, 2])
    logs = (shapes - 1) * np.log(gaps).sum() + 37 * np.log(shapes) - 38 * np.log([np.sum(gaps**k) for k in shapes])
    posterior = jaxgrp.infer(ANGIOGRAPH, "weibull/renewal", priors={"shape": stats.randint(1, 3)})
    assert set(posterior.draws["shape"]) <= {1, 2}
    assert posterior.models[0].log_evidence == pytest.approx(
        special.gammaln(38) + special.logsumexp(logs, b=0.5), abs=0.06
    )


@pytest.mark.slow
def test_covariates_far_from_zero_are_refused():
    groups = np.repeat([0.0, 1.0], 40)
    gaps = np.random.default_rng(1).weibull(2.3, 80) * np.exp(-groups / 2)
    history = History.from_gaps(gaps, system=groups.astype(int), covariates={"year": groups + 800})
    with pytest.raises(jaxgrp.InputError, match="Centre the covariates"):
        jaxgrp.infer(history, ["exponential/renewal", "weibull/renewal"])
    with pytest.warns(UserWarning, match="need centring"):
        assert np.isnan(jaxgrp.infer_batch([history], "weibull/renewal").draws["scale"]).all()


def test_the_seed_reaches_every_draw():
    one, same, other = (jaxgrp.infer(UNEVEN_FLEET, seed=seed) for seed in (1, 1, 2))
    assert one.draws.equals(same.draws) and one.systems().equals(same.systems())
    assert not np.isin(one.draws["scale"], other.draws["scale"]).any()
    reseeded = type(one)(one.history, one.grouping, one.models, one.verdicts, one.oldest_age, one.notes, seed=2)
    assert not reseeded.draws.equals(one.draws) and not reseeded.systems().equals(one.systems())


def test_a_batch_against_the_conjugate_exponential():
    gaps = np.random.default_rng(0).exponential(5.0, (6, 12))
    gaps[2, 3] = -1
    with pytest.warns(UserWarning, match="1 histories have no posterior, the first at index 2"):
        batch = jaxgrp.infer_batch(gaps, "exponential/renewal", draws=4096)
    totals = np.where(np.arange(6) == 2, np.nan, gaps.sum(axis=1))
    np.testing.assert_allclose(batch.log_evidence, special.gammaln(12) - 12 * np.log(totals), rtol=1e-10)
    limits = np.outer(totals, stats.invgamma.interval(0.9, 12))
    np.testing.assert_allclose(batch.intervals(level=0.9)["scale"], limits, rtol=0.01)
    assert batch.effective_size[2] == 0 and len(batch.to_frame()) == len(batch) == 6


def test_a_batch_of_histories_agrees_with_infer():
    histories = [ANGIOGRAPH, History.from_gaps(ANGIOGRAPH.gaps[:20], end=900)]
    batch = jaxgrp.infer_batch(histories, draws=4096)
    for place, history in enumerate(histories):
        alone = jaxgrp.infer(history, "plain")
        assert {label: values[place] for label, values in batch.weights.items()} == pytest.approx(
            alone.weights, rel=0.08
        )
        assert batch.draws["shape"][place].mean() == pytest.approx(alone.draws["shape"].mean(), abs=0.02)
        shares = np.bincount(batch.model_of_draw[place]) / 4096
        np.testing.assert_allclose(shares, [values[place] for values in batch.weights.values()], atol=0.002)
