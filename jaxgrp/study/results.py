"""What one estimator made of many replicates, as columns."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxgrp.estimation.status import STATUSES
from jaxgrp.study.answers import TEST, Answers, merged_kinds

OUTCOMES = (*STATUSES, "too_few_failures", "piled_up", "failure_never_came", "ok", "not_finite", "incomplete", "error")
TOO_FEW_FAILURES, PILED_UP, FAILURE_NEVER_CAME, OK, NOT_FINITE, INCOMPLETE, ERROR = range(len(STATUSES), len(OUTCOMES))
SOUND = ("converged", "on_bound", "unidentified", "ok")
IS_SCORED = np.isin(OUTCOMES, (*SOUND, "not_finite"))
"""By status: whether its results enter the measures, where they are finite. The others are only counted."""
_ROUNDING = 1e-9


class Results(NamedTuple):
    status: np.ndarray
    """Indices into OUTCOMES."""
    kinds: dict[str, str]
    """Of each name."""
    columns: dict[str, np.ndarray]
    errors: dict[int, str]
    """By place."""

    @classmethod
    def gathered(cls, status: np.ndarray, parts: Iterable[tuple[np.ndarray, "Results"]]) -> "Results":
        """From parts, each with its places in rising order. The rest keep their `status`, and have NaN."""
        whole = cls(status.astype(np.int8), {}, {}, {})
        for places, part in parts:
            if len(places) == len(status):
                return part
            whole.status[places] = part.status
            whole.kinds.update(merged_kinds([whole.kinds, part.kinds]))
            whole.errors.update({int(places[place]): error for place, error in part.errors.items()})
            for name, values in part.columns.items():
                if name not in whole.columns:
                    whole.columns[name] = np.full(len(status), np.nan)
                whole.columns[name][places] = values
        return whole

    @classmethod
    def of_rows(cls, rows: Sequence[Answers | str]) -> "Results":
        """From each replicate's answers, or its error. A name that one lacks is NaN there."""
        errors = {place: row for place, row in enumerate(rows) if isinstance(row, str)}
        answered = [Answers({}, {}) if isinstance(row, str) else row for row in rows]
        kinds = merged_kinds(row.kinds for row in answered)
        names = dict.fromkeys(name for row in answered for name in row.columns)
        columns = {name: np.array([row.columns.get(name, np.nan) for row in answered], float) for name in names}
        return cls(np.array([ERROR if isinstance(row, str) else OK for row in rows], np.int8), kinds, columns, errors)

    def at(self, places: np.ndarray) -> "Results":
        """Those in the given places, which rise."""
        if len(places) == len(self.status):
            return self
        columns = {name: values[places] for name, values in self.columns.items()}
        errors = {
            new: self.errors[old]
            for new, old in enumerate(places.tolist() if self.errors else ())
            if old in self.errors
        }
        return Results(self.status[places], self.kinds, columns, errors)

    def judged(self) -> "Results":
        """For a function's results: with a status for what is missing or makes no sense."""
        status, errors, columns = self.status.copy(), dict(self.errors), self.columns
        answered = status == OK
        for name, kind in self.kinds.items():
            values = columns[name]
            status[(status == OK) & ~np.isfinite(values)] = NOT_FINITE
            faults = {}
            if kind == TEST:
                faults["its p-value is not between 0 and 1"] = np.abs(values - 0.5) > 0.5 + _ROUNDING
            if f"{name}_lower" in columns:
                faults["its lower limit is above its upper"] = columns[f"{name}_lower"] > columns[f"{name}_upper"]
            if f"{name}_se" in columns:
                faults["its standard error is negative"] = columns[f"{name}_se"] < 0
            for fault, found in faults.items():
                places = np.flatnonzero(answered & found)
                status[places] = ERROR
                errors |= dict.fromkeys(places.tolist(), f"{name}: {fault}")
        return Results(status, self.kinds, columns, errors)
