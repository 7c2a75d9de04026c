"""Fits as versioned JSON files, with the history that forecasts start from."""

import contextlib
import dataclasses
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

import jaxgrp
from jaxgrp.errors import InputError
from jaxgrp.estimation.request import Request
from jaxgrp.estimation.result import FORMAT, Fit, Optimum
from jaxgrp.estimation.status import STATUSES
from jaxgrp.estimation.summary import finite_or_none
from jaxgrp.io.limits import read_limited
from jaxgrp.io.output import PathLike, write_text
from jaxgrp.process.history import History
from jaxgrp.process.log import EVENTS, START
from jaxgrp.process.spans import END


def save(fit: Fit, path: PathLike) -> None:
    request = fit.request
    edges = zip(request.names, request.lower, request.upper, strict=True)
    search = {
        "optimizer": request.plan.optimizer,
        "seed": request.seed,
        "repair_by_type": request.plan.family.repair_by_type,
        "bounds": {name: [finite_or_none(low), finite_or_none(high)] for name, low, high in edges},
    }
    document = fit.to_dict() | {"jaxgrp": jaxgrp.__version__, "search": search, "history": _columns(fit.history)}
    write_text(path, json.dumps(document, allow_nan=False, indent=1) + "\n")


def _columns(history: History) -> dict[str, Any]:
    """Gaps, not times, so that a short gap late in a long history keeps its digits."""
    rows, system = history.rows, history.row_system
    late = np.flatnonzero(rows.skip > 0)
    late = late[np.diff(system[late], append=-1) != 0]  # The span in which each late start falls.
    gap = rows.gap.copy()
    gap[late] -= rows.skip[late]
    source, kind = np.insert(np.arange(len(gap)), late, late), np.insert(rows.kind, late, START)
    return {
        "system": np.array(history.labels)[system[source]].tolist(),
        "gap": np.insert(gap, late, rows.skip[late]).tolist(),
        "event": np.array(EVENTS)[kind].tolist(),
        "type": np.where(kind < END, np.array(history.types)[rows.type[source]], "").tolist(),
        "covariates": dict(zip(history.covariates, rows.covariates[source].T.tolist(), strict=True)),
        "unit": history.unit,
        "layout": history.layout,
        "notes": list(history.notes),
    }


def is_saved_fit(source: str) -> bool:
    path = Path(source)
    if source == "-" or not os.path.isfile(path):
        return False
    with contextlib.suppress(OSError), path.open("rb") as file:
        return path.suffix.lower() == ".json" or file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{")
    return False


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` or `jaxgrp fit --out` wrote."""
    content = read_limited(path)
    try:
        document = json.loads(content)
        if document["format"] != FORMAT:
            raise InputError(f"it has format {document['format']!r}, and this jaxgrp reads {FORMAT}. Upgrade jaxgrp")
        return _fit(document)
    except KeyError as error:
        reason = f"it has no {error}"
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        reason = str(error).rstrip(".")
    raise InputError(
        f"Cannot open {path} as a saved fit: {reason}. Fits are saved by `jaxgrp fit FILE --out fit.json`."
    )


def _fit(document: dict[str, Any]) -> Fit:
    stored, search = document["history"], document["search"]
    columns = {name: stored[name] for name in ("system", "event", "type", "covariates", "unit")}
    history = History.from_gaps(stored["gap"], **columns, ties="error")
    history = dataclasses.replace(history, layout=str(stored["layout"]), notes=tuple(map(str, stored["notes"])))
    bounds = {
        name: (-math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in search["bounds"].items()
    }
    options = {name: search[name] for name in ("optimizer", "seed", "repair_by_type")}
    request = Request.for_history(history, document["model"], method=document["method"], bounds=bounds, **options)
    optima = tuple(_optimum(stored, request) for stored in document["optima"])
    if _optimum(document, request) != optima[0]:
        raise InputError("its parameters differ from those of its first optimum, so it has been edited")
    fit = Fit(history, request, optima, tuple(map(str, document["notes"])))
    fit.model  # noqa: B018  (building the model checks every value)
    return fit


def _optimum(stored: dict[str, Any], request: Request) -> Optimum:
    if stored["status"] not in STATUSES:
        raise InputError(f"{stored['status']!r} is not a status")
    parameters = {name: float(stored["parameters"][name]) for name in request.names}
    log_likelihood = -math.inf if stored["log_likelihood"] is None else float(stored["log_likelihood"])
    return Optimum(
        parameters, log_likelihood, float(stored["objective"]), stored["status"], tuple(stored["unidentified"])
    )
