"""Text files: their encoding and their separator."""

import codecs
import csv
import dataclasses
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

from jaxgrp.errors import InputError
from jaxgrp.io.limits import MOST_CELLS, MOST_ROWS, require_within
from jaxgrp.io.table import HEADER_WITHIN, Row, Table, known_header, tabulate

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_DELIMITER = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",", " ", _NO_DELIMITER)
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
_TIMESTAMP = re.compile(r"\s*\d+[-/.]\d+[-/.]\d+ \d+:\d")
_SAMPLE = 100_000


def decode(content: bytes, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:1000]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    notes: tuple[str, ...] = ()
    try:
        text = content.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if encoding:
            raise InputError(f"The file is binary, or is not {encoding} text ({error}). Check --encoding.") from None
        lenient = content.decode(errors="replace")
        if 2 * (broken := lenient.count("\ufffd")) <= len(lenient) - len(lenient.encode("ascii", "ignore")) and broken:
            row = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
            raise InputError(f"Row {row} is not UTF-8, though other text is. Retype it, or give --encoding.") from None
        # Code pages agree on digits and separators, so only the look of labels is at stake.
        text = content.decode("cp1252", errors="backslashreplace")
        notes = ("The file is not UTF-8 and was read as Windows-1252. If labels look wrong, give --encoding.",)
    if _BINARY.search(text):
        raise InputError("The file is binary, not a table. Give CSV or other text, an .xlsx workbook, or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", re.sub(r"[ \t]+", " ", text))
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    begins = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cell.count("\n") and _swallows_rows(cell, delimiter, len(cells)) for cell in raw):
                raise csv.Error("a quote is not closed")
            # A lone pair of quotes is how a missing value is written in a file of one column.
            if (any(cells) or lines[begins - 1].strip() == '""') and not (
                cells[0].startswith("# ") and not any(cells[1:])
            ):
                yield begins, cells
            begins = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {begins} cannot be split into cells: {error}. Check its quotes.") from None


def _swallows_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a quoted cell of several lines holds what look like whole rows."""
    return any(line.count(delimiter) >= width - 1 and re.search(r"\d", line) for line in cell.split("\n")[1:])


def _fitness(text: str, delimiter: str, named: Collection[str]) -> tuple[int, float, int]:
    """How many known columns the separator reveals, then how evenly it splits the rows, then into how many."""
    try:
        rows = list(itertools.islice(_rows(text[:_SAMPLE], delimiter), 4 * HEADER_WITHIN))
    except InputError:
        return _fitness(text[:_SAMPLE].replace('"', ""), delimiter, named) if '"' in text[:_SAMPLE] else (-1, 0, 0)
    header, score = known_header(rows, named)
    widths = Counter(len(cells) for _, cells in rows[header:])
    if score:
        return score, widths[len(rows[header][1])] / widths.total(), len(rows[header][1])
    width, count = widths.most_common(1)[0] if rows else (0, 0)
    if delimiter == _NO_DELIMITER:
        return 0, 0.6, 0
    splits = width > 1 and not (delimiter == " " and _TIMESTAMP.match(text))
    return 0, round(count / len(rows), 1) if splits else 0, 0


def read_text(content: bytes, named: Collection[str], encoding: str | None, decimal: str | None) -> Table:
    text, notes = decode(content, encoding)
    text = re.sub("\r\r?\n|\r", "\n", text)
    require_within("rows", text.count("\n"), MOST_ROWS + HEADER_WITHIN)
    fitness = {delimiter: _fitness(text, delimiter, named) for delimiter in _DELIMITERS}
    if decimal == "," and not fitness[","][0]:
        del fitness[","]
    delimiter = max(fitness, key=fitness.__getitem__)
    require_within("cells", text.count(delimiter), MOST_CELLS)
    table = tabulate(list(_rows(text, delimiter)), named, delimiter)
    return dataclasses.replace(
        table, notes=(*notes, *table.notes), delimiter=delimiter if len(table.columns) > 1 else None
    )
