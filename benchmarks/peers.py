"""Each peer's fastest fair call, and plain NumPy where a peer needs an objective."""

import contextlib
import logging
import tempfile
import warnings
from collections.abc import Callable

import numpy as np
from independent import Parameters

SURPYVAL_SCRIPT = """
import sys
import numpy as np
from surpyval.recurrent import GeneralizedRenewal
print(GeneralizedRenewal.fit(np.cumsum(np.loadtxt(sys.argv[1], skiprows=1))).log_likelihood)
"""


EVOLUTION = "SciPy's differential evolution"
LOG_BOX = [tuple(np.log([0.1, 1e4])), tuple(np.log([0.05, 50]))]
"""Where SciPy looks for the log of the scale and of the shape, in every benchmark. True scales are 100."""
Objective = Callable[[np.ndarray], np.ndarray]


def surpyval_fit(gaps: np.ndarray, model: str) -> Parameters:
    """For one system or a (systems, gaps) fleet. Like the other fits, it gives estimates under jaxgrp's names."""
    import surpyval
    from surpyval.recurrent import GeneralizedRenewal

    distribution, named = {
        "weibull": (surpyval.Weibull, lambda alpha, beta: {"scale": alpha, "shape": beta}),
        "gamma": (surpyval.Gamma, lambda alpha, beta: {"scale": 1 / beta, "shape": alpha}),
        "lognormal": (surpyval.LogNormal, lambda mu, sigma: {"scale": np.exp(mu), "sigma": sigma}),
    }[model.split("/")[0]]
    gaps = np.atleast_2d(gaps)
    times, systems = np.cumsum(gaps, axis=1).ravel(), np.repeat(np.arange(len(gaps)), gaps.shape[1])
    with warnings.catch_warnings(action="ignore"):
        repair, *rest = GeneralizedRenewal.fit(times, systems, dist=distribution, kijima="i" * int(model[-1])).params
        return named(*rest) | {"repair": repair}


def farofa_fit(gaps: np.ndarray, model: str) -> Parameters:
    from farofa.estimation import fit_weibull_grp

    with warnings.catch_warnings(action="ignore"):
        found = fit_weibull_grp(np.cumsum(gaps), kijima=int(model[-1]))
    return {"scale": found.a, "shape": found.b, "repair": found.q}


def wgrp_fit(gaps: np.ndarray, model: str) -> Parameters:
    """By annealing, the faster of its two optimisers."""
    from wgrp.base_functions import Get
    from wgrp.mle_wgrp import MleWgrp

    settings = Get().get_parameters(b=1, formalism=f"Kijima {'I' * int(model[-1])}")
    with warnings.catch_warnings(action="ignore"):
        found = MleWgrp(list(gaps), settings, optimizer="sa").minimization()
    return {"scale": found["a"], "shape": found["b"], "repair": found["q"]}


def evolution_fit(gaps: np.ndarray, model: str) -> Parameters:
    """Of the q-Weibull under Kijima I."""
    point = evolve(q_weibull_objective(gaps), [(-10, 1.9), (0, 1)])
    return dict(zip(("scale", "shape", "tsallis_q", "repair"), point, strict=True))


FITS = {"SurPyval": surpyval_fit, "farofa": farofa_fit, "wgrp": wgrp_fit, EVOLUTION: evolution_fit}


def surpyval_counts(scale: float, shape: float, repair: float, horizon: float, paths: int) -> np.ndarray:
    from surpyval.recurrent import GeneralizedRenewal

    data = GeneralizedRenewal.from_params([scale, shape], repair).time_terminated_simulation_data(
        horizon, paths, random_state=0
    )
    return np.bincount(data.i.astype(int), data.c == 0)[-paths:]


def farofa_counts(scale: float, shape: float, repair: float, horizon: float, paths: int) -> np.ndarray:
    from farofa import SimpleDevice

    device = SimpleDevice()
    device.set_failure_dist("weibull_grp", scale, shape, repair)
    device.set_repair_dist("exponential", 1e9)
    device.set_mission_time(horizon)
    return np.asarray(device.simulate(paths, seed=0).failure_counts)


def numpy_counts(scale: float, shape: float, repair: float, horizon: float, paths: int) -> np.ndarray:
    """Blocks that fit the cache, in units of the scale, dropping paths as they finish."""
    rng, counts = np.random.default_rng(0), np.zeros(paths, int)
    for start in range(0, paths, 16_384):
        alive = np.arange(start, min(start + 16_384, paths))
        clock, step = np.zeros(len(alive)), 0
        while len(alive):
            age = repair * clock
            clock += (age**shape + rng.standard_exponential(len(alive))) ** (1 / shape) - age
            if not (running := clock <= horizon / scale).all():
                counts[alive[~running]] = step
                alive, clock = alive[running], clock[running]
            step += 1
    return counts


def q_weibull_objective(gaps: np.ndarray) -> Objective:
    """Minus the Kijima I log-likelihood for rows of (scale, shape, tsallis_q, repair)."""
    elapsed = np.cumsum(gaps) - gaps

    def objective(points: np.ndarray) -> np.ndarray:
        scale, shape, q, repair = points.T[..., None]
        k, age = 1 - q, repair * elapsed
        with np.errstate(all="ignore"):
            log_end = np.log((age + gaps) / scale)
            after, before = np.log1p(-k * np.exp(shape * log_end)), np.log1p(-k * (age / scale) ** shape)
            terms = np.log((1 + k) * shape / scale) + (shape - 1) * log_end - after + (1 + k) / k * (after - before)
            total = -terms.sum(axis=1)
        return np.where(np.isfinite(total), total, np.inf)

    return objective


def pyswarms_run(gaps: np.ndarray, lower: np.ndarray, upper: np.ndarray, steps: int) -> float:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # It writes a log where it runs.
        from pyswarms.single import LocalBestPSO

        options = {"w": 0.7298, "c1": 1.4961, "c2": 1.4961, "k": 3, "p": 2}
        swarm = LocalBestPSO(30, 4, options, bounds=(lower, upper), static=True, bh_strategy="nearest")
        logging.disable(logging.INFO)
        return swarm.optimize(q_weibull_objective(gaps), steps, verbose=False)[0]


def evolve(objective: Objective, box: list, population: int = 15, restarts: int = 1) -> np.ndarray:
    """The best point of SciPy's differential evolution, with its vectorised call and its final polish.

    A point is the scale, the shape, and then the parameters that `box` bounds.
    """
    from scipy.optimize import differential_evolution

    def natural(points: np.ndarray) -> np.ndarray:
        return np.concatenate([np.exp(points[..., :2]), points[..., 2:]], axis=-1)

    def columns(points: np.ndarray) -> np.ndarray:
        return np.minimum(objective(natural(np.atleast_2d(points.T))), 1e30)

    options = {"popsize": population, "tol": 1e-7, "vectorized": True, "updating": "deferred"}
    with warnings.catch_warnings(action="ignore"):
        runs = [differential_evolution(columns, [*LOG_BOX, *box], seed=seed, **options) for seed in range(restarts)]
    return natural(min(runs, key=lambda run: run.fun).x)
