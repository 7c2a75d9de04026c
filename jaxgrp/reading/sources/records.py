"""JSON and JSON Lines."""

import json
import re
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.reading.sources.frames import from_frame
from jaxgrp.reading.table import Table

_OPENING = re.compile(r'\s*(\{\s*["}]|\[\s*([{\[]|[-\d"][^\]]*\]\s*$|\]\s*$))')


def is_json(text: str) -> bool:
    return bool(_OPENING.match(text))


def from_json(text: str) -> Table:
    """A list of records, wherever it lies in the document; a record on each line; or a list for each column."""
    import pandas as pd

    try:
        document = _parsed(text)
        records = max(_lists_of_records(document), key=len, default=None)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The file is not valid JSON or JSON Lines: {error}. Export it again.") from None
    if records is None and isinstance(document, dict) and {"columns", "data"} <= document.keys():
        return from_frame(document["data"], columns=document["columns"])
    if records is None:
        return from_frame(document)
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


def _lists_of_records(value: Any) -> list[list[dict[str, Any]]]:
    if isinstance(value, dict):
        return [records for inner in value.values() for records in _lists_of_records(inner)]
    return [value] if isinstance(value, list) and value and all(isinstance(one, dict) for one in value) else []
