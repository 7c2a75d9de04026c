"""From a log's clock to time since new: gaps or cumulative times, and where the calendar begins."""

import dataclasses
import math

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.io.table import Column
from jaxgrp.process.log import START, Log
from jaxgrp.process.spans import END

NEW = START + 1
# An arrangement that gaps would show by chance less often than this is taken as cumulative times.
_CHANCE = 1e-3


def is_cumulative(log: Log, column: Column) -> tuple[bool, str]:
    """For a column whose name does not say, with the reason."""
    _, system = np.unique(log.system, return_inverse=True)
    order = np.argsort(system, kind="stable")
    value, end, sizes = log.value[order], log.kind[order] == END, np.bincount(system)
    firsts = np.cumsum(sizes) - sizes
    within = np.diff(system[order]) == 0
    steps = np.diff(np.nan_to_num(value, posinf=0, neginf=0))[within]
    if not within.any():
        return True, "each system has one row"
    if np.any(end & (value < np.repeat(np.maximum.reduceat(value, firsts), sizes))):
        if not np.any(end[:-1] & within):
            return False, "an end is smaller than an earlier value"
    elif np.any(end[:-1] & within) or np.sum(np.log(sizes[system[order][end]])) > -math.log(_CHANCE):
        return True, "each end is its system's largest value"
    sorted_ = steps.any() and (np.all(steps >= 0) or np.all(steps <= 0))
    if sorted_ and sum(math.lgamma(size + 1) for size in sizes) > -math.log(_CHANCE):
        return True, "the values are in order"
    together = np.count_nonzero(np.diff(system)) < len(sizes)
    if not sorted_ and together and not end.any():
        return False, "the values are in no order"
    raise InputError(
        f"Column {column.name!r} could hold gaps between events or cumulative times. "
        f"Say which with --column gap={column.name!r} or --column time={column.name!r}."
    )


def from_origin(log: Log, in_service: np.ndarray, dated: bool) -> tuple[Log, list[str]]:
    """Count each system's time from when it entered service or, for dates, else from its first event."""
    _, system = np.unique(log.system, return_inverse=True)
    stated = np.where(log.kind == NEW, log.value, in_service)
    origin, earliest = np.full((2, system.max() + 1), np.inf)
    np.fmin.at(origin, system, stated)
    np.fmin.at(earliest, system, log.value)
    log.check(stated > origin[system], "a second, different in-service date. Keep one.")
    unknown = np.isinf(origin)
    origin[unknown] = earliest[unknown] if dated else 0
    log.check(
        ~unknown[system] & (log.value < origin[system]),
        "it lies before the system entered service. Correct one of the two.",
    )
    dropped, notes = log.kind == NEW, []
    if dated and unknown.any():
        at_origin = np.flatnonzero(unknown[system] & (log.value == origin[system]) & (log.kind != END))
        at_origin = at_origin[np.argsort(-log.kind[at_origin], kind="stable")]
        opening = at_origin[np.unique(system[at_origin], return_index=True)[1]]
        dropped[opening] = True
        which = "" if unknown.all() else f" for {unknown.sum():,} of the systems"
        notes.append(
            f"With no in-service date{which}, each system's first event is its origin: time 0, as new, and not "
            "counted as a failure. Give the real date with --in-service."
        )
    # A system with nothing after its origin stays in the fleet, with no time observed.
    empty = dropped & (np.bincount(system, ~dropped) == 0)[system]
    log = dataclasses.replace(log, value=log.value - origin[system], kind=np.where(empty, END, log.kind))
    return log.take(~dropped | empty), notes
