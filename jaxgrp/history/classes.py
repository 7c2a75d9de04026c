"""A plant's history, divided into its classes of equipment."""

import dataclasses

import numpy as np

from jaxgrp.history.assembly import assemble
from jaxgrp.history.timeline import Sequel, Timeline

CLASSES, MIXED = "classes", "mixed"
"""Keys of a history's `reading`. The first holds the `column` and the class `of` each system. The second holds the
`columns` that seem to divide the systems although none was named, and `how` those of the first differ."""


def divided(history: Timeline) -> dict[str, Timeline]:
    """Each is built from its own entries of the log, so it has only its own types of intervention."""
    if CLASSES not in history.reading or (record := history.record) is None:
        return {}
    class_of, parts = history.reading[CLASSES]["of"], {}
    of_entries = np.array([class_of[label] for label in history.labels])[record.system]
    reading = {key: value for key, value in history.reading.items() if key != CLASSES}
    for name in np.unique(of_entries).tolist():
        log = record.log.take(np.flatnonzero(of_entries == name))
        if log.meter is not None and np.isnan(log.meter).all():
            log = dataclasses.replace(log, meter=None)
        part = assemble(log, record.ties, history.unit, history.on_calendar is not None)
        sequel = history.sequel and _sequel_of(history.sequel, part.labels)
        parts[name] = dataclasses.replace(
            part, notes=history.notes, layout=history.layout, reading=reading, sequel=sequel
        )
    return parts


def _sequel_of(sequel: Sequel, labels: tuple[str, ...]) -> Sequel:
    own = np.isin(sequel.system, labels)
    return Sequel(
        tuple(np.array(sequel.system)[own].tolist()), tuple(np.array(sequel.wait)[own].tolist()), sequel.length
    )
