"""Slow, dense searches in NumPy and SciPy that share no code with jaxgrp: the judge of the reliability table."""

import independent
import numpy as np
from scipy import ndimage, optimize, special

LOG_SHAPES, LOG_SIGMAS = np.log([0.05, 50]), np.log([0.02, 20])


def _logs(gaps: np.ndarray, repair: np.ndarray, rule: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    before = independent.ages(gaps, repair, rule)
    log_after = np.log(before + gaps)
    top = log_after.max(axis=1)
    with np.errstate(divide="ignore"):
        return log_after - top[:, None], np.log1p(gaps / before), top


def _weibull_profile(gaps: np.ndarray, repair: np.ndarray, rule: int) -> np.ndarray:
    """Golden-section search on the shape, in which the likelihood has one peak."""
    n, (relative, growth, top) = len(gaps), _logs(gaps, repair, rule)

    def value(log_shape: np.ndarray) -> np.ndarray:
        shape = np.exp(log_shape)[:, None]
        total = np.sum(-np.exp(shape * relative) * np.expm1(-shape * growth), axis=1)
        return n * (np.log(n / total) + log_shape - top - 1) + np.sum((shape - 1) * relative, axis=1)

    low, high = (np.full(len(repair), edge) for edge in LOG_SHAPES)
    best = low + 0.381966 * (high - low)
    height = value(best)
    for _ in range(27):
        trial = np.where(best - low > high - best, best - 0.381966 * (best - low), best + 0.381966 * (high - best))
        better = (tried := value(trial)) > height
        best, dropped = np.where(better, trial, best), np.where(better, best, trial)
        low, high = np.where(dropped < best, dropped, low), np.where(dropped > best, dropped, high)
        height = np.maximum(height, tried)
    return height


def best_weibull(gaps: np.ndarray, rule: int) -> float:
    """About 500 values of repair from 1e-16 up, then a finer grid round each of the three highest peaks."""
    repair = np.unique(
        np.r_[0, np.geomspace(1e-16, 0.05, 200), np.linspace(0.05, 0.95, 200), 1 - np.geomspace(1e-5, 0.05, 80), 1]
    )
    values = _weibull_profile(gaps, repair, rule)
    peaks = np.flatnonzero(values == ndimage.maximum_filter(values, 3))
    near = [
        np.linspace(repair[max(i - 1, 0)], repair[min(i + 1, len(repair) - 1)], 31)
        for i in peaks[np.argsort(-values[peaks])[:3]]
    ]
    return max(values.max(), _weibull_profile(gaps, np.concatenate(near), rule).max())


def _q_weibull(gaps: np.ndarray, repair: float, log_shape: np.ndarray, edge: np.ndarray) -> np.ndarray:
    """Kijima I, where `edge` is -ln(1 - k z) at the largest age and the hazard's multiplier takes its best value."""
    n, (relative, growth, top) = len(gaps), _logs(gaps, np.array([repair]), 1)
    shape, edge = np.exp(log_shape)[..., None], np.where(edge == 0, 1e-12, edge)[..., None]
    kz, power, old = -np.expm1(-edge), np.exp(shape * relative), np.exp(shape * (relative - growth))
    after, before = 1 - power + np.exp(-edge) * power, 1 - old + np.exp(-edge) * old
    gain = -power * np.expm1(-shape * growth)
    total = np.sum(np.log1p(np.abs(kz) * gain / np.minimum(after, before)) / np.abs(kz), axis=-1)
    rate = np.maximum(n / total, np.where(kz > 0, kz * 12 / 11, -kz / 9)[..., 0])  # tsallis_q from -10 to 1.9
    return n * (np.log(rate) + log_shape - top) - rate * total + np.sum((shape - 1) * relative - np.log(after), axis=-1)


def best_q_weibull(gaps: np.ndarray) -> float:
    """A grid of 50,000 points, then L-BFGS-B from its twelve highest peaks."""
    logits = np.r_[-36, np.linspace(-26, -5, 29), np.linspace(-4.6, 5, 33), 36]
    log_shapes, edges = np.linspace(-1.6, LOG_SHAPES[1], 28), np.sinh(np.linspace(-5, 3.7, 28))
    values = np.array([_q_weibull(gaps, r, log_shapes[:, None], edges[None]) for r in special.expit(logits)])
    peaks = np.argwhere(values == ndimage.maximum_filter(values, 3))
    best = values.max()
    for i, j, k in peaks[np.argsort(-values[tuple(peaks.T)])[:12]]:
        found = optimize.minimize(
            lambda p: -_q_weibull(gaps, special.expit(p[0]), p[1:2], p[2:])[0],
            [logits[i], log_shapes[j], edges[k]],
            bounds=[(-36, 36), LOG_SHAPES, (-300, 25)],
            options={"ftol": 1e-12},
        )
        best = max(best, -found.fun)
    return best


@np.errstate(all="ignore")
def best_of_two_parameters(baseline: str, gaps: np.ndarray) -> float:
    """A gamma or lognormal under Kijima I: a grid of 12,000 points, then Nelder-Mead from its six highest peaks."""
    edges = LOG_SHAPES if baseline == "gamma" else LOG_SIGMAS

    def height(logit: float, log_form: np.ndarray, log_centre: np.ndarray) -> np.ndarray:
        form, age = np.exp(log_form)[..., None], independent.ages(gaps, special.expit([logit]), 1)[0]
        # The centre is the gamma's mean or the lognormal's median, which the data fix better than the scale.
        scale = np.exp(log_centre)[..., None] * gaps.mean() / (form if baseline == "gamma" else 1)
        return np.nan_to_num(independent.BASELINES[baseline](gaps, age, scale, form), nan=-np.inf, posinf=-np.inf)

    logits = np.r_[-36, np.linspace(-22, -6, 13), np.linspace(-5, 4, 15), 36]
    forms, centres = np.linspace(*edges, 16), np.sinh(np.linspace(-2.7, 2.7, 25))
    values = np.array([height(logit, forms[:, None], centres[None]) for logit in logits])
    peaks = np.argwhere((values == ndimage.maximum_filter(values, 3)) & np.isfinite(values))
    best = values.max()
    for i, j, k in peaks[np.argsort(-values[tuple(peaks.T)])[:6]]:
        start = np.array([logits[i], forms[j], centres[k]])
        inward = np.diag([-np.sign(start[0]) or 1, 0.3 * np.sign(edges.mean() - start[1]), 0.3])
        found = optimize.minimize(
            lambda p: -height(p[0], p[1:2], p[2:])[0],
            start,
            method="Nelder-Mead",
            bounds=[(-36, 36), edges, (-40, 40)],
            options={"initial_simplex": [start, *(start + inward)], "fatol": 1e-6, "xatol": np.inf},
        )
        best = max(best, -found.fun)
    return best


def best(model: str, gaps: np.ndarray) -> float:
    baseline = model.split("/")[0]
    if baseline == "weibull":
        return best_weibull(gaps, int(model[-1]))
    return best_q_weibull(gaps) if baseline == "q-weibull" else best_of_two_parameters(baseline, gaps)
