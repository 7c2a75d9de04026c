"""An objective as a function of search coordinates: the general form, for any model and method."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxgrp.estimation.objectives import METHODS
from jaxgrp.estimation.search.coordinates import Coordinates
from jaxgrp.history.spans import Spans
from jaxgrp.models.coordinates import Time
from jaxgrp.models.declaration import Declaration
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import Exposure, summed_log_likelihood
from jaxgrp.optimize.driver import Point, Problem, finite_or_worst

SCALE, SHAPE, TSALLIS_Q = range(3)
"""Their slots, in a Weibull or q-Weibull family."""
_SCALES_TRIED = 12


class GivenRule(NamedTuple):
    """The surface with the outer coordinates held."""

    objective: Callable[[Point], Array]
    """Of the inner coordinates."""
    starts: Callable[[], Float[Array, "starts inner"]]


class Surface:
    """Every parameter that is estimated has a coordinate. Subclasses drop those that have a closed form.

    The outer coordinates say what an intervention does, and the others are the inner ones.
    """

    STARTS = 1
    """For the inner coordinates, at each point of a grid over the outer ones."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        self.family, self.method, self.spans = family, METHODS[method], spans
        self.rows, self.weight = Exposure.of(spans), self.method.weight(spans)
        self.axes = Coordinates(family, spans, lower, upper)
        self.positions = np.flatnonzero(~family.derived).tolist()
        """The slot of each coordinate."""

    @property
    def of_rule(self) -> np.ndarray:
        """A mask of the outer coordinates."""
        return self.mask_of(*self.family.effects)

    def joined(self, outer: Point, inner: Point) -> Point:
        outers, inners = iter(outer), iter(inner)
        return jnp.stack([next(outers if is_outer else inners) for is_outer in self.of_rule])

    def trial_starts(self) -> Float[Array, "trials coordinates"]:
        """The origin, which for the built-in baselines is at or near the best constant hazard, and other scales.

        With other parameters held, the mean gap can be a hopeless scale.
        """
        box = self.likely_problem()
        origin = self.problem().clip(jnp.zeros_like(box.lower))[None]
        across = jnp.linspace(box.lower, box.upper, _SCALES_TRIED - 1, dtype=origin.dtype)
        durations = self.mask_where(lambda declared: isinstance(declared.coordinate, Time))
        return jnp.concatenate([origin, jnp.where(durations[None], across, origin)])

    def given_rule(self, outer: Point) -> GivenRule:
        def objective(inner: Point) -> Array:
            return self.objective(self.joined(outer, inner))

        def best_start() -> Array:
            tried = self.trial_starts()[:, np.flatnonzero(~self.of_rule)]
            return tried[jnp.argmin(finite_or_worst(jax.vmap(objective)(tried)))][None]

        return GivenRule(objective, best_start)

    def log_likelihood(self, vector: Array) -> Array:
        return summed_log_likelihood(self.family.build(vector), self.rows)

    def evaluate(self, point: Point) -> tuple[Array, Array]:
        """The objective, on a scale where it changes like a log-likelihood, and the parameters."""
        vector = self.vector(self.decoded(point))
        return self.weight * self.method.objective(self.family.build(vector), self.rows), vector

    def objective(self, point: Point) -> Array:
        return self.evaluate(point)[0]

    def decoded(self, point: Point, mask: np.ndarray | None = None) -> list[Array]:
        """The parameters at a point, or at the part of one that `mask` picks."""
        positions = self.positions if mask is None else np.array(self.positions)[mask]
        return [self.axes.each[position].decode(u) for position, u in zip(positions, point, strict=True)]

    def vector(self, decoded: list[Array], absent: Array | None = None) -> Array:
        """All the parameters, with `absent` for any that has no coordinate and does not follow from the ages."""
        known = dict(zip(self.positions, decoded, strict=True))
        absent = self.spans.mean_gap() if absent is None else absent
        vector = jnp.stack([known.get(position, absent) for position in range(len(self.family.slots))])
        return self.family.completed(vector, self.spans, *self.axes.bounds)

    def locate(self, vector: Array) -> Point:
        encoded = self.axes.encode(vector)
        return jnp.stack([encoded[position] for position in self.positions])

    def problem(self) -> Problem:
        chosen = np.array(self.positions)
        return Problem(self.objective, self.axes.lower[chosen], self.axes.upper[chosen])

    def likely_problem(self) -> Problem:
        """The finite box in which swarms search."""
        return Problem(self.objective, *(edge[np.array(self.positions)] for edge in self.axes.likely_box()))

    def mask_of(self, *fields: str) -> np.ndarray:
        """A mask of the coordinates that belong to the given parameters."""
        return self.mask_at(self.family.positions(*fields))

    def mask_at(self, positions: list[int]) -> np.ndarray:
        return np.isin(self.positions, positions)

    def mask_where(self, holds: Callable[[Declaration], bool]) -> np.ndarray:
        return np.array([holds(self.family.declared[position]) for position in self.positions], bool)

    def escaped(self, point: Point) -> Array:
        """Whether a parameter with no bound ran to the end of its coordinate."""
        limits = np.array([self.axes.each[position].limits for position in self.positions])
        return jnp.any((point <= limits[:, 0]) | (point >= limits[:, 1]))


class ScaleSolved(Surface):
    """The scale follows from the other parameters, and so has no coordinate."""

    def __init__(self, family: ModelFamily, method: str, spans: Spans, lower: Array, upper: Array) -> None:
        super().__init__(family, method, spans, lower, upper)
        self.positions.remove(SCALE)
        self.failures = spans.failures()
