"""What our own estimators share: their options, and the forecast that they can make."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxgrp.decisions.basis import Subject
from jaxgrp.decisions.forecast import forecast
from jaxgrp.decisions.spread import Spread
from jaxgrp.errors import InputError
from jaxgrp.study.answers import Estimate
from jaxgrp.study.future import COUNT
from jaxgrp.study.protocol import Settings

OPTIONS: dict[str, Any] = {
    "model": None,
    "method": "ml",
    "optimizer": "auto",
    "bounds": {},
    "fix": {},
    "repair_by_type": False,
    "intervals": "wald",
    "tests": [],
    "p_values": "bootstrap",
    "refits": 199,
    "forecast": False,
}
"""Those of an `[[estimator]]` table, with their defaults."""
_PATHS = 4096


def check_forecast(table: Mapping[str, Any], settings: Settings) -> None:
    if not isinstance(table["forecast"], bool):
        raise InputError("An estimator's `forecast` is true or false. A [future] table says how far it looks.")
    if table["forecast"] and settings.future is None:
        raise InputError("A forecast needs a [future] table that says how far to look, such as future = {events = 5}.")


def seed_of(key: np.ndarray) -> int:
    return (int(key[0]) << 31) ^ int(key[1])


def forecast_answers(subject: Subject, settings: Settings, uncertainty: bool, seed: int) -> dict[str, Estimate]:
    """The medians, with their limits."""
    future = settings.future
    assert future is not None
    horizon = future.horizon_after(float(np.max(subject.history.ends)))
    options = {"level": settings.level, "uncertainty": uncertainty, "paths": _PATHS, "seed": seed}
    ahead = forecast(subject, events=max(1, future.events), horizon=horizon, modes=False, **options)  # type: ignore[arg-type]
    spreads: dict[str, Spread] = {name: ahead.fleet_wait.at(place) for place, name in enumerate(future.waits)}
    if ahead.fleet_failures is not None:
        spreads[COUNT] = ahead.fleet_failures
    return {name: Estimate(one.median, lower=one.lower, upper=one.upper) for name, one in spreads.items()}
