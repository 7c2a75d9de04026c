"""SurPyval's G1, Cox-Lewis and ARI fits beside ours: the same likelihoods, and optima that are never worse."""

import contextlib
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from timing import header, row

import jaxgrp
from jaxgrp.models.family import model_from

LENGTHS = (10, 20, 50, 80)
_AGREEMENT, _TIE = 1e-8, 1e-6


class Peer(NamedTuple):
    model: str
    truth: Callable[[np.random.Generator], dict[str, float]]
    fit: Callable[[np.ndarray], Any]
    converted: Callable[..., dict[str, float]]
    """From its parameters to ours."""

    def attempt(self, times: np.ndarray) -> Any:
        """Its fit, or None if it finds none."""
        with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
            return self.fit(times)
        return None


def peers() -> dict[str, Peer]:
    from surpyval.recurrent import ARI, CoxLewis, GeneralizedOneRenewal

    def reduction(memory: float) -> Peer:
        return Peer(
            f"weibull/ari{memory if memory < math.inf else ''}",
            lambda rng: {"shape": rng.uniform(1.3, 3.5), "repair": rng.uniform(0.05, 0.95)},
            lambda times: ARI.fit(times, m=memory),
            lambda rho, alpha, beta: {"scale": alpha, "shape": beta, "repair": 1 - rho},
        )

    return {
        "G1": Peer(
            "weibull/geometric",
            lambda rng: {"shape": 0.7 * 5 ** rng.random(), "speedup": math.exp(rng.uniform(-0.08, 0.08))},
            GeneralizedOneRenewal.fit,
            lambda q, alpha, beta: {"scale": alpha, "shape": beta, "speedup": 1 / (1 + q)},
        ),
        "Cox-Lewis": Peer(
            "log-linear/minimal",
            lambda rng: {"growth": math.sinh(rng.uniform(-0.5, 5)) / 100},
            CoxLewis.fit,
            lambda alpha, beta: {"scale": math.exp(-alpha), "growth": beta * math.exp(-alpha)},
        ),
        "ARI, memory 1": reduction(1),
        "ARI, unlimited memory": reduction(math.inf),
    }


def simulated(peer: Peer, seed: int, events: int, paths: int = 1) -> np.ndarray:
    """The gaps of some histories, under parameters that the seed picks."""
    truth = model_from(peer.model, {"scale": 100.0} | peer.truth(np.random.default_rng(seed)))
    return jaxgrp.simulate(truth, events=events, paths=paths, seed=seed).gaps


def report(count: int = 200) -> bool:
    header(
        "The peers' models",
        "Model",
        "Largest difference at its estimates",
        "Ours better",
        "Equal",
        "Ours worse",
        "It found none",
    )
    passed = True
    for name, peer in peers().items():
        differences, leads = [], []
        for seed in range(count):
            history = jaxgrp.History.from_gaps(simulated(peer, seed, max(LENGTHS))[0, : LENGTHS[seed % len(LENGTHS)]])
            ours = jaxgrp.fit(history, peer.model).log_likelihood
            if not (theirs := peer.attempt(history.times)):
                continue
            with jax.enable_x64(True):
                same = jaxgrp.log_likelihood(model_from(peer.model, peer.converted(*theirs.params)), history)
            differences.append(abs(float(same) - theirs.log_likelihood))
            leads.append(ours - theirs.log_likelihood)
        better, worse = int(np.sum(np.array(leads) > _TIE)), int(np.sum(np.array(leads) < -_TIE))
        row(
            name,
            f"{max(differences):.1g}",
            str(better),
            str(len(leads) - better - worse),
            str(worse),
            str(count - len(leads)),
        )
        passed &= not worse and max(differences) < _AGREEMENT
    return passed
