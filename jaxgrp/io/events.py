"""What each row is: a failure, a planned event, or an edge of observation. Numeric codes conflict between tools."""

from collections.abc import Mapping

import numpy as np

from jaxgrp.errors import require_choice
from jaxgrp.io.cells import as_text, labels
from jaxgrp.io.table import Column
from jaxgrp.io.vocabulary import EVENT_WORDS, FLAGS, plain, understand
from jaxgrp.process.log import EVENTS

MEANINGS = (*EVENTS, "new")
"""`new` marks when a system entered service."""


def _key(word: object) -> str:
    text = as_text(word).replace("\u2212", "-")
    number = text.replace(",", ".").removeprefix("+")
    if number.lstrip("-").replace(".", "", 1).isdecimal() and number.count("-") < 2 and len(number) < 20:
        return as_text(float(number))
    return plain(text) or text


def read_events(
    column: Column, system: np.ndarray, given: Mapping[str, str]
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Each row's meaning, the type that its word implies, and notes."""
    for meaning in given.values():
        require_choice("event", meaning, MEANINGS)
    words, _ = labels(column)
    distinct, index = np.unique(words, return_inverse=True)
    keys = [_key(word) for word in distinct]
    told = {_key(word): meaning for word, meaning in given.items()}
    codes = {} if told.keys() >= set(keys) else _codes(column, np.array(keys)[index], system, bool(told))
    known = EVENT_WORDS | codes | told
    for row in np.flatnonzero(~np.isin(keys, list(known))[index])[:1].tolist():
        word = str(words[row])
        if not word:
            raise column.problem(row, "the event is missing. Fill it in or remove the row.")
        raise column.problem(
            row,
            f"it is unclear what the event {word[:40]!r} means. Say so with --label '{word[:40]}=failure' (or planned, "
            "end or start) for each such value, or leave the column out with --column event=none.",
        )
    meanings = [known[key] for key in keys]
    types = [
        "" if meaning != "planned" else f"PM{key}" if key.isdecimal() else str(word)
        for word, key, meaning in zip(distinct, keys, meanings, strict=True)
    ]
    read_as = ", ".join(f"{key} as {known[key]}" for key in keys if key in codes and key not in told)
    return (
        np.array(meanings)[index],
        np.array(types)[index],
        [f"{column.name!r} was read with {read_as}."] * bool(read_as),
    )


def _codes(column: Column, keys: np.ndarray, system: np.ndarray, partly_told: bool) -> dict[str, str]:
    """The meaning of numeric codes, where the layout leaves no doubt."""
    present, role = set(keys.tolist()), understand(column.name)[0]
    if role == "censored":  # Also SurPyval's `c`.
        return {word: "end" if flag == "1" else "failure" for word, flag in FLAGS.items()}
    if role == "failed":
        return {word: "failure" if flag == "1" else "end" for word, flag in FLAGS.items()}
    if "-1" in present and role == "type":  # VAM
        return {key: "planned" for key in present if key.isdecimal()} | {"-1": "failure", "0": "end"}
    if role == "type" or partly_told or not present <= FLAGS.keys():
        return {}
    # A system has one end at most. So 1 is a failure if some system has several, and none has several of 0.
    ones = np.isin(keys, [word for word, flag in FLAGS.items() if flag == "1"])
    repeats = [len(set(system[rows].tolist())) < rows.sum() for rows in (ones, ~ones)]
    return (
        {word: "failure" if flag == "1" else "end" for word, flag in FLAGS.items()} if repeats == [True, False] else {}
    )
