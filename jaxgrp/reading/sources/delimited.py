"""Text files: their encoding and their separator."""

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

from jaxgrp.errors import InputError
from jaxgrp.limits import LONGEST_LINE, MOST_CELLS, MOST_ROWS, require_within
from jaxgrp.reading.cells.grammar import is_date
from jaxgrp.reading.sources.header import HEADER_WITHIN, Row, find_header, is_data, tabulate
from jaxgrp.reading.table import Table

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NO_DELIMITER = "\x1f"
_DELIMITERS = ("\t", ";", "|", ",", " ")
_BINARY = re.compile("[\x00-\x08\x0e-\x19]")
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
        raise InputError("The file is binary, not a table. Give CSV or other text, a workbook, or Parquet.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", re.sub(r"[ \t]+", " ", text))
    lines = io.StringIO(text).readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")
    begins = 1
    try:
        for raw in reader:
            cells = list(map(str.strip, raw))
            if reader.line_num > begins:
                _check_quotes(lines[begins - 1 : reader.line_num], cells, delimiter)
            # A lone pair of quotes is how a missing value is written in a file of one column.
            filled = any(cells) or lines[begins - 1].strip() == '""'
            if filled and not _is_decoration(cells):
                yield begins, cells
            begins = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {begins} cannot be split into cells: {error}. Check its quotes.") from None


def _is_decoration(cells: list[str]) -> bool:
    """A comment, or a rule drawn with dashes."""
    if cells[0].startswith(("# ", "```")):
        return not any(cells[1:])
    return cells[0][:1] in "-=+" and len(joined := "".join(cells)) > 4 and not joined.strip("-=+|: ")


def _check_quotes(lines: list[str], cells: list[str], delimiter: str) -> None:
    """A record of several lines holds a long comment, unless a stray quote has swallowed whole rows."""
    data = [i for i, cell in enumerate(cells) if is_data(cell)]
    swallowed = []
    for line in lines[1:]:
        parts = [part.strip('"\n ') for part in line.split(delimiter)]
        if data and len(parts) >= len(cells) and all(is_data(parts[i]) for i in data):
            swallowed.append(line)
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=True))
    except csv.Error:
        if swallowed or "".join(lines).count('"') % 2:
            raise csv.Error("a quote is not closed") from None
    # Prose puts a space after its commas, and may look like a row once by chance.
    if len(swallowed) > 1 or (swallowed and f"{delimiter} " not in swallowed[0]):
        raise csv.Error("a quote is not closed")


def _sample(text: str, delimiter: str) -> list[Row]:
    sample = text if len(text) <= _SAMPLE else text[: text.rfind("\n", 0, _SAMPLE)][:_SAMPLE]
    try:
        return list(itertools.islice(_rows(sample, delimiter), 4 * HEADER_WITHIN))
    except InputError:
        return _sample(sample.replace('"', ""), delimiter) if '"' in sample else []


def _evenness(rows: list[Row], named: Collection[str]) -> float:
    """The share of rows that split as the header does, or as most rows do if there is none."""
    if not rows:
        return 0
    header = find_header(rows, named)
    body = [cells for _, cells in rows[header + 1 :]] or [rows[header][1]]
    widths = Counter(map(len, body))
    width = len(rows[header][1]) if header >= 0 else widths.most_common(1)[0][0]
    if width < 2:
        return 0
    if not any(is_data(cell) for cells in body for cell in cells):  # Text alone, as in a register.
        return 0.4 * (len(widths) == 1)
    # A row may stop early, or run on into empty cells. One that runs on into values is half right: it gets its error.
    return sum(count * (1 if size == width else 0.7 if size > 1 else 0) for size, count in widths.items()) / len(body)


def _delimiter(text: str, named: Collection[str], decimal: str | None) -> str:
    """Judged by the rows, not by the names: splitting "Reported Date" at its space reveals no column."""
    lines = _sample(text, _NO_DELIMITER)
    dates = lines and "\t" not in text[:_SAMPLE] and all(is_date(cells[0]) for _, cells in lines[len(lines) // 2 :])
    # 2024-03-31,1200 could be a date with its time, unless the header has that comma too.
    if dates and (is_date(lines[0][1][0]) or {cells[0].count(",") for _, cells in lines} != {1}):
        return _NO_DELIMITER
    evenness = {}
    for delimiter in _DELIMITERS:
        rows = _sample(text, delimiter) if delimiter in text[:_SAMPLE] else []
        if not (delimiter == decimal and rows and find_header(rows, named) < 0):
            evenness[delimiter] = _evenness(rows, named)
    # Spaces come last, and only if they do clearly better: names and comments are full of them.
    evenness[" "] -= 0.35 * (max(evenness[mark] for mark in evenness if mark != " ") > 0.5)
    best = max(evenness, key=lambda delimiter: round(evenness[delimiter], 1))
    return best if evenness[best] > 0.6 or (evenness[best] > 0.3 and best != " ") else _NO_DELIMITER


def read_text(text: str, named: Collection[str], decimal: str | None) -> Table:
    for start in range(0, len(text) - LONGEST_LINE, LONGEST_LINE):
        if all(text.find(ending, start, start + LONGEST_LINE) < 0 for ending in "\n\r"):
            raise InputError(f"A line has over {LONGEST_LINE:,} characters, which is the limit. Give a row a line.")
    text = re.sub("\r\r?\n|\r", "\n", text)
    require_within("rows", text.count("\n"), MOST_ROWS + HEADER_WITHIN)
    delimiter = _delimiter(text, named, decimal)
    require_within("cells", text.count(delimiter), MOST_CELLS)
    return tabulate(_rows(text, delimiter), named, delimiter)
