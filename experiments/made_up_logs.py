"""Known histories, written in varied layouts under names that the reader does not know, and what it makes of them.

`python experiments/made_up_logs.py [FIRST_SEED]` prints the shares over 1,000 files of each of three sorts.
"""

import collections
import csv
import datetime
import io
import random
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from made_up_exports import KINDS, made_up_export

from jaxgrp.errors import InputError
from jaxgrp.history.timeline import Timeline
from jaxgrp.reading.interpret import interpret
from jaxgrp.reading.options import Options

# None of these is a name that the reader takes as certain. Some hint at their role in English, and the rest do not.
NAMES = {
    "system": ["Aircraft", "Tail No", "Turbine", "Functional Location", "Loco", "Anlage", "Maquina", "Objekt", "F1"],
    "time": ["Hours run", "Life km", "Elapsed", "SMU", "Laufzeit", "Horimetro", "Compteur", "F2"],
    "gap": ["Run length hours", "Days run", "Spell", "Abstand", "Intervalo", "Ecart", "F2"],
    "date": ["Reported Date", "Raised on", "Logged", "Malfunction start", "Datum", "Ouverture", "F2"],
    "event": ["Work Type", "Activity", "Job Class", "What", "Art", "Tipo", "F3"],
    "flag": ["Retirement", "Indicator", "Obs", "Zensiert", "F4"],
    "exit": ["Truncation time", "Observed until", "Window end", "Last reading", "Ende", "F5"],
    "entry": ["Observed from", "Window start", "Monitoring began", "Beginn", "F6"],
    "installed": ["Commissioned on", "Install Dt", "Put into service", "First use", "Inbetriebnahme", "F7"],
}
WORDS = [
    {"failure": "Corrective", "planned": "Preventive", "end": "End", "start": "Start"},
    {"failure": "CM", "planned": "PM", "end": "censored", "start": "start"},
    {"failure": "Breakdown", "planned": "Scheduled", "end": "Still running", "start": "Entry"},
    {"failure": "repair", "planned": "overhaul", "end": "suspension", "start": "start"},
    {"failure": "Corrective job", "planned": "Preventive job", "end": "Retired", "start": "Start"},
]
FOREIGN_WORDS = {"failure": "Ausfall", "planned": "Wartung", "end": "Ende", "start": "Anfang"}
"""Labels that the reader does not know are always asked about, so they are counted apart."""
FLAGS = [("1", "0"), ("0", "1"), ("no", "yes"), ("", "X"), ("True", "False")]
DATE_FORMATS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%d %B %Y"]
COMMENTS = ["Seal leak", "Noisy bearing, replaced", "Tripped on overload", "Coupling", "See 12, 14 and 15", "Low flow"]
FIRST_DAY = datetime.datetime(2018, 1, 1)


class Event(NamedTuple):
    time: float
    kind: str


class System(NamedTuple):
    name: str
    events: list[Event]
    start: float
    end: float | None
    installed: datetime.datetime


def _fleet(rng: random.Random, whole: bool, planned: bool, ends: bool, late: bool) -> list[System]:
    pattern = rng.choice(["P-{}", "K{}", "Line {}", "{}", "2000{}", None])
    size = rng.choice([1, 1, 2, 3, 4, 5, 8, 12, 30])
    words = ["Alder", "Birch", "Cedar", "Damson", "Elm", "Fir", "Gum", "Hazel", "Ivy", "Juniper", "Kauri", "Larch"]
    scale, shape, repair = rng.uniform(40, 250), rng.choice([0.7, 1, 1.5, 2.5]), rng.choice([0, 0.1, 0.5])
    length, every = scale * (rng.uniform(8, 40) if size == 1 else rng.uniform(2.5, 8)), rng.uniform(1, 2.5) * scale
    fleet = []
    for number in range(size):
        until = round(length * rng.uniform(0.7, 1))
        times, clock, age = {}, 0.0, 0.0
        while clock < until and len(times) < 60:
            gap = scale * ((age / scale) ** shape + rng.expovariate(1)) ** (1 / shape) - age
            clock, age = clock + gap, age + repair * gap
            times[round(clock, 0 if whole else 1)] = "failure"
        for due in np.arange(every, until, every) if planned else ():
            times[round(due + rng.uniform(-5, 5))] = "planned"
        start = round(rng.uniform(0.1, 0.4) * until) if late and rng.random() < 0.8 else 0
        events = [Event(time, kind) for time, kind in sorted(times.items()) if start < time < until]
        name = words[number] if pattern is None and size <= 12 else (pattern or "U{}").format(101 + number)
        installed = FIRST_DAY + datetime.timedelta(rng.randrange(700))
        fleet.append(System(name, events or [Event(until - 1, "failure")], start, until if ends else None, installed))
    return fleet


