"""How often each default fit comes within 1e-3 of the best log-likelihood that an exhaustive search finds."""

from collections.abc import Iterator

import exhaustive
import numpy as np
import peers
from timing import header, row

import jaxgrp

LENGTHS = (10, 20, 50, 100, 200)
MODELS = {"weibull/kijima1": 0.998, "weibull/kijima2": 0.998, "q-weibull/kijima1": 0.99}
PEER_SHARE = {"SurPyval": 1, "farofa": 5, "wgrp": 51}
"""Slow peers fit every so-manyth history."""


def histories(model: str, count: int, seed: int = 0) -> Iterator[np.ndarray]:
    """Shapes log-uniform on 0.5 to 4; repair uniform, with a tenth at each end; tsallis_q uniform on 0.5 to 1.5."""
    rng = np.random.default_rng([seed, list(MODELS).index(model)])
    for length in np.repeat(LENGTHS, count // len(LENGTHS)):
        while True:
            shape, repair = 0.5 * 8 ** rng.random(), np.clip(rng.uniform(-0.125, 1.125), 0, 1)
            baseline = (
                jaxgrp.QWeibull(100, shape, rng.uniform(0.5, 1.5)) if "q-" in model else jaxgrp.Weibull(100, shape)
            )
            rule = jaxgrp.KijimaII(repair) if model.endswith("2") else jaxgrp.KijimaI(repair)
            try:
                gaps = jaxgrp.simulate(
                    jaxgrp.Model(baseline, rule), events=int(length), paths=1, seed=int(rng.integers(2**62))
                ).gaps[0]
            except jaxgrp.PileUpError:
                continue
            # Gaps that float64 cannot add to the running time could not be given to the peers.
            if np.min(gaps / np.cumsum(gaps)) > 1e-11 and gaps.sum() < 1e100:
                yield gaps
                break


def judge(model: str, gaps: np.ndarray) -> float:
    return exhaustive.best_q_weibull(gaps) if "q-" in model else exhaustive.best_weibull(gaps, int(model[-1]))


def ours(model: str, cases: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    single = [jaxgrp.fit(jaxgrp.History.from_gaps(gaps), model).log_likelihood for gaps in cases]
    batches = [jaxgrp.fit_batch([g for g in cases if len(g) == n], model).log_likelihood for n in LENGTHS]
    return np.array(single), np.concatenate(batches)


def attempt(name: str, gaps: np.ndarray, rule: int) -> float:
    try:
        return peers.FITS[name](gaps, rule)
    except (ValueError, ArithmeticError, RuntimeError):
        return -np.inf


def report(count: int = 1000) -> bool:
    header("Reliability", "Model", "`fit`", "`fit_batch`", "Target", "Peers")
    passed = True

    def rate(found: np.ndarray, best: np.ndarray) -> str:
        return f"{np.sum(found > best - 1e-3):,} of {len(best):,}"

    for model, target in MODELS.items():
        cases = list(histories(model, count))
        found = ours(model, cases)
        best = np.max([[judge(model, gaps) for gaps in cases], *found], axis=0)
        if "q-" in model:
            box = [(0.1, 1e4), (0.05, 50), (-10, 1.9), (0, 1)]
            theirs = {
                "SciPy's differential evolution": (
                    5,
                    [-peers.evolve(peers.q_weibull_objective(g), box) for g in cases[::5]],
                )
            }
        else:
            theirs = {
                name: (k, [attempt(name, g, int(model[-1])) for g in cases[::k]]) for name, k in PEER_SHARE.items()
            }
        met = all(np.mean(values > best - 1e-3) >= target for values in found)
        others = ", ".join(f"{name} {rate(np.array(values), best[::k])}" for name, (k, values) in theirs.items())
        row(model, *(rate(values, best) for values in found), f"{target:.1%}, {'met' if met else 'MISSED'}", others)
        passed &= met
    return passed
