"""Exports of one period from a made-up plant, each with one of the faults that real ones have."""

import csv
import dataclasses
import datetime
import io
import json
import random
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxgrp.history import dates
from jaxgrp.history.spans import PLANNED
from jaxgrp.history.timeline import Timeline

Row = dict[str, Any]
NAMES = {
    "order": ["WO Number", "Ticket", "Order No", "Auftrag"],
    "system": ["Asset", "Equipment", "Functional Location", "Machine", "Tail No"],
    "date": ["Date", "Reported Date", "Raised on", "Datum"],
    "event": ["Work Type", "Activity", "Job Class"],
    "installed": ["Installed", "Commissioned on", "Put into service"],
    "finished": ["Completed", "Close Date", "Actual Finish"],
    "meter": ["Odometer", "Mileage", "Hour meter", "SMU"],
    "cost": ["Cost", "Total Cost"],
}
WORDS = [("Corrective", "Preventive"), ("CM", "PM"), ("Breakdown", "Scheduled"), ("Repair", "Maintenance")]
FORMATS = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y"]
DAY = datetime.timedelta(1)


@dataclasses.dataclass
class Export:
    rng: random.Random
    start: datetime.datetime
    days: int
    events: list[Row]
    """What truly happened, in order of date. The rows begin as copies."""
    rows: list[Row]
    exposure: float
    files: list[bytes] = dataclasses.field(default_factory=list)
    split: int | None = None
    by_meter: bool = False
    by_dates: "Export | None" = None
    """The truth if the meter is passed over, which is a right reading too."""

    @property
    def systems(self) -> list[str]:
        return sorted({event["system"] for event in self.events})

    def is_right(self, timeline: Timeline) -> bool:
        """Every system and event, and the time observed to within what the rows can show of it.

        A system's first event may serve as its origin or its first reading, and so go uncounted.
        """
        if self.by_dates and timeline.origins is not None:
            return self.by_dates.is_right(timeline)
        timeline = timeline.calendar
        if sorted(timeline.labels) != self.systems or (timeline.origins is None) != self.by_meter:
            return False
        times, rows = timeline.row_time, timeline.rows
        if not self.by_meter:
            times = dates.moments(timeline, times, timeline.row_system).astype("M8[D]").tolist()
        for number, name in enumerate(timeline.labels):
            own = np.flatnonzero((timeline.row_system == number) & (rows.failed | (rows.kind == PLANNED)))
            read = [(times[row], bool(rows.failed[row])) for row in own]
            events = (event for event in self.events if event["system"] == name)
            true = [(one["meter"] if self.by_meter else one["date"].date(), one["failure"]) for one in events]
            if read not in (true, true[1:]):
                return False
        # A reading that begins at each system's first event, or ends at its last, lacks a wait at that edge.
        uncounted = len(self.events) - timeline.failures - timeline.planned
        least = self.exposure * (1 - 0.1 - (8 + 2 * uncounted) / len(self.events))
        return least <= timeline.observed <= 1.04 * self.exposure


def _plant(rng: random.Random, sparse: bool) -> Export:
    size = rng.choice([40, 80, 150]) if sparse else rng.choice([3, 5, 8, 12, 20])
    start = datetime.datetime(rng.randrange(2012, 2021), rng.randrange(1, 13), rng.choice([1, 1, 17]))
    days = rng.randrange(700, 2600)
    wait = days / (rng.uniform(0.8, 2.5) if sparse else rng.uniform(6, 20))
    every = not sparse and rng.choice([0, 60, 91, 182])
    pattern, events = rng.choice(["P-{}", "K{}", "Line {}", "2000{}"]), []
    for number in range(size):
        happened, clock, pace = {}, 0.0, rng.lognormvariate(0, 0.3)
        while (clock := clock + rng.expovariate(pace / wait)) < days:
            happened[int(clock)] = True
        happened |= dict.fromkeys(range(rng.randrange(every), days, every) if every else (), False)
        name = pattern.format(101 + number)
        events += [{"system": name, "date": start + day * DAY, "failure": failed} for day, failed in happened.items()]
    events.sort(key=lambda event: event["date"])
    words = rng.choice(WORDS)
    rows = [
        {"order": 400_000 + 3 * i + rng.randrange(3), "system": event["system"], "date": event["date"]}
        | ({"event": words[not event["failure"]]} if every else {})
        | {"cost": round(rng.lognormvariate(7, 1), 2)}
        for i, event in enumerate(events)
    ]
    return Export(rng, start, days, events, rows, days * len({event["system"] for event in events}))


def _planned(export: Export) -> list[Row]:
    return [row for row, event in zip(export.rows, export.events, strict=True) if not event["failure"]]


def _old_assets(export: Export) -> None:
    oldest = export.rng.choice([5, 15, 30])
    installed = {name: export.start - export.rng.randrange(700, 365 * oldest) * DAY for name in export.systems}
    for row in export.rows:
        row["installed"] = installed[row["system"]]


def _new_assets(export: Export) -> None:
    for row in export.rows:
        row["installed"] = export.start - DAY


def _several_orders(export: Export) -> None:
    for row in _planned(export):
        others = range(1, export.rng.choice([2, 3]))
        export.rows += [row | {"order": row["order"] + 100_000 * i, "cost": 50.0 * i} for i in others]
    export.rows.sort(key=lambda row: row["date"])


