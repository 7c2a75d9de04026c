"""Moving the moment at which each system's clock starts."""

import dataclasses

import numpy as np

from jaxgrp.history.log.events import START, Log
from jaxgrp.history.units import SECONDS


def older_by(log: Log, system: np.ndarray, by: np.ndarray, unit: str | None) -> Log:
    """The dated log with each system's time 0 moved back by so much, and that stretch unobserved."""
    if not by.any():
        return log
    assert log.origin is not None
    opens = np.bincount(system, (log.kind == START) & (log.value == 0)) > 0
    moved = dataclasses.replace(
        log,
        value=log.value + by[system],
        finished=None if log.finished is None else log.finished + by[system],
        origin=log.origin - by[system] * SECONDS[unit or "days"],
    )
    chosen = (by > 0) & ~opens
    return moved.followed_by(moved.edges_like(np.unique(system, return_index=True)[1][chosen], START, by[chosen]))
