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
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import span_records
from jaxgrp.models.model import Model, bind, tail_index
from jaxgrp.models.nesting import as_q_weibull, in_shared_form
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import batched, each, in_calls, plan_layout, take_padded
from jaxgrp.numerics.hardware import hardware
from jaxgrp.numerics.kernel import kernel, where_they_lie
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key, Purpose, derive, purpose_key, stratum_of
from jaxgrp.numerics.tiles import capacity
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


@dataclasses.dataclass(frozen=True, eq=False)
class ExpectedFailures:
    """Cumulative failures of the whole fleet at each observed failure time."""

    kind: str
    times: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    error: np.ndarray
    """The Monte Carlo standard error of `expected`."""
    mae: float
    """The mean absolute difference between `expected` and `observed`."""
    mae_error: float


def default_replications(history: History) -> int:
    """About as precise as 10,000 independent ones. A long history takes fewer: each averages over many spans."""
    return max(_FEWEST, min(_USUAL, _MOST_SPANS // len(history.rows.gap)))


def _rule_states(model: Model, spans: Spans) -> Any:
    return model.ageing.states(spans, spans.rows_in_use())


rule_states, _records = kernel(_rule_states), kernel(span_records)


class _Replications(NamedTuple):
    """What every replication of one history shares."""

    model: Model
    schedule: Anchored | Scheme
    key: Key
    times: Float[AnyArray, " capacity"]
    count: Int[AnyArray, ""]
    most_steps: Int[AnyArray, ""]

    def follow(self, numbers: Int[Array, " lanes"], tally: Any, total: Array, stratified: bool) -> tuple[Walker, Array]:
        """Lanes beyond the last replication are done from the start."""

        def new(number: Array) -> Walker:
            stream, stratum = (number % _BATCHES, stratum_of(number // _BATCHES)) if stratified else (number, None)
            if isinstance(self.schedule, Anchored):
                walker = self.schedule.walker(stream)
            else:
                walker = self.schedule.walker(self.model, derive(self.key, stream))
            return walker._replace(stratum=stratum, done=number >= self.count)

        return run(
            self.model, self.schedule, jax.vmap(new)(numbers), tally, total, block=_BLOCK, most_steps=self.most_steps
        )

    def counts(self, numbers: Int[Array, " lanes"], stratified: bool) -> tuple[Walker, Float[Array, "lanes capacity"]]:
        """Each lane's failures by each of the times."""
        empty = jnp.zeros((len(numbers), len(self.times)), jnp.int32)
        walkers, between = self.follow(numbers, CountsBetween(self.times), empty, stratified)
        return walkers, jnp.cumsum(between, axis=1).astype(float)

    def totals(self, function: Callable[..., Any], most_events: int) -> list[Any]:
        """What a kernel gives for each call's groups of lanes, left on the device."""
        # Where groups go in turn, one layout serves any number of replications, so that it compiles once.
        planned = 2**20 if hardware().in_turn else int(self.count)
        layout = plan_layout(planned, 64 * len(self.times), _GROUPS_PER_CALL, _BATCHES)

        def work(start: int) -> Any:
            numbers = np.arange(start, start + layout.size, dtype=np.int32)
            totals, trouble = batched(function, None, layout, quick=False)(self, numbers)
            trouble.check(most_events)
            return totals

        return in_calls(work, int(self.count), layout.size)


def _count_sums(_: None, shared: _Replications, numbers: Int[Array, " lanes"]) -> tuple[Array, Trouble]:
    walkers, counts = shared.counts(numbers, stratified=True)
    return counts.reshape(-1, _BATCHES, counts.shape[1]).sum(axis=0)[None], Trouble.of(walkers)


def _miss_sums(_: None, shared: _Replications, numbers: Int[Array, " lanes"]) -> tuple[Array, Trouble]:
    walkers, sums = shared.follow(numbers, Misses(shared.times), jnp.zeros((_BATCHES, len(shared.times))), True)
    return sums[None], Trouble.of(walkers)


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
    model: Model, history: History, until: str, key: Key, times: np.ndarray, replications: int
) -> _Replications:
    scheme, most_steps = Scheme.of(history, until, by_type=_tells_types(model)), _most_steps(history)
    stops = take_padded(scheme.stops, 0, capacity(len(scheme.stops.time)))  # One machine shares a fleet's kernel.
    return _Replications(model, scheme._replace(stops=stops), key, times, np.int32(replications), np.int32(most_steps))


def _tells_types(model: Model) -> bool:
    return any(np.ndim(leaf) for leaf in jax.tree.leaves((model.rule, model.speedup)))


def _most_steps(history: History) -> int:
    return _MOST_GROWTH * len(history.spans.gap)


@in_float64
def expected_failures(
    model: Model, history: History, *, kind: str = "anchored", replications: int = 10_000, seed: int = 0
) -> ExpectedFailures:
    """Expected against observed failures, by Monte Carlo.

    `anchored` restarts each interval at the observed event before it, with that event's age, as in
    Figure 2 of Lins et al. `free-running` follows each system from new, keeping only its planned events.
    """
    require_choice("kind", kind, KINDS)
    model, times = _prepare(model, history, replications), np.sort(history.running_times)
    padded, most = _padded(times, np.inf), _most_steps(history)
    if kind == "anchored":
        spans, rows, most = history.at_capacity, history.rows, MOST_EVENTS
        anchors = Anchored(
            spans,
            rule_states(model, spans),
            None if model.heterogeneity is None else _records(model, spans),
            offsets=_padded(history.places.born + rows.elapsed, 0),
            used=np.int32(len(rows.gap)),
            shares=history.type_shares() if _tells_types(model) else np.ones(1),
            key=(key := purpose_key(seed, Purpose.ANCHORED_COUNTS)),
            most_failures=np.int32(most),
        )
        shared = _Replications(model, anchors, key, padded, np.int32(replications), np.int32(NO_LIMIT - _BLOCK))
    else:
        shared = _like_history(
            model, history, "time", purpose_key(seed, Purpose.FREE_RUNNING_COUNTS), padded, replications
        )
    observed, sizes = np.searchsorted(times, times, side="right"), _batch_sizes(replications)
    counted = _padded(np.full(len(times), 1 / len(times)), 0)
    curve = where_they_lie(_curve, None, shared.totals(_count_sums, most), _padded(observed, 0), counted, sizes)
    expected, error, mae, mae_error = map(np.asarray, curve)
    return ExpectedFailures(
        kind, times, observed, expected[: len(times)], error[: len(times)], float(mae), float(mae_error)
    )


def anchored_mae(static: tuple[ModelFamily, int], shares: Array, group: tuple[Spans, Array, Key]) -> Array:
    """The kernel with which a study scores each single system's fit: inf if failures pile up within a span."""
    family, replications = static

    def one(spans: Spans, estimate: Array, key: Key) -> Array:
        model, most = family.build(estimate), _MOST_FAILURES_IN_A_STUDY_SPAN
        states, records = model.ageing.states(spans), span_records(model, spans)
        anchors = Anchored(spans, states, records, spans.elapsed, spans.rows_in_use(), shares, key, most)
        times = jnp.sort(jnp.where(spans.failed, spans.elapsed + spans.gap, jnp.inf))
        shared = _Replications(model, anchors, key, times, replications, NO_LIMIT - _BLOCK)
        # Plain draws, so that a stored study resumes with the replicates that it would have had.
        walkers, counts = shared.counts(jnp.arange(replications, dtype=jnp.int32), stratified=False)
        misses = jnp.abs(counts.mean(axis=0) - jnp.arange(1, len(times) + 1))
        return jnp.where(walkers.piled_up.any(), jnp.inf, jnp.mean(misses, where=times < jnp.inf))

    return each(one, *group)


@dataclasses.dataclass(frozen=True, eq=False)
class ExpectedTimes:
    """The time of each failure, system by system, when systems are simulated from new."""

    observed: np.ndarray
    expected: np.ndarray
    """inf where the tail is too heavy for a mean."""
    error: np.ndarray
    mse: float
    """Ferreira's criterion: the mean squared difference between `expected` and `observed`."""


@in_float64
def expected_times(model: Model, history: History, *, replications: int = 10_000, seed: int = 0) -> ExpectedTimes:
    """Expected against observed failure times, by Monte Carlo, with the observed types kept."""
    bound, observed = _prepare(model, history, replications), history.running_times
    if tail_index(bound, np.exp(np.min(history.rows.covariates @ bound.coefficients))) <= 1:
        return ExpectedTimes(observed, observed + np.inf, observed + np.inf, np.inf)

    key = purpose_key(seed, Purpose.EXPECTED_TIMES)
    shared = _like_history(bound, history, "count", key, _padded(observed, 0), replications)
    parts = shared.totals(_miss_sums, _most_steps(history))
    misses = where_they_lie(_misses, None, parts, _batch_sizes(replications))
    miss, error = (np.asarray(values)[: len(observed)] for values in misses)
    return ExpectedTimes(observed, observed + miss, error, float(np.mean(miss**2)))


def _misses(_: None, parts: list[AnyArray], sizes: AnyArray) -> tuple[AnyArray, AnyArray]:
    return _mean_and_error(_by_batch(parts), sizes)


def _prepare(model: Model, history: History, replications: int) -> Model:
    require_count("replications", replications, MOST_PATHS, least=_FEWEST)
    if not history.failures:
        raise InputError("The history has no failures to compare with.")
    return as_q_weibull(in_shared_form(bind(model, history.types, history.covariates)))
