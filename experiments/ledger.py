"""Published figures beside computed ones, each with a verdict."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

UNEXPLAINED = "DIFFERS"


def output_folder(description: str | None) -> Path:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results"), help="folder for tables and figures")
    return parser.parse_args().out


class Ledger:
    def __init__(self, folder: Path, paper: str) -> None:
        self.paper, self.folder = paper, folder / paper
        self.folder.mkdir(parents=True, exist_ok=True)
        self.rows: list[dict[str, Any]] = []

    def check(
        self,
        table: int,
        item: str,
        published: float,
        computed: float,
        tolerance: float,
        cause: str = "",
        shown: bool = False,
    ) -> None:
        """A difference counts as documented only if it has a `cause` and this run has `shown` the evidence."""
        matches = abs(computed - published) <= tolerance
        self.record(table, item, published, computed, "match" if matches else cause if cause and shown else UNEXPLAINED)

    def record(self, table: int, item: str, published: float, computed: float, verdict: str) -> None:
        self.rows.append(
            {"table": table, "item": item, "published": published, "computed": computed, "verdict": verdict}
        )

    def figure(self, number: int, draw: Callable[..., object], rows: int = 1, columns: int = 1) -> None:
        figure = Figure(figsize=(3 + 4 * columns, 1.5 + 3 * rows), layout="constrained")
        draw(figure.subplots(rows, columns))
        figure.savefig(self.folder / f"figure{number}.png", dpi=100)

    def close(self) -> int:
        """Print and write the tables. Returns the number of differences without a documented cause."""
        frame = pd.DataFrame(self.rows)
        for number, table in frame.groupby("table"):
            table = table.drop(columns="table")
            table.to_csv(self.folder / f"table{number}.csv", index=False)
            print(f"\n{self.paper}, Table {number}\n{table.to_string(index=False, float_format='{:.7g}'.format)}")
        counts = frame.verdict.value_counts()
        print(f"\n{self.paper}: " + ", ".join(f"{n} {verdict}" for verdict, n in counts.items()), flush=True)
        return int(counts.get(UNEXPLAINED, 0))


def main(*papers: Callable[[Path], int], description: str | None = None) -> None:
    folder = output_folder(description)
    if unexplained := sum(paper(folder) for paper in papers):
        sys.exit(f"{unexplained} figures differ from the published ones for no documented reason.")
