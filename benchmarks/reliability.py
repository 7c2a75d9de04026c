"""How often each fit comes within 1e-3 of the best log-likelihood known. No tool's own likelihood is believed."""

import multiprocessing
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import exhaustive
import numpy as np
import peers
from independent import Parameters, log_likelihood
from timing import header, row, verdict

import jaxgrp

LENGTHS = (10, 20, 50, 100, 200)
BOUNDS = {"shape": (0.05, 50), "sigma": (0.02, 20), "tsallis_q": (-10, 1.9), "repair": (0, 1), "scale": (0, np.inf)}


class Trial(NamedTuple):
    histories: int
    target: float
    peers: dict[str, int]
    """Slow peers fit every so-manyth history."""


_OF_WEIBULL = Trial(1000, 0.998, {"SurPyval": 1, "farofa": 5, "wgrp": 51})
MODELS = {
    "weibull/kijima1": _OF_WEIBULL,
    "weibull/kijima2": _OF_WEIBULL,
    "q-weibull/kijima1": Trial(1000, 0.99, {peers.EVOLUTION: 5}),
    "gamma/kijima1": Trial(500, 0.99, {"SurPyval": 5}),
    "lognormal/kijima1": Trial(500, 0.99, {"SurPyval": 5}),
}


def _truth(model: str, rng: np.random.Generator) -> jaxgrp.Model:
    """Shapes are log-uniform on 0.5 to 4, or twice that for the gamma; `sigma` is so on about 0.05 to 2."""
    shape, repair = 0.5 * 8 ** rng.random(), np.clip(rng.uniform(-0.125, 1.125), 0, 1)
    baselines = {
        "weibull": lambda: jaxgrp.Weibull(100, shape),
        "q-weibull": lambda: jaxgrp.QWeibull(100, shape, rng.uniform(0.5, 1.5)),
        "gamma": lambda: jaxgrp.Gamma(100, 2 * shape),
        "lognormal": lambda: jaxgrp.Lognormal(100, 0.6 / shape**1.75),
    }
    rule = jaxgrp.KijimaII if model.endswith("2") else jaxgrp.KijimaI
    return jaxgrp.Model(baselines[model.split("/")[0]](), rule(repair))


def histories(model: str, count: int, seed: int = 0) -> Iterator[np.ndarray]:
    rng = np.random.default_rng([seed, list(MODELS).index(model)])
    for length in np.repeat(LENGTHS, count // len(LENGTHS)):
        while True:
            truth = _truth(model, rng)
            try:
                gaps = jaxgrp.simulate(truth, events=int(length), paths=1, seed=int(rng.integers(2**62))).gaps[0]
            except jaxgrp.PileUpError:
                continue
            # Gaps that float64 cannot add to the running time could not be given to the peers.
            if np.min(gaps / np.cumsum(gaps)) > 1e-11 and gaps.sum() < 1e100:
                yield gaps
                break


def ours(model: str, cases: list[np.ndarray]) -> tuple[list[Parameters], list[Parameters]]:
    """The estimates of `fit` and of `fit_batch`."""
    single = [jaxgrp.fit(jaxgrp.History.from_gaps(gaps), model).parameters for gaps in cases]
    batches = [jaxgrp.fit_batch([g for g in cases if len(g) == n], model).parameters for n in LENGTHS]
    rows = [dict(zip(batch, values, strict=True)) for batch in batches for values in zip(*batch.values(), strict=True)]
    return single, rows


def scores(model: str, cases: list[np.ndarray], estimates: list[Parameters]) -> np.ndarray:
    return np.array([log_likelihood(model, *pair) for pair in zip(cases, estimates, strict=True)])


def attempt(name: str, model: str, gaps: np.ndarray) -> Parameters:
    try:
        return peers.FITS[name](gaps, model)
    except (ValueError, ArithmeticError, RuntimeError):
        return {}


def judge(model: str, trial: Trial, pool: ProcessPoolExecutor) -> bool:
    cases = list(histories(model, trial.histories))
    estimates = dict(zip(("fit", "fit_batch"), ours(model, cases), strict=True))
    for name, every in trial.peers.items():
        estimates[name] = list(pool.map(partial(attempt, name, model), cases[::every]))
    best, reached = np.array(list(pool.map(partial(exhaustive.best, model), cases, chunksize=4))), {}
    for name, found in estimates.items():
        tried = slice(None, None, trial.peers.get(name, 1))
        reached[name] = scores(model, cases[tried], found)
        # An estimate beyond jaxgrp's default bounds can succeed, but does not set the standard.
        within = [all(BOUNDS[key][0] <= value <= BOUNDS[key][1] for key, value in one.items()) for one in found]
        best[tried] = np.maximum(best[tried], np.where(within, reached[name], -np.inf))
    hits = {name: values > best[:: trial.peers.get(name, 1)] - 1e-3 for name, values in reached.items()}
    rates = {name: f"{hit.sum():,} of {len(hit):,}" for name, hit in hits.items()}
    met = bool(min(hits["fit"].mean(), hits["fit_batch"].mean()) >= trial.target)
    others = ", ".join(f"{name} {rates[name]}" for name in trial.peers)
    row(model, rates["fit"], rates["fit_batch"], verdict(f"{trial.target:.1%}", met), others)
    return met


def report() -> bool:
    header("Reliability", "Model", "`fit`", "`fit_batch`", "Target", "Peers")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        met = [judge(model, trial, pool) for model, trial in MODELS.items()]
    return all(met)
