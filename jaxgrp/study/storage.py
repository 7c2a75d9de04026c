"""A chunk's content: one Parquet file, with the same replicates of each estimator in turn."""

import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from jaxgrp.estimation.wald import REASONS
from jaxgrp.study.answers import SUFFIXES
from jaxgrp.study.design import CRITERIA
from jaxgrp.study.results import IS_SCORED, OUTCOMES, Results

_WORDS = ("estimator", "status", "wald_note", "error")
_WORD = pa.dictionary(pa.int32(), pa.string())
_TYPES = dict.fromkeys(_WORDS, _WORD) | {"cell": pa.int64(), "replicate": pa.int64(), "failures": pa.int32()}
_METADATA = b"jaxgrp"
_TIE = 1e-7

Holds = dict[str, dict[str, str]]
"""By estimator, the kind of each of its results."""


class Contents(NamedTuple):
    cell: int
    holds: Holds
    columns: tuple[str, ...]

    @classmethod
    def of(cls, content: bytes) -> "Contents":
        """A chunk of format 1 does not say what results its estimators have, so they are left empty."""
        with pq.ParquetFile(pa.BufferReader(content)) as file:
            columns = tuple(file.schema_arrow.names)
            if stated := (file.metadata.metadata or {}).get(_METADATA):
                return cls(**json.loads(stated), columns=columns)
            keys = file.read(["cell", "estimator"], use_threads=False)
        return cls(keys["cell"][0].as_py(), {label: {} for label in keys["estimator"].unique().to_pylist()}, columns)


class Rows(NamedTuple):
    """One estimator's."""

    kinds: dict[str, str]
    columns: dict[str, Any]

    @classmethod
    def of(cls, results: Results, failures: np.ndarray, can_raise: bool) -> "Rows":
        columns = {name: pa.array(values, pa.float64()) for name, values in results.columns.items()}
        columns |= {"status": _words(results.status, OUTCOMES), "failures": pa.array(failures, pa.int32())}
        if "wald_note" in columns:
            columns["wald_note"] = _words(np.nan_to_num(results.columns["wald_note"]), REASONS)
        if can_raise or results.errors:
            numbers = {error: number for number, error in enumerate(dict.fromkeys(["", *results.errors.values()]))}
            codes = np.zeros(len(failures), np.int32)
            codes[list(results.errors)] = [numbers[error] for error in results.errors.values()]
            columns["error"] = _words(codes, [error.encode(errors="replace").decode() for error in numbers])
        return cls(results.kinds, columns)

    def part(self, places: range) -> "Rows":
        return Rows(self.kinds, {name: one.slice(places.start, len(places)) for name, one in self.columns.items()})


def _words(codes: np.ndarray, words: Sequence[str]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), pa.array(words, pa.string()), safe=False)


def status_codes(column: pa.Array) -> np.ndarray:
    codes = np.array([OUTCOMES.index(word) for word in column.dictionary.to_pylist()], np.int8)
    return codes[column.indices.to_numpy()]  # type: ignore[no-any-return]


def read_rows(source: Any, holds: Holds, label: str, columns: Iterable[str] | None = None) -> Rows:
    """From a path or from bytes. Columns that the chunk lacks are left out."""
    source = pa.BufferReader(source) if isinstance(source, bytes) else source
    metadata = pq.read_metadata(source)
    words = [name for name in _WORDS if name in metadata.schema.names]
    with pq.ParquetFile(source, metadata=metadata, read_dictionary=words) as file:
        place, size = list(holds).index(label), file.metadata.num_rows // len(holds)
        names = (
            file.schema_arrow.names if columns is None else [one for one in columns if one in file.schema_arrow.names]
        )
        if file.num_row_groups == len(holds) and file.metadata.row_group(0).num_rows == size:
            table = file.read_row_group(place, names, use_threads=False)
        else:
            table = file.read(names, use_threads=False).slice(place * size, size)
    # A column that is null throughout belongs to another estimator.
    return Rows(holds[label], {name: table[name].combine_chunks() for name in names if table[name].null_count < size})


