"""Batched q-Weibull, mixed and KLS fits against SciPy's differential evolution, at equal success rate."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import peers
from scipy import special
from timing import duration, each, header, row, timed

import jaxgrp

HISTORIES, PEER_HISTORIES, GAPS = 128, 20, 50
EFFORTS = ((15, 1), (15, 3), (30, 4))
"""SciPy's population for each dimension, and its restarts."""
WEIBULL = jaxgrp.Weibull(100.0, 2.0)
Objective = Callable[[np.ndarray], np.ndarray]


def log_scale(objective: Objective) -> Objective:
    return lambda points: objective(np.column_stack([np.exp(points[:, :2]), points[:, 2:]]))


def mixed_objective(history: jaxgrp.History) -> Objective:
    gaps, second = history.gaps, (history.to_frame()["type"] == "b").to_numpy()

    def objective(points: np.ndarray) -> np.ndarray:
        scale, shape, repair, *mix = points.T
        age = np.zeros((len(gaps), len(points)))
        for i, gap in enumerate(gaps[:-1]):
            weight = mix[int(second[i])]
            age[i + 1] = (weight + (1 - weight) * repair) * age[i] + repair * gap
        end = (age + gaps[:, None]) / scale
        return np.nan_to_num(
            np.sum(end**shape - (age / scale) ** shape - np.log(shape / scale * end ** (shape - 1)), axis=0), nan=np.inf
        )

    return objective


def kls_objective(history: jaxgrp.History) -> Objective:
    gaps = history.gaps

    def objective(points: np.ndarray) -> np.ndarray:
        scale, shape, repair = points.T[..., None]
        age, length = repair * (history.times - gaps) / scale, gaps / scale
        z = age**shape
        area = ((age + length) ** (shape + 1) - age * z) / (shape + 1) - z * length
        near = special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, z) * np.exp(np.minimum(z, 600))
        mean = np.where(z < 600, near, age / (shape * z))
        return np.nan_to_num(np.mean(scale * (area - length + mean), axis=1), nan=np.inf)

    return objective


def cases() -> Iterator[tuple[str, jaxgrp.Model, str, Any, list]]:
    box = [tuple(np.log([1, 1e4])), tuple(np.log([0.05, 50]))]
    truth = jaxgrp.Model(jaxgrp.QWeibull(100.0, 2.0, 1.2), jaxgrp.KijimaI(0.3))
    yield "q-Weibull", truth, "ml", lambda h: peers.q_weibull_objective(h.gaps), [*box, (-10, 1.9), (0, 1)]
    truth = jaxgrp.Model(WEIBULL, jaxgrp.Mixed(0.3, {"a": 0.8, "b": 0.2}))
    yield "Mixed, two types", truth, "ml", mixed_objective, [*box, *[(0, 1)] * 3]
    yield "KLS", jaxgrp.Model(WEIBULL, jaxgrp.KijimaI(0.3)), "kls", kls_objective, [*box, (0, 1)]


def race(truth: jaxgrp.Model, method: str, make: Any, box: list) -> tuple[str, ...]:
    paths = jaxgrp.simulate(truth, events=GAPS, paths=HISTORIES, types={"a": 1, "b": 1})
    histories = [paths.history(i) for i in range(HISTORIES)]
    ours = timed(lambda: jaxgrp.fit_batch(histories if truth.types else paths.gaps, truth.name, method=method), 3)
    found = ours.result.objective[:PEER_HISTORIES]
    runs = [each(lambda h, e=e: peers.evolve(log_scale(make(h)), box, *e), histories[:PEER_HISTORIES]) for e in EFFORTS]
    best = np.min([found, *(run.result for run in runs)], axis=0)
    wins = [int(np.sum(np.array(values) < best + 1e-3)) for values in (found, *(run.result for run in runs))]
    level = next((i for i, count in enumerate(wins[1:]) if count >= wins[0]), len(EFFORTS) - 1)
    seconds, peer = ours.seconds / HISTORIES, runs[level].seconds
    effort = "population {}, {} start(s)".format(*EFFORTS[level])
    return (
        duration(seconds),
        f"{wins[0]}",
        f"{duration(peer)} ({effort})",
        f"{wins[level + 1]}",
        f"{peer / seconds:.0f}",
    )


def report() -> bool:
    header(
        "Harder searches",
        "Fit of 50 gaps",
        "jaxgrp",
        f"Best of {PEER_HISTORIES}",
        "SciPy",
        f"Best of {PEER_HISTORIES}",
        "Ratio",
    )
    for name, *case in cases():
        row(name, *race(*case))
    return True
