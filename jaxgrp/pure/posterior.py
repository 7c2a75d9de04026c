"""The posterior: its draws, or its log-density for another sampler."""

from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float, PRNGKeyArray

from jaxgrp.errors import InputError
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.inference.posterior.candidates import (
    Belief,
    Candidate,
    Models,
    Resolved,
    Structure,
    names_the_defaults,
    resolve,
    tells_types_apart,
)
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.infer import structure_of
from jaxgrp.inference.posterior.target import Density, Target, log_density
from jaxgrp.inference.posterior.weighing import Effort, Inferred, Plan, weigh
from jaxgrp.models.likelihood import spans_for
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import is_traced, nan_unless
from jaxgrp.numerics.execution import execution_for
from jaxgrp.numerics.precision import require_float64
from jaxgrp.numerics.streams import from_jax_key
from jaxgrp.pure.data import is_complete, require_one
from jaxgrp.simulation.sample import Sample

_weigh = jax.jit(weigh, static_argnums=(0, 1))


def _set_up(
    data: Sample | History, models: Models, priors: Mapping[str, Belief] | None, by_type: bool
) -> tuple[Spans, Structure, list[Resolved]]:
    require_float64()
    require_one(data)
    if isinstance(data, Sample):
        structure = Structure(data.types, data.covariates, False, data.serviced, data.fleet)
    elif is_traced(data):  # Only its labels are known, so each type keeps its own effect.
        structure = Structure(data.types, data.covariates, data.spans.grouped, len(data.types) > 1, True)
    else:
        data = Grouping.of(data, by_type or tells_types_apart(models)).apply(data)
        structure = structure_of(data)
    candidates = resolve(models, structure, priors, by_type, [])
    return spans_for(any(one.family.dated for one in candidates), data), structure, candidates


def infer(
    key: PRNGKeyArray,
    data: Sample | History,
    models: Models = "default",
    *,
    priors: Mapping[str, Belief] | None = None,
    repair_by_type: bool = False,
    draws: int = 4096,
    particles: int | None = None,
) -> Inferred:
    """The posterior of `jaxgrp.infer`, with the same priors and sampler. Only `key` and `data` may be traced.

    The draws have no derivatives; `log_posterior` has.

    Args:
        key: One `jax.random` key.
        data: One sample, or a history. If a sample can hold planned events, each of its types has its own `repair`.
        models: A name or a `jaxgrp.Candidate`, a list of them, or `default`.
        priors: As for `jaxgrp.infer`.
        repair_by_type: As for `jaxgrp.infer`.
        draws: How many to return.
        particles: As for `jaxgrp.infer`.

    Returns:
        The draws, the models' weights, and the diagnostics.
    """
    spans, _, candidates = _set_up(data, models, priors, repair_by_type)
    plan, targets = Plan.of(candidates)
    effort = Effort.of(execution_for(), draws, particles, data.systems if isinstance(data, Sample) else None)
    return _weigh(plan, effort, targets, lax.stop_gradient(spans), from_jax_key(key), is_complete(data))


class LogPosterior(eqx.Module):
    """A log-density over unconstrained coordinates. Call it on a point; it integrates to the marginal likelihood.

    A coordinate is the normal score of its parameter under the prior. That of a scale with a closed form is instead
    about its distance, in standard errors, from the best scale given the rest.

    Attributes:
        dimensions: The length of a point: one for each parameter that is estimated.
        start: A point from which a sampler can begin: the origin.
        names: Those of all the parameters, fixed ones included.
    """

    target: Target
    spans: Spans
    complete: Array | bool
    structure: Structure = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)

    @property
    def dimensions(self) -> int:
        return len(self.target.sampled)

    @property
    def start(self) -> Float[Array, " dimensions"]:
        return jnp.zeros(self.dimensions)

    def _checked(self, points: ArrayLike, batch: bool = False) -> Array:
        require_float64()
        array = jnp.asarray(points, float)
        if (array.shape[-1:] if batch else array.shape) != (self.dimensions,):
            raise InputError(f"A point has {self.dimensions} coordinates, but this array has shape {array.shape}.")
        return array

    def __call__(self, point: ArrayLike) -> Float[Array, ""]:
        point = self._checked(point)
        return nan_unless(self.complete, _log_density(self.target, self.spans, point), point)

    __hash__ = object.__hash__  # So that `jit` and the samplers can take it as a function.

    def __eq__(self, other: object) -> bool:
        return self is other

    def parameters(self, points: ArrayLike) -> dict[str, Array]:
        """Turn coordinates into parameters.

        Args:
            points: One point, or many with the coordinates along the last axis.

        Returns:
            Each parameter's values, by name.
        """
        array = self._checked(points, batch=True)
        vectors = _vectors(self.target, self.spans, array.reshape(-1, self.dimensions))
        return {name: values.reshape(array.shape[:-1]) for name, values in zip(self.names, vectors.T, strict=True)}

    def model(self, point: ArrayLike) -> Model:
        """Turn coordinates into a model.

        Args:
            point: One point.

        Returns:
            The model there, which can be simulated.
        """
        vector = _vectors(self.target, self.spans, self._checked(point)[None])[0]
        return self.target.family.labelled(vector, self.structure.types, self.structure.covariates)


_log_density = jax.jit(log_density)


@jax.jit
def _vectors(target: Target, spans: Spans, points: Array) -> Array:
    density = Density(target, spans)
    return lax.map(lambda point: density(point).vector, points, batch_size=64)


def log_posterior(
    data: Sample | History,
    model: str | Candidate = "weibull/kijima1",
    *,
    priors: Mapping[str, Belief] | None = None,
    repair_by_type: bool = False,
) -> LogPosterior:
    """One model's posterior as a function, for a sampler such as NumPyro's or BlackJAX's NUTS.

    Args:
        data: As for `infer`.
        model: A name or a `jaxgrp.Candidate`.
        priors: As for `jaxgrp.infer`.
        repair_by_type: As for `jaxgrp.infer`.

    Returns:
        A function from a point to its log-density: -inf where the data are impossible, and NaN if they are incomplete.
    """
    if names_the_defaults(model) or not isinstance(model, str | Candidate):
        raise InputError("A log-density is that of one model. Name one, or weigh several with jaxgrp.pure.infer.")
    spans, structure, [candidate] = _set_up(data, model, priors, repair_by_type)
    if not candidate.free_parameters:
        raise InputError("Every parameter is fixed, so there is nothing to sample. Use jaxgrp.pure.log_likelihood.")
    return LogPosterior(Target.of(candidate, with_scale=True), spans, is_complete(data), structure, candidate.names)
