"""Which entries become events: one for each visit or fault, and none after --as-of."""

import dataclasses
import re

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.log import visits
from jaxgrp.history.log.events import START
from jaxgrp.history.spans import END, FAILURE, PLANNED
from jaxgrp.history.timeline import Sequel
from jaxgrp.history.units import SECONDS
from jaxgrp.reading.cells.meanings import IGNORE, INSTALLED
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.options import Options
from jaxgrp.reading.rows.entries import Entries
from jaxgrp.reading.words.vocabulary import UNITS
from jaxgrp.text import count_of

_DURATION = re.compile(r"(\d+\.?\d*|\.\d+) ?([a-z]*)")


def merged(entries: Entries, options: Options, unit: str | None, dated: bool, notes: list[str]) -> Entries:
    log, every = entries.log, np.arange(len(entries.system))
    leaders = visits.one_visit(log, entries.system) if dated else every
    if orders := int(np.sum(leaders != every)):
        notes.append(f"{count_of(orders, 'planned order')} joined another of the same visit, with any cost added.")
    if options.merge_within is not None:
        if options.ties == "grouped":
            raise InputError("--merge-within needs the time of each failure, which counts for each period do not give.")
        failed = (log.kind == FAILURE) & (entries.count != 0)
        faults = visits.one_fault(log, entries.system, failed, _length(options.merge_within, unit, dated))
        entries = dataclasses.replace(entries, count=np.where(failed, np.minimum(entries.count, 1), entries.count))
        bare = f" {unit}" if unit and str(options.merge_within)[-1].isdigit() else ""
        joined = count_of(int(np.sum(faults != every)), "failure")
        notes.append(f"{joined} came within {options.merge_within}{bare} of another, and joined it.")
        leaders = np.where(log.kind == FAILURE, faults, leaders)
    if np.all(leaders == every):
        return entries
    return dataclasses.replace(entries, log=visits.pooled(log, leaders)).take(np.flatnonzero(leaders == every))


def _length(given: str | float, unit: str | None, dated: bool) -> float:
    """On the log's own clock."""
    match = _DURATION.fullmatch(str(given).strip().lower())
    own_unit = match and (UNITS.get(match[2], match[2]) or unit)
    if not match or (own_unit != unit and not {own_unit, unit} <= SECONDS.keys()):
        example = ", or with a unit of its own, such as 12h or 2d" * (unit in SECONDS)
        raise InputError(f"--merge-within takes a number in the log's unit{example}, not {given!r}.")
    length = float(match[1]) * SECONDS.get(own_unit or "", 1)
    return length if dated else length / SECONDS.get(unit or "", 1)


def sequel(entries: Entries, cut: float, options: Options, seconds: float | None) -> Sequel:
    """`seconds` is the length of the unit, if the log is dated."""
    log, systems = entries.log, Groups.of(entries.system)
    # Planned work with no end may be still to do, so it does not show that the log goes on.
    done = (log.kind != PLANNED) | (False if log.finished is None else ~np.isnan(log.finished))
    last = systems.most(np.fmax(np.where(done, log.value, np.nan), np.fmin(entries.exit, entries.end)))
    last = last[last > cut]
    until = cut if not len(last) else last.max() if seconds else last.min()
    later = entries.take(np.flatnonzero((entries.log.kind == FAILURE) & (entries.log.value > cut)))
    copies = later.count.astype(int)
    if options.ties in (None, "merge") and len(copies):
        copies = np.minimum(copies, Groups.of(later.system, later.log.value).last_in_file)
    order = np.argsort(later.log.value, kind="stable")
    failures = later.log.take(np.repeat(order, copies[order]))
    waits = (failures.value - cut) / (seconds or 1)
    return Sequel(tuple(failures.system.tolist()), tuple(waits.tolist()), float(until - cut) / (seconds or 1))


def known_by(entries: Entries, cut: float, options: Options, dated: bool) -> Entries:
    """Without what came later. A system that was still watched then gets an end."""
    log, systems = entries.log, Groups.of(entries.system)
    later = log.value > cut
    next_time = systems.least(np.where(later, log.value, np.nan))[systems.codes]
    watched = (log.value == next_time) & ~np.isin(log.kind, (START, INSTALLED)) & (options.ties != "grouped")
    if dated and len(systems) > 1:  # The fleet's period is then judged as it would have been, by the earlier rows.
        stated = (systems.count(later & (log.kind == END)) > 0) | (systems.count(~later) == 0)
        watched &= stated[systems.codes] | ~np.isnan(entries.entry)
    closing = watched & Groups.of(entries.system, watched).last_in_file
    unborn = (entries.in_service > cut) | (entries.entry > cut)
    # A system that is in the export only for what it did later was not known.
    roster = np.any(log.kind == END) or not np.isnan(entries.exit).all()
    listed = (roster & ~np.isnan(entries.in_service)) | (options.assets is not None)
    known = (systems.count(~later) > 0)[systems.codes] | listed | (not dated)
    kept = np.flatnonzero((~later | closing) & ~unborn & known)
    if not np.any(log.kind[kept] != IGNORE) or later[kept].all():
        raise InputError("No row lies before --as-of. Give a later one.")
    ends = log.edges_like(np.flatnonzero(closing), END, np.full(closing.sum(), cut))
    source = np.arange(len(later))
    source[closing] = len(later) + np.arange(closing.sum())
    log = log.followed_by(dataclasses.replace(ends, row=np.zeros(closing.sum(), int))).take(source)
    if log.finished is not None:
        log = dataclasses.replace(log, finished=np.where(log.finished > cut, np.nan, log.finished))
    edges = {"exit": np.minimum(entries.exit, cut), "end": np.minimum(entries.end, cut)}
    return dataclasses.replace(entries, log=log, count=np.where(closing, 1, entries.count), **edges).take(kept)
