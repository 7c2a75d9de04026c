"""Log-likelihoods of one system in NumPy and SciPy. They share no code with any tool, and score every tool's fits."""

from collections.abc import Mapping

import numpy as np
from scipy import special

Parameters = Mapping[str, float]
_GAMMA_UNDERFLOWS_FROM = 500.0


def ages(gaps: np.ndarray, repair: np.ndarray, rule: int) -> np.ndarray:
    """At the start of each gap under Kijima I or II, with one row for each value of `repair`."""
    if rule == 1:
        return np.outer(repair, np.append(0, np.cumsum(gaps[:-1])))
    table = np.zeros((len(repair), len(gaps)), gaps.dtype)
    for i, gap in enumerate(gaps[:-1]):
        table[:, i + 1] = repair * (table[:, i] + gap)
    return table


def q_weibull(gaps: np.ndarray, age: np.ndarray, scale: float, shape: float, tsallis_q: float = 1.0) -> np.ndarray:
    """Also the Weibull. The hazard that a gap adds is never a difference of two large numbers."""
    k, end, growth = 1 - tsallis_q, age + gaps, shape * np.log1p(gaps / age)
    z = (end / scale) ** shape
    gain, after, before = -z * np.expm1(-growth), 1 - k * z, 1 - k * z * np.exp(-growth)
    added = (1 + k) / abs(k) * np.log1p(abs(k) * gain / np.minimum(after, before)) if k else gain
    return np.sum(np.log((1 + k) * shape * z / end / after) - added, axis=-1)


def gamma(gaps: np.ndarray, age: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> np.ndarray:
    def log_weight(y: np.ndarray) -> np.ndarray:
        return shape * np.log(y) - y - special.gammaln(shape)

    before, after = age / scale, (age + gaps) / scale
    direct = log_weight(after) - np.log(special.gammaincc(shape, before))
    # Far out, the survival is the weight over a continued fraction, and the two weights nearly cancel.
    fraction = before + 7 - shape
    for n in (3, 2, 1):
        fraction = before + 2 * n - 1 - shape - n * (n - shape) / fraction
    far = shape * np.log1p(gaps / age) - gaps / scale + np.log(fraction)
    return np.sum(np.where(before < _GAMMA_UNDERFLOWS_FROM, direct, far) - np.log(age + gaps), axis=-1)


def lognormal(gaps: np.ndarray, age: np.ndarray, scale: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    before, after = np.log(age / scale) / sigma, np.log((age + gaps) / scale) / sigma
    log_density = -(after**2) / 2 - np.log(sigma * (age + gaps) * np.sqrt(2 * np.pi))
    return np.sum(log_density - special.log_ndtr(-before), axis=-1)


BASELINES = {"weibull": q_weibull, "q-weibull": q_weibull, "gamma": gamma, "lognormal": lognormal}


@np.errstate(all="ignore")
def log_likelihood(model: str, gaps: np.ndarray, parameters: Parameters) -> float:
    """For BASELINE/kijima1 or BASELINE/kijima2. It is -inf where the parameters are missing or impossible."""
    baseline, values = model.split("/")[0], dict(parameters)
    if not values:
        return -np.inf
    if "weibull" in baseline:  # Optima can lie within a few digits of the end of the support.
        gaps, values = gaps.astype(np.longdouble), {name: np.longdouble(value) for name, value in values.items()}
    age = ages(gaps, np.array([values.pop("repair")]), int(model[-1]))[0]
    value = float(BASELINES[baseline](gaps, age, **values))
    return value if np.isfinite(value) else -np.inf
