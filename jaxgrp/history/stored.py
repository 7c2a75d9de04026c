"""A history as plain JSON values: its log as it was given, from which the spans are built again."""

import dataclasses
from typing import Any

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.assembly import assemble
from jaxgrp.history.log.events import EVENTS, Log
from jaxgrp.history.timeline import Sequel, Timeline

_OPTIONAL = {"finished": float, "cost": float, "mode": str, "origin": float, "meter": float, "age_unknown": bool}


def _listed(column: np.ndarray) -> list[Any]:
    return [None if value != value else value for value in column.tolist()]


def history_to_json(history: Timeline) -> dict[str, Any]:
    if history.record is None:
        raise InputError(
            "This history has been through a JAX transformation, which drops its labels. Save the original."
        )
    log = history.record.log
    return {
        "system": log.system.tolist(),
        "time" if log.cumulative else "gap": log.value.tolist(),
        "event": np.array(EVENTS)[log.kind].tolist(),
        "type": log.type.tolist(),
        "covariates": {name: _listed(column) for name, column in log.covariates.items()},
        **{name: _listed(column) for name in _OPTIONAL if (column := getattr(log, name)) is not None},
        "ties": history.record.ties,
        "pause_when_down": history.on_calendar is not None,
        "ages_by_meter": history.meter is not None,
        "resolution": log.resolution,
        "unit": history.unit,
        "layout": history.layout,
        "row_counts": dict(history.row_counts),
        "notes": list(history.notes),
        "reading": dict(history.reading),
        "sequel": history.sequel and history.sequel._asdict(),
    }


def history_from_json(stored: dict[str, Any]) -> Timeline:
    """Format 1 holds gaps with their ties already settled, and none of the later keys."""
    cumulative = "time" in stored
    values = stored["time" if cumulative else "gap"]
    log = Log.of(values, cumulative, None, stored["system"], stored["event"], stored["type"], None)
    covariates = {
        name: np.array(column, str if isinstance(column[0], str) else float)
        for name, column in stored["covariates"].items()
    }
    optional: dict[str, Any] = {
        name: np.array(stored[name], kind) for name, kind in _OPTIONAL.items() if name in stored
    }
    if not stored.get("ages_by_meter"):  # Whatever was stored with it counts by the dates.
        optional.pop("meter", None)
    if any(column.shape != log.value.shape for column in (*optional.values(), *covariates.values())):
        raise InputError("the columns of its history differ in length")
    log = dataclasses.replace(log, resolution=stored.get("resolution"), covariates=covariates, **optional)
    if sequel := stored.get("sequel"):
        sequel = Sequel(tuple(map(str, sequel["system"])), tuple(map(float, sequel["wait"])), float(sequel["length"]))
    return dataclasses.replace(
        assemble(log, stored.get("ties", "error"), stored["unit"], stored.get("pause_when_down", False)),
        layout=str(stored["layout"]),
        notes=tuple(map(str, stored["notes"])),
        row_counts={str(fate): int(count) for fate, count in stored.get("row_counts", {}).items()},
        reading=dict(stored.get("reading", {})),
        sequel=sequel,
    )
