"""The cells that have a role, read strictly: one entry for each row that is kept."""

import dataclasses
import datetime
import functools

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.log.events import Log
from jaxgrp.history.units import SECONDS
from jaxgrp.reading.cells.dates import Calendar, holds_dates, stamps
from jaxgrp.reading.cells.grammar import DAY, is_date
from jaxgrp.reading.cells.labels import as_text, is_missing, texts
from jaxgrp.reading.cells.numbers import decimal_mark, duration, is_number, numbers, without_currency
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Moment, Options
from jaxgrp.reading.questions import Unclear
from jaxgrp.reading.table import Column, OptionValue, Table
from jaxgrp.reading.words.vocabulary import UNITS, understand

FIRST, LAST = "first", "last"
"""`--start first` and `--end last` watch each system from its own first row, and to its own last."""


@dataclasses.dataclass
class Entries:
    """A log on the file's own clock, which for dates is in seconds, with what has yet to become events."""

    log: Log
    system: np.ndarray
    """Each entry's system, as a number."""
    count: np.ndarray
    in_service: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    start: np.ndarray
    """When the record began, for a system with no start of its own. This and the times beside it may be NaN."""
    end: np.ndarray

    def take(self, indices: np.ndarray) -> "Entries":
        return Entries(*(one.take(indices) for one in vars(self).values()))


def _option(flag: str, value: Moment | None) -> Column:
    cell = "" if value is None else value if isinstance(value, datetime.date) else str(value).strip()
    return OptionValue.of(flag, [cell], np.zeros(1, int))


def column_of(table: Table, positions: tuple[int, ...], lenient: bool = False) -> Column:
    """Several columns are joined: a date and its time of day, or the parts of a system's name."""
    parts = [table.columns[position] for position in positions]
    for part in parts:
        if not lenient and (problem := part.uncomputed()):
            raise problem
    if len(parts) == 1:
        return parts[0]

    def join() -> Column:
        combinations, codes = np.unique(np.column_stack([part.codes for part in parts]), axis=0, return_inverse=True)
        words = [[as_text(cell).removesuffix(" 00:00:00") for cell in part.distinct] for part in parts]
        cells = [
            " ".join(own[code] for own, code in zip(words, row, strict=True)).strip() for row in combinations.tolist()
        ]
        return Column(" + ".join(part.name for part in parts), cells, codes.ravel(), parts[0].rows)

    return parts[0].remember(("joined", positions), join)


def unit_of(table: Table, roles: Roles, given: str | None, stated: str | None) -> str | None:
    given = given and UNITS.get(given.casefold(), given)
    if roles.clock == "date":
        require_choice("unit for dates", given or "days", SECONDS)
        return given or "days"
    clock = table.columns[roles.columns[roles.clock][0]]
    stated = stated or understand(clock.name)[1]
    if given and stated in UNITS and given != stated:
        raise InputError(f"The data are in {stated}, not {given}. --unit names a unit; it converts only dates.")
    return given or stated or ("hours" if any(map(duration, clock.distinct[:20])) else None)


