"""Two well-known field data sets, fitted by jaxgrp and by SciPy on a likelihood written out here.

The data are not ours to pass on, so this runs only if JAXGRP_FIELD_DATA names their folder.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from ledger import main
from scipy import optimize

import jaxgrp

_TOLERANCE = 1e-4


def two_power_laws(log: pd.DataFrame, scale: float, shape: float, early_scale: float, early_shape: float) -> float:
    times, end = log.time[log.event == "failure"].to_numpy(), log.time.max()
    terms = ((scale, shape), (early_scale, early_shape))
    hazards = sum(power / times * (times / unit) ** power for unit, power in terms)
    return np.log(hazards).sum() - sum((end / unit) ** power for unit, power in terms)


def one_power_law(log: pd.DataFrame, scale: float, shape: float, repair: float = 1.0) -> float:
    before = log.groupby(log.get("system", np.zeros(len(log)))).time.shift(fill_value=0).to_numpy()
    start, failed = repair * before, (log.event == "failure").to_numpy()
    end = start + log.time.to_numpy() - before
    log_hazards = np.log(shape / end * (end / scale) ** shape)[failed]
    return log_hazards.sum() - np.sum((end / scale) ** shape - (start / scale) ** shape)


class Case(NamedTuple):
    file: str
    model: str
    log_likelihood: Callable[..., float]
    start: tuple[float, ...]


CASES = (
    Case("offroad_engines_as_published.csv", "weibull/kijima1", one_power_law, (10_000, 2, 0.5)),
    Case("load_haul_dump.csv", "weibull/minimal", one_power_law, (50, 1)),
    Case("load_haul_dump.csv", "bathtub/minimal", two_power_laws, (800, 3, 20, 0.7)),
)


def _beside_scipy(data: Path, case: Case) -> pd.DataFrame:
    log, fit = pd.read_csv(data / case.file), jaxgrp.fit(jaxgrp.read(data / case.file), case.model)
    found = optimize.minimize(
        lambda logs: -case.log_likelihood(log, *np.exp(logs)),
        np.log(case.start),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-10, "maxfev": 5000},
    )
    ours = fit.parameters | {"log-likelihood": fit.log_likelihood}
    columns = {"item": list(ours), "jaxgrp": list(ours.values()), "SciPy": [*np.exp(found.x), -found.fun]}
    return pd.DataFrame({"data": Path(case.file).stem, "model": case.model} | columns)


def reproduce(folder: Path) -> int:
    """The number of figures on which the two differ."""
    if not (data := os.environ.get("JAXGRP_FIELD_DATA")):
        print("\nField data: skipped, since JAXGRP_FIELD_DATA is not set.")
        return 0
    table = pd.concat(_beside_scipy(Path(data), case) for case in CASES)
    table["agree"] = np.isclose(table["jaxgrp"], table["SciPy"], rtol=_TOLERANCE, atol=0)
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "field_data.csv", index=False)
    print(f"\nField data\n{table.to_string(index=False, float_format='{:.7g}'.format)}")
    return int(np.sum(~table["agree"]))


if __name__ == "__main__":
    main(reproduce, description=__doc__)
