"""From replicates to the table for a paper. Only one parameter's estimates are in memory at a time."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, Table, finite_or_none, number
from jaxgrp.study.chunk import OUTCOMES
from jaxgrp.study.design import Design
from jaxgrp.study.folder import Folder
from jaxgrp.study.truth import scored_against

if TYPE_CHECKING:
    import pandas as pd

USED = ("converged", "on_bound", "unidentified")
"""The fits whose estimates enter the errors. The others are counted."""
_MOST_ROWS_SHOWN, _ROWS_AT_ONCE = 60, 4096


def _read(folder: Folder, cell: int, position: int, columns: list[str]) -> Iterator["pd.DataFrame"]:
    """One estimator's replicates, in order. Small chunks come joined, since each data frame costs milliseconds."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    chunks, tables, rows = sorted(folder.chunks[cell], key=lambda chunk: chunk.replicates.start), [], 0
    for chunk in chunks:
        size = len(chunk.replicates)
        with pq.ParquetFile(chunk.path) as file:
            tables.append(file.read(columns, use_threads=False).slice(position * size, size))
        rows += size
        if rows >= _ROWS_AT_ONCE or chunk is chunks[-1]:
            yield pa.concat_tables(tables, promote_options="permissive").to_pandas()
            tables, rows = [], 0


def _rate(name: str, hits: int, total: int) -> dict[str, float]:
    rate = hits / total if total else math.nan
    return {name: rate, f"{name}_mcse": math.sqrt(rate * (1 - rate) / total) if total else math.nan}


def _errors(misses: np.ndarray) -> dict[str, float]:
    """Bias, median bias and RMSE, each with its Monte Carlo standard error."""
    count = len(misses)
    names = [name + suffix for name in ("bias", "median_bias", "rmse") for suffix in ("", "_mcse")]
    if count < 2:
        return dict.fromkeys(names, math.nan)
    # The median's error is half the distance between the ranks one binomial SD to either side.
    below, median, above = np.quantile(misses, 0.5 + np.array([-0.5, 0, 0.5]) / math.sqrt(count))
    with np.errstate(over="ignore", invalid="ignore"):
        rmse = np.sqrt(np.mean(misses**2))
        spreads = np.array([np.std(misses, ddof=1), np.std(misses**2, ddof=1) / (2 * rmse)]) / math.sqrt(count)
    return dict(zip(names, (misses.mean(), spreads[0], median, (above - below) / 2, rmse, spreads[1]), strict=True))


def _parameter(folder: Folder, cell: int, position: int, name: str, truth: float) -> dict[str, Any]:
    misses, covered, intervals = [], 0, 0
    for part in _read(folder, cell, position, ["status", name, f"{name}_lower", f"{name}_upper"]):
        misses.append(part[name].to_numpy()[part.status.isin(USED)] - truth)
        covered += int(np.sum((part[f"{name}_lower"] <= truth) & (truth <= part[f"{name}_upper"])))
        intervals += int(part[f"{name}_lower"].count())
    coverage = _rate("coverage", covered, 0 if math.isnan(truth) else intervals)
    return {"parameter": name, "truth": truth} | _errors(np.concatenate(misses)) | coverage | {"intervals": intervals}


def summarise(design: Design, folder: Folder) -> "pd.DataFrame":
    import pandas as pd

    rows, total = [], design["replications"]
    for index, cell in enumerate(design.cells):
        estimators = design.estimators(cell)
        rivals = [name for name, estimator in estimators.items() if estimator.settings.method == "ml"]
        for position, (label, estimator) in enumerate(estimators.items()):
            choices = [f"chosen_by_{c}" for c in design["criteria"] if len(rivals) > 1 and label in rivals]
            counts: Counter[str] = Counter()
            for part in _read(folder, index, position, ["status", "failures", *choices]):
                counts.update(part.status.value_counts().to_dict() | part[["failures", *choices]].sum().to_dict())
            about = design.describe(index) | {"mean_failures": counts["failures"] / total, "estimator": label}
            tally: dict[str, Any] = {"replications": total, "used": sum(counts[status] for status in USED)}
            tally |= {status: counts[status] for status in OUTCOMES}
            for choice in choices:
                tally |= _rate(choice, counts[choice], total)
            for name in estimator.names:
                truth = scored_against(cell.model, estimator, name)
                rows.append(about | _parameter(folder, index, position, name, truth) | tally)
    table = pd.DataFrame(rows)
    leading = [name for name in table if name == "cell" or name.startswith("true_")]
    return table[leading + [name for name in table if name not in leading]]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """The results of a replication study.

    Attributes:
        folder: Where its replicates are kept.
        table: What `summary.csv` holds: a row for each cell, estimator and parameter.
        notes: What to bear in mind, such as replicates that were already done.
    """

    folder: Path
    table: "pd.DataFrame"
    notes: tuple[str, ...]

    def replicates(self) -> "pd.DataFrame":
        """Read every fit from the folder.

        Returns:
            A row for each, in order of cell, estimator and replicate.
        """
        import pandas as pd

        return pd.read_parquet(self.folder / "replicates").sort_values(
            ["cell", "estimator", "replicate"], ignore_index=True
        )

    def summary(self) -> Summary:
        """The main figures of `table`.

        Returns:
            Text, which notebooks show as HTML.
        """
        table, figures = self.table, ("truth", "bias", "median_bias", "rmse", "coverage")
        choices = [name for name in table if name.startswith("chosen_by") and not name.endswith("mcse")]
        rows = [
            (
                str(r["cell"]),
                number(r["mean_failures"], 4),
                r["estimator"],
                r["parameter"],
                *(number(r[f], 3) for f in figures),
            )
            for r in table.head(_MOST_ROWS_SHOWN).to_dict("records")
        ]
        blocks: list[str | Table] = [Table(("cell", "failures", "estimator", "parameter", *figures), rows)]
        fits = table.drop_duplicates(["cell", "estimator"])
        if choices:
            rates = [
                (str(r["cell"]), r["true_model"], r["estimator"], *(number(r[name], 3) for name in choices))
                for r in fits.dropna(subset=choices).head(_MOST_ROWS_SHOWN).to_dict("records")
            ]
            blocks.append(Table(("cell", "true model", "estimator", *choices), rates))
        counts = ", ".join(f"{fits[status].sum():,} {status}" for status in OUTCOMES if fits[status].any())
        blocks.append(
            f"Fits: {counts}. All {len(table):,} rows, with Monte Carlo errors, are in {self.folder / 'summary.csv'}."
        )
        return Summary.of(f"Study in {self.folder}", None, blocks, self.notes)

    def to_dict(self) -> dict[str, Any]:
        records = self.table.to_dict("records")
        rows = [{k: finite_or_none(v) if isinstance(v, float) else v for k, v in row.items()} for row in records]
        return {"format": FORMAT, "folder": str(self.folder), "summary": rows, "notes": list(self.notes)}
