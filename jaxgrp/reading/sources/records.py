"""JSON and JSON Lines."""

import dataclasses
import json
import re
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.reading.sources.frames import from_frame
from jaxgrp.reading.table import Table

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*([{\[]|[-\d"][^\]]*\]\s*$|\]\s*$))')


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def from_json(text: str) -> dict[str, Table]:
    """A record on each line; a list for each column; or the lists of records that are like the longest, by name."""
    try:
        document = _parsed(text)
        lists = _lists_of_records(document, "")
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON or JSON Lines: {error}. Export it again.") from None
    if not lists:
        split = isinstance(document, dict) and {"columns", "data"} <= document.keys()
        return {"": from_frame(document["data"], columns=document["columns"]) if split else from_frame(document)}
    fields = max(lists.values(), key=len)[0].keys()
    alike = {name: one for name, one in lists.items() if 2 * len(one[0].keys() & fields) > len(fields)} or lists
    notes = tuple(f"The list {name!r} has other fields, and was not read." for name in lists if name not in alike)
    return {name: dataclasses.replace(_table(records), notes=notes) for name, records in alike.items()}


def _table(records: list[dict[str, Any]]) -> Table:
    import pandas as pd

    frame = pd.json_normalize(records)
    short = [name.rpartition(".")[2] if name not in records[0] else name for name in frame.columns]
    frame.columns = [one if short.count(one) == 1 else name for one, name in zip(short, frame.columns, strict=True)]
    return from_frame(frame)


def _parsed(text: str) -> Any:
    decoder, space = json.JSONDecoder(), re.compile(r"\s*")
    documents, position = [], len(text) - len(text.lstrip())
    while position < len(text):
        document, end = decoder.raw_decode(text, position)
        documents.append(document)
        position = end + len(space.match(text, end)[0])  # type: ignore[index]
    return documents[0] if len(documents) == 1 else documents


def _lists_of_records(value: Any, name: str) -> dict[str, list[dict[str, Any]]]:
    if isinstance(value, dict):
        inner = (_lists_of_records(one, f"{name}.{key}".removeprefix(".")) for key, one in value.items())
        return {path: records for lists in inner for path, records in lists.items()}
    return {name: value} if isinstance(value, list) and value and all(isinstance(one, dict) for one in value) else {}
