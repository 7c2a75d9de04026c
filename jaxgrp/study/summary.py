"""From a folder's replicates to the rows of its table, a block at a time."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxgrp.study.answers import ESTIMATE, SUFFIXES
from jaxgrp.study.folder import Folder
from jaxgrp.study.measures import MEASURES, Form, Median, Scores, Tally, with_error
from jaxgrp.study.methods.fits import FitMethod
from jaxgrp.study.results import IS_SCORED, OUTCOMES
from jaxgrp.study.storage import status_codes

_BLOCK = 2**15
"""Sums are taken over blocks of this size whatever the chunks, so the same replicates give the very same table."""
NO_RESULTS = "(none)"

Block = dict[str, np.ndarray]
Row = dict[str, Any]


def blocks(folder: Folder, cell: int, label: str, count: int, columns: Sequence[str]) -> Iterator[Block]:
    """One estimator's first `count` replicates, with their status. Columns that it never has are left out."""
    pieces: list[Block] = []
    room = _BLOCK
    for chunk in folder.chunks(cell, count):
        stored = chunk.rows(label, ["status", *columns]).columns
        arrays = {"status": status_codes(stored.pop("status"))}
        arrays |= {name: column.to_numpy(zero_copy_only=False) for name, column in stored.items()}
        start, stop = 0, min(chunk.replicates.stop, count) - chunk.replicates.start
        while start < stop:
            taken = min(room, stop - start)
            pieces.append({name: values[start : start + taken] for name, values in arrays.items()})
            start, room = start + taken, room - taken
            if not room:
                yield _joined(pieces)
                pieces, room = [], _BLOCK
    if pieces:
        yield _joined(pieces)


def _joined(pieces: list[Block]) -> Block:
    def column(piece: Block, name: str) -> np.ndarray:
        return piece[name] if name in piece else np.full(len(piece["status"]), np.nan)

    names = dict.fromkeys(name for piece in pieces for name in piece)
    return {name: np.concatenate([column(piece, name) for piece in pieces]) for name in names}


class Scorer:
    """Of one result of one estimator in one cell."""

    def __init__(self, folder: Folder, cell: int, label: str, name: str, kind: str) -> None:
        design = folder.design
        self.name, self.kind, self.size = name, kind, round(1 - design.settings.level, 12)
        self.truth = design.methods[label].true_value(design.cells[cell], name) if kind == ESTIMATE else math.nan
        self.columns = [name + suffix for suffix in SUFFIXES]
        self.measures = {key: measure for key, measure in MEASURES.items() if measure.kind == kind}

    @np.errstate(all="ignore")
    def scores(self, block: Block) -> Scores:
        values = block.get(self.name, np.nan)
        scored = IS_SCORED[block["status"]] & np.isfinite(values)
        value = np.where(scored, values, np.nan)
        se, lower, upper, truth = (
            np.where(scored, block[name], np.nan) if name in block else None for name in self.columns[1:]
        )
        if truth is None and not math.isnan(self.truth):
            truth = np.broadcast_to(self.truth, value.shape)
        return Scores(value, truth, None if truth is None else value - truth, se, lower, upper, self.size)


class _Totals:
    def __init__(self, scorer: Scorer) -> None:
        self.scorer, self.median, self.truth = scorer, Median(), Tally(Form.MEAN)
        self.tallies = {name: Tally(measure.form) for name, measure in scorer.measures.items()}

    @np.errstate(all="ignore")
    def add(self, block: Block) -> None:
        scores = self.scorer.scores(block)
        for name, measure in self.scorer.measures.items():
            self.tallies[name].add(measure.of(scores))
        self.median.add(scores.miss)
        self.truth.add(block.get(f"{self.scorer.name}_truth"))

    def row(self) -> Row:
        scorer, tallies = self.scorer, self.tallies
        row: Row = {"parameter": scorer.name, "kind": scorer.kind}
        row["truth"] = self.truth.alone()[0] if self.truth.count else scorer.truth
        for name, tally in tallies.items():
            row |= with_error(name, *tally.alone())
            if name == "bias":
                row |= with_error("median_bias", *self.median.alone())
        if scorer.kind != ESTIMATE:
            return row | {"intervals": 0, "standard_errors": 0, "used": next(iter(tallies.values())).count}
        # A replicate whose own truth is missing cannot be scored.
        used, intervals = ("bias", "coverage") if self.truth.count else ("mean", "width")
        counts = {"intervals": intervals, "standard_errors": "model_se", "used": used}
        return row | {name: tallies[of].count for name, of in counts.items()}


