"""Any source as a table. The kind of a file is told from its content, not its name."""

import datetime
import io
import os
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.io.bundled import example_bytes
from jaxgrp.io.delimited import read_text
from jaxgrp.io.limits import (
    MOST_BYTES,
    MOST_CELLS,
    MOST_COLUMNS,
    MOST_ROWS,
    MOST_UNPACKED_BYTES,
    read_limited,
    require_within,
)
from jaxgrp.io.table import Column, Row, Table, known_header, tabulate
from jaxgrp.io.vocabulary import tidy, understand

EXAMPLE = "example:"
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain .xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV",
}


def load_table(
    source: Any, named: Collection[str], sheet: str | None, encoding: str | None, decimal: str | None
) -> Table:
    if isinstance(source, str) and source.startswith(EXAMPLE):
        content = example_bytes(source.removeprefix(EXAMPLE))
    elif isinstance(source, str | os.PathLike):
        content = read_limited(source)
    elif callable(getattr(type(source), "read", None)):
        content = source.read(MOST_BYTES + 1)
        require_within("bytes", len(content), MOST_BYTES)
        content = content.encode(errors="replace") if isinstance(content, str) else content
    else:
        return _from_frame(source)
    if content.startswith(b"PK\x03\x04"):
        return _from_workbook(content, named, sheet)
    if sheet is not None:
        raise InputError("--sheet was given, but the file is not an .xlsx workbook.")
    if content.startswith(b"PAR1"):
        return _from_parquet(content)
    for signature, problem in _UNREADABLE.items():
        if content.startswith(signature):
            raise InputError(f"The file is binary: it is {problem}.")
    return read_text(content, named, encoding, decimal)


def _cell(value: Any) -> Any:
    if value is None:
        return ""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, int | float | datetime.date | datetime.timedelta):
        return str(value)
    return value


def _from_frame(source: Any) -> Table:
    import pandas as pd

    try:
        frame = pd.DataFrame(dict(source) if isinstance(source, Mapping) else source)
    except (TypeError, ValueError) as error:
        raise InputError(f"Cannot read a {type(source).__name__} as a table ({error}).") from None
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame and understand(str(name))[0] for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    _require_size(*frame.shape)
    filled = frame.notna().any(axis=1).to_numpy() | (frame.shape[1] == 1)
    rows = (filled.nonzero()[0] + 1).tolist()
    if not rows:
        raise InputError("The table is empty. It needs a column of gaps, times or dates.")
    has_header, columns = not isinstance(frame.columns, pd.RangeIndex), []
    for number, (name, values) in enumerate(frame[filled].items(), 1):
        cells = ["" if absent else _cell(v) for v, absent in zip(values.tolist(), values.isna(), strict=True)]
        columns.append(Column(tidy(str(name if has_header else number)), cells, rows))
    return Table(columns, has_header)


def _require_size(rows: int, columns: int) -> None:
    require_within("rows", rows, MOST_ROWS)
    require_within("columns", columns, MOST_COLUMNS)
    require_within("cells", rows * columns, MOST_CELLS)


def _from_parquet(content: bytes) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        about = pq.read_metadata(io.BytesIO(content))
        _require_size(about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        require_within("bytes when unpacked", unpacked, MOST_UNPACKED_BYTES)
        # Text stays dictionary-encoded, or one long value repeated could fill the memory.
        names = about.schema.names
        frame = pq.ParquetFile(io.BytesIO(content), read_dictionary=names).read().to_pandas()
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(f"The Parquet file is damaged: {error}. Export it again.") from None
    return _from_frame(frame)


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # The stated size is often wrong, and trusting it can drop rows.
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        require_within("cells", cells, MOST_CELLS)
        require_within("rows", number, MOST_ROWS)
        row = [_cell(value) for value in values]
        if any(cell != "" for cell in row):
            yield number, row


def _from_workbook(content: bytes, named: Collection[str], sheet: str | None) -> Table:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_within(
                "bytes when unpacked", sum(item.file_size for item in archive.infolist()), MOST_UNPACKED_BYTES
            )
        with warnings.catch_warnings(action="ignore"):  # They concern styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            titles = [one.title for one in book.worksheets]
            wanted = [one for one in book.worksheets if sheet is None or one.title.casefold() == sheet.casefold()]
            sheets = {one.title: rows for one in wanted if (rows := list(_sheet_rows(one)))}
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of zipfile, the XML parser and openpyxl.
        raise InputError(
            f"The file is damaged or is not an .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    logs = [title for title, rows in sheets.items() if known_header(rows, named)[1]] or list(sheets)
    if len(logs) > 1 or not wanted:
        raise InputError(f"Say which sheet holds the log with --sheet. The workbook has: {', '.join(titles)}.")
    table = tabulate(sheets[logs[0]] if logs else [], named)
    if len(sheets) > 1:
        return Table(table.columns, table.has_header, None, (f"Only the sheet {logs[0]!r} was read.", *table.notes))
    return table
