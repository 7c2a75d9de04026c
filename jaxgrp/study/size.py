"""The size at which a test reaches a power, or an interval a width: a bisection over small studies of one cell."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

from jaxgrp.errors import InputError
from jaxgrp.study.design import Design
from jaxgrp.study.grid import Cell, digest
from jaxgrp.study.runner import Options, Runner
from jaxgrp.study.summary import Row
from jaxgrp.study.workers import Workers

_CLOSE = 1.15
"""Sizes within this factor are close enough to interpolate between."""
_MOST_DOUBLINGS = 6
_LEAST_SCORED = 0.5
"""A size at which under this share of the replicates give a result is taken to be too small."""


class Goal(NamedTuple):
    axis: str
    measure: str
    """`rejection`, which must rise to the target, or `width`, which must fall to it."""
    target: float
    estimator: str
    parameter: str

    def lead(self, rows: list[Row], errors: float) -> float:
        """How far past the target the measure is, once it is given so many Monte Carlo errors. -inf if it has none."""
        for row in rows:
            if (row["estimator"], row["parameter"]) != (self.estimator, self.parameter):
                continue
            sign, scored = (1, row["used"]) if self.measure == "rejection" else (-1, row["intervals"])
            lead = sign * (row[self.measure] - self.target) + errors * row[f"{self.measure}_mcse"]
            if scored >= _LEAST_SCORED * row["replications"] and not math.isnan(lead):
                return float(lead)
        return -math.inf


class Trials:
    """One line of the grid, along which only the size changes. Each new size gets a folder of its own."""

    def __init__(self, design: Design, cell: Cell, axis: str, run: Callable[[Design], list[Row]]) -> None:
        self.design, self.cell, self.axis, self.run = design, cell, axis, run
        self.rows: dict[float, list[Row]] = {}
        self.whole = isinstance(cell.values[axis], int) and axis != "horizon"

    def _try(self, size: float) -> None:
        self.rows[size] = self.run(self.design.with_only(self.cell.with_value(self.axis, size)))

    def _rounded(self, size: float) -> float:
        return round(size) if self.whole else float(f"{size:.3g}")

    def crossing(self, lead: Callable[[list[Row]], float], reach: tuple[float, float]) -> float:
        """The least size from which on the lead is positive. Beyond `reach` it is inf, or the smallest size tried."""
        while True:
            sizes = sorted(self.rows)
            short = max((size for size in sizes if lead(self.rows[size]) < 0), default=None)
            enough = min((size for size in sizes if short is None or size > short), default=None)
            if enough is None:
                if 2 * sizes[-1] > reach[1]:
                    return math.inf
                self._try(self._rounded(2 * sizes[-1]))
            elif short is None:
                if (half := self._rounded(enough / 2)) < reach[0] or half in (0, enough):
                    return enough
                self._try(half)
            elif enough > _CLOSE * short and (middle := self._rounded(math.sqrt(short * enough))) not in self.rows:
                self._try(middle)
            else:
                before, after = lead(self.rows[short]), lead(self.rows[enough])
                size = short + (enough - short) * (1 if before == -math.inf else before / (before - after))
                return math.ceil(size) if self.whole else size


def solve(
    design: Design, path: Path, known: Mapping[int, list[Row]], goal: Goal, options: Options
) -> list[dict[str, Any]]:
    """A row for each line of the grid. `known` has the rows of the cells to start from."""
    cells = {index: design.cells[index] for index in known}
    if not all(isinstance(size := cell.values.get(goal.axis), int | float) and size > 0 for cell in cells.values()):
        raise InputError(f"Every cell needs a positive {goal.axis!r} in [truth], from which the search can start.")
    count = max(rows[0]["replications"] for rows in known.values())
    reach_in_errors = NormalDist().inv_cdf((1 + design.settings.level) / 2)
    with options.workers(design) as workers:
        lines: dict[str, Trials] = {}
        for index, cell in cells.items():
            others = digest({name: value for name, value in cell.values.items() if name != goal.axis})
            line = Trials(design, cell, goal.axis, lambda trial: _run(trial, path, count, workers, options))
            lines.setdefault(others, line).rows[cell.values[goal.axis]] = known[index]
        return [_solved(line, goal, reach_in_errors) for line in lines.values()]


def _run(trial: Design, path: Path, count: int, workers: Workers, options: Options) -> list[Row]:
    runner = Runner(trial, workers, options)
    runner.counts = [count]  # Where cells stop on their precision, the design's own number is only a cap.
    with runner.folder(path / trial.cells[0].key).claimed() as folder:
        runner.fill(folder)
    return runner.rows[0]


def _solved(line: Trials, goal: Goal, errors: float) -> dict[str, Any]:
    reach = min(line.rows) / 2**_MOST_DOUBLINGS, max(line.rows) * 2**_MOST_DOUBLINGS

    def crossing(errors: float) -> float:
        return line.crossing(lambda rows: goal.lead(rows, errors), reach)

    shifts = (0.0, errors, -errors)
    while True:  # A later search may try a size that bears on an earlier answer.
        tried, (size, lower, upper) = len(line.rows), map(crossing, shifts)
        if len(line.rows) == tried:
            break
    described = line.cell.describe()
    about = {name: value for name, value in described.items() if name not in (goal.axis, f"true_{goal.axis}")}
    found = {goal.axis: size, "lower": lower, "upper": upper, "sizes_tried": len(line.rows)}
    return about | {"estimator": goal.estimator, "parameter": goal.parameter} | found
