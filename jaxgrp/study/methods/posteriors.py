"""The built-in posterior as a study's estimator."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxgrp
from jaxgrp.errors import InputError
from jaxgrp.inference.posterior.candidates import Resolved, Structure, as_list, resolve
from jaxgrp.inference.posterior.infer import infer
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import Translation, shared_family
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import Layout
from jaxgrp.numerics.streams import from_jax_key
from jaxgrp.pure import posterior as pure
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.answers import Choice, Estimate
from jaxgrp.study.code.fingerprint import own_parts, program_of_models
from jaxgrp.study.future import predicted
from jaxgrp.study.grid import Cell
from jaxgrp.study.methods.built_in import OPTIONS, check_forecast, forecast_answers, seed_of
from jaxgrp.study.methods.functions import method_for, one_by_one
from jaxgrp.study.protocol import Histories, Method, Outline, Settings, Task
from jaxgrp.study.results import Results
from jaxgrp.study.truth import scored_against

_NOT_FOR_POSTERIORS = ("optimizer", "tests", "p_values", "refits")
_DRAWS = 2048


@dataclasses.dataclass(frozen=True, eq=False)
class PosteriorMethod:
    """It is a pure function like a user's. Only a forecast that must read services or a fleet goes to the host."""

    table: Mapping[str, Any]
    inferences: dict[str, tuple["_Inference", Method]]
    """By the cell's usual model."""
    own_code: tuple[type, ...]
    name = "posterior"
    release = jaxgrp.__version__
    one_by_one = False

    @classmethod
    def of(cls, table: Mapping[str, Any], settings: Settings, cells: Sequence[Cell]) -> "PosteriorMethod":
        unused = [option for option in _NOT_FOR_POSTERIORS if table[option] != OPTIONS[option]]
        if unused or table["intervals"] not in ("posterior", OPTIONS["intervals"]):
            raise InputError(f'`{[*unused, "intervals"][0]}` does not apply to method = "posterior". Drop it.')
        check_forecast(table, settings)
        options = {"priors": table["bounds"] | table["fix"], "repair_by_type": table["repair_by_type"]}
        inferences, families = {}, list[ModelFamily]()
        for usual in dict.fromkeys(cell.usual_model for cell in cells):
            models = table["model"] or usual
            families += _families(models)
            inference = _Inference(models, options, settings, table["forecast"])
            inferences[usual] = inference, method_for(table["name"], inference.in_batches, settings.level)
        method = cls(table, inferences, own_parts(families))
        for cell in (cell for cell in cells if cell.truth):
            method._candidates(cell)
        return method

    def _candidates(self, cell: Cell) -> list[Resolved]:
        truth = cell.truth
        assert truth is not None
        structure = Structure(truth.types, tuple(truth.covariates), False, bool(truth.service), truth.systems > 1)
        return self.inferences[cell.usual_model][0].candidates(structure)

    def true_value(self, cell: Cell, name: str) -> float:
        """NaN unless it is the same in every model that has the parameter."""
        if cell.truth is None:
            return cell.true_value(name)
        model, having = cell.truth.model, [one for one in self._candidates(cell) if name in one.names]
        values = np.array([scored_against(model, one.family, one, name) for one in having])
        return float(values[0]) if len(values) and np.all(values == values[0]) else math.nan

    def program(self, cell: Cell, outline: Outline) -> str | None:
        return program_of_models(_families(self.table["model"] or cell.usual_model))

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout | None:
        inference, pure_method = self.inferences[cell.usual_model]
        return pure_method.layout(cell, outline, settings, members) if inference.is_pure(outline.example) else None

    def apply(self, task: Task, histories: Histories) -> Results:
        inference, pure_method = self.inferences[task.cell.usual_model]
        in_batches = np.zeros(len(histories.outcome), bool)
        for places, samples in histories.groups():
            in_batches[places] = inference.is_pure(samples)
        if in_batches[histories.wanted].all():
            return pure_method.apply(task, histories)
        groups = [group for group in histories.groups() if in_batches[group.places[0]]]
        batched = pure_method.apply(task, dataclasses.replace(histories, groups=lambda: groups))
        rest = one_by_one(inference.on_the_host, task, histories, histories.wanted & ~in_batches)
        parts = (np.flatnonzero(in_batches), batched), (np.flatnonzero(~in_batches), rest)
        return Results.gathered(histories.outcome, [(places, part.at(places)) for places, part in parts])


def _families(models: Any) -> tuple[ModelFamily, ...]:
    return tuple(ModelFamily.parse(one.model) for one in as_list(models) if not isinstance(one, str))


