"""Classes of equipment: those of the column that was named, or a sign that the systems fall into some."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.classes import CLASSES, MIXED
from jaxgrp.history.jobs import Jobs
from jaxgrp.history.spans import PLANNED
from jaxgrp.history.timeline import Timeline
from jaxgrp.reading.cells.labels import is_missing, labels, texts
from jaxgrp.reading.evidence.groups import RARE
from jaxgrp.reading.evidence.survey import Roles
from jaxgrp.reading.options import Options
from jaxgrp.reading.rows.entries import Entries
from jaxgrp.reading.rows.selection import Selection
from jaxgrp.reading.table import Column, Table
from jaxgrp.text import listed

MOST_CLASSES = 100
UNCLASSED = "no class"
_FEWEST_SYSTEMS = 4
_MOST_SLIPS = 0.02
"""The share of rows that may contradict their system's class, in a column that is still asked about."""
_TYPES_COMPARED = 5
_CLEAR_RATIOS = {"the cost of a failure": 2.0, "the cost of a service": 2.0, "failure rate": 2.5, "service rate": 1.5}
"""Between the highest class and the lowest. Less is left to the models, which let systems differ."""


def _named(table: Table, options: Options) -> int | None:
    if options.by is None or options.by.lower() == "none":
        return None
    position, *others = table.find(options.by)
    if others:
        raise InputError("--by takes one column. Join the parts of the class's name in the file.")
    return position


def set_aside(table: Table, options: Options) -> Table:
    """So that the column of classes is not taken for the systems, or for the types of job."""
    if (position := _named(table, options)) is None:
        return table
    return dataclasses.replace(table, aside=table.aside | {position: "it names each system's class"})


