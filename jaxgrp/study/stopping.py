"""Stopping on precision. A cell is looked at only at counts that follow from its own replicates."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from jaxgrp.errors import InputError, require_choice, require_count, require_positive
from jaxgrp.study.grid import only
from jaxgrp.study.measures import EVERY_MEASURE, Form

_LEAST_GROWTH, _MOST_GROWTH = 1.1, 8.0
_STEP = 100
_ROUGHEST_SHARE = 0.1


class Until(NamedTuple):
    measure: str
    mcse: float
    estimator: str | None = None
    parameter: str | None = None
    least: int = 200

    @classmethod
    def of(cls, table: Mapping[str, Any] | None, estimators: Collection[str]) -> "Until | None":
        if table is None:
            return None
        only(table, cls._fields, "[until]")
        if "measure" not in table or "mcse" not in table:
            raise InputError('[until] needs a measure and its target, such as {measure = "coverage", mcse = 0.005}.')
        until = cls(**table)
        require_choice("measure", until.measure, EVERY_MEASURE)
        require_positive("until.mcse", until.mcse)
        if EVERY_MEASURE[until.measure].form is Form.SHARE and until.mcse > _ROUGHEST_SHARE:
            raise InputError(
                f"The error of a share is a share too: write {until.mcse / 100:g} for {until.mcse:g} points."
            )
        require_count("until.least", until.least, 10**9, least=10)
        if until.estimator is not None:
            require_choice("estimator", until.estimator, estimators)
        return until

    def errors(self, rows: Sequence[Mapping[str, Any]]) -> list[float]:
        """Of the rows that it watches. One that has no such measure is passed over, and one that is infinite is not."""
        measure, errors = EVERY_MEASURE[self.measure], []
        for row in rows:
            watched = self.estimator in (None, row["estimator"]) and self.parameter in (None, row["parameter"])
            if not watched or math.isnan(value := row.get(self.measure, math.nan)):
                continue
            error = row[f"{self.measure}_mcse"]
            if measure.form is Form.SHARE:  # A share of 0 or 1 shows no error. Agresti and Coull's does.
                count = row[measure.among]
                share = (value * count + 2) / (count + 4)
                error = max(error, math.sqrt(share * (1 - share) / (count + 4)))
            errors.append(math.inf if math.isnan(error) else error)
        return errors

    def is_met(self, rows: Sequence[Mapping[str, Any]]) -> bool:
        return max(self.errors(rows), default=math.inf) <= self.mcse

    def next_count(self, rows: Sequence[Mapping[str, Any]], count: int, most: int) -> int:
        """`count` again if the cell is done."""
        if self.is_met(rows):
            return count
        worst = max(self.errors(rows), default=math.inf)
        growth = min(_MOST_GROWTH, max(_LEAST_GROWTH, min(worst / self.mcse, _MOST_GROWTH) ** 2))
        return min(most, _STEP * math.ceil(count * growth / _STEP))
