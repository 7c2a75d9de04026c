"""Which column is which."""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxgrp.errors import InputError, require_choice
from jaxgrp.io.cells import all_numbers, as_text
from jaxgrp.io.dates import CLOCK, looks_like_dates
from jaxgrp.io.table import Column, Table
from jaxgrp.io.vocabulary import CLOCKS, EVENT_WORDS, ROLES, plain, tidy, understand

Choices = Mapping[str, str | int | None]
_EVENT_ROLES = ("event", "censored", "failed")


@dataclasses.dataclass
class Roles:
    columns: dict[str, Column]
    """One of CLOCKS, and any of system, event, type, count and in_service."""
    covariates: list[Column]
    notes: list[str]

    @property
    def clock(self) -> str:
        return next(role for role in CLOCKS if role in self.columns)


def find(table: Table, name: str | int) -> Column:
    """By name, with or without its unit, or by number from 1."""
    text = tidy(str(name))
    for key in (str, str.casefold, lambda header: plain(header.partition("(")[0].partition("[")[0])):
        if len(found := [column for column in table.columns if key(column.name) == key(text)]) == 1:  # type: ignore[operator]
            return found[0]
    if text.isdecimal() and len(text) < 9 and 1 <= int(text) <= len(table.columns):
        return table.columns[int(text) - 1]
    raise InputError(f"There is no single column {name!r}. Give a name or a number from: {_listing(table)}.")


def _listing(table: Table) -> str:
    shown = table.columns[:20]
    if table.has_header:
        return ", ".join(repr(column.name[:40]) for column in shown)
    return ", ".join(f"{column.name} (starting {as_text(column.cells[0])[:20]!r})" for column in shown)


def _event_words(column: Column) -> set[str | None]:
    return {EVENT_WORDS.get(plain(as_text(cell))) for cell in set(column.cells) if cell != ""}


def assign(table: Table, choices: Choices, covariates: Sequence[str]) -> Roles:
    for role in choices:
        require_choice("role of a column", role, ROLES)
    chosen = {
        role: find(table, name) for role, name in choices.items() if name is not None and str(name).lower() != "none"
    }
    roles = Roles(chosen, [find(table, name) for name in covariates], [])
    if sum(role in CLOCKS for role in chosen) > 1:
        raise InputError("Name only one of a gap, a time and a date column.")

    def spare() -> list[Column]:
        used = {id(column) for column in (*roles.columns.values(), *roles.covariates)}
        return [c for c in table.columns if id(c) not in used and any(cell != "" for cell in c.cells)]

    suggested: dict[str, list[Column]] = {}
    for column in spare() if table.has_header else ():
        if (role := understand(column.name)[0]) and role not in choices:  # type: ignore[assignment]
            suggested.setdefault(role, []).append(column)
    if "truncation" in suggested:
        raise InputError("The columns `tl` and `tr` are not read. Give each system a `start` or an `end` row instead.")
    _take_others(roles, suggested, choices)
    if "event" not in choices and "event" not in roles.columns:
        _take_event_by_content(roles, spare(), "type" in choices)
    clock_of_day = None
    if not any(role in CLOCKS for role in chosen):
        clock_of_day = _take_clock(table, roles, suggested, spare())
    if not table.has_header:
        _take_headerless(table, roles, spare(), bool(choices))
    if ignored := [repr(column.name[:40]) for column in spare() if column is not clock_of_day]:
        roles.notes.append(f"Columns not used: {', '.join(ignored[:10])}{' and more' * (len(ignored) > 10)}.")
    for column in table.columns:
        if (
            understand(column.name)[0]
            and column not in roles.columns.values()
            and not any(c != "" for c in column.cells)
        ):
            roles.notes.append(f"The column {column.name!r} is empty, so it was not used.")
    if clock_of_day:
        day = roles.columns["date"]
        cells = [
            f"{as_text(d).removesuffix(' 00:00:00')} {t}" for d, t in zip(day.cells, clock_of_day.cells, strict=True)
        ]
        roles.columns["date"] = dataclasses.replace(day, cells=cells)
    return roles


