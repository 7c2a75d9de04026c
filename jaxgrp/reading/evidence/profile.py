"""What one column's name and values show, before it has a role. Nothing here refuses a cell."""

import datetime
import enum
import functools
import re
from collections import Counter
from typing import Any

import numpy as np

from jaxgrp.reading.cells.dates import holds_dates, possible_orders, stamps
from jaxgrp.reading.cells.grammar import ORDERS, is_date, read_clock, read_period
from jaxgrp.reading.cells.labels import Labels, is_missing, key, labels, missing
from jaxgrp.reading.cells.meanings import usual_meaning
from jaxgrp.reading.cells.numbers import duration, is_number, numbers
from jaxgrp.reading.evidence.groups import share
from jaxgrp.reading.options import Options
from jaxgrp.reading.table import Table
from jaxgrp.reading.words import hints
from jaxgrp.reading.words.vocabulary import understand

_SAMPLE = 200
MOST_LABELS = 60
"""A column with more distinct values than this is not a set of codes."""
_TAG = re.compile(r"(?=.*\d)(?=.*[^\W\d])\S{1,30}|\S+ #?(\d+|[A-Z]|\S*\d\S*)")


class Kind(enum.Enum):
    EMPTY = "nothing"
    NUMBER = "numbers"
    DATE = "dates"
    CLOCK = "clock times"
    TEXT = "text"


def _kind_of(cell: Any) -> Kind:
    if is_number(cell):
        return Kind.NUMBER
    if isinstance(cell, datetime.date) or (isinstance(cell, str) and (is_date(cell) or read_period(cell))):
        return Kind.DATE
    return Kind.CLOCK if duration(cell) is not None or read_clock(cell) else Kind.TEXT


