"""The age at which a system enters the record, where the log does not show what came before."""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxgrp.history.spans import Spans
from jaxgrp.models import coordinates, priors
from jaxgrp.models.declaration import Declaration, Domain
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.fields import Parameter, as_parameter
from jaxgrp.models.heterogeneity import life_so_far


class Past(Extra):
    """Each value is the same for all the systems that it applies to. Neither bears on a new system.

    Args:
        age: The virtual age, at its time 0, of a system whose date of installation is not known.
        share: For one with no event on record before it was first watched: how much of that time counts as age.
    """

    age: Parameter = eqx.field(converter=as_parameter)
    share: Parameter = eqx.field(converter=as_parameter)
    declared: ClassVar = {
        "age": Declaration(
            domain=Domain(low=0.0, words="cannot be negative"),
            bounds=(0.0, float("inf")),
            coordinate=coordinates.BriefTime(),
            prior=priors.EarlierLife(),
        ),
        "share": Declaration(
            domain=Domain(0.0, 1.0, words="must lie from 0 to 1"),
            bounds=(0.001, 1.0),
            coordinate=coordinates.Log(),
            prior=priors.Even(),
        ),
    }
    absent: ClassVar = {"age": 0.0, "share": 1.0}
    does = "the age at the start of the record is uncertain"

    def added(self, spans: Spans) -> Array:
        """To the time of every event of each span's life."""
        return jnp.where(spans.ageless, self.age, (self.share - 1) * unrecorded_time(spans))

    def entered(self, spans: Spans) -> Spans:
        """The spans, with the unobserved start of each life as long as this makes it."""
        added, from_new = self.added(spans), spans.elapsed == 0
        return spans._replace(
            gap=jnp.where(from_new, spans.gap + added, spans.gap),
            skip=jnp.where(from_new, spans.skip + added, spans.skip),
            elapsed=jnp.where(from_new, 0, spans.elapsed + added),
        )


def unrecorded_time(spans: Spans) -> Array:
    """For each span, how long its system ran unwatched from new, if no event of that time is on record."""
    return life_so_far(jnp.where(spans.first & spans.observed, spans.skip, 0), spans.first)
