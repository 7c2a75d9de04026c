"""One unit of work: simulate some replicates of a cell and fit every estimator. It touches no disk."""

import dataclasses
import functools
import importlib.metadata
import io
import platform
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxgrp
from jaxgrp.errors import InputError
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.passes import Members, fit_members, plan_fits
from jaxgrp.estimation.result import information_criteria
from jaxgrp.estimation.status import STATUSES, UNIDENTIFIED
from jaxgrp.estimation.wald import REASONS, wald
from jaxgrp.limits import MOST_ROWS
from jaxgrp.numerics.batching import Layout, batched, join, map_members, plan_layout, take
from jaxgrp.numerics.padding import bucket, take_padded
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key, Purpose, ReplicateStream, derive, purpose_key
from jaxgrp.simulation.expected import anchored_mae
from jaxgrp.simulation.histories import Drawn, draw_histories
from jaxgrp.study.design import Cell

OUTCOMES = (*STATUSES, "too_few_failures", "piled_up", "failure_never_came")
_PILOTS, _PILOT_ROWS, _MOST_GROWTH = 32, 256, 64
_MAE_ROW_BYTES = 128
_MAE_GROUPS = 64
WALD_COLUMNS = ("", "_se", "_lower", "_upper")


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    index: int
    cell: Cell
    estimators: Mapping[str, Estimator]
    settings: Mapping[str, Any]
    names: list[str]
    """Every parameter of the study, so that all chunks have the same columns."""
    rows: int
    size: int
    """The usual number of replicates; a shorter last chunk keeps its shapes."""
    replicates: range


class Computed(NamedTuple):
    parquet: bytes
    environment: dict[str, Any]
    """What it was computed on."""


@functools.cache
def environment() -> dict[str, Any]:
    versions = {
        name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "equinox", "optax", "numpy", "pyarrow")
    }
    versions |= {"jaxgrp": jaxgrp.__version__, "python": platform.python_version()}
    return {"versions": versions, "devices": [device.device_kind for device in jax.local_devices()]}


