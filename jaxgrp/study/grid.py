"""The grid of a study: its `[truth]` tables as cells."""

import dataclasses
import datetime
import functools
import hashlib
import itertools
import json
import numbers
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxgrp.errors import InputError, require_choice, require_count, require_positive
from jaxgrp.history.months import Origin
from jaxgrp.limits import MOST_ROWS
from jaxgrp.models.family import ModelFamily, model_from, parameters_of, split_name
from jaxgrp.models.model import Model, bind
from jaxgrp.models.nesting import implied_values
from jaxgrp.simulation.calendar import Clock
from jaxgrp.simulation.policies import AtAge, AtFailure, AtIntensity, Periodic, Policy
from jaxgrp.simulation.sample import check_calendar_fits
from jaxgrp.simulation.schedules.horizon import FailureTypes
from jaxgrp.simulation.schedules.scheme import Scheme
from jaxgrp.simulation.schedules.services import Service

MOST_CELLS = 10_000
SIZES = ("events", "horizon", "systems")
_TABLES = ("types", "covariates", "service", "start", "unit")
"""What is the same for every cell of a `[truth]`."""
_STRUCTURE = ("model", *_TABLES)
USUAL_MODEL = "weibull/kijima1"
_POLICIES = {"every": Periodic, "at_age": AtAge, "at_intensity": AtIntensity, "at_failure": AtFailure}


@dataclasses.dataclass(frozen=True, eq=False)
class Truth:
    """One true model at one history size, for the built-in generator."""

    model: Model
    events: int | None
    horizon: float | None
    systems: int
    types: tuple[str, ...]
    shares: np.ndarray
    covariates: Mapping[str, list[float]]
    service: Service | None
    origin: Origin | None

    def bound_model(self) -> Model:
        return bind(self.model, self.types, tuple(self.covariates))

    def scheme(self) -> Scheme:
        table = np.array([np.resize(values, self.systems) for values in self.covariates.values()], float)
        table, clock = table.reshape(-1, self.systems).T, Clock.of(self.origin)
        return Scheme.uniform(table, self.events, self.horizon, self.shares, self.service, clock)


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    values: dict[str, Any]
    """One for each name in `[truth]`. Those of an inner table are named like `mix[PM]`."""
    truth: Truth | None
    """None for a user's generator."""
    copy: int = 0
    """How many earlier cells have the same values."""

    @functools.cached_property
    def key(self) -> str:
        """It stays the same when other cells join the grid."""
        return digest([self.values, self.copy])[:16]

    @property
    def usual_model(self) -> str:
        """That of an estimator which names none."""
        named = self.values.get("model")
        return named if isinstance(named, str) and "/" in named else USUAL_MODEL

    def with_value(self, name: str, value: Any) -> "Cell":
        values = self.values | {name: value}
        return Cell(values, self.truth and _truth(values))

    def true_value(self, name: str) -> float:
        """NaN if it has no number of that name."""
        known = dict(self.values)
        for vector, values in self.values.items():
            if isinstance(values, list):
                known |= {f"{vector}[{place}]": value for place, value in enumerate(values)}
        if self.truth:
            known |= implied_values(ModelFamily.parse(self.values["model"])) | parameters_of(self.truth.model)
        return float(known[name]) if isinstance(known.get(name), numbers.Real) else np.nan

    def describe(self) -> dict[str, Any]:
        """Its columns in the study's tables."""
        if self.truth is None:
            shown = {name: str(value) if isinstance(value, list) else value for name, value in self.values.items()}
            return {name if name in SIZES else f"true_{name}": value for name, value in shown.items()}
        sizes = {name: getattr(self.truth, name) for name in SIZES}
        parameters = {f"true_{name}": value for name, value in parameters_of(self.truth.model).items()}
        return {"true_model": self.truth.model.name} | sizes | parameters


def digest(document: Any) -> str:
    """The same whatever the order of its keys, and whether a whole number is written with a point."""

    def canonical(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: canonical(item) for key, item in value.items()}
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return hashlib.sha256(json.dumps(canonical(document), sort_keys=True).encode()).hexdigest()


def only(table: Mapping[str, Any], allowed: Collection[str], where: str) -> None:
    for key in table:
        require_choice(f"key in {where}:", key, allowed)


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def axes_of(truth: Mapping[str, Any], own_generator: bool) -> dict[str, Any]:
    """`mix = {PM = 0.5}` becomes `"mix[PM]" = [0.5]`, and every axis of the grid a list."""
    flat: dict[str, Any] = {} if own_generator else {"model": [USUAL_MODEL], "systems": [1]}
    for key, value in truth.items():
        if key in _TABLES and not own_generator:
            flat[key] = str(value) if isinstance(value, datetime.date) else value
        elif isinstance(value, dict):
            flat |= {f"{key}[{label}]": as_list(item) for label, item in value.items()}
        else:
            flat[key] = as_list(value)
    if empty := [key for key, value in flat.items() if value == []]:
        raise InputError(f"`{empty[0]}` in [truth] is an empty list. Give it at least one value.")
    return flat


