"""Where each system stands at the end of its record."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxgrp.history.history import History
from jaxgrp.history.spans import END, Spans
from jaxgrp.models.extras.past import Past
from jaxgrp.models.heterogeneity import Record, life_so_far
from jaxgrp.models.likelihood import Exposure, plain_terms
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, choose
from jaxgrp.numerics.batching import Layout, batched, plan_layout
from jaxgrp.numerics.padding import capacity, take_padded

USUAL_MODELS = 4096
"""A small fleet's stack is padded to this many, so that one model and a posterior's draws share their kernels."""
_FEWEST_SYSTEMS, _FEWEST_MODELS, _SHORT_LOG = 16, 1024, 512
_ROW_BYTES = 16


class Present(NamedTuple):
    """Each system at the end of its record, under each model."""

    state: Any
    """The age rule's, with axes of models and systems."""
    age: Float[AnyArray, "models systems"]
    record: Record | None
    survived: Float[AnyArray, "models systems"]
    """Time without failure since the last intervention."""


def present_of(model: Model, spans: Spans, last: Int[Array, " systems"]) -> Present:
    """Under one model, given each system's last row."""
    entered, rule = model.entered(spans), model.ageing
    row = jax.tree.map(lambda column: column[last], entered)
    ended = row.kind == END
    before = jax.tree.map(lambda leaf: leaf[last], rule.states(entered))
    state = jax.vmap(choose)(ended, before, jax.vmap(rule.after_event)(before, row.gap, row.type, row.kind))
    record = None
    if model.heterogeneity is not None:
        added = plain_terms(model, Exposure.of(spans)).record(spans)
        record = Record(*(life_so_far(column, spans.first)[last] for column in added))
    survived = jnp.where(ended, row.gap, 0)
    return Present(state, jax.vmap(rule.course)(state).age_after(survived), record, survived)


def _present(_: None, shared: tuple[Spans, Int[Array, " systems"]], models: Model) -> Present:
    return jax.vmap(lambda model: present_of(model, *shared))(models)


def _present_under(models: Model, history: History, last_rows: np.ndarray) -> Present:
    """Left on the device."""
    count, spans = len(models.coefficients), history.at_capacity
    layout = plan_layout(count, _ROW_BYTES * len(spans.gap))
    devices = layout.execution.devices[:1]
    layout = Layout(layout.execution._replace(devices=devices), layout.width, count // layout.width)
    return batched(_present, None, layout)((spans, last_rows), models)


def present_of_fleet(models: Model, history: History, systems: int) -> Present:
    """For that many systems. The calendar bears only on what a system's past says of its multiplier."""
    if models.heterogeneity is None:
        models = models.undated()
    history = history.for_kernels(models.dated)
    return _present_under(models, history, take_padded(history.last_rows, 0, systems))


def at_capacity(models: Model, history: History) -> tuple[Model, np.ndarray]:
    """The models and each system's last row, padded to sizes that kernels share."""
    small = history.systems <= _FEWEST_SYSTEMS and len(history.at_capacity.gap) <= _SHORT_LOG
    fewest = USUAL_MODELS if small else _FEWEST_MODELS
    return (
        take_padded(models, 0, capacity(len(models.coefficients), fewest)),
        take_padded(history.last_rows, 0, capacity(history.systems, _FEWEST_SYSTEMS)),
    )


def present_ages(model: Model, history: History) -> np.ndarray:
    """Each system's virtual age under a stack of one model."""
    alike = dataclasses.replace(model, heterogeneity=None, extras=model.extras_like(Past))
    last = at_capacity(model, history)[1]
    return np.asarray(_present_under(alike, history, last).age)[0, : history.systems]


def present_states(model: Model, history: History) -> Any:
    """Each system's state of the age rule, under a stack of one model that takes all systems as alike."""
    present = _present_under(model, history, at_capacity(model, history)[1])
    return jax.tree.map(lambda leaf: np.asarray(leaf)[0, : history.systems], present.state)
