"""The time and memory of reading a million rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import python
from timing import duration, header, row

SYSTEMS, EVENTS = 10_000, 100
_READ = "import jaxgrp; history = jaxgrp.read('log.csv'); print(history.failures + history.planned)"


def write_log(target: Path, as_work_orders: bool) -> None:
    rng, rows = np.random.default_rng(0), SYSTEMS * EVENTS
    days = (2 + rng.exponential(20, (SYSTEMS, EVENTS))).cumsum(axis=1).ravel()
    system, planned = np.repeat(np.arange(SYSTEMS), EVENTS), rng.random(rows) < 0.2
    if not as_work_orders:
        columns = {"system": system, "time": days.round(2), "event": np.where(planned, "planned", "failure")}
    else:
        start = np.datetime64("2010-01-01T00:00") + (days * 1440).astype("timedelta64[m]")
        columns = {
            "WO Number": np.arange(rows),
            "Equipment": system,
            "Work Type": np.where(planned, "PM", "CM"),
            "Failure Mode": np.where(planned, "", rng.choice(["seal", "bearing", "valve"], rows)),
            "Start Date": start,
            "End Date": start + rng.integers(30, 1440, rows).astype("timedelta64[m]"),
            "Cost": rng.integers(100, 9000, rows),
        }
    pd.DataFrame(columns).to_csv(target, index=False)


def report() -> None:
    header("Reading", "A million rows of CSV", "Time", "Peak memory")
    layouts = {"System, time and event": False, "Work orders: seven columns, two of them timestamps": True}
    with tempfile.TemporaryDirectory() as name:
        for layout, as_work_orders in layouts.items():
            write_log(Path(name, "log.csv"), as_work_orders)
            run = python("-c", _READ, folder=Path(name))
            # With dates and no installation, each system's first event is only its time 0.
            if int(run.out) != SYSTEMS * (EVENTS - 1 if as_work_orders else EVENTS):
                raise RuntimeError(f"{layout}: {int(run.out):,} events were read.")
            row(layout, duration(run.seconds), f"{run.mebibytes:,.0f} MiB")
