"""Forecasts from the first part of real logs, against what then happened.

The logs are not ours to pass on. Give a folder of CSV files with the columns system, event (failure, planned or end)
and either date or time. A dated log with no end rows is taken to cover the same period for all its systems.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from replication import replicated

import jaxgrp

CUTS, HORIZON = (0.5, 0.65, 0.8), 0.15
"""As shares of the record. Where the systems' records differ, that is the median one's."""
LEVEL = 0.95


def interval_score(lower: float, upper: float, count: int) -> float:
    """Gneiting and Raftery's (2007), on the scale of ln(1 + count). Lower is better."""
    lower, upper, seen = np.log1p([lower, upper, count])
    return float(upper - lower + 2 / (1 - LEVEL) * (max(lower - seen, 0) + max(seen - upper, 0)))


def _in_days(path: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.Timestamp | None]:
    """The events, each system's start and end, and the date of time 0."""
    log, origin = pd.read_csv(path, dtype={"system": str}), None
    if "date" in log:
        origin = pd.to_datetime(log.date).min() - pd.Timedelta(days=1)
        log["time"] = (pd.to_datetime(log.date) - origin).dt.days
    windows = log.groupby("system").time.agg(start="min", end="max")
    if origin is None:
        windows["start"] = 0
    elif "end" in set(log.event):
        windows["start"] -= 1
    else:
        windows = windows.assign(start=0, end=log.time.max())
    return log[log.event != "end"].drop_duplicates(["system", "time", "event"]), windows, origin


def cut(path: Path, share: float) -> list[dict[str, Any]]:
    """It takes the systems that had an event by the cut, or an end of their own, and were watched to the horizon."""
    log, windows, origin = _in_days(path)
    record = windows.end.median()
    now, horizon = round(share * record), round(HORIZON * record)
    seen = windows.index.isin(log.system[log.time <= now]) | (origin is None)
    windows = windows[seen & (windows.start < now) & (windows.end >= now + horizon)]
    log = log[log.system.isin(windows.index)]
    edges = [
        pd.DataFrame({"system": windows.index, "time": time, "event": event})
        for event, time in (("start", windows.start.to_numpy()), ("end", now))
    ]
    known = pd.concat([*edges[: origin is not None], log[log.time <= now], edges[1]])[["system", "time", "event"]]
    if origin is not None:
        known = known.assign(date=origin + pd.to_timedelta(known.time, "D")).drop(columns="time")
    ahead = jaxgrp.forecast(jaxgrp.infer(jaxgrp.read(known)), horizon=horizon, level=LEVEL, events=1)
    count = int(((log.event == "failure") & (log.time > now) & (log.time <= now + horizon)).sum())
    _, median, lower, upper = map(float, ahead.fleet_failures)
    row = {"log": path.stem, "dated": origin is not None, "cut": share, "before": ahead.fit.history.failures}
    row |= {"came": count, "median": median, "lower": lower, "upper": upper, "held": lower <= count <= upper}
    return [row | {"score": interval_score(lower, upper, count), "widened": getattr(ahead, "widened", False)}]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, default=Path("results"))
    given = parser.parse_args()
    cases = [(path, share) for path in sorted(given.folder.glob("*.csv")) for share in CUTS]
    rows = replicated(cut, cases, given.out / "public_logs.csv", len(CUTS))
    print(rows.to_string(index=False, float_format="{:.4g}".format), end="\n\n")
    print(rows.groupby("dated")[["held", "score", "widened"]].mean().to_string(float_format="{:.3g}".format))
    print(f"\n{rows.held.sum()} of {len(rows)} held, with a mean score of {rows.score.mean():.2f}.")
    if rows.held.mean() < 0.8:
        raise SystemExit("Under 80% of the forecasts held.")


if __name__ == "__main__":
    main()
