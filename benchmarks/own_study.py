"""A user's pure generator and estimator in a study, beside the same two functions under a bare jit and vmap."""

import tempfile
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import alternately, duration, header, ratio, row, verdict

import jaxgrp
from jaxgrp import KijimaI, Model, Weibull, pure

REPLICATIONS, MOST_RATIO = 1_000_000, 1.3
CELL = {"scale": 100.0, "shape": 2.0, "repair": 0.3}
_BARE_BATCH = 10_000
"""One vmap over them all is slower, and can need many GiB."""


def weibull_gaps(key: jax.Array, cell: dict[str, Any]) -> pure.Sample:
    return pure.from_gaps(jax.random.weibull_min(key, cell["scale"], cell["shape"], (cell["events"],)))


def worn(key: jax.Array, cell: dict[str, Any]) -> pure.Sample:
    model = Model(Weibull(cell["scale"], cell["shape"]), KijimaI(cell["repair"]))
    return pure.sample(key, model, events=cell["events"])


def mean(key: jax.Array, sample: pure.Sample) -> dict[str, Any]:
    return {"scale": sample.gaps.mean()}


def by_newton(key: jax.Array, sample: pure.Sample) -> dict[str, Any]:
    logs = jnp.log(sample.gaps / sample.gaps.max())

    def step(_: int, shape: jax.Array) -> jax.Array:
        weights = jax.nn.softmax(shape * logs)
        centre = weights @ logs
        return shape + (1 / shape + logs.mean() - centre) / (1 / shape**2 + weights @ (logs - centre) ** 2)

    shape = jax.lax.fori_loop(0, 6, step, 1.28 / logs.std())
    return {"shape": jaxgrp.Estimate(shape, se=0.78 * shape / len(logs) ** 0.5)}


def penalised(key: jax.Array, sample: pure.Sample) -> dict[str, Any]:
    def score(repair: jax.Array) -> jax.Array:
        model = Model(Weibull(CELL["scale"], CELL["shape"]), KijimaI(repair))
        return pure.log_likelihood(model, sample) + jnp.log(repair) + jnp.log1p(-repair)

    grid = jnp.linspace(0.02, 0.98, 25)
    return {"repair": jax.nn.softmax(jax.vmap(score)(grid)) @ grid}


CASES = {
    "A penalised likelihood on a grid, 15 gaps": (worn, penalised, 15),
    "A Weibull shape by Newton steps, 50 gaps": (weibull_gaps, by_newton, 50),
    "The mean of 10 gaps": (weibull_gaps, mean, 10),
}


def _compare(name: str, generator: Callable[..., Any], estimator: Callable[..., Any], events: int) -> bool:
    @jax.jit
    def batch(key: jax.Array, cell: dict[str, float]) -> Any:
        keys = jax.random.split(key, _BARE_BATCH)
        return jax.vmap(lambda key: estimator(key, generator(key, cell | {"events": events})))(keys)

    def bare() -> np.ndarray:
        with jax.enable_x64(True):
            parts = [batch(key, CELL) for key in jax.random.split(jax.random.key(0), REPLICATIONS // _BARE_BATCH)]
            return np.concatenate([jax.tree.leaves(part)[0] for part in parts])

    def in_a_study() -> Any:
        design = {"replications": REPLICATIONS, "truth": CELL | {"events": events}}
        with tempfile.TemporaryDirectory() as folder:
            return jaxgrp.run_study(design, folder, generator=generator, estimators={"own": estimator}).table.iloc[0]

    ours, theirs = alternately([in_a_study, bare], 3)
    agree = abs(ours.result["mean"] - theirs.result.mean()) < 6 * ours.result.mean_mcse
    met = bool(agree and ours.seconds <= MOST_RATIO * theirs.seconds)
    figures = duration(ours.seconds), duration(theirs.seconds), ratio(ours.seconds / theirs.seconds)
    row(name, *figures, "yes" if agree else "NO", verdict(MOST_RATIO, met))
    return met


def report() -> bool:
    header(f"{REPLICATIONS:,} replicates", "Estimator", "In a study", "Bare", "Ratio", "Means agree", "Target")
    return all([_compare(name, *case) for name, case in CASES.items()])  # noqa: C419  (every case is to run)
