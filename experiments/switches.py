"""The posterior's sampler in 20 dimensions with switches, on a target whose answers are exact."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from scipy import stats

from jaxgrp.inference.posterior.sampler import Outcome, Sampler, Scored
from jaxgrp.numerics.streams import derive, seed_key

WIDTHS = (0.3, 0.1, 0.03)
SEEDS = 16


def outcomes(
    score: Callable[[jax.Array], Scored], dimensions: int, entries: int, particles: int, seeds: int
) -> Outcome:
    sampler = Sampler(score, jnp.ones(dimensions, bool), 1500.0)
    run = jax.jit(lambda key: sampler.sample(key, particles, entries, 4096))
    return jax.tree.map(lambda *leaves: np.stack(leaves), *(run(derive(seed_key(seed), 0)) for seed in range(seeds)))


class Switches:
    """Five terms, each on with prior chance 1/4 and with two parameters of its own, beside five tight parameters."""

    def __init__(self, width: float) -> None:
        rng = np.random.default_rng(0)
        self.width, self.peaks, self.factors = width, 0.7 * rng.normal(size=(5, 2)), np.exp(np.linspace(-2, 4, 5))
        self.turn, self.centre = np.linalg.qr(rng.normal(size=(5, 5)))[0], 0.7 * rng.normal(size=5)
        self.spreads = np.geomspace(0.01, 0.3, 5)
        self.chances = self.factors / (3 + self.factors)
        tight = stats.norm.logpdf(self.centre, 0, np.hypot(1, self.spreads)).sum()
        self.log_evidence = tight + np.log((3 + self.factors) / 4).sum()

    def __call__(self, points: jax.Array) -> Scored:
        on = points[:5] > stats.norm.ppf(0.75)
        own = norm.logpdf(points[5:15].reshape(5, 2, -1), self.peaks[..., None], self.width).sum(axis=1)
        own += (np.log(self.factors) - stats.norm.logpdf(self.peaks, 0, np.hypot(1, self.width)).sum(axis=1))[:, None]
        tight = norm.logpdf(self.turn @ points[15:], self.centre[:, None], self.spreads[:, None]).sum(axis=0)
        return Scored(tight + jnp.where(on, own, 0).sum(axis=0), on * 1.0)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    for width in WIDTHS:
        target = Switches(width)
        found = outcomes(target, 20, 5, 2048, SEEDS)
        misses = found.log_evidence - target.log_evidence
        worst = np.abs(found.records.mean(axis=2) - target.chances[None]).max()
        flagged = np.sum((found.effective_size < 200) | (found.evidence_error > 0.4))
        print(
            f"Width {width}: largest error in a chance {worst:.3f}; log evidence out by {misses.mean():.2f}, "
            f"SD {misses.std(ddof=1):.2f}, stated {found.evidence_error.mean():.2f}; flagged {flagged} of {SEEDS}"
        )


if __name__ == "__main__":
    main()