def _future_orders(export: Export) -> None:
    ahead = [
        row | {"order": row["order"] + 100_000, "date": row["date"] + export.days * DAY} for row in _planned(export)
    ]
    status = export.rng.choice([None, ("Closed", "Open"), ("COMP", "WSCH"), ("Erledigt", "Offen")])
    for row in export.rows:
        row |= {"finished": row["date"]} | ({"Status": status[0]} if status else {})
    export.rows += [row | {"finished": ""} | ({"Status": status[1]} if status else {}) for row in ahead]


def _repeated_orders(export: Export) -> None:
    middle = len(export.rows) // 2
    export.rows[middle:middle] = export.rows[middle - export.rng.randrange(2, middle) : middle]


def _overlapping_files(export: Export) -> None:
    export.split = len(export.rows) // 2
    _repeated_orders(export)
    if export.rng.random() < 0.5:
        export.rows = [{name: cell for name, cell in row.items() if name != "order"} for row in export.rows]


def _blank_assets(export: Export) -> None:
    for row in export.rng.sample(export.rows, 3):
        export.rows.insert(export.rows.index(row) + 1, row | {"system": "", "order": row["order"] + 100_000})


def _daily_flags(export: Export) -> None:
    export.events = [event for event in export.events if event["failure"] and event["system"] in export.systems[:3]]
    failed, export.exposure = {(e["system"], e["date"]) for e in export.events}, export.days * len(export.systems)
    name, *words = export.rng.choice([("Failed", "0", "1"), ("Status", "Running", "Fault"), ("Breakdown", "N", "Y")])
    days = [export.start + day * DAY for day in range(export.days)]
    export.rows = [{"date": d, "system": s, name: words[(s, d) in failed]} for d in days for s in export.systems]


def _meters(export: Export, used: bool) -> None:
    paces = {name: export.rng.randrange(40, 120) for name in export.systems}
    before = {name: used * export.rng.randrange(export.days // 2, 3 * export.days) for name in export.systems}
    for row, event in zip(export.rows, export.events, strict=True):
        age = before[row["system"]] + (row["date"] - export.start).days + 1
        row["meter"] = event["meter"] = age * paces[row["system"]]
    export.by_meter = True
    last = {event["system"]: event["meter"] for event in export.events}
    export.exposure = sum(last[name] - before[name] * paces[name] for name in last)


def _used_meters(export: Export) -> None:
    _meters(export, used=True)
    for row in export.rows:
        del row["date"]


def _meter_typo(export: Export) -> None:
    export.by_dates = dataclasses.replace(export, events=list(export.events))
    _meters(export, used=False)
    index = export.rng.randrange(len(export.rows) // 4, 3 * len(export.rows) // 4)
    export.rows[index]["meter"] *= 10
    del export.events[index]


def _parts(export: Export) -> None:
    for row in export.rows:
        row["Item"] = export.rng.choice(["Seal", "Bearing", "Hose", "Motor", "Gearbox"])


def _numbered_machines(export: Export) -> None:
    numbers, name = {s: str(21 + i) for i, s in enumerate(export.systems)}, export.rng.choice(["wtg_num", "pump_no"])
    for row, event in zip(export.rows, export.events, strict=True):
        row[name] = event["system"] = numbers[row.pop("system")]


def _retired(export: Export) -> None:
    """Its services stop, which shows it. With failures alone it could be merely quiet, so then it stays."""
    name, last = export.systems[0], export.start + export.days // 2 * DAY
    if sum(row["system"] == name and row["date"] <= last for row in _planned(export)) >= 5:
        export.events = [event for event in export.events if event["system"] != name or event["date"] <= last]
        export.rows = [row for row in export.rows if row["system"] != name or row["date"] <= last]
        export.exposure -= export.days // 2


KINDS: dict[str, Callable[[Export], None]] = {
    "sparse": lambda export: None,
    "old and sparse": _old_assets,
    "old assets": _old_assets,
    "new assets": _new_assets,
    "several orders": _several_orders,
    "future orders": _future_orders,
    "repeated orders": _repeated_orders,
    "overlapping files": _overlapping_files,
    "blank assets": _blank_assets,
    "daily flags": _daily_flags,
    "used meters": _used_meters,
    "meter typo": _meter_typo,
    "parts": _parts,
    "numbered machines": _numbered_machines,
    "retired": _retired,
}


def _written(rows: list[Row], names: dict[str, str], form: str, date_format: str) -> bytes:
    def cell(value: Any) -> Any:
        return value.strftime(date_format) if isinstance(value, datetime.datetime) else value

    records = [{names[key]: cell(value) for key, value in row.items()} for row in rows]
    if form == "json":
        return json.dumps({"results": records}).encode()
    if form == "lines":
        return "\n".join(map(json.dumps, records)).encode()
    text = io.StringIO()
    writer = csv.DictWriter(text, list(names.values()), delimiter=form)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue().encode()


def made_up_export(seed: int) -> Export:
    rng, kind = random.Random(seed), list(KINDS)[seed % len(KINDS)]
    export = _plant(rng, sparse="sparse" in kind)
    KINDS[kind](export)
    names = {key: rng.choice(NAMES.get(key, [key])) for key in export.rows[0]}
    form, date_format = rng.choice([",", ",", "\t", "json", "lines"]), rng.choice(FORMATS)
    parts = [export.rows[: export.split], export.rows[export.split :]] if export.split else [export.rows]
    export.files = [_written(rows, names, form, date_format) for rows in parts]
    return export
