"""Any source as a table. The kind of a file is told from its content, not its name."""

import dataclasses
import os
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.limits import MOST_BYTES, read_limited, require_within
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.sources.bundled import example_bytes
from jaxgrp.reading.sources.delimited import decode, read_text
from jaxgrp.reading.sources.frames import from_frame, from_parquet
from jaxgrp.reading.sources.records import from_json, is_json
from jaxgrp.reading.sources.stack import stacked
from jaxgrp.reading.sources.workbook import SIGNATURES, read_workbook
from jaxgrp.reading.table import Table
from jaxgrp.reading.words.vocabulary import tidy

EXAMPLE = "example:"
_UNREADABLE = {b"\x1f\x8b": "compressed. Unpack it first", b"%PDF": "a PDF. Export the table as CSV"}


def _is_file(source: Any) -> bool:
    """Text in a list may as well be a cell."""
    if isinstance(source, str):
        return source == "-" or source.startswith(EXAMPLE) or (os.path.exists(source) and not os.path.isdir(source))
    return isinstance(source, os.PathLike) or hasattr(source, "read") or hasattr(source, "columns")


def _content(source: Any) -> Any:
    if isinstance(source, str) and source.startswith(EXAMPLE):
        return example_bytes(source.removeprefix(EXAMPLE))
    if isinstance(source, str | os.PathLike):
        return read_limited(source)
    if callable(getattr(type(source), "read", None)):
        content = source.read(MOST_BYTES + 1)
        require_within("bytes", len(content), MOST_BYTES)
        return content.encode(errors="replace") if isinstance(content, str) else content
    return source


class Files(tuple[str, ...]):
    """Paths, whether or not they exist."""


class Source:
    """Takes in files or streams once, and gives their table under any options."""

    def __init__(self, given: Any, options: Options) -> None:
        several = isinstance(given, Files) or (isinstance(given, list | tuple) and any(map(_is_file, given[:20])))
        sources = {
            str(one) if isinstance(one, str | os.PathLike) else f"table {number}": one
            for number, one in enumerate(given if several else [given], 1)
        }
        self.contents = {name: _content(source) for name, source in sources.items()}
        names = (str(name) for name in options.columns.values() if name)
        self._named = {tidy(name).casefold() for name in names if not name.isdecimal()} - {"none", "row"}
        self._latest: tuple[tuple[str | None, ...], Table] | None = None
        self._register: Table | None = None

    def table(self, options: Options) -> Table:
        settings = (options.sheet, options.encoding, options.decimal)
        if self._latest is None or self._latest[0] != settings:
            workbooks = [isinstance(one, bytes) and one.startswith(SIGNATURES) for one in self.contents.values()]
            if options.sheet is not None and not any(workbooks):
                raise InputError("--sheet was given, but the file is not a workbook.")
            tables = {part: table for name in self.contents for part, table in self._parts(name, options).items()}
            self._latest = (settings, stacked(tables))
        return self._latest[1]

    def register(self, options: Options) -> Table:
        """The table of --assets."""
        if self._register is None:
            try:
                self._register = Source(options.assets, Options()).table(Options(encoding=options.encoding))
            except InputError as error:
                raise InputError(f"In the register of assets: {error}") from None
        return self._register

    def _parts(self, name: str, options: Options) -> dict[str, Table]:
        """By the file's name, the sheet's, or both, as there are several."""
        try:
            sheets = self._load(self.contents[name], options)
        except InputError as error:
            if len(self.contents) == 1 or isinstance(error, Unclear):
                raise
            raise InputError(f"{name}: {error}") from None
        file = name * (len(self.contents) > 1)
        return {f"{file} {title * (len(sheets) > 1)}".strip(): table for title, table in sheets.items()}

    def _load(self, content: Any, options: Options) -> dict[str, Table]:
        if not isinstance(content, bytes):
            return {"": from_frame(content)}
        if content.startswith(SIGNATURES):
            return read_workbook(content, self._named, options.sheet)
        if content.startswith(b"PAR1"):
            return {"": from_parquet(content)}
        for signature, problem in _UNREADABLE.items():
            if content.startswith(signature):
                raise InputError(f"The file is binary: it is {problem}.")
        text, notes = decode(content, options.encoding)
        tables = from_json(text) if is_json(text) else {"": read_text(text, self._named, options.decimal)}
        return {name: dataclasses.replace(table, notes=(*notes, *table.notes)) for name, table in tables.items()}
