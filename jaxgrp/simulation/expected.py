"""What a model expects of the history that was observed: failure counts, failure times, and their errors."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.history.history import History
from jaxgrp.history.spans import PADDING, Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.heterogeneity import Record, records_before
from jaxgrp.models.likelihood import Exposure, plain_terms
from jaxgrp.models.model import Model, bind, tail_index
from jaxgrp.models.nesting import in_shared_form
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import Layout, Progress, batched, each, in_calls, plan_layout
from jaxgrp.numerics.kernel import kernel, on_same_device
from jaxgrp.numerics.padding import capacity, take_padded
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key, Purpose, derive, purpose_key, stratum_of
from jaxgrp.simulation.histories import stretches_for
from jaxgrp.simulation.loop import Walker, run
from jaxgrp.simulation.paths import MOST_EVENTS, MOST_PATHS
from jaxgrp.simulation.schedules.anchored import Anchored
from jaxgrp.simulation.schedules.horizon import NO_LIMIT
from jaxgrp.simulation.schedules.scheme import Scheme
from jaxgrp.simulation.tallies import CountsBetween, Misses, Trouble

KINDS = ("anchored", "free-running")
_FEWEST, _BATCHES = 50, 32
"""The fewest replications, and their independent batches. Each batch is stratified, so only they show the error."""
_USUAL, _MOST_SPANS = 3072, 2_000_000
_BLOCK, _MOST_GROWTH, _GROUPS_PER_CALL = 16, 64, 4
_MOST_FAILURES_IN_A_STUDY_SPAN = 500
_ROW_BYTES = 64


@dataclasses.dataclass(frozen=True, eq=False)
class ExpectedFailures:
    """The cumulative failures of the whole fleet at each observed failure time.

    Attributes:
        times: The observed failure times in order, without any downtime.
        observed: The failures observed by each time.
        expected: The failures that the model expects by each time.
        error: The Monte Carlo standard error of `expected`.
        mae: The mean absolute difference between `expected` and `observed`.
        mae_error: The Monte Carlo standard error of `mae`.
    """

    kind: str
    times: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    error: np.ndarray
    mae: float
    mae_error: float


def default_replications(history: History) -> int:
    """About as precise as 10,000 independent ones. A long history takes fewer: each averages over many spans."""
    return max(_FEWEST, min(_USUAL, _MOST_SPANS // len(history.rows.gap)))


def _anchors(_: None, model: Model, spans: Spans) -> tuple[Any, Record | None]:
    """The age rule's state, and any record of the system, at the start of each span."""
    states = model.ageing.states(model.entered(spans))
    if model.heterogeneity is None:
        return states, None
    added = plain_terms(model, Exposure.of(spans)).record(spans)
    return states, records_before(added, spans.first)


def anchors_of(model: Model, history: History) -> tuple[Any, Record | None]:
    return kernel(_anchors, None, _layout(history, _FEWEST).execution)(model, history.at_capacity)


def _layout(history: History, replications: int) -> Layout:
    return plan_layout(replications, _ROW_BYTES * capacity(history.failures), _GROUPS_PER_CALL, _BATCHES, steady=True)


