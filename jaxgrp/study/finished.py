"""A finished study: its table, its replicates, and what can be asked of it afterwards."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, Table, finite_or_none
from jaxgrp.errors import InputError, require_choice, require_count, require_positive
from jaxgrp.files import PathLike, write_text
from jaxgrp.history.history import History
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import ReplicateStream
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.answers import ESTIMATE
from jaxgrp.study.chunk import draw_one
from jaxgrp.study.folder import Folder
from jaxgrp.study.measures import EVERY_MEASURE, Scores
from jaxgrp.study.results import OUTCOMES, SOUND
from jaxgrp.study.runner import Options
from jaxgrp.study.size import Goal, solve
from jaxgrp.study.summary import Row, Scorer, blocks, compare
from jaxgrp.study.tables import axis_columns, axis_name, paper_tables, with_means

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS_SHOWN = 60
_OF_A_FAILURE = ("cell", "replicate", "estimator", "status", "error")
_IN_BRIEF = ("bias", "rmse", "coverage")


def as_table(rows: list[Row]) -> "pd.DataFrame":
    """With the cells' own columns first, and the counts last."""
    import pandas as pd

    table = pd.DataFrame(rows)
    leading = [name for name in table if name == "cell" or name.startswith("true_")]
    leading += [
        name for name in ("events", "horizon", "systems", "mean_failures", "estimator", "against") if name in table
    ]
    measures = [name + suffix for name in EVERY_MEASURE for suffix in ("", "_mcse")]
    leading += [name for name in ("parameter", "kind", "truth", *measures) if name in table]
    if "against" not in table:  # A program can count on those of an estimate.
        always = [name for name in measures if EVERY_MEASURE[name.removesuffix("_mcse")].kind == ESTIMATE]
        table = table.reindex(columns=list(dict.fromkeys([*table, *always])))
    return table[leading + [name for name in table if name not in leading]]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Shown):
    """The results of a replication study.

    Attributes:
        folder: Where its replicates are kept.
        table: What `summary.csv` holds: a row for each cell, estimator and parameter, test or choice.
        notes: What to bear in mind, such as replicates that were already done.
    """

    folder: Path
    table: "pd.DataFrame"
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    """The notes that are about the results, and not about this run."""
    stored: Folder
    options: Options
    source: str
    """The digest of the user's code, when the run ended."""

    @property
    def level(self) -> float:
        return self.stored.design.settings.level

    @property
    def counts(self) -> dict[int, int]:
        """The replications of each cell."""
        return dict(zip(self.table.cell.tolist(), self.table.replications.tolist(), strict=True))

    def _tables(self, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        for cell, count in self.counts.items():
            for chunk in self.stored.chunks(cell, count):
                present = columns and [name for name in columns if name in chunk.contents.columns]
                with pq.ParquetFile(chunk.existing_path()) as file:
                    yield file.read(present, use_threads=False).filter(pc.field("replicate") < count)

    def failures(self) -> Iterator[pa.Table]:
        """Those of `failed`, a chunk at a time."""
        for table in self._tables(_OF_A_FAILURE):
            if "error" not in table.column_names:
                table = table.append_column("error", pa.nulls(len(table), pa.string()))
            table = table.set_column(len(_OF_A_FAILURE) - 1, "error", table["error"].fill_null(""))
            yield table.filter(~pc.field("status").isin(SOUND) | (pc.field("error") != ""))

    def replicates(self) -> "pd.DataFrame":
        """Read every replicate from the folder.

        Returns:
            A row for each, in order of cell, estimator and replicate.
        """
        return _in_order(self._tables())

    def failed(self) -> "pd.DataFrame":
        """List the replicates in which an estimator gave no result, or only a part of one.

        Returns:
            A row for each, with its `cell`, `replicate`, `estimator`, `status` and any `error`.
        """
        return _in_order(self.failures())

    def history(self, cell: int, replicate: int) -> History:
        """Draw one replicate's history again.

        Args:
            cell: Its cell, as in `table`.
            replicate: Its number, from 0.

        Returns:
            The history that every estimator saw.
        """
        return self.arguments(cell, replicate)[1].to_history()

    @in_float64
    def arguments(self, cell: int, replicate: int) -> tuple[np.ndarray, Sample]:
        """Make again what an estimator was given, so that `mine(*study.arguments(0, 17))` repeats a failure.

        Args:
            cell: As for `history`.
            replicate: As for `history`.

        Returns:
            The key and the sample. A pure function needs float64 to take them; see `jax.enable_x64`.
        """
        design = self.stored.design
        require_count("cell", cell, len(design.cells) - 1, least=0)
        require_count("replicate", replicate, self.counts[cell] - 1, least=0)
        if design.generator.one_by_one:  # A pure one runs as it was traced.
            self._require_same_code()
        [key] = design.settings.host_keys(np.array([replicate]), ReplicateStream.ESTIMATOR)
        return key, draw_one(design.generator, design.cells[cell], design.settings, int(replicate))

    def _require_same_code(self) -> None:
        if self.stored.design.source().digest != self.source:
            raise InputError(
                "A value that the study's functions use has changed since it was run. Call run_study again."
            )

    def select(
        self,
        *,
        parameters: Sequence[str] | None = None,
        estimators: Sequence[str] | None = None,
        cells: Sequence[int] | None = None,
        **values: Any,
    ) -> "Study":
        """Take a part of the study, for its tables and plots. Cells keep their numbers.

        Args:
            parameters: The names of the parameters, tests and choices to keep. None keeps all.
            estimators: Likewise.
            cells: Likewise, by number.
            **values: For a name in `[truth]`, the value or the list of values to keep.

        Returns:
            A study whose `table` has only those rows.
        """
        table, columns = self.table, axis_columns(self.table)
        for name in values:
            require_choice("name in [truth]:", name, columns)
        wanted = {"parameter": parameters, "estimator": estimators, "cell": cells}
        for column, chosen in (wanted | {columns[name]: value for name, value in values.items()}).items():
            if chosen is None:
                continue
            chosen, known = np.atleast_1d(chosen).tolist(), self.table[column].dropna().unique().tolist()
            if unknown := [value for value in chosen if value not in known]:
                raise InputError(f"The study has no {axis_name(column)} {unknown[0]!r}. It has: {known}.")
            table = table[table[column].isin(chosen)]
        if not len(table):
            raise InputError("No row of the study has all of those. Choose fewer.")
        return dataclasses.replace(self, table=table.reset_index(drop=True))

    def paired(self, first: str, second: str) -> "pd.DataFrame":
        """Compare two estimators on the histories that both have a result for.

        Args:
            first: An estimator's name.
            second: Another's.

        Returns:
            A row for each cell and each name that they share. A measure, such as `rmse`, is the first's less the
            second's, and its `_mcse` allows for the pairing. `precision_gain` is the second's variance over the
            first's, less 1.
        """
        for label in (first, second):
            require_choice("estimator", label, self.stored.design.methods)
        rows = [
            row for cell, count in self.counts.items() for row in compare(self.stored, cell, count, (first, second))
        ]
        rows = [row for row in rows if row["parameter"] in set(self.table.parameter)]
        if not rows:
            raise InputError(f"{first!r} and {second!r} have no result of the same name, so nothing can be paired.")
        return as_table(rows)

    def solve_size(
        self,
        size: str,
        *,
        power: float | None = None,
        width: float | None = None,
        parameter: str | None = None,
        estimator: str | None = None,
        cells: Sequence[int] | None = None,
    ) -> "pd.DataFrame":
        """Find the size that gives a test its power, or an interval its mean width.

        It starts from the study's own sizes, and runs more until it has narrowed the answer down. Those are kept in the
        folder, under `sizes`. It supposes that a larger size does better.

        Args:
            size: The name in `[truth]` to vary, such as `events`, `systems` or `horizon`.
            power: The share of rejections to reach.
            width: Or the mean width to come down to.
            parameter: The test or parameter. None will do if there is only one.
            estimator: Likewise.
            cells: The cells to start from. None takes all, so leave out those in which a test has no effect to find.

        Returns:
            A row for each setting of the other names in `[truth]`, with the size, the limits `lower` and `upper` that
            its Monte Carlo error leaves at the study's level, and `sizes_tried`. A size is inf if 64 times the
            study's largest is not enough.
        """
        import pandas as pd

        self._require_same_code()
        goal = self._goal(size, power, width, parameter, estimator)
        design = self.stored.design
        design = dataclasses.replace(design, methods={goal.estimator: design.methods[goal.estimator]}, until=None)
        for cell in cells or ():
            require_count("cell", cell, len(design.cells) - 1, least=0)
        known = {
            cell: rows.to_dict("records") for cell, rows in self.table.groupby("cell") if cells is None or cell in cells
        }
        return pd.DataFrame(solve(design, self.stored.sizes(goal.estimator), known, goal, self.options))

    def _goal(self, axis: str, power: Any, width: Any, parameter: str | None, estimator: str | None) -> Goal:
        if (power is None) == (width is None):
            raise InputError("Give one target: a power, such as power=0.8, or a width.")
        measure, target = ("rejection", power) if width is None else ("width", width)
        require_positive("The target", target)
        if width is None and target >= 1:
            raise InputError(f"A power is a share between 0 and 1, such as 0.8, not {power!r}.")
        rows = self.table[self.table.reindex(columns=[measure])[measure].notna()]
        if not len(rows):
            raise InputError(f"This study has no {'test' if width is None else 'interval'}. Add an estimator with one.")
        for name, chosen in (("estimator", estimator), ("parameter", parameter)):
            names = list(rows[name].unique())
            if chosen is None and len(names) > 1:
                raise InputError(f"Say which {name} is meant, with {name}=. Choose from: {', '.join(names)}.")
            require_choice(name, names[0] if chosen is None else chosen, names)
            rows = rows if chosen is None else rows[rows[name] == chosen]
        return Goal(axis, measure, float(target), rows.estimator.iloc[0], rows.parameter.iloc[0])

    def scores(self, cell: int, estimator: str, name: str, most: int) -> Scores:
        """Of the cell's first replicates."""
        scorer = Scorer(self.stored, cell, estimator, name, ESTIMATE)
        return scorer.scores(next(blocks(self.stored, cell, estimator, min(most, self.counts[cell]), scorer.columns)))

    def tables(self, measures: Sequence[str] | None = None, paired: tuple[str, str] | None = None) -> list[Table]:
        return paper_tables(self.table if paired is None else self.paired(*paired), self.level, measures)

    def to_latex(
        self,
        out: PathLike | None = None,
        *,
        measures: Sequence[str] | None = None,
        paired: tuple[str, str] | None = None,
    ) -> str:
        """Set the results as LaTeX tables, with one each for estimates, tests and choices.

        They need the package `booktabs`, and one of over 40 rows needs `longtable`.

        Args:
            out: A file to write them to. None writes none.
            measures: Those to give for the estimates, of `mean`, `bias`, `median_bias`, `empirical_se`, `model_se`,
                `rmse`, `coverage` and `width`. None gives bias, empirical SE, RMSE and coverage, and the mean if
                an estimate has no truth.
            paired: The names of two estimators, to give their differences instead.

        Returns:
            The LaTeX.
        """
        return _written(out, [table.latex() for table in self.tables(measures, paired)])

    def to_markdown(
        self,
        out: PathLike | None = None,
        *,
        measures: Sequence[str] | None = None,
        paired: tuple[str, str] | None = None,
    ) -> str:
        """Set the results as Markdown tables.

        Args:
            out: As for `to_latex`.
            measures: As for `to_latex`.
            paired: As for `to_latex`.

        Returns:
            The Markdown.
        """
        return _written(out, [table.markdown() for table in self.tables(measures, paired)])

    def to_html(self, out: PathLike | None = None) -> str:
        """Make one self-contained page with the design, the versions, the failures and the results.

        Args:
            out: A file to write it to. None writes none.

        Returns:
            The HTML.
        """
        from jaxgrp.report.study_page import study_page

        return _written(out, [study_page(self)])

    def outcomes(self) -> dict[str, int]:
        """How many results have each status that any has."""
        runs = self.table.drop_duplicates(["cell", "estimator"])
        return {status: int(runs[status].sum()) for status in OUTCOMES if runs[status].any()}

    def summary(self) -> Summary:
        """The main figures of `table`.

        Returns:
            Text, which notebooks show as HTML.
        """
        parts: list[str | Table] = []
        for table in paper_tables(self.table, self.level, with_means(self.table, _IN_BRIEF), numbered=True):
            parts += [table.title, table._replace(rows=table.rows[:_MOST_ROWS_SHOWN], title="")]
            parts += [f"Those are the first {_MOST_ROWS_SHOWN} rows."] * (len(table.rows) > _MOST_ROWS_SHOWN)
        counts = ", ".join(f"{count:,} {status}" for status, count in self.outcomes().items())
        parts.append(f"Results: {counts}. Every measure is in {self.folder / 'summary.csv'}.")
        return Summary.of(f"Study in {self.folder}", None, parts, self.notes)

    def to_dict(self) -> dict[str, Any]:
        records = self.table.to_dict("records")
        rows = [{k: finite_or_none(v) if isinstance(v, float) else v for k, v in row.items()} for row in records]
        return {"format": FORMAT, "folder": str(self.folder), "summary": rows, "notes": list(self.notes)}


def _in_order(tables: Iterator[pa.Table]) -> "pd.DataFrame":
    frame = pa.concat_tables(tables, promote_options="permissive").to_pandas()
    return frame.sort_values(["cell", "estimator", "replicate"], ignore_index=True)


def _written(out: PathLike | None, parts: list[str]) -> str:
    text = "\n\n".join(parts) + "\n"
    if out is not None:
        write_text(out, text)
    return text
