"""Batched q-Weibull, mixed and KLS fits against SciPy's differential evolution, at equal success rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import peers
from peers import Objective
from scipy import special
from timing import batch_ratios, duration, each, header, ratio, row, timed, verdict

import jaxgrp

HISTORIES, PEER_HISTORIES, GAPS = 256, 20, 50
EFFORTS = ((15, 1), (15, 3), (30, 4))
"""SciPy's population for each dimension, and its restarts."""
WEIBULL = jaxgrp.Weibull(100.0, 2.0)
TARGETS = {"KLS": 10}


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
    truth = jaxgrp.Model(jaxgrp.QWeibull(100.0, 2.0, 1.2), jaxgrp.KijimaI(0.3))
    yield "q-Weibull", truth, "ml", lambda h: peers.q_weibull_objective(h.gaps), [(-10, 1.9), (0, 1)]
    truth = jaxgrp.Model(WEIBULL, jaxgrp.Mixed(0.3, {"a": 0.8, "b": 0.2}))
    yield "Mixed, two types", truth, "ml", mixed_objective, [(0, 1)] * 3
    yield "KLS", jaxgrp.Model(WEIBULL, jaxgrp.KijimaI(0.3)), "kls", kls_objective, [(0, 1)]


def race(name: str, truth: jaxgrp.Model, method: str, make: Any, box: list) -> bool:
    paths = jaxgrp.simulate(truth, events=GAPS, paths=HISTORIES, types={"a": 1, "b": 1})
    histories = [paths.history(i) for i in range(HISTORIES)]

    def work() -> Any:
        return jaxgrp.fit_batch(histories if truth.types else paths.gaps, truth.name, method=method)

    def scored(points: Any) -> np.ndarray:
        """Both tools' estimates go through SciPy's objective."""
        with np.errstate(all="ignore"):
            values = [make(history)(point[None])[0] for history, point in zip(tried, points, strict=False)]
        return np.where(np.isfinite(values), values, np.inf)

    ours, tried = timed(work, 3), histories[:PEER_HISTORIES]
    values, runs = [scored(np.column_stack(list(ours.result.parameters.values())))], []
    for effort in EFFORTS:
        runs.append(each(lambda history, effort=effort: peers.evolve(make(history), box, *effort), tried))
        values.append(scored(runs[-1].result))
        wins = np.sum(values < np.min(values, axis=0) + 1e-3, axis=1)
        if wins[-1] >= wins[0]:
            break
    theirs, target = runs[-1].seconds * HISTORIES, TARGETS.get(name)
    met = target is None or bool(theirs / ours.seconds >= target and wins[0] >= wins[-1])
    row(
        name,
        duration(ours.seconds / HISTORIES),
        wins[0],
        "{} (population {}, {} start(s))".format(duration(runs[-1].seconds), *effort),
        wins[-1],
        ratio(theirs / ours.seconds),
        *batch_ratios(work, ours, theirs),
        verdict(target, met) if target else "",
    )
    return met


def report() -> bool:
    best = f"Best of {PEER_HISTORIES}"
    ratios = ("Ratio", "On one core", "With compiling", "Target")
    header("Harder searches", f"Each of {HISTORIES:,} fits of {GAPS} gaps", "jaxgrp", best, "SciPy", best, *ratios)
    met = [race(*case) for case in cases()]
    return all(met)