class Profile:
    def __init__(self, table: Table, position: int, options: Options) -> None:
        self.position, self.column = position, table.columns[position]
        self.name = self.column.name
        self.named = understand(self.name)[0] if table.has_header else None
        """The role that its name states, if any."""
        self._table, self._options = table, options

    def __repr__(self) -> str:
        return repr(self.name[:40])

    def hinted(self, *any_of: hints.Hint) -> bool:
        return any(hint(self.name) for hint in any_of)

    @functools.cached_property
    def _sample(self) -> list[Any]:
        distinct = self.column.distinct
        return [cell for cell in distinct[:: max(1, len(distinct) // _SAMPLE)] if not is_missing(cell)]

    @functools.cached_property
    def kind(self) -> Kind:
        if not self._sample:
            return Kind.EMPTY if all(cell == "" for cell in self.column.distinct) else Kind.TEXT
        kinds = Counter(map(_kind_of, self._sample))
        kind = max(Kind, key=lambda kind: kinds[kind])
        if kind is Kind.NUMBER and self._dated_by_name() and self.could_be_dates:
            return Kind.DATE
        return Kind.CLOCK if kind is Kind.NUMBER and self._is_bare_clock() else kind

    def _is_bare_clock(self) -> bool:
        """Such as 0830, in a log with dates."""
        clocks = all(isinstance(cell, str) and len(cell) == 4 and read_clock(cell) for cell in self._sample)
        padded = clocks and any(cell.startswith("0") for cell in self._sample)
        return padded and self.hinted(hints.TIME) and any(map(holds_dates, self._table.columns))

    def read_as(self, kind: Kind) -> None:
        if kind is not self.kind:
            self.kind = kind
            vars(self).pop("values", None)

    def _dated_by_name(self) -> bool:
        return self.named == "date" or (self.named is None and self.hinted(hints.DATE))

    @functools.cached_property
    def could_be_dates(self) -> bool:
        """Numbers can be: Excel's serials, 20240331, years, Unix times."""
        cells = stamps(self.column).cells
        return share(~np.isnan(cells["days"][~cells["missing"]]).all(axis=1)) > 0.5

    @functools.cached_property
    def values(self) -> np.ndarray:
        """Numbers, or seconds for dates; NaN for anything else."""
        if self.kind is not Kind.DATE:
            values = numbers(self.column, self._options.decimal, self._table.delimiter).values
            return np.where(np.abs(values) < 1e150, values, np.nan)
        order, own = self._options.date_order, stamps(self.column)
        if order or own.cells["named_month"].any():
            return own.seconds(ORDERS.index(order) if order else 0)
        others = [stamps(column) for column in self._table.columns if holds_dates(column) and column is not self.column]
        return own.seconds(possible_orders([own, *others])[0])

    @property
    def mean(self) -> float:
        known = self.values[~np.isnan(self.values)]
        return float(np.sum(known / max(1, len(known))))

    @functools.cached_property
    def filled(self) -> np.ndarray:
        return ~missing(self.column)

    @property
    def variety(self) -> float:
        """The share of filled rows that bring a new value."""
        return min(1.0, len(self.column.distinct) / max(1, int(self.filled.sum())))

    @property
    def labels(self) -> Labels:
        return labels(self.column)

    @property
    def is_coded(self) -> bool:
        """Whether it holds a few short labels or numeric codes."""
        few = len(self.column.distinct) <= 2 * MOST_LABELS and len(self.labels.words) <= MOST_LABELS
        return few and self.kind in (Kind.TEXT, Kind.NUMBER)

    @functools.cached_property
    def keys(self) -> list[str]:
        """One for each of `labels.words`."""
        return [key(word) for word in self.labels.words]

    def rows_with(self, *keys: str) -> np.ndarray:
        return np.isin(self.keys, keys)[self.labels.codes]

    @functools.cached_property
    def is_whole(self) -> bool:
        known = self.values[~np.isnan(self.values)] if self.kind is Kind.NUMBER else np.array([0.5])
        return bool(np.all((known == np.floor(known)) & (known >= 0)))

    @property
    def is_counter(self) -> bool:
        return len(self.column) > 2 and self.is_whole and bool(np.all(np.diff(self.values) == 1))

    @property
    def is_tags(self) -> bool:
        """Values such as P-101, Press A or 20000417."""
        if (
            self.is_whole and not np.isnan(self.values).all()
        ):  # Of one length and close together, unlike prices, and no years.
            low, high = np.nanmin(self.values), np.nanmax(self.values)
            return bool(low >= 100 and high - low < 0.3 * low and not 1900 < low < 2100)
        words = [str(cell) for cell in self._sample]
        return self.kind is Kind.TEXT and all(_TAG.fullmatch(word) for word in words) and bool(words)

    @property
    def is_free_text(self) -> bool:
        if self.kind is not Kind.TEXT or self.is_tags or not self._sample:
            return False
        length = np.mean([len(str(cell).split()) for cell in self._sample])
        return bool(self.hinted(hints.FREE_TEXT) or length > 3 or (length >= 2 and self.variety > 0.7))

    @property
    def is_order_number(self) -> bool:
        if self.named is not None or self.hinted(hints.TIME):
            return False
        if self.hinted(hints.ORDER) and not self.hinted(hints.CATEGORY, hints.SYSTEM):
            return self.kind is not Kind.DATE and self.variety > 0.5
        # Long whole numbers that lie close together and never repeat.
        known = self.values[~np.isnan(self.values)] if self.is_whole and self.variety == 1 else np.zeros(1)
        close = len(known) > 2 and known.min() >= 1000 and np.ptp(known) < 0.2 * known.min()
        return bool(close or self.is_counter)

    @property
    def is_workflow(self) -> bool:
        """Whether it tells how far each order has got."""
        words = [word for word in self.labels.words if word] if self.is_coded else []
        states = sum(hints.DONE(word) or hints.CANCELLED(word) or hints.PENDING(word) for word in words)
        return bool(states) and 2 * states >= len(words) and not any(usual_meaning(w) == "failure" for w in words)

    @property
    def is_aside(self) -> bool:
        """Free text, order numbers and costs cannot change the answer."""
        return (self.named is None and self.hinted(hints.COST)) or self.is_free_text or self.is_order_number