def cells_of(truths: Iterable[Mapping[str, Any]], own_generator: bool) -> tuple[Cell, ...]:
    every = itertools.chain.from_iterable(map(_own_values if own_generator else _values, truths))
    grid = list(itertools.islice(every, MOST_CELLS + 1))
    if len(grid) > MOST_CELLS:
        raise InputError(f"The grid has more than {MOST_CELLS:,} cells, which is the limit. Split the study.")
    cells, copies = [], Counter[str]()
    for values in grid:
        cells.append(Cell(values, None if own_generator else _truth(values), copies[digest(values)]))
        copies[digest(values)] += 1
    return tuple(cells)


def _own_values(truth: Mapping[str, list[Any]]) -> Iterator[dict[str, Any]]:
    for chosen in itertools.product(*truth.values()):
        yield dict(zip(truth, chosen, strict=True))


def _choices(family: ModelFamily, name: str, values: list[Any]) -> list[dict[str, Any]]:
    """One axis of the grid. A vector's is a list of lists, or one list for a single vector."""
    if not any(field.name == name and field.declared.size for field in family.fields.values()):
        return [{name: value} for value in values]
    vectors = values if all(isinstance(value, list) for value in values) else [values]
    return [{f"{name}[{place}]": entry for place, entry in enumerate(vector)} for vector in vectors]


def _values(truth: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    families = [ModelFamily.parse(name, covariates=1) for name in truth["model"]]
    given = sorted(key for key in truth if key not in (*SIZES, *_STRUCTURE))
    fields = dict.fromkeys(field.name for family in families for field in family.fields.values())
    try:
        only({split_name(key)[0]: None for key in given}, (*fields, *SIZES, *_STRUCTURE), "[truth]")
    except InputError as error:
        raise InputError(f"{error} Other names need a generator of your own.") from None
    if "events" not in truth and "horizon" not in truth:
        raise InputError("[truth] needs `events`, the failures of each system, or `horizon`, the time observed.")
    sizes = [[{name: size} for size in truth[name]] for name in SIZES if name in truth]
    tables = {name: truth[name] for name in _TABLES if name in truth}
    for family in families:
        axes = [_choices(family, key, truth[key]) for key in given if family.has(key)]
        for chosen in itertools.product(*axes, *sizes):
            yield {"model": family.name} | {name: value for one in chosen for name, value in one.items()} | tables


def _policy(service: Mapping[str, Any], horizon: float | None, systems: int) -> Policy:
    only(service, (*_POLICIES, "type"), "service")
    name, *others = [name for name in _POLICIES if name in service] or ["every"]
    if others:
        raise InputError(f"`service` has both `{name}` and `{others[0]}`. Keep one.")
    require_positive(f"service.{name}", service.get(name))
    if horizon is None or systems * horizon / service.get("every", np.inf) > MOST_ROWS:
        raise InputError(f"`service` needs a horizon, and at most {MOST_ROWS:,} planned events within it.")
    return _POLICIES[name](float(service[name]))


def _truth(values: Mapping[str, Any]) -> Truth:
    parameters = {name: float(value) for name, value in values.items() if name not in (*SIZES, *_STRUCTURE)}
    model = model_from(values["model"], parameters)
    events, horizon, systems = values.get("events"), values.get("horizon"), values["systems"]
    require_count("systems", systems, MOST_ROWS)
    if events is not None:
        require_count("events", events, MOST_ROWS // systems)
    if horizon is not None:
        require_positive("horizon", horizon)
    service = values.get("service")
    planned = [] if service is None else [str(service.get("type", "planned"))]
    random = [label for label in model.types if label not in planned] or ["failure"]
    if len(random) > 1 and "types" not in values:
        raise InputError(
            f"[truth] needs the share of each type, such as types = {{{random[0]} = 0.5, {random[1]} = 0.5}}."
        )
    frequencies = values.get("types", {random[0]: 1.0})
    types = tuple(sorted({*frequencies.keys(), *planned}))
    if service is not None:
        service = Service(_policy(service, horizon, systems), np.int32(types.index(planned[0])))
    covariates = {
        name: [float(v) for v in as_list(given)] for name, given in sorted(values.get("covariates", {}).items())
    }
    if not all(given and np.isfinite(given).all() for given in covariates.values()):
        raise InputError("Each covariate needs a list of finite values, which the systems take in turn.")
    shares = FailureTypes.of(frequencies, types).shares
    bind(model, types, tuple(covariates))
    origin = Origin.of(values.get("start"), values.get("unit", "days"))
    check_calendar_fits(model, origin, horizon, events)
    return Truth(model, events, horizon and float(horizon), systems, types, shares, covariates, service, origin)
