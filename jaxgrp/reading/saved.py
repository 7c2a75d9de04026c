"""A reading as a short TOML file: every answer, and what the export held, so that what is new in the next shows."""

import dataclasses
import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.files import PathLike, write_text
from jaxgrp.limits import read_limited
from jaxgrp.reading.cells.dates import as_date
from jaxgrp.reading.cells.grammar import DAY
from jaxgrp.reading.cells.labels import BLANK, labels
from jaxgrp.reading.cells.meanings import MEANINGS
from jaxgrp.reading.evidence.profile import MOST_LABELS
from jaxgrp.reading.evidence.survey import EACH_ROW, Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.rows.filters import by_row_number, column_named, condition
from jaxgrp.reading.table import Table
from jaxgrp.reading.words.vocabulary import ROLES
from jaxgrp.text import listed

FORMAT = 1
_HEADING = "# How jaxgrp reads this export: jaxgrp report FILE --reading THIS_FILE\n"
_HEADING += "# The keys are the command's options. A role that is not under [columns] has no column.\n"
_KEYS = {field.name for field in dataclasses.fields(Options)} - {"reading", "as_of"}


def settled(table: Table, roles: Roles, options: Options) -> dict[str, Any]:
    """The options under which a table reads as it did, with nothing left to guess."""
    columns = {role: table.reference(*positions) for role, positions in roles.columns.items()}
    meanings: dict[str, set[str | None]] = {}
    for position in roles.columns.get("event", ()):
        for word in labels(table.columns[position]).words:
            if position not in roles.glossary.amounts or roles.glossary.told(word):
                meanings.setdefault(word or BLANK, set()).add(roles.glossary.meaning(position, word))
    # A code with two meanings in two columns is left to their names.
    words = {word: meaning for word, (meaning, *others) in meanings.items() if meaning and not others}
    found = options.plus(roles.detected).plus(Options(ties="merge")).given()
    found = {name: list(value) if isinstance(value, tuple) else str(value) for name, value in found.items()}
    found["columns"] = columns | ({"system": EACH_ROW} if roles.each_row_is_a_system else {})
    found["labels"] = {str(word): meaning for word, meaning in options.labels.items()} | words
    if not isinstance(options.assets, str | os.PathLike):
        found.pop("assets", None)
    return {name: value for name, value in found.items() if name != "reading"}


