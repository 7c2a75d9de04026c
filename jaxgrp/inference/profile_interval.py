"""The values of one parameter that a likelihood-ratio test does not reject: perhaps one-sided, or in pieces."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.inference.refit import refit
from jaxgrp.models.coordinates import Axis

if TYPE_CHECKING:
    from jaxgrp.estimation.result import Fit

_SHARES = (0, 1e-6, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 1)
_FIRST_STEP, _FARTHEST = 0.1, 200.0
_MOST_STEPS, _TOLERANCE = 25, 1e-3


class _Profile:
    """The root of twice the drop in log-likelihood, along a coordinate in which it is nearly straight."""

    def __init__(self, fit: "Fit", position: int) -> None:
        self.fit, self.position = fit, position
        family = fit.estimator.settings.family
        self.low, self.high = fit.estimator.lower[position], fit.estimator.upper[position]
        coordinate = family.declared[position].coordinate
        self.scanned = bool(coordinate and coordinate.scanned)
        if self.scanned:
            offset = 1e-9 * (self.high - self.low) - self.low
            self.axis = Axis(lambda x: np.log(x + offset), lambda u: np.exp(u) - offset)  # type: ignore[arg-type,return-value]
        else:
            self.axis = family.axis(position, fit.history.for_kernels(family.dated).rows)
        self.roots: dict[float, float] = {}
        self.points: dict[float, np.ndarray] = {}
        for optimum in reversed(fit.optima):
            self._record(np.array(list(optimum.parameters.values())), optimum.log_likelihood)

    def encode(self, value: Any) -> float:
        return float(self.axis.encode(value))

    @np.errstate(over="ignore")
    def decode(self, coordinate: float) -> float:
        return float(self.axis.decode(np.clip(coordinate, *self.axis.limits)))

    def _record(self, point: np.ndarray, log_likelihood: float) -> None:
        value = float(point[self.position])
        self.roots[value], self.points[value] = math.sqrt(2 * max(self.fit.log_likelihood - log_likelihood, 0)), point

    def __call__(self, value: float) -> float:
        if value not in self.roots:
            lower, upper = self.fit.estimator.lower.copy(), self.fit.estimator.upper.copy()
            lower[self.position] = upper[self.position] = value
            known = sorted(
                self.points, key=lambda x: (self.roots[x] == math.inf, abs(self.encode(x) - self.encode(value)))
            )
            seeds = np.array([self.points[x] for x in known[:2]] + [self.fit.vector])
            [best], [[parameters]] = refit(self.fit, lower[None], upper[None], seeds[None], nested=False)
            self._record(np.where(lower == upper, lower, parameters), best)
        return self.roots[value]

    def walk_out(self, start: float, direction: int, cutoff: float) -> None:
        """Double the step until the profile is past the cutoff, or the parameter has no further to go."""
        step = _FIRST_STEP
        while step < _FARTHEST:
            value = min(max(self.decode(self.encode(start) + direction * step), self.low), self.high)
            if self(value) > cutoff or value in (self.low, self.high):
                return
            step *= 2

    def crossing(self, inside: float, outside: float, cutoff: float) -> float:
        """False position, with a bisection whenever it would creep."""
        for number in range(_MOST_STEPS):
            share = (cutoff - self(inside)) / (self(outside) - self(inside))
            share = share if 0.02 < share < 0.98 or (number % 2 == 0 and share > 0) else 0.5
            value = self.decode(self.encode(inside) + share * (self.encode(outside) - self.encode(inside)))
            if abs(self(value) - cutoff) < _TOLERANCE or abs(self.encode(inside) - self.encode(outside)) < 1e-5:
                break
            inside, outside = (value, outside) if self(value) < cutoff else (inside, value)
        return value


def pieces(fit: "Fit", position: int, cutoff: float) -> tuple[tuple[float, float], ...]:
    """`cutoff` is the normal quantile of the level. A piece that runs to a bound ends there."""
    profile = _Profile(fit, position)
    peaks = sorted(value for value, root in profile.roots.items() if root <= cutoff)
    # An optimum's own likelihood is only a floor under the profile at its value.
    profile.roots = {value: profile.roots[value] for value in peaks}
    profile.points = {value: profile.points[value] for value in peaks}
    if profile.scanned:
        for share in _SHARES:
            profile(profile.high if share == 1 else profile.low + share * (profile.high - profile.low))
    else:
        for peak, direction in itertools.product(peaks, (-1, 1)):
            profile.walk_out(peak, direction, cutoff)
    values = sorted(profile.roots)
    edges = [profile.low] if profile(values[0]) <= cutoff else []
    for left, right in itertools.pairwise(values):
        if (profile(left) <= cutoff) != (profile(right) <= cutoff):
            inside, outside = sorted((left, right), key=profile)
            edges.append(profile.crossing(inside, outside, cutoff))
    edges += [profile.high] if len(edges) % 2 else []
    return tuple((float(a), float(b)) for a, b in zip(edges[::2], edges[1::2], strict=True))