def _extras(rng: random.Random, rows: list[dict[str, Any]], dated: bool) -> None:
    sites = {row["system"]: rng.choice(["North", "South"]) for row in rows}
    ratings = {row["system"]: rng.choice([55, 75, 110]) for row in rows}
    makers = {
        ("WO Number", "Ticket", "Auftrag"): lambda i, row: 400_120 + 3 * i + rng.randrange(3),
        ("Job Ref", "Vorgang"): lambda i, row: f"WO{7100 + i}",
        ("Cost", "Total Cost", "Kosten"): lambda i, row: round(rng.lognormvariate(7, 1), 2),
        ("Description", "Comments", "Bemerkung"): lambda i, row: (
            f"{rng.choice(COMMENTS)} {rng.choice(['again', 'at night'])}"
        ),
        ("Technician", "Crew"): lambda i, row: rng.choice(["Day team", "Night team", "Contract"]),
        ("Priority", "Severity"): lambda i, row: rng.choice([1, 2, 3]),
        ("Labour hours", "Downtime (h)"): lambda i, row: rng.randrange(1, 40) / 2,
        ("Warranty",): lambda i, row: rng.choice("YN"),
        ("Failure Mode", "Cause"): lambda i, row: rng.choice(["seal", "bearing", "motor"]),
        ("Site", "Werk"): lambda i, row: sites[row["system"]],
        ("Rated kW",): lambda i, row: ratings[row["system"]],
    }
    if dated:
        makers["Completed", "Fertig"] = lambda i, row: row["date"] + datetime.timedelta(hours=rng.randrange(1, 60))
    for names in rng.sample(list(makers), rng.choice([0, 1, 2, 3, 4])):
        name = rng.choice(names)
        for index, row in enumerate(rows):
            row[name] = makers[names](index, row)


def _rows(
    rng: random.Random, fleet: list[System], layout: str, planned: bool, late: bool, foreign: bool
) -> list[dict[str, Any]]:
    words, flag = rng.choice(WORDS), rng.choice(FLAGS)
    words = FOREIGN_WORDS if foreign else words
    ends = fleet[0].end is not None and rng.choice(["rows", "rows", "column"] + ["flag"] * (not planned))
    starts = late and ("column" if ends == "flag" else rng.choice(["rows", "column"]))
    has_words = planned or "rows" in (ends, starts)
    installed = layout == "date" and (late or rng.random() < 0.5)
    rows = []
    for system in fleet:

        def on_clock(time: float, system: System = system) -> Any:
            return system.installed + datetime.timedelta(time) if layout == "date" else time

        events = [Event(system.start, "start")] * (starts == "rows" and system.start > 0) + system.events
        events += [Event(system.end or 0, "end")] * (ends in ("rows", "flag"))
        events = [Event(0, "failure")] * (layout == "date" and not installed) + events
        previous = 0.0
        for time, kind in events:
            row = {"system": system.name, layout: round(time - previous, 1) if layout == "gap" else on_clock(time)}
            row |= {"event": words[kind]} if has_words else {}
            row |= {"flag": flag[kind == "end"]} if ends == "flag" else {}
            row |= {"exit": on_clock(system.end or 0)} if ends == "column" else {}
            row |= {"entry": on_clock(system.start)} if starts == "column" else {}
            row |= {"installed": system.installed} if installed else {}
            rows.append(row)
            previous = time
    if layout != "gap" and (order := rng.choice([0, 0, 1, -1])):
        rows.sort(key=lambda row: row[layout], reverse=order < 0)
    return rows


