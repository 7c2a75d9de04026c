"""What is asked of a posterior's draws: each system's hazard under many models, and what age does in each."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models.extras.calendar import Months
from jaxgrp.models.extras.past import Past
from jaxgrp.models.heterogeneity import Lives
from jaxgrp.models.likelihood import Exposure, plain_terms
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import batched, map_members, plan_layout
from jaxgrp.numerics.padding import capacity

_ROW_BYTES = 32
_USUAL_MODELS = 4096
_MODELS_IN_A_CALL = 16
_NARROWEST = 4
"""So that the loop over a long history's rows is vectorised."""
_MANY_ROWS = 2048
_GROUPS_OF_MANY_ROWS = 8
"""They share the work on the history itself."""
_TIE, _FEWEST_LIVES = 1e-9, 32
_MUCH = 0.1
_YOUNGER = (0.05, 0.1, 0.25, 0.5)
"""Shares of the greatest age. Several are needed, since a hazard may have a hump or a dip between."""


class Effects(NamedTuple):
    """Each model is judged at the greatest virtual age that it gives any system of the history."""

    oldest: Float[AnyArray, " models"]
    rises: Bool[AnyArray, " models"]
    """Whether the hazard is higher there than at some younger age, or ageing quickens."""
    falls: Bool[AnyArray, " models"]
    """Whether it is lower there than at all of them."""
    helps: Bool[AnyArray, "models types"]
    """Whether an intervention there lowers the risk over the next gap."""
    helps_much: Bool[AnyArray, "models types"]
    """Whether it lowers that by a tenth or more."""


def _sums_by_life(most: int, spans: Spans, models: Model) -> Array:
    rows, lives = Exposure.of(spans), Lives.of(spans, most)
    return jax.vmap(lambda model: lives.totals(plain_terms(model, rows).accumulated))(models)


def _accumulated(_: None, spans: Spans, models: Model) -> Array:
    rows = Exposure.of(spans)
    return jax.vmap(lambda model: plain_terms(model, rows).accumulated)(models)


def _effects(types: int, spans: Spans, models: Model) -> Effects:
    usual_gap = spans.mean_gap()

    def one(model: Model) -> Effects:
        rule, entered = model.ageing, model.entered(spans)
        oldest = jnp.max(jnp.where(spans.observed, rule.courses(entered).age_after(entered.gap), 0))
        log_hazards = model.baseline._wear().log_hazard(oldest * jnp.array([*_YOUNGER, 1.0]))
        rise = log_hazards[-1] - log_hazards[:-1].min()
        quickens = jnp.any(jnp.asarray(1 if model.speedup is None else model.speedup) > 1)

        def risk(state: Any) -> Array:
            baseline, age = model.along(rule.course(state), to_come=True)
            return baseline.cumulative_hazard(jnp.minimum(usual_gap, oldest / 2), age)

        after = jax.vmap(lambda type: risk(rule.after(rule.at_age(oldest / 2), oldest / 2, type)))(jnp.arange(types))
        helps = (after < (1 - margin) * risk(rule.at_age(oldest)) for margin in (_TIE, _MUCH))
        return Effects(oldest, (rise > _TIE) | quickens, (rise < -_TIE) & ~quickens, *helps)

    return jax.vmap(one)(models)


def _over_models(function: Callable[..., Any], static: Any, models: Model, shared: Any) -> Any:
    """Calls have one size, so that they compile once."""
    rows = len(jax.tree.leaves(shared)[0])
    groups = _GROUPS_OF_MANY_ROWS if rows > _MANY_ROWS else 1
    layout = plan_layout(_USUAL_MODELS, _ROW_BYTES * rows, groups, _NARROWEST)
    return map_members(functools.partial(batched(function, static, layout, quick=False), shared), models, layout)


def room_for_lives(history: History) -> int:
    """One of a few numbers that is no less than that of its systems and replacements."""
    return capacity(int((history.whole or history).rows.first.sum()), _FEWEST_LIVES)


def hazards_by_life(models: Model, history: History) -> Float[np.ndarray, "models lives"]:
    """The hazard that each life accumulated at a multiplier of 1, with 0 after the last."""
    spans = history.for_kernels(models.dated).at_capacity
    return _over_models(_sums_by_life, room_for_lives(history), _alike(models), spans)


def hazards_by_span(models: Model, spans: Spans) -> Float[np.ndarray, "models rows"]:
    """The hazard that each accumulated, before any luck of its system or its month."""
    layout = plan_layout(_MODELS_IN_A_CALL, _ROW_BYTES * len(spans.gap), 1, _NARROWEST)
    models = _alike(models).without(Months)
    return map_members(functools.partial(batched(_accumulated, None, layout, quick=False), spans), models, layout)


def effects(models: Model, spans: Spans, types: int) -> Effects:
    """Of age alone, whatever extras the models have."""
    return _over_models(_effects, types, dataclasses.replace(_alike(models), extras=models.extras_like(Past)), spans)


def _alike(models: Model) -> Model:
    return dataclasses.replace(models, heterogeneity=None)
