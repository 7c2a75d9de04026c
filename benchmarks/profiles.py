"""Batched profile intervals: their cost in batched fits, and how often they agree with those of one fit."""

import warnings

import numpy as np
import reliability
import speed
from timing import alternately, duration, header, ratio, row, verdict

import jaxgrp

_MOST_FITS = 15
_CASES = {"weibull/kijima1": 200, "weibull/kijima2": 200, "lognormal/kijima1": 30, "q-weibull/kijima1": 30}
_CLOSE = 0.02


def _cost(rule: int) -> bool:
    gaps, model = speed.simulated(rule, 10_000, 50), f"weibull/kijima{rule}"
    works = [lambda: jaxgrp.fit_batch(gaps, model), lambda: jaxgrp.fit_batch(gaps, model, intervals="profile")]
    plain, profiled = (timed.seconds / len(gaps) for timed in alternately(works, 5))
    met = profiled / plain <= 1.15 * _MOST_FITS
    row(model, duration(plain), duration(profiled), ratio(profiled / plain), verdict(_MOST_FITS, met))
    return met


def _agreement(model: str, count: int) -> None:
    histories = [jaxgrp.History.from_gaps(gaps) for gaps in reliability.histories(model, count)]
    batch, misses = jaxgrp.fit_batch(histories, model, intervals="profile").intervals or {}, []
    for place, history in enumerate(histories):
        for name, interval in jaxgrp.fit(history, model).intervals().items():
            for end, theirs, outward in zip(batch[name][place], (interval.lower, interval.upper), (-1, 1), strict=True):
                # The floor keeps a `repair` near 0 from counting on its last digits.
                misses.append(0.0 if end == theirs else outward * (end - theirs) / (min(abs(theirs), abs(end)) + 0.05))
    misses = np.array(misses)
    counts = np.abs(misses) <= _CLOSE, misses < -_CLOSE, misses > _CLOSE, np.isnan(misses)
    row(model, f"{len(misses):,}", *(f"{chosen.sum():,}" for chosen in counts))


def report() -> bool:
    header("Profile intervals of 10,000 histories of 50 gaps", "Model", "A fit", "With them", "In fits", "Target")
    met = [_cost(rule) for rule in (1, 2)]
    header("Their ends, against one fit's", "Model", "Ends", "Within 2%", "Shorter", "Longer", "Not found")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The table counts them.
        for model, count in _CASES.items():
            _agreement(model, count)
    return all(met)