def _wide_rows(rng: random.Random, fleet: list[System]) -> list[dict[str, Any]]:
    stem, most = rng.choice(["Failure ", "t", "Ausfall "]), max(2, *(len(system.events) for system in fleet))
    rows = []
    for system in fleet:
        times = [event.time for event in system.events] + [""] * most
        rows.append({"system": system.name} | {f"{stem}{i + 1}": times[i] for i in range(most)} | {"exit": system.end})
    return rows


def made_up(seed: int, foreign: bool = False) -> tuple[list[System], bytes]:
    """A fleet and the file that records it."""
    rng = random.Random(seed)
    layout = rng.choices(["time", "gap", "date", "wide"], [35, 20, 38, 7])[0]
    planned = layout != "wide" and rng.random() < 0.4
    late = layout in ("time", "date") and rng.random() < 0.15
    fleet = _fleet(rng, layout == "date" or rng.random() < 0.5, planned, layout == "wide" or rng.random() < 0.6, late)
    if layout == "date" and len(fleet) > 1:
        # Each of these has a period of its own, so the log states its ends. Exports of one period are made apart.
        fleet = [one._replace(end=one.end or one.events[-1].time + 1) for one in fleet]
    rows = _wide_rows(rng, fleet) if layout == "wide" else _rows(rng, fleet, layout, planned, late, foreign)
    _extras(rng, rows, layout == "date")
    columns = [name for name in rows[0] if name != "system" or len(fleet) > 1 or layout == "wide" or rng.random() < 0.5]
    if layout != "wide" and rng.random() < 0.5:
        rng.shuffle(columns)
    delimiter, date_format = rng.choice(",,;\t"), rng.choice(DATE_FORMATS)

    def cell(value: Any) -> str:
        if isinstance(value, datetime.datetime):
            return value.strftime(date_format)
        return (
            f"{value:.10g}".replace(".", "," if delimiter == ";" else ".") if isinstance(value, float) else str(value)
        )

    text = io.StringIO()
    text.write("Maintenance export\n\n" * (rng.random() < 0.15))
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow([rng.choice(NAMES.get(name, [name])) for name in columns])
    writer.writerows([cell(row[name]) for name in columns] for row in rows)
    return fleet, text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def is_right(fleet: list[System], timeline: Timeline | None) -> bool:
    """Every system, with every event at its time, and its observation from start to end."""
    if timeline is None or timeline.systems != len(fleet):
        return False
    timeline = timeline.calendar
    for system in fleet:
        if len(fleet) > 1 and system.name not in timeline.labels:
            return False
        index = timeline.labels.index(system.name) if len(fleet) > 1 else 0
        own = timeline.row_system == index
        read = [*timeline.row_time[own & timeline.rows.failed], *timeline.row_time[own & (timeline.rows.kind == 1)]]
        true = [event.time for event in sorted(system.events, key=lambda event: event.kind)]
        read += [timeline.starts[index], timeline.ends[index], np.sum(own & timeline.rows.failed)]
        true += [system.start, system.end or system.events[-1].time, sum(e.kind == "failure" for e in system.events)]
        if len(read) != len(true) or not np.allclose(read, true):
            return False
    return True


def _outcome(files: list[bytes], is_true: Callable[[Timeline], bool]) -> str:
    try:
        found = interpret([io.BytesIO(content) for content in files], Options())
    except InputError:
        return "refused"
    right = found.timeline is not None and is_true(found.timeline)
    if found.questions:
        return "asked, likeliest right" if right else "asked, likeliest wrong"
    return "refused" if found.problem else "right" if right else "misread"


def outcome(seed: int, foreign: bool = False) -> str:
    fleet, content = made_up(seed, foreign)
    return _outcome([content], lambda timeline: is_right(fleet, timeline))


def export_outcome(seed: int) -> str:
    export = made_up_export(seed)
    return _outcome(export.files, export.is_right)


if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 0
    sorts: dict[str, Callable[[int], str]] = {
        "With unknown column names:": outcome,
        "With foreign words for the events:": lambda seed: outcome(seed, foreign=True),
        f"A plant's exports, of {len(KINDS)} kinds:": export_outcome,
    }
    for title, judge in sorts.items():
        print(title)
        outcomes = collections.Counter(map(judge, range(first, first + 1000)))
        for name, count in sorted(outcomes.items()):
            print(f"  {name:24}{count / 10:5.1f}%")
