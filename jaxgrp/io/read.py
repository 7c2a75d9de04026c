"""Read a maintenance log as it is. Every command and `History.from_frame` come through here."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.io import cells, dates
from jaxgrp.io.bundled import UNITS as EXAMPLE_UNITS
from jaxgrp.io.clock import NEW, from_origin, is_cumulative
from jaxgrp.io.events import MEANINGS, read_events
from jaxgrp.io.limits import MOST_ROWS, require_within
from jaxgrp.io.roles import Choices, Roles, assign
from jaxgrp.io.sources import EXAMPLE, load_table
from jaxgrp.io.table import Column
from jaxgrp.io.vocabulary import SECONDS, UNITS, tidy, understand
from jaxgrp.process.history import History
from jaxgrp.process.log import START, Log
from jaxgrp.process.spans import FAILURE

Moment = str | float | datetime.date


def read(
    source: Any,
    *,
    columns: Choices | None = None,
    labels: Mapping[Any, str] | None = None,
    covariates: Sequence[str] = (),
    unit: str | None = None,
    in_service: Moment | None = None,
    end: Moment | None = None,
    ties: str = "merge",
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> History:
    """Read a path, `-` for standard input, `example:NAME`, an open file, a DataFrame or an array.

    `columns` maps roles (gap, time, date, system, event, type, count, in_service) to a column's name or
    number, or to None. `labels` maps values of the event column to failure, planned, end or start.
    `history.describe()` and `history.notes` say how the source was understood.
    """
    for name, value, choices in (("date order", date_order, dates.ORDERS), ("decimal mark", decimal, (".", ","))):
        if value is not None:
            require_choice(name, value, choices)
    columns, covariates = columns or {}, [covariates] if isinstance(covariates, str) else covariates
    named = {tidy(str(name)).casefold() for name in columns.values() if name and not str(name).isdecimal()}
    table = load_table(source, named, sheet, encoding, decimal)
    roles = assign(table, columns, covariates)
    column, notes = roles.columns[roles.clock], [*table.notes, *roles.notes]
    dated = roles.clock == "date" or (roles.clock != "gap" and dates.looks_like_dates(column.cells))
    stated = None if dated else understand(column.name)[1]
    if isinstance(source, str) and source.startswith(EXAMPLE):
        stated = EXAMPLE_UNITS[source.removeprefix(EXAMPLE)]
    unit = _unit(unit, stated, dated)

    moments = (column, _in_service(roles, in_service, dated), cells.option_column("--end", end))
    if dated:
        values, origins, closing = dates.seconds(moments, date_order)
    else:
        marks = zip(moments, (decimal, decimal, "."), strict=True)
        values, origins, closing = (cells.numbers(one, mark, table.delimiter, unit) for one, mark in marks)

    log = _log(roles, values, labels or {}, notes)
    extra = {c.name: cells.numbers(c, decimal, table.delimiter) for c in roles.covariates}
    log = dataclasses.replace(log, covariates=extra, cumulative=dated or _cumulative(roles, log, notes))
    origins = np.broadcast_to(origins, len(values))
    if "count" in roles.columns:
        repeated = _repeats(roles, cells.numbers(roles.columns["count"], decimal, table.delimiter), notes)
        log, origins = log.take(repeated), origins[repeated]
    if end is not None:
        log = log.ending_at(closing)
        origins = np.append(origins, np.full(len(log.value) - len(origins), np.nan))
    log = _since_new(log, origins, SECONDS[unit or "days"] if dated else None, notes)
    history = History.from_log(log, ties, unit)
    return dataclasses.replace(history, notes=(*notes, *history.notes), layout="dates" if dated else history.layout)


def example(name: str) -> History:
    """A bundled data set: angiograph, thermal_plant, offshore, windshield, transformers or halfbeak24."""
    return read(f"{EXAMPLE}{name}")


def _unit(given: str | None, stated: str | None, dated: bool) -> str | None:
    given = given and UNITS.get(given.casefold(), given)
    if dated:
        require_choice("unit for dates", given or "days", SECONDS)
    elif given and stated in UNITS and given != stated:
        raise InputError(f"The data are in {stated}, not {given}. --unit names a unit; it converts only dates.")
    return given or stated or ("days" if dated else None)


def _in_service(roles: Roles, given: Moment | None, dated: bool) -> Column:
    if given is not None and not dated:
        raise InputError("--in-service applies to a column of dates. Numbers already count from new.")
    column = roles.columns.get("in_service")
    if given is None and column and (dated or not dates.looks_like_dates(column.cells)):
        return column
    return cells.option_column("--in-service", given)


def _log(roles: Roles, values: np.ndarray, labels: Mapping[Any, str], notes: list[str]) -> Log:
    columns, size = roles.columns, len(values)
    system, kind, type = np.full(size, "1"), np.full(size, FAILURE), np.full(size, "")
    if "system" in columns:
        system, remarks = cells.labels(columns["system"])
        notes += remarks
        if np.any(system == ""):
            raise columns["system"].problem(
                int(np.argmax(system == "")), "the system is missing. Name it on every row."
            )
    if "event" in columns:
        meanings, type, remarks = read_events(columns["event"], system, labels)
        kind = np.argmax(meanings[:, None] == np.array(MEANINGS), axis=1)
        notes += remarks
    elif labels:
        raise InputError("--label needs an event column. Name it with --column event=NAME.")
    if "type" in columns:
        given, remarks = cells.labels(columns["type"])
        type = np.where(given == "", type, given)
        notes += remarks
    return Log(values, False, system, kind, type, np.array(columns[roles.clock].rows))


def _cumulative(roles: Roles, log: Log, notes: list[str]) -> bool:
    column = roles.columns[roles.clock]
    names = {other.name.casefold() for other in roles.columns.values()}
    if roles.clock == "amount" and not ("x" in names and names & {"i", "c"}):  # SurPyval's x is cumulative.
        cumulative, reason = is_cumulative(log, column)
        taken, other = ("cumulative times", "gap") if cumulative else ("gaps", "time")
        notes.append(
            f"Column {column.name!r} was read as {taken}, because {reason}. "
            f"If not, give --column {other}={column.name!r}."
        )
        return cumulative
    steps = np.diff(np.nan_to_num(log.value, posinf=0, neginf=0))
    if roles.clock == "time" and "system" not in roles.columns and np.any(steps < 0) and np.any(steps > 0):
        notes.append(f"The cumulative times were put in order. If they are gaps, give --column gap={column.name!r}.")
    return roles.clock != "gap"


def _repeats(roles: Roles, counts: np.ndarray, notes: list[str]) -> np.ndarray:
    column = roles.columns["count"]
    if np.any(wrong := ~((counts >= 0) & (counts == np.floor(counts)))):
        raise column.problem(int(np.argmax(wrong)), "a count must be a whole number, 0 or more.")
    require_within("rows, once each is repeated by its count", np.minimum(counts, MOST_ROWS + 1).sum(), MOST_ROWS)
    if not counts.any():
        raise InputError(f"Every count in {column.name!r} is 0, so there are no events.")
    if np.any(counts != 1):
        notes.append(f"Each row was repeated as often as {column.name!r} says.")
    return np.repeat(np.arange(len(counts)), counts.astype(int))


def _since_new(log: Log, origins: np.ndarray, seconds: float | None, notes: list[str]) -> Log:
    """`seconds` is the length of the unit, if the log is dated."""
    if not log.cumulative:
        log.check((log.kind == NEW) & (log.value != 0), "a system enters service at gap 0, not {}. Correct it.")
        return dataclasses.replace(log, kind=np.where(log.kind == NEW, START, log.kind))
    log.check(np.isnan(log.value), f"the {'date' if seconds else 'time'} is missing. Fill it in or remove the row.")
    if seconds or np.any(log.kind == NEW) or not np.isnan(origins).all():
        log.check(np.isinf(log.value), "the time is infinite. Use an `end` row for a system that is still running.")
        log, remarks = from_origin(log, origins, bool(seconds))
        notes += remarks
    if not seconds:
        return log
    step = next((step for step in (86_400, 3600, 60, 1) if not np.any(log.value % step)), 1e-3)
    return dataclasses.replace(log, value=log.value / seconds, resolution=step / seconds)
