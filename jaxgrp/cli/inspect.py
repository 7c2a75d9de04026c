"""`jaxgrp inspect`."""

from json import dumps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from jaxgrp.cli.options import Json, Log, Plot, Reading, check_outputs, option
from jaxgrp.cli.terminal import command_line, say
from jaxgrp.reading.options import Options
from jaxgrp.text import printable

if TYPE_CHECKING:
    from jaxgrp.reading.interpret import Interpretation


def inspect(
    files: Log,
    reading: Reading,
    save: Annotated[Path | None, option("Write the reading as TOML, for --reading.", metavar="FILE")] = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Show how a log is understood, and every open question. Fits nothing."""
    from jaxgrp.reading.interpret import interpret
    from jaxgrp.reading.rows.filters import by_row_number
    from jaxgrp.reading.sources.source import Files

    check_outputs([*files, reading.assets], plot, save)
    found = interpret(Files(files), reading.options())
    options = reading.options().plus(found.answers)
    if save:  # With what holds for this export alone, and so is not saved.
        options = Options(reading=save, as_of=options.as_of, where=by_row_number(options))
    command = command_line(["fit", *files], options)
    if json and not found.problem:
        print(dumps(_document(found) | {"command": command}, indent=2, allow_nan=False))
    elif not json:
        print("\n".join(map(printable, _lines(found, command))), flush=True)
    if found.problem and (json or not found.questions):
        found.settled()
    elif found.problem:
        raise found.problem
    assert found.timeline and found.attempt
    if save:
        from jaxgrp.reading import saved

        saved.save(save, found.timeline.reading["options"], found.attempt.seen)
        say(f"Wrote {save}" + ", with the likeliest answers. Edit any that is wrong." * bool(found.questions))
    if plot:
        from jaxgrp.report import figure, record_plot

        figure.save(record_plot.record(found.timeline), plot)
        say(f"Wrote {plot}")


def _columns(found: "Interpretation") -> list[dict[str, Any]]:
    if not found.attempt or (table := found.attempt.table) is None or (roles := found.attempt.roles) is None:
        return []
    added = table.merged[-1:] if table.wide else ()  # It numbers the rows that the events came from.
    shown = [i for i in range(len(table.columns)) if i not in (*table.wide[1:], *added)]
    return [
        {
            "column": table.wide_reference if i in table.wide else table.columns[i].name,
            "roles": roles.of(i),
            "reason": roles.reasons.get(i, ""),
        }
        for i in shown
    ]


def _labels(found: "Interpretation") -> list[dict[str, Any]]:
    from jaxgrp.reading.cells.labels import BLANK, labels

    if found.timeline is None or found.attempt is None:
        return []
    table, roles, listed = found.attempt.table, found.attempt.roles, []
    assert table is not None and roles is not None
    for position in roles.columns.get("event", ()):
        column = labels(table.take(np.flatnonzero(table.rows)).columns[position])
        for word, count in zip(column.words, column.counts.tolist(), strict=True):
            if position in roles.glossary.amounts and not roles.glossary.told(word):
                continue
            meaning = roles.glossary.meaning(position, word) or "filtered"
            listed.append({"value": word or BLANK, "rows": count, "meaning": meaning})
    return sorted(listed, key=lambda label: -label["rows"])


def _document(found: "Interpretation") -> dict[str, Any]:
    timeline = found.timeline
    assert timeline is not None
    data = {
        name: getattr(timeline, name) for name in ("systems", "failures", "planned", "replacements", "observed", "unit")
    }
    return {
        "format": 1,
        "data": data | dict(zip(("from", "to"), _period(found) or (None, None), strict=True)),
        "rows": {"total": sum(timeline.row_counts.values()), **timeline.row_counts},
        "columns": _columns(found),
        "labels": _labels(found),
        "questions": [question.to_dict() for question in found.questions],
        "notes": list(timeline.notes),
        "reading": timeline.reading["options"],
    }


def _period(found: "Interpretation") -> tuple[str, str] | None:
    from jaxgrp.history.units import SECONDS
    from jaxgrp.reading.cells.dates import as_date

    timeline = found.timeline
    if timeline is None or timeline.origins is None:
        return None
    origins, unit = timeline.origins.astype(np.int64) / 1000, SECONDS[timeline.unit or "days"]
    starts, ends = origins + timeline.calendar.starts * unit, origins + timeline.calendar.ends * unit
    return as_date(starts.min()), as_date(ends.max())


def _lines(found: "Interpretation", command: str) -> list[str]:
    from jaxgrp.display.tables import Table, number
    from jaxgrp.reading.questions import numbered

    columns = [(c["column"][:40], ", ".join(c["roles"]) or "not used", c["reason"]) for c in _columns(found)]
    lines = Table(("column", "role", "because"), columns).text().splitlines()
    if labels := [(label["value"][:40], f"{label['rows']:,}", label["meaning"]) for label in _labels(found)]:
        lines += ["", *Table(("event", "rows", "read as"), labels).text().splitlines()]
    if timeline := found.timeline:
        period = " from {} to {}".format(*dates) if (dates := _period(found)) else ""
        lines += ["", f"Data: {timeline.describe()}", timeline.describe_rows()]
        lines += [f"Observed: {number(timeline.observed, 8)} {timeline.unit or 'time units'} in all{period}."]
        lines += [f"Note: {note}" for note in timeline.notes]
    if found.questions:
        lines += ["", "All of that takes the likeliest answer to each open question:", *numbered(found.questions)]
    if not found.problem:
        lines += ["", "If those answers are right, run:" if found.questions else "No questions. Next:", command]
    return lines