@dataclasses.dataclass(frozen=True, eq=False)
class _Inference:
    models: Any
    options: dict[str, Any]
    settings: Settings
    forecasts: bool

    def candidates(self, structure: Structure) -> list[Resolved]:
        return resolve(self.models, structure, self.options["priors"], self.options["repair_by_type"], [])

    def _of_one_system(self, sample: Sample) -> list[Resolved]:
        found = self.candidates(Structure(sample.types, sample.covariates, False, False, False))
        return sorted(found, key=lambda one: one.label)

    def is_pure(self, sample: Sample) -> bool:
        if sample.spans.grouped:
            return False
        if not self.forecasts:
            return True
        if sample.fleet or sample.serviced or sample.origin or sample.events is not None or len(sample.types) > 1:
            return False
        return len({shared_family(one.family, 1).family for one in self._of_one_system(sample)}) == 1

    def in_batches(self, key: jax.Array, sample: Sample) -> dict[str, Any]:
        found = pure.infer(key, sample, self.models, draws=_DRAWS, **self.options)
        answers = self._answers(found.draws, found.weights)
        if not (self.forecasts and self.settings.future):
            return answers
        vectors = []
        for one in self._of_one_system(sample):
            shared = shared_family(one.family, 1)
            own = jnp.stack([found.draws[name] for name in one.names], axis=1)
            vectors.append(Translation.between(one.family, *shared)(own))
        models = jax.vmap(shared.family.build)(
            lax.select_n(jnp.broadcast_to(found.model_of_draw[:, None], vectors[0].shape), *vectors)
        )
        stream, level = from_jax_key(jax.random.fold_in(key, 1)), self.settings.level
        for name, values in predicted(self.settings.future, models, sample.spans, stream, level).items():
            median, lower, upper = jnp.where(found.effective_size > 0, _quantiles(values, level), jnp.nan)
            answers[name] = Estimate(median, lower=lower, upper=upper)
        return answers

    def on_the_host(self, key: np.ndarray, sample: Sample) -> dict[str, Any]:
        models = ["plain" if one == "default" else one for one in as_list(self.models)]  # As in a kernel.
        posterior = infer(sample.to_history(), models, seed=seed_of(key), **self.options)
        answers = self._answers(posterior.columns(), posterior.weights)
        return answers | (forecast_answers(posterior, self.settings, True, seed_of(key)) if self.forecasts else {})

    def _answers(self, draws: Mapping[str, AnyArray], weights: Mapping[str, Any]) -> dict[str, Any]:
        """Each parameter's median, standard deviation and central interval; and which model is the most probable."""
        level = self.settings.level
        answers: dict[str, Any] = {name: _summarised(values, level) for name, values in draws.items()}
        if len(weights) > 1:
            xp, labels = namespace(draws), sorted(weights)
            stacked = xp.stack([weights[label] for label in labels])
            for place, label in enumerate(labels):
                answers[label] = Choice(xp.where(xp.isnan(stacked).any(), np.nan, xp.argmax(stacked) == place))
        return answers


def _sorted(values: AnyArray) -> AnyArray:
    """With NaN last. On a CPU, XLA sorts whole numbers several times faster, so floats are mapped to those."""
    if isinstance(values, np.ndarray):
        return np.sort(values)

    def flipped(bits: jax.Array) -> jax.Array:
        return jnp.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)

    bits = lax.bitcast_convert_type(jnp.where(jnp.isnan(values), np.nan, values), np.int64)
    return lax.bitcast_convert_type(flipped(lax.sort(flipped(bits), is_stable=False)), np.float64)


def _quantiles(draws: AnyArray, level: float) -> AnyArray:
    """The median and the limits, of those that are not NaN."""
    xp, shares = namespace(draws), np.array([0.5, (1 - level) / 2, (1 + level) / 2])
    ranks = xp.ceil(xp.sum(~xp.isnan(draws)) * shares).astype(int) - 1
    return _sorted(draws)[xp.maximum(ranks, 0)]


@np.errstate(all="ignore")
def _summarised(draws: AnyArray, level: float) -> Estimate:
    """Over the draws that have the parameter."""
    xp = namespace(draws)
    held = ~xp.isnan(draws)
    misses = xp.where(held, draws - xp.where(held, draws, 0).sum() / held.sum(), 0)
    median, lower, upper = _quantiles(draws, level)
    return Estimate(median, xp.sqrt((misses**2).sum() / held.sum()), lower=lower, upper=upper)
