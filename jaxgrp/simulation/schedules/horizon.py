"""One system, followed to a horizon or for a number of failures, perhaps under a policy of service."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from jaxgrp.errors import InputError
from jaxgrp.history.spans import END
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.padding import capacity
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.loop import Ahead, Count, Event, Walker
from jaxgrp.simulation.schedules.services import Diary, Service, Services, comes_before, noted, planned_ahead

NO_LIMIT = np.iinfo(np.int32).max
Types = Sequence[str] | Mapping[str, float] | None


class FailureTypes(NamedTuple):
    """Drawn from `shares`, except where a sequence gives them."""

    shares: Float[AnyArray, " types"]
    sequence: Int[AnyArray, " capacity"] | None = None
    """-1 for a type to be drawn. Its first `length` entries repeat."""
    length: Int[AnyArray, ""] | None = None

    @classmethod
    def of(cls, types: Types, known: Sequence[str]) -> "FailureTypes":
        if isinstance(types, str):
            types = [types]
        if not types or (unknown := [label for label in types if label not in known]):
            given = f"There is no type {unknown[0]!r}" if types else "Give the types of the coming interventions"
            raise InputError(f"{given}, as a sequence or as shares. The model knows: {', '.join(known)}.")
        if not isinstance(types, Mapping):
            return cls(np.full(len(known), 1 / len(known))).with_sequence([known.index(label) for label in types])
        shares = np.array([types.get(label, 0) for label in known], float)
        if not (np.all(shares >= 0) and 0 < shares.sum() < np.inf):
            raise InputError("The shares of the types cannot be negative, and at least one must be positive.")
        return cls(shares / shares.sum())

    def with_sequence(self, types: Sequence[int] | np.ndarray) -> "FailureTypes":
        return FailureTypes(
            self.shares, np.resize(np.array(types, np.int32), capacity(len(types))), np.int32(len(types))
        )

    def next(self, walker: Walker) -> Count:
        drawn = walker.draw_type(self.shares)
        if self.sequence is None or self.length is None:
            return drawn
        given = jnp.asarray(self.sequence)[walker.failures % self.length]
        return jnp.where(given < 0, drawn, given)


class Place(NamedTuple):
    covariates: Float[AnyArray, " covariates"]
    diaries: tuple[Diary, ...]


class Horizon(NamedTuple):
    time: Float[AnyArray, ""]
    """inf for none."""
    quota: Int[AnyArray, ""]
    """The system stops on this failure."""
    types: FailureTypes
    service: Service | None = None

    @property
    def services(self) -> Services:
        return () if self.service is None else (self.service,)

    def walker(self, stream: Key, model: Model, covariates: Float[AnyArray, " covariates"]) -> Walker:
        place = Place(covariates, tuple(map(Diary.blank, self.services)))
        return planned_ahead(self.services, model, Walker.new(stream, model, place), covariates)

    def ahead(self, walker: Walker) -> Ahead:
        plain = Ahead(
            hazard=walker.draw_hazard(),
            failure_type=self.types.next(walker),
            stop=self.time,
            planned=False,
            planned_type=0,
            covariates=walker.place.covariates,
            first=walker.draws == 0,
        )
        if self.service is None:
            return plain
        due = walker.place.diaries[0].due
        planned = comes_before(due, self.time)
        return plain._replace(stop=jnp.where(planned, due, self.time), planned=planned, planned_type=self.service.type)

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        after = noted(self.services, model, before, after, event)
        after = planned_ahead(self.services, model, after, after.place.covariates)
        return after._replace(done=(event.span.kind == END) | (after.failures >= self.quota))
