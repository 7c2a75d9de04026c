"""DataFrames, arrays and Parquet files."""

import dataclasses
import datetime
import io
from collections.abc import Mapping
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.limits import MOST_CELLS, MOST_COLUMNS, MOST_ROWS, MOST_UNPACKED_BYTES, require_within
from jaxgrp.reading.table import Column, Table
from jaxgrp.reading.words.vocabulary import tidy, understand


def as_cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, str | bytes):
        return (value if isinstance(value, str) else value.decode(errors="backslashreplace")).strip()
    if isinstance(value, bool) or not isinstance(value, int | float | datetime.date | datetime.timedelta):
        return str(value)
    return value


def from_frame(source: Any, columns: Any = None) -> Table:
    import pandas as pd

    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source, columns=columns)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read a {type(source).__name__} as a table ({error}).") from None
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    has_header = not isinstance(frame.columns, pd.RangeIndex)
    index_names = [name for name in frame.index.names if name is not None and name not in frame]
    if index_names and (has_header or any(understand(str(name))[0] for name in index_names)):
        frame, has_header = frame.reset_index(allow_duplicates=True), True
    _require_size(*frame.shape)
    filled = frame.notna().any(axis=1).to_numpy() | (frame.shape[1] == 1)
    rows = filled.nonzero()[0] + 1
    if not len(rows):
        raise InputError("The table is empty. It needs a column of gaps, times or dates.")
    found = []
    for number, (name, values) in enumerate(frame[filled].items(), 1):
        if values.dtype.kind == "f" and values.dtype.itemsize < 8:  # Widening would add digits that were never there.
            values = pd.Series(
                values.to_numpy(f"f{values.dtype.itemsize}", na_value=float("nan")).astype(str).astype(float)
            )
        cells = ("" if absent else as_cell(v) for v, absent in zip(values.tolist(), values.isna(), strict=True))
        found.append(Column.of(tidy(str(name if has_header else number)), cells, rows))
    return Table(found, has_header)


def _require_size(rows: int, columns: int) -> None:
    require_within("rows", rows, MOST_ROWS)
    require_within("columns", columns, MOST_COLUMNS)
    require_within("cells", rows * columns, MOST_CELLS)


def from_parquet(content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(content))
        _require_size(about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        require_within("bytes when unpacked", unpacked, MOST_UNPACKED_BYTES)
        fields = about.schema.to_arrow_schema()
        flat = [field.name for field in fields if not field.type.num_fields]
        # Text stays dictionary-encoded, or one long value repeated could fill the memory.
        # Nanoseconds end in 2262, and a later date such as 9999-12-31 would wrap round.
        file = pq.ParquetFile(io.BytesIO(content), read_dictionary=flat, coerce_int96_timestamp_unit="us")
        frame = file.read(flat).to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"The Parquet file is damaged: {error}. Export it again.") from None
    notes = tuple(f"{name!r} holds lists or records, and was not read." for name in fields.names if name not in flat)
    return dataclasses.replace(from_frame(frame), notes=notes)
