"""Several entries that are one event: the orders of one planned visit, and repeat calls about one fault."""

import dataclasses

import numpy as np

from jaxgrp.history.log.events import NEW, Log
from jaxgrp.history.log.ordering import changes
from jaxgrp.history.spans import PLANNED

_DAY = 86_400
_LONGEST_VISIT = 2 * _DAY - 1
_SHARE_OF_INTERVAL = 0.05
"""Orders closer together than this share of the wait between visits belong to one."""


def one_visit(log: Log, system: np.ndarray) -> np.ndarray:
    """For each entry of a log in seconds, the first planned entry of its type in the same visit, or itself."""
    planned = np.flatnonzero(log.kind == PLANNED)
    types = np.unique(log.type[planned], return_inverse=True)[1]
    routine = system[planned].astype(np.int64) * (types.max(initial=0) + 1) + types
    order = np.lexsort((log.value[planned], routine))
    waits = np.where(np.diff(routine[order]) == 0, np.diff(log.value[planned[order]]), np.nan)
    between_visits = waits[waits > _LONGEST_VISIT]
    length = min(_LONGEST_VISIT, _SHARE_OF_INTERVAL * np.median(between_visits)) if len(between_visits) else 0
    same_day = np.diff(log.value[planned[order]] // _DAY) == 0
    return _leaders(len(system), planned[order], (waits <= length) | (same_day & (waits < _DAY)))


def one_fault(log: Log, system: np.ndarray, failed: np.ndarray, within: float) -> np.ndarray:
    """For each entry, the first of its run of failures, in which each comes `within` of the one before, or itself.

    A replacement ends a run.
    """
    order = np.lexsort((log.kind, log.value, system))
    life = np.cumsum(changes(system[order]) | (log.kind[order] == NEW))[failed[order]]
    failures = order[failed[order]]
    close = np.diff(log.value[failures]) <= within * (1 + 1e-9)
    return _leaders(len(system), failures, close & (np.diff(life) == 0))


def _leaders(size: int, entries: np.ndarray, joins_previous: np.ndarray) -> np.ndarray:
    leaders = np.arange(size)
    if len(entries):
        leads = np.insert(~joins_previous, 0, True)
        leaders[entries] = entries[leads][np.cumsum(leads) - 1]
    return leaders


def pooled(log: Log, leaders: np.ndarray) -> Log:
    """Each leader with the total cost of its entries, and the end of the last."""
    if log.cost is not None:
        priced = np.bincount(leaders, ~np.isnan(log.cost), len(leaders)) > 0
        total = np.bincount(leaders, np.nan_to_num(log.cost), len(leaders))
        log = dataclasses.replace(log, cost=np.where(priced, total, np.nan))
    if log.finished is not None:
        finished = log.finished.copy()
        np.fmax.at(finished, leaders, log.finished)
        log = dataclasses.replace(log, finished=finished)
    return log