def _criteria(folder: Folder, label: str) -> list[str]:
    """The columns of its share in model selection, if there is anything to choose between."""
    design = folder.design
    searches = [one.search for one in map(design.methods.get, design.rivals) if isinstance(one, FitMethod)]
    competes = label in design.rivals and any(search != searches[0] for search in searches)
    return [f"chosen_by_{criterion}" for criterion in design.settings.criteria] if competes else []


def summarise(folder: Folder, cell: int, count: int) -> list[Row]:
    """A row for each estimator and result, over the cell's first `count` replicates."""
    return [row for label in folder.design.methods for row in _of_estimator(folder, cell, label, count)]


def _of_estimator(folder: Folder, cell: int, label: str, count: int) -> list[Row]:
    kinds, criteria = folder.kinds(cell, label, count) or {NO_RESULTS: ESTIMATE}, _criteria(folder, label)
    totals = [_Totals(Scorer(folder, cell, label, name, kind)) for name, kind in kinds.items()]
    sums, outcomes = Counter[str](), np.zeros(len(OUTCOMES), int)
    columns = ["failures", *criteria, *(column for one in totals for column in one.scorer.columns)]
    for block in blocks(folder, cell, label, count, columns):
        outcomes += np.bincount(block["status"], minlength=len(OUTCOMES))
        sums.update({name: int(np.nansum(block.get(name, 0))) for name in ("failures", *criteria)})
        for one in totals:
            one.add(block)
    about = folder.design.describe(cell) | {"mean_failures": sums["failures"] / count, "estimator": label}
    tally: Row = {"replications": count} | dict(zip(OUTCOMES, outcomes.tolist(), strict=True))
    for name in criteria:
        share = sums[name] / count
        tally |= with_error(name, share, math.sqrt(share * (1 - share) / count))
    return [about | one.row() | tally for one in totals]


def compare(folder: Folder, cell: int, count: int, labels: tuple[str, str]) -> list[Row]:
    """The first estimator's measures less the second's, for each result that they share."""
    first, second = (folder.kinds(cell, label, count) for label in labels)
    shared = {name: kind for name, kind in first.items() if second.get(name) == kind}
    scorers = {name: [Scorer(folder, cell, label, name, kind) for label in labels] for name, kind in shared.items()}
    tallies = {name: {key: Tally(one.form, 2) for key, one in scorers[name][0].measures.items()} for name in shared}
    columns = [column for pair in scorers.values() for column in pair[0].columns]
    for pair in zip(*(blocks(folder, cell, label, count, columns) for label in labels), strict=True):
        for name in shared:
            scores = [scorer.scores(block) for scorer, block in zip(scorers[name], pair, strict=True)]
            for key, tally in tallies[name].items():
                with np.errstate(all="ignore"):
                    tally.add(*map(MEASURES[key].of, scores))
    about = folder.design.describe(cell) | {"estimator": labels[0], "against": labels[1]}
    return [
        about | {"parameter": name, "kind": kind} | _differences(tallies[name], count) for name, kind in shared.items()
    ]


def _differences(tallies: dict[str, Tally], count: int) -> Row:
    row: Row = {}
    for name, tally in tallies.items():
        row |= with_error(name, *tally.difference())
    if "empirical_se" in tallies:
        row |= with_error("precision_gain", *tallies["empirical_se"].precision_gain())
    counts = {"intervals": 0, "standard_errors": 0, "used": 0}
    for name, tally in reversed(tallies.items()):  # The first measure that has any, of those among one count.
        counts[MEASURES[name].among] = tally.count or counts[MEASURES[name].among]
    return row | counts | {"replications": count}