def in_order(names: Iterable[str], columns: Iterable[str], criteria: Sequence[str]) -> tuple[str, ...]:
    """The columns of results with these names, and then those that every estimator may have."""
    last = sorted(["failures", "log_likelihood", "objective", *criteria])
    last += [*(f"chosen_by_{criterion}" for criterion in criteria), "wald_note", "error"]
    own = [name + suffix for name in names for suffix in SUFFIXES if name + suffix not in last]
    present = set(columns)
    return ("cell", "replicate", "estimator", "status", *dict.fromkeys(one for one in own + last if one in present))


class Encoder(NamedTuple):
    labels: Sequence[str]
    """Of the design's estimators, in order."""
    rivals: Sequence[str]
    criteria: Sequence[str]

    def encode(self, cell: int, replicates: range, rows: Mapping[str, Rows], columns: Sequence[str] = ()) -> bytes:
        """With the given columns, or else those that the rows have."""
        count, order = len(replicates), [label for label in self.labels if label in rows]
        order += [label for label in rows if label not in order]
        own = {
            label: rows[label].columns | chosen for label, chosen in zip(order, self._chosen(order, rows), strict=True)
        }
        names = (name for label in order for name in rows[label].kinds)
        columns = columns or in_order(names, (name for one in own.values() for name in one), self.criteria)
        types = {
            name: pa.bool_() if name.startswith("chosen_by_") else _TYPES.get(name, pa.float64()) for name in columns
        }
        keys = {"cell": np.full(count, cell), "replicate": np.arange(replicates.start, replicates.stop)}
        schema, buffer = pa.schema(types), io.BytesIO()
        # Without Arrow's own schema, the words are read back as plain text.
        repeating = [name for name in (*_WORDS, "cell", "failures") if name in types]
        with pq.ParquetWriter(
            buffer, schema, use_dictionary=repeating, write_statistics=False, store_schema=False
        ) as file:
            for label in order:
                given = own[label] | keys | {"estimator": _words(np.zeros(count), [label])}
                arrays = [_typed(given.get(name), type, count) for name, type in types.items()]
                file.write_table(pa.Table.from_arrays(arrays, schema=schema), row_group_size=count)
            holds = {label: rows[label].kinds for label in order}
            file.add_key_value_metadata({_METADATA: json.dumps({"cell": cell, "holds": holds})})
        return buffer.getvalue()

    def _chosen(self, order: Sequence[str], rows: Mapping[str, Rows]) -> list[dict[str, np.ndarray]]:
        """For each replicate and criterion, which of the rivals wins. A tie goes to the first."""
        chosen: list[dict[str, np.ndarray]] = [{} for _ in order]
        sound = [IS_SCORED[status_codes(rows[label].columns["status"])] for label in order]
        for criterion in (one for one in CRITERIA if one in self.criteria):
            if not any(criterion in rows[label].columns for label in order):
                continue
            scores = np.full(np.shape(sound), np.inf)
            for place, label in enumerate(order):
                if label in self.rivals and criterion in rows[label].columns:
                    values = rows[label].columns[criterion].to_numpy(zero_copy_only=False)
                    scores[place] = np.where(sound[place] & np.isfinite(values), values, np.inf)
            winner = np.argmax(scores <= scores.min(axis=0) + _TIE, axis=0)
            for place, marks in enumerate(chosen):
                marks[f"chosen_by_{criterion}"] = (winner == place) & (scores[place] < np.inf)
        return chosen


def _typed(column: Any, type: pa.DataType, count: int) -> pa.Array:
    if column is None:
        return pa.array(np.zeros(count, bool)) if type == pa.bool_() else pa.nulls(count, type)
    array = pa.array(column) if isinstance(column, np.ndarray) else column
    return array.cast(type)
