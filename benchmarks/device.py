"""Accuracy and speed on whatever device JAX finds, in both precisions, judged by NumPy on the host."""

import tempfile
from typing import Any

import exhaustive
import jax
import numpy as np
from timing import duration, header, row, timed

import jaxgrp

FITS, JUDGED = 32_768, 100
TRUTH = {"model": "weibull/kijima1", "scale": 100.0, "shape": 2.0, "repair": 0.3, "events": 50}


def study(precision: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        return jaxgrp.run_study({"replications": FITS, "precision": precision, "truth": TRUTH}, folder).replicates()


def report() -> bool:
    title = f"Device: {', '.join(device.device_kind for device in jax.local_devices())}"
    header(title, "Precision", "`fit_batch`, each", "Worst miss against NumPy", "Study, each", "Study against float64")
    model = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), jaxgrp.KijimaI(0.3))
    gaps = jaxgrp.simulate(model, events=50, paths=FITS).gaps
    best = np.array([exhaustive.best_weibull(one, 1) for one in gaps[:JUDGED]])
    passed, studies = True, {}
    for precision in ("float64", "float32"):
        fits = timed(lambda precision=precision: jaxgrp.fit_batch(gaps, precision=precision), 3)
        miss = np.max(np.abs(best - fits.result.log_likelihood[:JUDGED]))
        run = studies[precision] = timed(lambda precision=precision: study(precision), 1)
        drift = np.abs(run.result.log_likelihood - studies["float64"].result.log_likelihood)
        figures = f"log-likelihood: median {np.median(drift):.0e}, {np.sum(~(drift <= 1e-3))} of {FITS:,} beyond 1e-3"
        row(
            precision,
            duration(fits.seconds / FITS),
            f"{miss:.0e}",
            duration(run.seconds / FITS),
            figures if drift.any() else "",
        )
        passed &= bool(miss < 1e-3 and np.mean(drift <= 1e-3) > 0.998)
    return passed
