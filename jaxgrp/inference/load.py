"""Open a saved fit or posterior of any format."""

import contextlib
import json
import math
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxgrp.errors import InputError, require_choice, require_positive
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.result import SAVED_FIT_FORMAT, Fit, Optimum
from jaxgrp.estimation.status import STATUSES
from jaxgrp.files import PathLike
from jaxgrp.history.history import History
from jaxgrp.history.stored import history_from_json
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.result import SAVED_POSTERIOR_FORMAT, Posterior
from jaxgrp.inference.posterior.verdicts import QUESTIONS, Verdict
from jaxgrp.inference.posterior.weighed import WeighedModel
from jaxgrp.limits import read_limited
from jaxgrp.models.family import ModelFamily
from jaxgrp.numerics.streams import seed_key

_HEAD = 2**16
_SAVED_KEYS = re.compile(rb'\A\{\s*"format"\s*:\s*\d+\s*[,}]|"(log_likelihood|log_evidence|prior_weight)"\s*:')


def is_saved(source: str) -> bool:
    """A log may be JSON too."""
    path = Path(source)
    if source == "-" or not os.path.isfile(path):
        return False
    with contextlib.suppress(OSError), path.open("rb") as file:
        head = file.read(_HEAD).lstrip(b"\xef\xbb\xbf \t\r\n")
        return head.startswith(b"{") and bool(_SAVED_KEYS.search(head))
    return False


def load(path: PathLike) -> Any:
    """Open a saved fit or posterior, of any release. A baseline or rule of your own must be defined first.

    Args:
        path: A file that `save`, or the `--out` of `jaxgrp fit` or `jaxgrp infer`, wrote.

    Returns:
        The `Fit` or the `Posterior`, with its history.
    """
    content, kind = read_limited(path), "fit"
    try:
        document = json.loads(content)
        if "kind" in document and document["kind"] == "posterior":
            kind = "posterior"
        newest, build = (SAVED_FIT_FORMAT, _fit) if kind == "fit" else (SAVED_POSTERIOR_FORMAT, _posterior)
        if document["format"] not in range(1, newest + 1):
            raise InputError(
                f"it has format {document['format']!r}, and this jaxgrp reads up to {newest}. Upgrade jaxgrp"
            )
        return build(document)
    except KeyError as error:
        reason = f"it has no {error}"
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError, RecursionError) as error:
        reason = str(error).rstrip(".")
    if reason.startswith(("Unknown baseline", "Unknown age rule")):
        raise InputError(
            f"Cannot open {path}: {reason}. If it is your own, define its class in Python, then load this."
        )
    command = "fit" if kind == "fit" else "infer"
    raise InputError(
        f"Cannot open {path} as a saved {kind}: {reason}. One is saved by `jaxgrp {command} FILE --out {kind}.json`."
    )


def _fit(document: dict[str, Any]) -> Fit:
    history, search = History.of(history_from_json(document["history"])), document["search"]
    bounds = {
        name: (-math.inf if low is None else low, math.inf if high is None else high)
        for name, (low, high) in search["bounds"].items()
    }
    options = {name: search[name] for name in ("optimizer", "seed", "repair_by_type")}
    estimator = Estimator.for_history(history, document["model"], method=document["method"], bounds=bounds, **options)
    optima = tuple(_optimum(stored, estimator) for stored in document["optima"])
    if _optimum(document, estimator) != optima[0]:
        raise InputError("its parameters differ from those of its first optimum, so it has been edited")
    fit = Fit(history, estimator, optima, tuple(map(str, document["notes"])))
    fit.model  # noqa: B018  (building the model checks every value)
    return fit


def _optimum(stored: dict[str, Any], estimator: Estimator) -> Optimum:
    if stored["status"] not in STATUSES:
        raise InputError(f"{stored['status']!r} is not a status")
    parameters = {name: float(stored["parameters"][name]) for name in estimator.names}
    log_likelihood = -math.inf if stored["log_likelihood"] is None else float(stored["log_likelihood"])
    return Optimum(
        parameters, log_likelihood, float(stored["objective"]), stored["status"], tuple(stored["unidentified"])
    )


def _posterior(document: dict[str, Any]) -> Posterior:
    history, grouping = History.of(history_from_json(document["history"])), Grouping(**document["grouping"])
    grouped = grouping.apply(history)
    models = tuple(_weighed_model(stored, grouped) for stored in document["models"])
    weights = np.array([model.weight for model in models])
    if not (np.all(weights >= 0) and np.all(np.diff(weights) <= 0) and abs(weights.sum() - 1) < 1e-9):
        raise InputError("its models' weights are out of order or do not add up to 1, so it has been edited")
    verdicts = {question: Verdict(**stored) for question, stored in document["verdicts"].items()}
    for question in verdicts:
        require_choice("question", question, QUESTIONS)
    notes = tuple(map(str, document["notes"]))
    seed_key(seed := document["seed"] if document["format"] > 1 else 0)
    return Posterior(history, grouping, models, verdicts, float(document["oldest_age"]), notes, seed)


def _weighed_model(stored: dict[str, Any], history: History) -> WeighedModel:
    name = stored.get("family", stored["model"])  # Format 1 has no labels.
    family = ModelFamily.parse(name, len(history.types), len(history.covariates), stored["repair_by_type"])
    names = family.names(history.types, history.covariates)
    vectors = np.array([stored["draws"][name] for name in names], float).T
    require_positive("The number of draws", len(vectors))
    require_positive("The effective sample size", stored["effective_sample_size"])
    family.stacked(vectors)  # Building the models checks every value.
    model = WeighedModel(
        label=str(stored["model"]),
        family=family,
        names=names,
        vectors=vectors,
        weight=float(stored["weight"]),
        prior_weight=float(stored["prior_weight"]),
        log_evidence=float(stored["log_evidence"]),
        effective_size=float(stored["effective_sample_size"]),
        priors=dict(stored["priors"]),
    )
    if model.parameters != stored["parameters"]:
        raise InputError(f"the parameters of {family.name} are not the medians of its draws, so it has been edited")
    return model
