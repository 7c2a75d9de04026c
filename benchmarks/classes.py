"""A report on 20 classes of 50 systems, beside one on a single class of 1,000."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from commands import COSTS, python
from timing import duration, header, row, verdict

import jaxgrp

CLASSES, SYSTEMS = 20, 50
MOST = 3.0


def fleet(name: str, scale: float, systems: int, seed: int) -> pd.DataFrame:
    """Five years of systems that wear, with a yearly service."""
    truth = jaxgrp.Model(jaxgrp.Weibull(scale, 2.0), jaxgrp.KijimaII({"failure": 0.8, "PM": 0.2}))
    paths = jaxgrp.simulate(truth, horizon=1825, paths=systems, service_every=365, service_type="PM", seed=seed)
    frame = paths.to_frame()
    return frame.assign(system=f"{name}-" + frame["system"].astype(str), Class=name)


def write_logs(folder: Path) -> None:
    """The classes fail at unequal rates, so their logs differ in length."""
    scales = np.geomspace(140, 280, CLASSES)
    classes = [fleet(f"C{number}", scale, SYSTEMS, number) for number, scale in enumerate(scales)]
    pd.concat(classes).to_csv(folder / "classes.csv", index=False)
    fleet("C", 200.0, CLASSES * SYSTEMS, 0).to_csv(folder / "single.csv", index=False)


def report() -> bool:
    header("A report on 1,000 systems", "Compile cache", "One class", f"{CLASSES} classes", "Ratio", "Target")
    commands = (("single.csv", "--by", "none"), ("classes.csv", "--by", "Class"))
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        folders = Path(one), Path(other)  # Each has its own compile cache.
        for folder in folders:
            write_logs(folder)
        met = True
        for cache in ("Empty", "Filled"):
            single, classes = (
                python("-m", "jaxgrp", "report", *arguments, *COSTS, "--unit", "days", folder=folder).seconds
                for arguments, folder in zip(commands, folders, strict=True)
            )
            within = classes <= MOST * single
            row(cache, duration(single), duration(classes), f"{classes / single:.1f}", verdict(f"{MOST:g}", within))
            met &= within
    return met
