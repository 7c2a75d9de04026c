"""The posterior of one model, and its marginal likelihood."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, log_ndtr

from jaxgrp.errors import CannotFitError
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import Candidate
from jaxgrp.inference.posterior.evaluation import summed_terms, terms_by_life
from jaxgrp.inference.posterior.mixture import normalised, systematic
from jaxgrp.inference.posterior.sampler import Weighted, sample
from jaxgrp.models.heterogeneity import Record, rate_step, summed_risk
from jaxgrp.models.likelihood import Terms
from jaxgrp.models.nesting import shared_stack
from jaxgrp.numerics.streams import Purpose, purpose_key


class Sampled(NamedTuple):
    candidate: Candidate
    history: History
    weighted: Weighted
    """Under the closed form, its companions are the logs of the hazard accumulated at the reference scale, or
    with heterogeneity, of the factor on that hazard."""
    best_log_likelihood: float
    """The highest met on the way."""

    def draws(self, count: int, seed: int) -> np.ndarray:
        """Parameter vectors of equal weight, in random order."""
        rng, candidate = _generator(seed, self.candidate, 1), self.candidate
        chosen = rng.permutation(systematic(normalised(self.weighted.log_weights), count, rng.random()))
        vectors = candidate.vectors(self.weighted.points[chosen])
        if not candidate.closed_form:
            return vectors
        log_multiple = self.weighted.companions[chosen]
        if not candidate.family.heterogeneous:
            expected = gammaincinv(self.history.failures, (rng.permutation(count) + 0.5) / count)
            log_multiple = np.log(expected) - log_multiple
        shift = vectors[:, candidate.family.positions("coefficient")] @ _centre(self.history)
        log_scale = math.log(self.history.rows.reference_scale()) - (log_multiple - shift) / candidate.shapes(vectors)
        if np.abs(log_scale).max() > 600 or np.abs(shift).max() > 600:
            raise CannotFitError("The scale at covariates of 0 is too large or small to hold. Centre the covariates.")
        vectors[:, 0] = np.exp(log_scale)
        return vectors


def _generator(seed: int, candidate: Candidate, use: int) -> np.random.Generator:
    """A model's draws do not depend on which others are weighed."""
    words = map(int, purpose_key(seed, Purpose.POSTERIOR))
    return np.random.default_rng([*words, zlib.crc32(candidate.family.name.encode()), use])


def _centre(history: History) -> np.ndarray:
    return history.rows.covariates.mean(axis=0)


def _where_systems_differ(
    history: History, terms: Terms, heterogeneity: np.ndarray, coordinates: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log of the factor on the intensity, the log-likelihood there, and the log of the factor's slope.

    The factor does not integrate out. So each point's first coordinate lays a logistic curve over its peak, and the
    slope, against the share of that curve, turns the coordinate's normal prior into a flat one.
    """
    counts, variance = np.bincount(history.row_life, history.rows.failed), heterogeneity[:, None]
    log_factor = np.log(history.failures / terms.accumulated.sum(axis=1))

    def at(log_factor: np.ndarray) -> Record:
        return Record(counts, np.exp(log_factor)[:, None] * terms.accumulated)

    for _ in range(2):
        step, curvature = rate_step(variance, at(log_factor))
        log_factor = log_factor + step
    width, below, above = 0.6 / np.sqrt(curvature), log_ndtr(coordinates), log_ndtr(-coordinates)
    log_factor = log_factor + width * (below - above)
    # For each k, how many failures had k of their own system before them.
    ranks = np.cumsum(np.bincount(counts.astype(int))[::-1])[::-1][1:]
    log_intensity = (
        terms.log_intensity + history.failures * log_factor + np.log1p(variance * np.arange(len(ranks))) @ ranks
    )
    return log_factor, log_intensity - summed_risk(variance, at(log_factor)), np.log(width) - below - above


def sample_model(
    candidate: Candidate, history: History, types: int, seed: int, rough: bool = False, earlier: Sampled | None = None
) -> Sampled:
    """`types` is the most that any model of the set tells apart, so that all share a kernel.

    A `rough` sample is enough to weigh the model. Given as `earlier`, it is completed.
    """
    spans, failures, best = history.at_capacity, history.failures, earlier.best_log_likelihood if earlier else -math.inf
    reference = float(history.rows.reference_scale())
    if candidate.closed_form:
        spans = spans._replace(covariates=spans.covariates - _centre(history))

    @np.errstate(all="ignore")
    def log_likelihood(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nonlocal best
        vectors = candidate.vectors(points)
        if candidate.closed_form:
            vectors[:, 0] = reference
        models = shared_stack(candidate.family, vectors, types)
        if candidate.closed_form and candidate.family.heterogeneous:
            terms = terms_by_life(models, spans)
            companions, peaks, log_slope = _where_systems_differ(history, terms, vectors[:, -1], points[:, 0])
            values = peaks + log_slope - np.log(candidate.shapes(vectors))
        elif candidate.closed_form:
            terms = summed_terms(models, spans)
            companions = np.log(terms.accumulated)
            # A multiple c of the intensity gives c**n * exp(-c * accumulated): a gamma integral, since a prior
            # flat in the log of the scale is dc / (shape * c).
            free_of_scale = terms.log_intensity - failures * companions
            values = free_of_scale + math.lgamma(failures) - np.log(candidate.shapes(vectors))
            peaks = free_of_scale + failures * (math.log(failures) - 1)
        else:
            terms = summed_terms(models, spans)
            companions = peaks = np.asarray(terms.log_intensity - terms.accumulated)
            values = peaks + (candidate.log_width or 0)
        best = np.max(peaks, where=np.isfinite(peaks), initial=best)
        return np.where(np.isfinite(values), values, -np.inf), companions

    rng = _generator(seed, candidate, 2 if earlier else 0)
    weighted = sample(log_likelihood, len(candidate.sampled), rng, rough, earlier.weighted if earlier else None)
    if weighted is None:
        raise CannotFitError(
            f"{candidate.family.name} gives these data no chance under any parameters tried. "
            "Widen the priors, or centre any covariates."
        )
    return Sampled(candidate, history, weighted, float(best))
