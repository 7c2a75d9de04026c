"""Read a maintenance log as it is. Every command and `History.from_frame` come through `interpret`."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxgrp.errors import InputError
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
) -> History:
    """Read a maintenance log as it is.

    Args:
        source: A path, "-" for standard input, "example:NAME", an open file, a DataFrame or an array.
        columns: Maps a role to a column's name or number, or to None if no column has it. The roles are gap, time,
            date, system, event, type, count, in_service, entry, exit, finished, cost and mode. Those left out are
            worked out from the table.
        labels: Maps values of the event column to "failure", "planned", "end", "start", "new" or "ignore".
        where: One or more conditions that a row must meet, such as "Status=CLOSE,COMP" or "Status!=CAN".
        covariates: Columns of numbers or text, each constant within a system, that multiply its intensity.
        unit: The unit of time. Dates are converted to it, or to days if it is None. Numbers are never converted.
        in_service: The date on which the systems were new. If a dated log has none, each system's first event is its
            time 0.
        end: The time or date at which observation ended, for systems with no end of their own. None watches each to its
            last event.
        ties: What to do with simultaneous failures: "merge", "spread", "grouped" or "error", as in `History.from_gaps`.
            None merges them, but asks if that would discard most failures.
        date_order: "dmy", "mdy" or "ymd". None detects it.
        decimal: The decimal mark, "." or ",". None detects it.
        encoding: The encoding of a text file, such as "cp1251". None detects it.
        sheet: The sheet of a workbook. None takes the one that holds a log.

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
    )
    return History.of(interpret(source, options).settled())


def example(name: str) -> History:
    """Load a bundled data set.

    Args:
        name: "angiograph", "thermal_plant", "offshore", "windshield", "transformers" or "halfbeak24"; or
            "simulated_compressors", which is a made-up export of work orders.

    Returns:
        Its history.
    """
    return read(f"{EXAMPLE}{name}", labels=LABELS.get(name))
