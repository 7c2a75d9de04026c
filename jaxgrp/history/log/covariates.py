"""The covariates in force at each entry of a log. A value holds from its entry on, and the first one before it too."""

from typing import NamedTuple

import numpy as np

from jaxgrp.history.log.categories import as_numbers
from jaxgrp.history.log.events import Log
from jaxgrp.history.log.ordering import Ordered, before, latest
from jaxgrp.text import listed


class InForce(NamedTuple):
    names: tuple[str, ...]
    leading_up: np.ndarray
    """For each entry of the log, the values in the time before it."""
    at_the_end: np.ndarray
    """For each system."""
    changing: tuple[str, ...]
    """The columns that change within some system."""

    @classmethod
    def of(cls, log: Log, rows: Ordered, grouped: bool) -> "InForce":
        """`rows` has every entry once."""
        columns, changing = as_numbers(log.covariates), list[str]()
        leading_up, at_the_end = (
            np.empty((len(rows.source), len(columns))),
            np.empty((rows.system[-1] + 1, len(columns))),
        )
        for place, (name, values) in enumerate(columns.items()):
            column = name if name in log.covariates else name.partition("=")[0]
            after = _filled(values[rows.source], rows)
            earlier = np.where(rows.first, after, before(after))
            _refuse(log, rows, ~np.isfinite(after), f"the covariate {column!r} has no finite value. Give it one.")
            if grouped or not log.cumulative:
                remedy = (
                    "Give one value for each system, or give the times of the events: a value holds from its row on."
                )
                _refuse(log, rows, after != earlier, f"{column!r} changes. {remedy}")
            leading_up[rows.source, place], at_the_end[:, place] = earlier, after[rows.last]
            changing += [column] if column not in changing and np.any(after != earlier) else []
        return cls(tuple(columns), leading_up, at_the_end, tuple(changing))

    def notes(self) -> list[str]:
        if not self.changing:
            return []
        return [
            f"Within a system, each value of {listed(list(self.changing))} is taken to hold from its row on, and the "
            "first one before its row too. Forecasts keep the last."
        ]


def _refuse(log: Log, rows: Ordered, wrong: np.ndarray, problem: str) -> None:
    if wrong.any():
        log.refuse(int(rows.source[wrong].min()), problem)


def _filled(values: np.ndarray, rows: Ordered) -> np.ndarray:
    """Each row's own value, or else its system's latest, or else its system's first."""
    given, opening = ~np.isnan(values), np.full(rows.system[-1] + 1, np.nan)
    opening[rows.system[given][::-1]] = values[given][::-1]
    return np.where(rows.first, opening[rows.system], values)[latest(given | rows.first)]
