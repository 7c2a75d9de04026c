"""The KLS paper's Table 2: Weibull Kijima I on the U.S.S. Halfbeak, by differential evolution."""

from pathlib import Path
from typing import Any

import jax
from ledger import Ledger, main

import jaxgrp

NAMES = ("scale", "shape", "repair")
PUBLISHED = {"ML": ((1828.0, 2.026, 0.1460), 14925.21), "KLS": ((2960.5, 1.916, 0.1951), 13071.47)}
BOX = {"scale": (1000, 3000), "shape": (1, 3), "repair": (0.0001, 1)}


def reproduce(folder: Path) -> int:
    ledger, history = Ledger(folder, "kls"), jaxgrp.example("halfbeak24")

    def at(point: tuple[float, ...], method: str) -> float:
        with jax.enable_x64(True):
            return float(
                jaxgrp.objective(jaxgrp.Model(jaxgrp.Weibull(*point[:2]), jaxgrp.KijimaI(point[2])), history, method)
            )

    ours = {row: at(point, "kls-calendar") for row, (point, _) in PUBLISHED.items()}
    drop, published_drop = ours["ML"] - ours["KLS"], PUBLISHED["ML"][1] - PUBLISHED["KLS"][1]
    ledger.check(2, "KLS value: ML row less KLS row", published_drop, drop, 0.01)
    fits = {
        "ML": jaxgrp.fit(history),
        "KLS": jaxgrp.fit(history, method="kls-calendar", optimizer="de", bounds=BOX),
    }
    for row, (point, value) in PUBLISHED.items():
        ledger.check(
            2, f"{row}: KLS value", value, ours[row], 0.01, "constant offset", abs(drop - published_drop) < 0.01
        )
        fit = fits[row]
        for name, published in zip(NAMES, point, strict=True):
            better = fit.objective < at(point, fit.method)
            ledger.check(
                2, f"{row}: {name}", published, fit.parameters[name], 1e-3 * published, "better optimum", better
            )

    def draw(axes: Any) -> None:
        for ax, (row, fit) in zip(axes, fits.items(), strict=True):
            jaxgrp.plots.expected_failures(fit, ax, kind="free-running").set_title(f"{row} estimate, free-running")

    ledger.figure(1, draw, columns=2)
    return ledger.close()


if __name__ == "__main__":
    main(reproduce, description=__doc__)