@in_float64
def rows_needed(cell: Cell, seed: int) -> int:
    """Room for nearly every history of the cell. A rare longer one doubles it."""
    if cell.horizon is None:
        return bucket(cell.systems * (cell.events or 1), 16, 4)
    pilots, key = np.arange(_PILOTS), purpose_key(seed, Purpose.SIMULATION)
    small = plan_layout(_PILOTS, 1).execution
    drawn = draw_histories(cell.bound_model(), cell.scheme(), key, pilots, _PILOT_ROWS, MOST_ROWS // 2, small)
    if np.any(np.asarray(drawn.cut_short)):
        raise InputError(f"Histories of {cell.model!r} pass {MOST_ROWS // 2:,} events. Shorten the horizon.")
    longest = int(np.max(np.asarray(drawn.rows), where=np.asarray(drawn.finished), initial=0))
    return bucket(longest + int(3 * longest**0.5), 16, 4)


def plan_batches(estimators: Mapping[str, Estimator], settings: Mapping[str, Any], members: int, rows: int) -> Layout:
    """How many replicates are on the devices at once: what the most demanding work allows."""
    layouts = [plan_fits(estimator, members, rows) for estimator in estimators.values()]
    if "mae" in settings["criteria"]:
        layouts.append(_plan_mae(settings, members, rows))
    return min(layouts, key=lambda layout: (not layout.execution.wide, layout.size))


def _plan_mae(settings: Mapping[str, Any], members: int, rows: int) -> Layout:
    return plan_layout(members, _MAE_ROW_BYTES * rows * settings["mae_replications"], _MAE_GROUPS)


@in_float64
def compute(job: Job) -> Computed:
    import pyarrow as pa
    import pyarrow.parquet as pq

    layout, count = plan_batches(job.estimators, job.settings, job.size, job.rows), len(job.replicates)
    batches = [take_padded(np.array(job.replicates), first, layout.size) for first in range(0, count, layout.size)]
    results = [dict(one) for one in join([_batch(job, numbers, layout) for numbers in batches], count)]
    _choose(job, results)
    tables = []
    for name, result in zip(job.estimators, results, strict=True):
        words = {"status": np.array(OUTCOMES)[result.pop("status")], "wald_note": np.array(REASONS)[result.pop("wald")]}
        keys = {"cell": np.full(count, job.index), "replicate": np.array(job.replicates), "estimator": [name] * count}
        estimates = [parameter + suffix for parameter in job.names for suffix in WALD_COLUMNS]
        columns = {column: result.pop(column, np.full(count, np.nan)) for column in estimates}
        tables.append(
            pa.table(keys | {"status": words["status"]} | columns | result | {"wald_note": words["wald_note"]})
        )
    buffer = io.BytesIO()
    pq.write_table(pa.concat_tables(tables), buffer, use_dictionary=["cell", "estimator", "status", "wald_note"])
    return Computed(buffer.getvalue(), environment())


def _batch(job: Job, numbers: np.ndarray, layout: Layout) -> list[dict[str, np.ndarray]]:
    key, cell = purpose_key(job.settings["seed"], Purpose.SIMULATION), job.cell
    dtype = np.dtype(job.settings["precision"]).type
    most = _MOST_GROWTH * job.rows
    drawn = draw_histories(
        cell.bound_model(), cell.scheme(), key, numbers, job.rows, most, layout.execution, dtype=dtype
    )
    mae_keys = jax.device_get(derive(key, numbers, ReplicateStream.MAE.value))
    return [_estimate(job, estimator, drawn, mae_keys) for estimator in job.estimators.values()]


def _estimate(job: Job, estimator: Estimator, drawn: Drawn, mae_keys: Key) -> dict[str, np.ndarray]:
    members, free = Members.drawn(drawn, estimator), int(estimator.free.sum())
    found = fit_members(estimator, members)
    outcome: Drawn = jax.device_get(drawn._replace(spans=None))  # type: ignore[arg-type]
    unfit = {
        "failure_never_came": outcome.endless,
        "piled_up": ~outcome.finished,
        "too_few_failures": ~outcome.enough_for(np.int32(free)),
    }
    intervals = wald(estimator, members, found.parameters, found.status, job.settings["level"])
    result = {
        "status": np.select(list(unfit.values()), [OUTCOMES.index(why) for why in unfit], found.status),
        "wald": intervals.reason,
        "failures": outcome.failures,
        "log_likelihood": found.log_likelihood,
        "objective": found.objective,
    }
    for suffix, values in zip(WALD_COLUMNS, (found.parameters, *intervals[:3]), strict=True):
        result |= {name + suffix: column for name, column in zip(estimator.names, values.T, strict=True)}
    criteria = information_criteria(found.log_likelihood, free, np.maximum(outcome.failures, 1))
    if "mae" in job.settings["criteria"]:
        layout = _plan_mae(job.settings, *drawn.spans.gap.shape)
        kernel = batched(anchored_mae, (estimator.settings.family, job.settings["mae_replications"]), layout)
        scored = (drawn.spans, found.parameters, mae_keys)
        mae = map_members(lambda at: kernel(job.cell.shares, take(scored, at)), np.arange(len(found.status)), layout)
        criteria["mae"] = np.where(np.isnan(found.objective), np.nan, mae)
    return result | {name: criteria[name] for name in job.settings["criteria"]}


def _choose(job: Job, results: list[dict[str, np.ndarray]]) -> None:
    """Mark, for each replicate and criterion, the maximum-likelihood estimator that wins. A tie goes to the first."""
    rivals = np.array([[estimator.settings.method == "ml"] for estimator in job.estimators.values()])
    eligible = rivals & np.array([result["status"] <= UNIDENTIFIED for result in results])
    for criterion in job.settings["criteria"]:
        scores = np.array([result[criterion] for result in results])
        scores = np.where(eligible & np.isfinite(scores), scores, np.inf)
        winner = np.argmax(scores <= scores.min(axis=0) + 1e-7, axis=0)
        for number, result in enumerate(results):
            result[f"chosen_by_{criterion}"] = (winner == number) & (scores[number] < np.inf)