class _Systems(NamedTuple):
    """How the table's rows belong to the history's systems."""

    selection: Selection
    codes: np.ndarray
    """For each of the history's, its group in the selection."""

    def classes(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        """Each one's commonest, and the rows that contradict their system's."""
        found, groups = labels(column), self.selection.systems
        given = ~np.array([is_missing(word) for word in found.words])[found.codes] & ~self.selection.void
        given &= np.isin(groups.codes, self.codes)
        pairs, counts = np.unique((groups.codes * len(found.words) + found.codes)[given], return_counts=True)
        group, word = np.divmod(pairs[np.argsort(counts, kind="stable")], len(found.words))
        own = np.full(len(groups), len(found.words))
        own[group] = word
        odd = np.flatnonzero(given & (found.codes != own[groups.codes]))
        return np.array([*found.words, UNCLASSED])[own[self.codes]], odd


def about_classes(
    timeline: Timeline, table: Table, roles: Roles, selection: Selection, entries: Entries, options: Options
) -> dict[str, Any]:
    """What to add to the history's `reading`."""
    position = _named(table, options)
    if position is None and (options.by or timeline.systems < _FEWEST_SYSTEMS or roles.each_row_is_a_system):
        return {}
    if roles.each_row_is_a_system:
        raise InputError("--by needs a column that names the systems. Take each class in turn with --where.")
    names, first = np.unique(entries.log.system, return_index=True)
    systems = _Systems(selection, entries.system[first][np.searchsorted(names, timeline.labels)])
    if position is None:
        return _suspected(timeline, table, roles, systems)
    column = table.columns[position]
    texts(column, roles.notes)
    classes, odd = systems.classes(column)
    if len(odd):
        system = int(np.argmax(systems.codes == selection.systems.codes[odd[0]]))
        raise column.problem(
            odd[0],
            f"other rows give {timeline.labels[system]!r} another class, {str(classes[system])!r}. Correct it; or if "
            f"classes share names of systems, join the two columns, as in --column system={column.name}+NAME.",
        )
    if len(set(classes)) > MOST_CLASSES:
        raise InputError(
            f"{column.name!r} makes over {MOST_CLASSES} classes, which is the limit. Use a coarser column."
        )
    return {CLASSES: {"column": column.name, "of": dict(zip(timeline.labels, classes.tolist(), strict=True))}}


def _suspected(timeline: Timeline, table: Table, roles: Roles, systems: _Systems) -> dict[str, Any]:
    splits = {}
    for position, column in enumerate(table.columns):
        if 1 < len(column.distinct) <= MOST_CLASSES and set(roles.of(position)) <= {"type", "mode", "covariate"}:
            classes, odd = systems.classes(column)
            if len(odd) <= _MOST_SLIPS * len(table) and 1 < len(set(classes)) <= timeline.systems / 2:
                splits[position] = np.unique(classes, return_inverse=True)[1]
    if not splits:
        return {}
    traits, found = _traits(timeline), []
    if roles.covariates:  # The user has said what sets the rates.
        traits = [trait for trait in traits if trait.name != "failure rate"]
    for position, classes in splits.items():
        if differences := _differences(traits, classes):
            found.append((min(differences.values()), position, list(differences)))
    if not found:
        return {}
    found.sort()
    return {MIXED: {"columns": [table.reference(position) for _, position, _ in found], "how": listed(found[0][2])}}


class _Trait(NamedTuple):
    name: str
    logs: np.ndarray
    """For each system; not finite where it does not show the trait."""


@np.errstate(all="ignore")
def _traits(timeline: Timeline) -> list[_Trait]:
    """Each type of service has a cost of its own, or systems too young for an overhaul would seem cheap."""
    jobs, count, rows = Jobs.of(timeline), timeline.systems, timeline.rows
    time = np.bincount(timeline.row_system, rows.observed * (rows.gap - rows.skip), count)

    def cost(of: Jobs) -> np.ndarray:
        of = of.where(of.cost > 0)
        system = timeline.row_system[of.row]
        return np.log(np.bincount(system, of.cost, count) / np.bincount(system, minlength=count))

    def rate(of: Jobs) -> np.ndarray:
        """Half an event is added, in the time that the fleet takes for half, so that a short record says little."""
        events = np.bincount(timeline.row_system[of.row], minlength=count)
        return np.log((events + 0.5) / (time + 0.5 * time.sum() / events.sum()))

    by_type = sorted((jobs.services(timeline, label) for label in timeline.types), key=lambda one: -len(one.row))
    return [
        _Trait("the cost of a failure", cost(jobs.failures)),
        _Trait("failure rate", rate(jobs.failures)),
        *(_Trait("the cost of a service", cost(services)) for services in by_type[:_TYPES_COMPARED]),
        _Trait("service rate", rate(jobs.where(jobs.kind == PLANNED))),
    ]


def _differences(traits: list[_Trait], classes: np.ndarray) -> dict[str, float]:
    """The traits that differ clearly, each with its p-value in an analysis of variance between the systems."""
    from scipy.special import fdtrc

    found: dict[str, float] = {}
    for name, values in traits:
        own, values = np.unique(classes[np.isfinite(values)], return_inverse=True)[1], values[np.isfinite(values)]
        sizes = np.bincount(own)
        between_df, within_df = len(sizes) - 1, len(values) - len(sizes)
        if between_df < 1 or within_df < 2:
            continue
        means = np.bincount(own, values) / sizes
        between = sizes @ (means - values.mean()) ** 2 / between_df
        within = max(np.sum((values - means[own]) ** 2) / within_df, 1e-12)
        chance = float(fdtrc(between_df, within_df, between / within))
        if chance < RARE and np.ptp(means) >= np.log(_CLEAR_RATIOS[name]):
            found[name] = min(chance, found.get(name, 1))
    return found


def note_on(found: Mapping[str, Any]) -> list[str]:
    if MIXED not in found:
        return []
    column, how = found[MIXED]["columns"][0], found[MIXED]["how"]
    return [f"The systems differ by {column!r}, in {how}. --by takes each class on its own, and --by none all as one."]