def _take_others(roles: Roles, suggested: dict[str, list[Column]], choices: Choices) -> None:
    events = [column for role in _EVENT_ROLES for column in suggested.get(role, ())]
    candidates = {role: suggested.get(role, []) for role in ("system", "type", "count", "in_service")}
    candidates["event"] = [c for c in events if _event_words(c) - {None}] or events
    if not candidates["system"]:  # An `id` that never repeats numbers the rows.
        candidates["system"] = [c for c in suggested.get("id", ()) if len(set(c.cells)) < len(c.cells)]
    for role, columns in candidates.items():
        if role in choices or not columns:
            continue
        if len(columns) > 1:
            raise InputError(
                f"Both {columns[0].name!r} and {columns[1].name!r} could be the {role} column. "
                f"Choose with --column {role}=NAME."
            )
        if (
            role == "count"
            and len(cells := columns[0].cells) > 2
            and all(as_text(c) == str(i) for i, c in enumerate(cells, 1))
        ):
            raise InputError(
                f"{columns[0].name!r} runs 1, 2, 3 and so on, so it may number the rows and not repeat them. "
                f"Give --column count=none, or --column count={columns[0].name}."
            )
        roles.columns[role] = columns[0]


def _take_event_by_content(roles: Roles, spare: list[Column], type_is_chosen: bool) -> None:
    """A column that marks ends, or holds VAM's codes, gives the events whatever it is called."""
    type = None if type_is_chosen else roles.columns.get("type")
    if type:
        codes = {as_text(cell).removesuffix(".0") for cell in type.cells}
        if "-1" in codes or codes == {"0", "1"} or _event_words(type) & {"end", "start"}:
            roles.columns["event"] = roles.columns.pop("type")
            return
    for column in spare:
        words = _event_words(column)
        if None not in words and (words & {"end", "start", "planned"} or column.name.isdecimal()):
            if not words & {"end", "start"} and not column.name.isdecimal():
                raise InputError(
                    f"{column.name!r} marks planned work. Give --column event={column.name} to treat that as planned, "
                    f"or --column type={column.name} to treat every row as a random event."
                )
            roles.columns["event"] = column
            return


def _take_clock(table: Table, roles: Roles, suggested: dict[str, list[Column]], spare: list[Column]) -> Column | None:
    """Returns the time of day, if it has a column of its own beside the date."""
    clocks = [(role, column) for role in CLOCKS for column in suggested.get(role, ())]
    if not clocks:
        clocks = [("amount", c) for c in spare if all_numbers(c.cells) or looks_like_dates(c.cells)]
        if len(clocks) != 1:
            raise InputError(
                f"Cannot tell which column holds the times. The columns are: {_listing(table)}. Name one with "
                "--column gap=NAME, --column time=NAME or --column date=NAME; for decimal commas give --decimal ,"
            )
    of_day = None
    if [role for role, _ in clocks] == ["time", "date"] and all(CLOCK.fullmatch(str(c)) for c in clocks[0][1].cells):
        of_day = clocks.pop(0)[1]
    if len(clocks) > 1:
        options = " or ".join(f"--column {'time' if r == 'amount' else r}={c.name!r}" for r, c in clocks[:3])
        raise InputError(f"More than one column could hold the times. Choose with {options}.")
    roles.columns[clocks[0][0]] = clocks[0][1]
    return of_day


def _take_headerless(table: Table, roles: Roles, spare: list[Column], guided: bool) -> None:
    """Without a header, the only safe guess is that a log with events names its systems first."""
    if not spare or guided:
        return
    if len(spare) > 1 or spare[0] is not table.columns[0] or "event" not in roles.columns:
        raise InputError(
            f"The file has no header, so its columns are unknown: {_listing(table)}. "
            "Add a header, or name them by number, as in --column system=1 --column time=2."
        )
    roles.columns["system"] = spare[0]
    roles.notes.append("There is no header; the first column was taken as the system.")
