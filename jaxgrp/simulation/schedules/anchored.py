"""Each span of a history in turn, restarted from the age that the observed events gave it (Lins et al., 2018)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from jaxgrp.history.spans import Spans
from jaxgrp.models.heterogeneity import Record
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.numerics.streams import Key, derive
from jaxgrp.simulation.calendar import Calendar, Clock
from jaxgrp.simulation.loop import STALLED, Ahead, Count, Event, Walker


class Place(NamedTuple):
    replication: Count
    span: Count
    until: Count
    """The first span that is left to another lane."""


class Anchored(NamedTuple):
    spans: Spans
    states: Any
    """The age rule's, at the start of each span."""
    records: Record | None
    offsets: Float[AnyArray, " rows"]
    """When each span began, on the clock on which failures are counted."""
    shares: Float[AnyArray, " types"]
    key: Key
    most_failures: Int[AnyArray, ""] | int
    """More than this within one span count as piling up."""

    def walker(self, replication: Count, first: Count, until: Count) -> Walker:
        return self._at(Place(replication, first, until))

    def _at(self, place: Place) -> Walker:
        state, record = jax.tree.map(lambda leaf: leaf[place.span], (self.states, self.records))
        stream = derive(self.key, place.span, place.replication)
        clock = Clock(self.spans.months[place.span] + 0.5, jnp.zeros(())) if self.spans.dated else None
        walker = Walker.start(stream, state, record, jnp.zeros(()), place)
        return walker._replace(done=place.span >= place.until, calendar=Calendar.of(clock, stream))

    def ahead(self, walker: Walker) -> Ahead:
        span, spans = walker.place.span, self.spans
        return Ahead(
            hazard=walker.draw_hazard(),
            failure_type=walker.draw_type(self.shares),
            stop=spans.gap[span],
            planned=False,
            planned_type=0,
            covariates=spans.covariates[span],
            start=spans.skip[span],
            offset=self.offsets[span],
        )

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        within = after._replace(idle=jnp.where(after.failures >= self.most_failures, STALLED, after.idle))
        next_span = self._at(after.place._replace(span=after.place.span + 1))._replace(stratum=after.stratum)
        return choose(event.failed, within, next_span)