class Reader:
    """Reads the kept rows of a table."""

    def __init__(self, table: Table, roles: Roles, options: Options, unit: str | None) -> None:
        self.table, self.roles, self.options, self.unit, self.notes = table, roles, options, unit, roles.notes

    def _column(self, role: str) -> Column:
        return column_of(self.table, self.roles.columns[role])

    def _numbers(self, column: Column, unit: str | None = None) -> np.ndarray:
        decimal = "." if isinstance(column, OptionValue) else self.options.decimal
        values = numbers(column, decimal, self.table.delimiter, unit).strict()
        if not isinstance(column, OptionValue):
            self.roles.detected = self.roles.detected.plus(Options(decimal=decimal_mark(column, values)))
        return values

    @functools.cached_property
    def _edges(self) -> dict[str, Column]:
        edges = {
            "end": _option("--end", None if self.options.end == LAST else self.options.end),
            "start": _option("--start", None if self.options.start == FIRST else self.options.start),
            "as_of": _option("--as-of", self.options.as_of),
            "in_service": _option("--in-service", self.options.in_service),
        }
        for role in ("in_service", "entry", "exit"):
            if role in self.roles.columns and not (role == "in_service" and self.options.in_service is not None):
                edges[role] = self._column(role)
        return edges

    @functools.cached_property
    def _calendar(self) -> Calendar:
        clock = self._column("date")
        used = [clock, *self._edges.values()]
        witnesses = [c for c in self.table.columns if c not in used and holds_dates(c)]
        if stamps(clock).has_ranges:
            self.notes.append(f"{clock.name!r} holds ranges of time. Each event is placed at the start of its range.")
        calendar = Calendar.of(used, witnesses, self.options.date_order)
        for role, column in self._edges.items():
            may_be_coarse = role == "in_service" and not isinstance(column, OptionValue)
            if (coarse := stamps(column).cells["period"] > 0).any() and not may_be_coarse:
                raise stamps(column).problem(coarse, "is not a date: it has no day. Write it as 2024-03-31.")
        self.roles.detected = Options(date_order=calendar.order_of(clock)).plus(self.roles.detected)
        return calendar

    def _times(self, column: Column) -> np.ndarray:
        return self._calendar.seconds(column) if self.roles.clock == "date" else self._numbers(column, self.unit)

    def _edge(self, role: str) -> np.ndarray:
        values = self._times(self._edges[role]) if role in self._edges else np.full(1, np.nan)
        if role == "in_service" and role in self._edges and self.roles.clock == "date":
            column = self._edges[role]  # A bare year or month stands for its start, which no event can precede.
            values = values - DAY * stamps(column).cells["period"][column.codes]
        return np.broadcast_to(np.where(np.isinf(values), np.nan, values), len(self.table))

    def moment(self, option: str) -> float:
        """The value of `start`, `end` or `as_of`; NaN if it has none."""
        return float(self._edge(option)[0])

    def every_time(self, table: Table, systems: Groups) -> np.ndarray:
        """For a table that also has the rows left out, on which a time that cannot be read is NaN."""
        clock = column_of(table, self.roles.columns[self.roles.clock], lenient=True)
        if self.roles.clock == "date":
            return self._calendar.seconds(clock)
        values = numbers(clock, self.options.decimal, table.delimiter, self.unit).values
        return systems.running(values) if self.roles.clock == "gap" else values

    def entries(self, system: np.ndarray, codes: np.ndarray, kind: np.ndarray, type: np.ndarray) -> Entries:
        roles, clock = self.roles, self._column(self.roles.clock)
        if roles.clock != "date" and any(is_date(str(cell)) for cell in self._edges["in_service"].distinct[:3]):
            if self.options.in_service is not None:
                raise InputError("--in-service is a date, but the times are numbers, which already count from new.")
            self._edges["in_service"] = _option("--in-service", None)
        if "meter" in roles.columns and roles.clock != "date":
            raise InputError("A meter goes beside dates. To count time by it alone, give --column time=NAME.")
        values = self._times(clock)
        if "type" in roles.columns:
            given = texts(self._column("type"), self.notes)
            type = np.where(given == "", type, given)
        covariates = [column_of(self.table, (position,)) for position in roles.covariates]
        log = Log(
            values,
            roles.clock != "gap",
            system,
            kind,
            type,
            clock.rows,
            {column.name: self._covariate(column) for column in covariates},
            finished=self._detail("finished", values),
            cost=self._detail("cost", values),
            mode=self._labels(self._column("mode")) if "mode" in roles.columns else None,
            meter=self._numbers(self._column("meter")) if "meter" in roles.columns else None,
        )
        count = self._numbers(self._column("count")) if "count" in roles.columns else np.ones(len(values))
        edges = {role: self._edge(role) for role in ("in_service", "entry", "exit", "start", "end")}
        return Entries(log, codes, count, **edges)

    def _labels(self, column: Column) -> np.ndarray:
        words = texts(column, self.notes)
        return np.where(np.isin(words, [word for word in np.unique(words) if is_missing(word)]), "", words)

    def _covariate(self, column: Column) -> np.ndarray:
        """A category if most of its values are text. Otherwise text among numbers is an error."""
        filled = [cell for cell in column.distinct if cell != "" and not is_missing(cell)]
        numeric = [is_number(cell) or is_number(str(cell).split(" ")[0]) for cell in filled]
        return self._labels(column) if 2 * sum(numeric) < len(filled) else self._numbers(column)

    def _detail(self, role: str, times: np.ndarray) -> np.ndarray | None:
        """A detail that the user did not ask for never stops the reading: what cannot be read is left empty."""
        if role not in self.roles.columns:
            return None
        insist = role in self.options.columns and self.options.reading is None
        try:
            column = self._column(role)
            values, problem = self._costs(column) if role == "cost" else self._finishes(column, times)
        except InputError as error:
            values, problem = None, error
        if problem and insist:
            raise problem
        if isinstance(problem, Unclear) or values is None:
            self.notes.append(f"The {role} column was not used. {problem}")
            return None
        if problem:
            self.notes.append(f"Some values of the {role} column were left empty. {problem}")
        return values

    def _costs(self, column: Column) -> tuple[np.ndarray, InputError | None]:
        plain = column.remember("without currency", lambda: without_currency(column))
        values, problem = numbers(plain, self.options.decimal, self.table.delimiter)
        return np.where(np.isinf(values), np.nan, values), problem

    def _finishes(self, column: Column, times: np.ndarray) -> tuple[np.ndarray, InputError | None]:
        problem = None
        if self.roles.clock == "gap":
            raise InputError("The end of a job needs dates or cumulative times, not gaps.")
        if self.roles.clock == "time":
            values = self._times(column)
        else:
            found, values = stamps(column), self._calendar.seconds(column)
            if (wrong := found.invalid(self._calendar.order)).any():
                problem = found.problem(wrong, "is not a date. Correct it or leave it empty.")
            # With no time of day, a job that ended on the day that it began is known only to have been short.
            same_day = ~found.cells["timed"][column.codes] & (values < times) & (values + DAY > times)
            values = np.where(same_day, times, values)
        if (early := (values < times) | np.isinf(values)).any():
            problem = column.problem(int(np.argmax(early)), "the job ends before it starts. Correct one of the two.")
        return np.where(early, np.nan, values), problem