def contents(table: Table, roles: Roles, options: Options, times: np.ndarray) -> dict[str, Any]:
    """What a later export is compared with: its columns, its period, its systems and the values that --where sorts."""
    watched = [condition(text, table).position for text in options.where] + [*roles.columns.get("system", ())]
    columns = [table.columns[i] for i in watched if len(table.columns[i].distinct) <= MOST_LABELS]
    columns = [column for column in columns if column.name != "row"]
    dated = roles.clock == "date" and len(times)
    return {
        "columns": [column.name for i, column in enumerate(table.columns) if i not in table.aside],
        **({"first": as_date(times.min() // DAY * DAY), "last": as_date(times.max())} if dated else {}),
        "values": {column.name: [word or BLANK for word in labels(column).words] for column in columns},
    }


def save(target: PathLike, options: dict[str, Any], seen: dict[str, Any]) -> None:
    import tomli_w

    document = {"format": FORMAT} | {name: value for name, value in options.items() if name in _KEYS}
    if "where" in document:
        once = by_row_number(Options(where=tuple(options["where"])))
        document["where"] = [text for text in options["where"] if text not in once]
    if "assets" in document:
        document["assets"] = os.path.relpath(options["assets"], Path(target).parent)
    write_text(target, _HEADING + tomli_w.dumps(document | {"seen": seen}))


@dataclasses.dataclass(frozen=True)
class Saved:
    options: Options = dataclasses.field(default_factory=Options)
    seen: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def load(cls, path: PathLike, given: Options) -> "Saved":
        """A condition that is given replaces those saved for its column."""
        try:
            document = tomllib.loads(read_limited(path).decode("utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{path} is not a saved reading: {error}. `jaxgrp inspect --save` writes one.") from None
        if (version := document.pop("format", FORMAT)) != FORMAT:
            raise InputError(f"{path} has format {version!r}, and this jaxgrp reads {FORMAT}. Upgrade jaxgrp.")
        seen = document.pop("seen", {})
        options = {name.replace("-", "_"): value for name, value in document.items()}
        if unknown := sorted(options.keys() - _KEYS):
            raise InputError(f"{path} has the unknown key {unknown[0]!r}. Use: {', '.join(sorted(_KEYS))}.")
        for name, value in (*options.items(), ("seen", seen)):
            if name in ("columns", "labels", "seen") and not isinstance(value, dict):
                raise InputError(f"In {path}, {name} must be a table, under the heading [{name}].")
            if name in ("where", "covariates"):
                options[name] = tuple(map(str, value if isinstance(value, list) else [value]))
            elif name in options and not isinstance(value, dict):
                options[name] = str(value)
        values = seen.get("values", {})
        lists = [seen.get("columns", []), *(values.values() if isinstance(values, dict) else [values])]
        if not all(isinstance(one, list) for one in lists):
            raise InputError(f"In {path}, the columns and values under [seen] must be lists, in square brackets.")
        if wrong := [word for word, meaning in options.get("labels", {}).items() if meaning not in MEANINGS]:
            raise InputError(f"In {path}, the label {wrong[0]!r} must be one of: {', '.join(MEANINGS)}.")
        replaced = set(map(column_named, given.where))
        options["where"] = tuple(text for text in options.get("where", ()) if column_named(text) not in replaced)
        options["columns"] = dict.fromkeys(ROLES) | options.get("columns", {})
        if "assets" in options:
            options["assets"] = Path(path).parent / options["assets"]
        return cls(Options(**options), seen)

    def compare(self, now: dict[str, Any], table: Table, roles: Roles, options: Options) -> None:
        """Name what is new. `options` are those given apart from the saved ones."""
        if columns := [repr(name) for name in now["columns"] if name not in self.seen.get("columns", now["columns"])]:
            if table.wide:
                raise InputError(f"New since the reading was saved: {listed(columns)}. Add it under [columns].")
            roles.notes.append(f"Columns that are new since the reading was saved, and not used: {listed(columns)}.")
        for name, old in self.seen.get("values", {}).items():
            position = table.find(name)[0]
            known = {str(word).casefold() for word in old}
            new = [word or BLANK for word in labels(table.columns[position]).words]
            new = [word for word in new if word.casefold() not in known]
            if new and "system" in roles.of(position):
                roles.notes.append(f"Systems that are new since the reading was saved: {listed(new)}.")
            elif new and not any(condition(text, table).position == position for text in options.where):
                own = [text for text in self.options.where if condition(text, table).position == position]
                for text in own[:1]:
                    fate = "left out" if condition(text, table).keeps else "kept"
                    raise InputError(
                        f"New in {name!r} since the reading was saved: {listed(new)}. By `{text}` such rows would be "
                        f"{fate}. If that is right, add them under [seen.values]; if not, change `where` too."
                    )
        self._compare_period(now, options)

    def _compare_period(self, now: dict[str, Any], options: Options) -> None:
        if "first" not in now or "first" not in self.seen:
            return
        start, end, first, last = self.options.start, self.options.end, now["first"], now["last"]
        if start not in (None, "first") and options.start is None and first[:7] > str(self.seen["first"])[:7]:
            text = f"The reading starts at {start}, but this export has no row before {first}. When does it begin?"
            raise Unclear(text, Options(start=first), Options(start=start))
        if end not in (None, "last") and options.end is None and last > str(self.seen.get("last", last)):
            text = f"The reading ends at {end}, but this export goes on to {last}. When does it end?"
            raise Unclear(text, Options(end=max(last, str(end))))
