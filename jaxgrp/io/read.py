"""Read a clean CSV file or a DataFrame."""

import io
import sys
from pathlib import Path
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.io.bundled import UNITS, example_bytes
from jaxgrp.process.history import History


def read(source: Any, *, ties: str = "merge", unit: str | None = None) -> History:
    """A table with a `gap` or `time` column, and optionally `system`, `event` and `type`."""
    import pandas as pd

    frame = source
    if not isinstance(source, pd.DataFrame):
        name = str(source)
        try:
            if name.startswith("example:"):
                data, unit = example_bytes(name[8:]), unit or UNITS[name[8:]]
            else:
                data = sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes()
            frame = pd.read_csv(io.BytesIO(data))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot read {name}: {error}") from None
    if ("gap" in frame) == ("time" in frame):
        raise InputError("The table needs either a `gap` column or a cumulative `time` column.")
    build, column = (History.from_gaps, "gap") if "gap" in frame else (History.from_times, "time")
    return build(frame[column], **{k: frame.get(k) for k in ("system", "event", "type")}, ties=ties, unit=unit)


def example(name: str) -> History:
    """A bundled data set: angiograph, thermal_plant, offshore, windshield, transformers or halfbeak24."""
    return read(f"example:{name}")
