"""Running many replicates on every core."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd


def replicated(
    work: Callable[..., list[dict[str, Any]]], cases: Sequence[tuple], out: Path, chunk: int = 4
) -> pd.DataFrame:
    """The rows that `work(*case)` gives for each case, also written to `out` as they come."""
    out.parent.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    rows: list[dict[str, Any]] = []
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for done, found in enumerate(pool.map(work, *zip(*cases, strict=True), chunksize=chunk), 1):
            rows += found
            if done % max(1, len(cases) // 100) == 0 or done == len(cases):
                pd.DataFrame(rows).to_csv(out, index=False)
    return pd.DataFrame(rows)
