"""Read a maintenance log as it is. Every command and `History.from_frame` come through `interpret`."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.files import PathLike
from jaxgrp.history.history import History
from jaxgrp.reading.interpret import interpret
from jaxgrp.reading.options import Moment, Options
from jaxgrp.reading.sources.bundled import LABELS
from jaxgrp.reading.sources.source import EXAMPLE


def read(
    source: Any,
    *,
    columns: Mapping[str, str | int | None] | None = None,
    labels: Mapping[Any, str] | None = None,
    where: str | Sequence[str] = (),
    covariates: Sequence[str] = (),
    unit: str | None = None,
    in_service: Moment | None = None,
    end: Moment | None = None,
    ties: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    start: Moment | None = None,
    as_of: Moment | None = None,
    merge_within: str | float | datetime.timedelta | None = None,
    assets: Any = None,
    reading: PathLike | None = None,
    by: str | None = None,
) -> History:
    """Read a maintenance log as it is.

    Args:
        source: A path, "-" for standard input, "example:NAME", an open file, a DataFrame or an array. A list of
            files or DataFrames is one log, in which a repeated order counts once.
        columns: Maps a role to a column's name or number, or to None if no column has it. The roles are gap, time,
            date, system, event, type, count, in_service, entry, exit, finished, cost, mode, meter and order. Those
            left out are worked out from the table.
        labels: Maps values of the event column to "failure", "planned", "end", "start", "new", "installed" or
            "ignore".
        where: One or more conditions that a row must meet, such as "Status=CLOSE,COMP" or "Status!=CAN".
        covariates: Columns of numbers or text that multiply the intensity. A value holds from its row on.
        unit: The unit of time. Dates are converted to it, or to days if it is None. Numbers are never converted.
        in_service: The date on which the systems were new. If a dated log has none, each system is taken as new where
            its record begins.
        end: The time or date at which observation ended, for systems with no end of their own. "last" watches each to
            its last event. None does too, unless the log is a dated export of a fleet, which covers one period.
        ties: What to do with simultaneous failures: "merge", "spread", "grouped" or "error", as in `History.from_gaps`.
            None merges them, but asks if that would discard most failures.
        date_order: "dmy", "mdy" or "ymd". None detects it.
        decimal: The decimal mark, "." or ",". None detects it.
        encoding: The encoding of a text file, such as "cp1251". None detects it.
        sheet: The sheet of a workbook, or "all". None takes the one that holds a log.
        start: The time or date at which the record began, for systems with no start of their own. "first" watches each
            from its first row. None works it out, and asks if the systems ran for long before the first row.
        as_of: Use only what was known at this time or date. A forecast then also says what happened.
        merge_within: Failures of one system this close together are one: a number in `unit`, or text such as "12h".
        assets: A register of the systems, as a file or a DataFrame. It adds those that have no row in the log, with any
            dates on which they were installed or retired. Its other columns can serve in `where` and `covariates`.
        reading: A file that `jaxgrp inspect --save` wrote. Nothing is then guessed, and other options override it.
        by: The column that gives each system's class of equipment: see `History.classes`. "none" takes all as one. With
            None, advice is refused if some column divides the systems into clearly different classes.

    Returns:
        The history. Its `describe()`, `row_counts` and `notes` say how the source was understood.

    Raises:
        InputError: If the log leaves anything unclear. One error lists every question, with the likeliest options.
    """
    if isinstance(where, Mapping):
        raise InputError('`where` takes text, such as "Status=CLOSE,COMP" or "Status!=CAN", or a list of it.')
    options = Options(
        columns=columns or {},
        labels=labels or {},
        where=(where,) if isinstance(where, str) else tuple(where),
        covariates=(covariates,) if isinstance(covariates, str) else tuple(covariates),
        unit=unit,
        in_service=in_service,
        end=end,
        ties=ties,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        start=start,
        as_of=as_of,
        merge_within=f"{merge_within.total_seconds():f} s"
        if isinstance(merge_within, datetime.timedelta)
        else merge_within,
        assets=assets,
        reading=reading,
        by=None if by is None else str(by),
    )
    return History.of(interpret(source, options).settled())


def example(name: str) -> History:
    """Load a bundled data set.

    Args:
        name: "angiograph", "thermal_plant", "offshore", "windshield", "transformers" or "halfbeak24"; or
            "simulated_compressors", "simulated_plant_old" or "simulated_plant_new", which are made-up exports of work
            orders.

    Returns:
        Its history.
    """
    return read(f"{EXAMPLE}{name}", labels=LABELS.get(name))