class _Replications(NamedTuple):
    """What every replication of one history shares."""

    model: Model
    schedule: Anchored | Scheme
    edges: Int[AnyArray, " stretches+1"]
    """A replication has a lane for each stretch of the schedule."""
    key: Key
    times: Float[AnyArray, " capacity"]
    count: Int[AnyArray, ""]
    most_steps: Int[AnyArray, ""]

    def owners(self, numbers: Int[Array, " replications"]) -> Int[Array, " lanes"]:
        """The place of each lane's replication among the numbered ones."""
        return jnp.repeat(jnp.arange(len(numbers)), len(self.edges) - 1)

    def follow(self, numbers: Array, tally: Any, total: Array, stratified: bool = True) -> tuple[Walker, Array]:
        """Lanes beyond the last replication are done from the start."""

        def new(number: Array, first: Array, until: Array) -> Walker:
            stream, stratum = (number % _BATCHES, stratum_of(number // _BATCHES)) if stratified else (number, None)
            if isinstance(self.schedule, Anchored):
                walker = self.schedule.walker(stream, first, until)
            else:
                walker = self.schedule.walker(self.model, derive(self.key, stream), first, until, apart=True)
                walker = walker._replace(failures=self.schedule.stops.first_known[first])
            return walker._replace(stratum=stratum, done=walker.done | (number >= self.count))

        edges = (jnp.tile(edge, len(numbers)) for edge in (self.edges[:-1], self.edges[1:]))
        walkers = jax.vmap(new)(numbers[self.owners(numbers)], *edges)
        return run(self.model, self.schedule, walkers, tally, total, block=_BLOCK, most_steps=self.most_steps)

    def counts(self, numbers: Array, batches: int, stratified: bool) -> tuple[Walker, Float[Array, "batches capacity"]]:
        """The failures by each of the times. Replications take the batches in turn."""
        tally = CountsBetween(self.times, self.owners(numbers) % batches)
        walkers, between = self.follow(numbers, tally, jnp.zeros((batches, len(self.times)), int), stratified)
        return walkers, jnp.cumsum(between, axis=1).astype(float)

    def totals(
        self, function: Callable[..., Any], layout: Layout, most_events: int, progress: Progress | None
    ) -> list[Any]:
        """What a kernel gives for each call's groups of lanes, left on the device."""

        def work(start: int) -> Any:
            numbers = np.arange(start, start + layout.size, dtype=np.int32)
            totals, trouble = batched(function, None, layout, quick=False)(self, numbers)
            trouble.check(most_events)
            return totals

        return in_calls(work, int(self.count), layout, progress)


def _count_sums(_: None, shared: _Replications, numbers: Int[Array, " replications"]) -> tuple[Array, Trouble]:
    walkers, counts = shared.counts(numbers, _BATCHES, stratified=True)
    return counts[None], Trouble.of(walkers)


def _miss_sums(_: None, shared: _Replications, numbers: Int[Array, " replications"]) -> tuple[Array, Trouble]:
    tally = Misses(shared.times, shared.owners(numbers))
    walkers, misses = shared.follow(numbers, tally, jnp.zeros((len(numbers), len(shared.times))))
    return misses.reshape(-1, _BATCHES, len(shared.times)).sum(axis=0)[None], Trouble.of(walkers)


def _batch_sizes(replications: int) -> np.ndarray:
    return (replications - np.arange(_BATCHES) + _BATCHES - 1) // _BATCHES


def _by_batch(parts: list[AnyArray]) -> Float[AnyArray, "batches capacity"]:
    return sum(part.sum(axis=0) for part in parts)


def _mean_and_error(sums: Float[AnyArray, "batches values"], sizes: AnyArray) -> tuple[AnyArray, AnyArray]:
    mean = sums.sum(axis=0) / sizes.sum()
    surplus = sums - sizes[:, None] * mean[None]
    return mean, (_BATCHES / (_BATCHES - 1) * (surplus**2).sum(axis=0)) ** 0.5 / sizes.sum()


def _curve(_: None, parts: list[Any], observed: AnyArray, counted: AnyArray, sizes: AnyArray) -> tuple[AnyArray, ...]:
    """The expected count, its error, the MAE and its error. `counted` weighs each time: 0 for padding."""
    xp, sums = namespace(parts), _by_batch(parts)
    expected, error = _mean_and_error(sums, sizes)
    # To first order the MAE is a signed mean of the curve.
    signed = xp.sum(sums * (counted * xp.sign(expected - observed))[None], axis=1, keepdims=True)
    return expected, error, xp.sum(counted * xp.abs(expected - observed)), _mean_and_error(signed, sizes)[1][0]


def _padded(values: np.ndarray, filler: float) -> np.ndarray:
    return np.append(values, np.full(capacity(len(values)) - len(values), filler))


def _like_history(
    model: Model, history: History, until: str, key: Key, times: np.ndarray, replications: int, layout: Layout
) -> _Replications:
    scheme = Scheme.of(history, until, _tells_types(model), model.dated)
    most_steps = _most_steps(history.for_kernels(model.dated))
    stops = take_padded(scheme.stops, 0, capacity(len(scheme.stops.time)))  # One machine shares a fleet's kernel.
    edges = scheme.edges(stretches_for(layout.execution, len(history.rows.gap), int(scheme.size)))
    scheme = scheme._replace(stops=stops)
    return _Replications(model, scheme, edges, key, times, np.int32(replications), np.int32(most_steps))


def _tells_types(model: Model) -> bool:
    return model.rule.extra_axes() or (model.speedup is not None and np.ndim(model.speedup) > 0)


def _most_steps(history: History) -> int:
    return _MOST_GROWTH * len(history.spans.gap)


@in_float64
def expected_failures(
    model: Model,
    history: History,
    *,
    kind: str = "anchored",
    replications: int = 10_000,
    seed: int = 0,
    progress: Progress | None = None,
) -> ExpectedFailures:
    """Set the failures that a model expects against those observed, by Monte Carlo.

    Args:
        model: The model, such as `fit.model`.
        history: The observed events. It needs at least one failure.
        kind: "anchored" restarts each interval at the observed event before it, with that event's age, as in Figure 2
            of Lins et al. "free-running" follows each system from new, keeping only its planned events.
        replications: How often the history is simulated, at least 50.
        seed: The same seed gives the same result.
        progress: Called with the amount of work done and the total.

    Returns:
        The expected and observed counts at each failure time, and their mean absolute difference.

    Raises:
        PileUpError: If the simulated failures pile up.
    """
    require_choice("kind", kind, KINDS)
    model, times = _prepare(model, history, replications), np.sort(history.running_times)
    padded, most, layout = _padded(times, np.inf), _most_steps(history), _layout(history, replications)
    if kind == "anchored":
        history = history.for_kernels(model.dated)
        spans, rows, most = history.at_capacity, history.rows, MOST_EVENTS
        anchors = Anchored(
            spans,
            *anchors_of(model, history),
            offsets=_padded(history.places.born + rows.elapsed, 0),
            shares=history.type_shares() if _tells_types(model) else np.ones(1),
            key=(key := purpose_key(seed, Purpose.ANCHORED_COUNTS)),
            most_failures=np.int32(most),
        )
        stretches = stretches_for(layout.execution, len(rows.gap), len(rows.gap))
        edges = (np.arange(stretches + 1) * len(rows.gap) // stretches).astype(np.int32)
        shared = _Replications(model, anchors, edges, key, padded, np.int32(replications), np.int32(NO_LIMIT - _BLOCK))
    else:
        key = purpose_key(seed, Purpose.FREE_RUNNING_COUNTS)
        shared = _like_history(model, history, "time", key, padded, replications, layout)
    observed, sizes = np.searchsorted(times, times, side="right"), _batch_sizes(replications)
    counted = _padded(np.full(len(times), 1 / len(times)), 0)
    parts = shared.totals(_count_sums, layout, most, progress)
    curve = on_same_device(_curve, None, parts, _padded(observed, 0), counted, sizes)
    expected, error, mae, mae_error = map(np.asarray, curve)
    return ExpectedFailures(
        kind, times, observed, expected[: len(times)], error[: len(times)], float(mae), float(mae_error)
    )


def anchored_mae(static: tuple[ModelFamily, int], shares: Array, group: tuple[Spans, Array, Key]) -> Array:
    """The kernel with which a study scores each single system's fit: inf if failures pile up within a span."""
    family, replications = static

    def one(spans: Spans, estimate: Array, key: Key) -> Array:
        model, most = family.build(estimate), _MOST_FAILURES_IN_A_STUDY_SPAN
        anchors = Anchored(spans, *_anchors(None, model, spans), spans.elapsed, shares, key, most)
        times = jnp.sort(jnp.where(spans.failed, spans.elapsed + spans.gap, jnp.inf))
        edges = jnp.stack([0, jnp.sum(spans.kind != PADDING)]).astype(jnp.int32)
        shared = _Replications(model, anchors, edges, key, times, replications, NO_LIMIT - _BLOCK)
        # Plain draws, so that a stored study resumes with the replicates that it would have had.
        walkers, counts = shared.counts(jnp.arange(replications, dtype=jnp.int32), 1, stratified=False)
        misses = jnp.abs(counts[0] / replications - jnp.arange(1, len(times) + 1))
        return jnp.where(walkers.piled_up.any(), jnp.inf, jnp.mean(misses, where=times < jnp.inf))

    return each(one, *group)


@dataclasses.dataclass(frozen=True, eq=False)
class ExpectedTimes:
    """The time of each failure, system by system, when systems are simulated from new.

    Attributes:
        observed: The observed times, without any downtime.
        expected: The mean simulated times. They are inf where the tail is too heavy for a mean.
        error: The Monte Carlo standard error of `expected`.
        mse: Ferreira's criterion: the mean squared difference between `expected` and `observed`.
    """

    observed: np.ndarray
    expected: np.ndarray
    error: np.ndarray
    mse: float


@in_float64
def expected_times(
    model: Model, history: History, *, replications: int = 10_000, seed: int = 0, progress: Progress | None = None
) -> ExpectedTimes:
    """Set the failure times that a model expects against those observed, by Monte Carlo.

    Each system is simulated from new, with the observed types kept.

    Args:
        model: The model, such as `fit.model`.
        history: The observed events. It needs at least one failure.
        replications: How often the history is simulated, at least 50.
        seed: The same seed gives the same result.
        progress: Called with the amount of work done and the total.

    Returns:
        The expected and observed time of each failure, and their mean squared difference.

    Raises:
        PileUpError: If the simulated failures pile up.
    """
    bound, observed = _prepare(model, history, replications), history.running_times
    if tail_index(bound, np.exp(np.min(history.rows.covariates @ bound.coefficients))) <= 1:
        return ExpectedTimes(observed, observed + np.inf, observed + np.inf, np.inf)

    key, layout = purpose_key(seed, Purpose.EXPECTED_TIMES), _layout(history, replications)
    shared = _like_history(bound, history, "count", key, _padded(observed, 0), replications, layout)
    parts = shared.totals(_miss_sums, layout, _most_steps(history), progress)
    misses = on_same_device(_misses, None, parts, _batch_sizes(replications))
    miss, error = (np.asarray(values)[: len(observed)] for values in misses)
    return ExpectedTimes(observed, observed + miss, error, float(np.mean(miss**2)))


def _misses(_: None, parts: list[AnyArray], sizes: AnyArray) -> tuple[AnyArray, AnyArray]:
    return _mean_and_error(_by_batch(parts), sizes)


def _prepare(model: Model, history: History, replications: int) -> Model:
    require_count("replications", replications, MOST_PATHS, least=_FEWEST)
    if not history.failures:
        raise InputError("The history has no failures to compare with.")
    return in_shared_form(bind(model, history.types, history.covariates))
