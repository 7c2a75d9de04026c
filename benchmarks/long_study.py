"""The time and memory of a study of ten million Weibull fits."""

import tempfile
from pathlib import Path

import pandas as pd
from commands import python
from timing import duration, header, row, verdict

DESIGN = Path(__file__).parents[1] / "experiments" / "million.toml"
REPLICATIONS, MOST_MEBIBYTES = 10_000_000, 1024


def report() -> bool:
    header("A long study", "Fits", "With an optimum", "Time", "Peak memory", "Target")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        design = DESIGN.read_text().replace("replications = 1000000", f"replications = {REPLICATIONS}")
        (folder / "design.toml").write_text(design)
        run = python("-m", "jaxgrp", "study", "design.toml", "--out", "results", folder=folder)
        summary = pd.read_csv(folder / "results" / "summary.csv").iloc[0]
    met = run.mebibytes < MOST_MEBIBYTES and summary["replications"] == REPLICATIONS
    figures = f"{summary['replications']:,}", f"{summary['used']:,}", duration(run.seconds), f"{run.mebibytes:.0f} MiB"
    row(*figures, verdict(f"under {MOST_MEBIBYTES:,} MiB", met))
    return bool(met)
