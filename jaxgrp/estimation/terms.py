"""The likelihood and its hazards under many parameter vectors at once."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import Exposure, span_terms
from jaxgrp.models.model import Model
from jaxgrp.models.nesting import in_shared_form
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import batched, each, map_members, plan_layout, take

T = TypeVar("T")

_ROW_BYTES = 256


class Evaluated(NamedTuple):
    log_likelihood: Float[AnyArray, " members"]
    hazards: Float[AnyArray, "members rows"]
    """Accumulated over each span."""


def _evaluate(_: None, __: None, group: tuple[Model, Spans]) -> Evaluated:
    def one(model: Model, spans: Spans) -> Evaluated:
        terms = span_terms(model, Exposure.of(spans))
        return Evaluated(jnp.sum(terms.log_likelihood), terms.accumulated)

    return each(one, *group)


def evaluate(family: ModelFamily, vectors: np.ndarray, spans: Spans, keep: Callable[[Evaluated, Spans], T]) -> T:
    """What `keep` takes from each call, where its results lie. `spans` is one history, or one for each vector."""
    if spans.gap.ndim == 1:
        spans = jax.tree.map(lambda column: np.broadcast_to(column, (len(vectors), *column.shape)), spans)
    layout = plan_layout(len(vectors), _ROW_BYTES * spans.gap.shape[1], steady=True)
    usable = np.where(np.isnan(vectors), np.nanmax(vectors, axis=0, initial=1e-9), vectors)

    def work(numbers: np.ndarray) -> T:
        models, own = in_shared_form(family.stacked(usable[numbers])), take(spans, numbers)
        return keep(batched(_evaluate, None, layout)(None, (models, own)), own)

    return map_members(work, np.arange(len(vectors)), layout)


def log_likelihoods(family: ModelFamily, vectors: np.ndarray, spans: Spans) -> np.ndarray:
    return evaluate(family, vectors, spans, lambda evaluated, _: evaluated.log_likelihood)
