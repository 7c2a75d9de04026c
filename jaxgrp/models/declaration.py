"""All that generic code knows of a parameter: its size, domain, bounds, coordinate and prior."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxgrp.errors import InputError
from jaxgrp.models.coordinates import Coordinate, Range
from jaxgrp.models.priors import Prior
from jaxgrp.numerics.arrays import AnyArray, namespace

_BEYOND = (
    "{name} is on its {side} bound of {value:g}. The best fit may lie beyond; widen it with --bound {field}=LO:HI."
)


class Domain(NamedTuple):
    """The finite values that a parameter can take at all."""

    low: float = -math.inf
    high: float = math.inf
    closed: bool = True
    """Whether the two limits belong to it."""
    words: str = ""
    """They follow the parameter's name in a refusal."""

    def holds(self, values: AnyArray) -> AnyArray:
        inside = (values >= self.low) & (values <= self.high)
        if not self.closed:
            inside &= (values != self.low) & (values != self.high)
        return namespace(values).isfinite(values) & inside

    def covers(self, bounds: Range) -> bool:
        return self.low <= bounds[0] and bounds[1] <= self.high

    def check(self, name: str, value: Any) -> None:
        """Refuse a concrete value outside it. Traced values pass."""
        for leaf in jax.tree.leaves(value):
            if isinstance(leaf, jax.core.Tracer):
                continue
            if not np.all(np.isfinite(leaf)):
                raise InputError(f"{name} must be a finite number, not {leaf}.")
            if not np.all(self.holds(np.asarray(leaf))):
                raise InputError(f"{name} {self.words}; got {leaf}.")


FINITE = Domain()
POSITIVE = Domain(low=0.0, closed=False, words="must be positive")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Declaration:
    size: int | None = None
    """Of a vector. None for one number."""
    domain: Domain = FINITE
    bounds: Range | None = None
    """The default search range. Without one, the field is simulated and scored, but cannot be fitted."""
    coordinate: Coordinate | None = None
    prior: Prior | None = None
    from_ages: Callable[[Array, Array], Array] | None = None
    """For one that is not estimated: its value, from the age at the end of each span and whether that is a failure."""
    runs_away: int = 0
    """1 or -1 if gaps that are nearly equal drive it past its upper or lower bound, to no finite optimum."""
    regular_above: float = -math.inf
    """At or below this, the Hessian gives no standard errors."""
    if_flat: str | None = None
    """Why the data may not depend on it. Given this, a fit checks whether they do."""
    on_bound: Mapping[tuple[str, float], str] = dataclasses.field(default_factory=dict)
    """What to say of an estimate on its `lower` or `upper` bound, at a value that has a meaning."""

    def why_flat(self) -> str:
        return self.if_flat or "it has no effect on these data"

    def bound_note(self, name: str, field: str, side: str, value: float) -> str:
        if (side, value) in self.on_bound:
            return f"{name} is on its bound of {value:g}{self.on_bound[side, value]}"
        return _BEYOND.format(name=name, field=field, side=side, value=value)
