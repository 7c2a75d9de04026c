"""A study's design, from TOML or a dict: checked in full before any work begins."""

import dataclasses
import hashlib
import itertools
import json
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from jaxgrp.errors import InputError, require_choice, require_count, require_level, require_positive
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.objectives import CALENDAR_NEEDS
from jaxgrp.files import PathLike
from jaxgrp.limits import MOST_ROWS, read_limited
from jaxgrp.models.family import ModelFamily, model_from, parameters_of, split_name
from jaxgrp.models.model import Model, bind
from jaxgrp.numerics.precision import PRECISIONS
from jaxgrp.numerics.streams import seed_key
from jaxgrp.simulation.schedules.horizon import FailureTypes, Service
from jaxgrp.simulation.schedules.scheme import Scheme

MOST_CELLS, MOST_ESTIMATORS, MOST_REPLICATIONS = 10_000, 100, 1_000_000_000
CRITERIA = ("aicc", "bic", "mae")
_SETTINGS = {"seed": 0, "level": 0.95, "precision": "float64", "criteria": ["aicc", "bic"], "mae_replications": 400}
_ESTIMATOR: dict[str, Any] = {
    "model": None,
    "method": "ml",
    "optimizer": "auto",
    "bounds": {},
    "fix": {},
    "repair_by_type": False,
}
_SIZES = ("events", "horizon", "systems")
_STRUCTURE = ("model", "types", "covariates", "service")


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    """One true model at one history size."""

    model: Model
    events: int | None
    horizon: float | None
    systems: int
    types: tuple[str, ...]
    shares: np.ndarray
    covariates: Mapping[str, list[float]]
    service: Service | None

    def bound_model(self) -> Model:
        return bind(self.model, self.types, tuple(self.covariates))

    def scheme(self) -> Scheme:
        table = np.array([np.resize(values, self.systems) for values in self.covariates.values()], float)
        return Scheme.uniform(table.reshape(-1, self.systems).T, self.events, self.horizon, self.shares, self.service)


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    document: dict[str, Any]
    """As given, with defaults filled in."""
    cells: tuple[Cell, ...]

    @classmethod
    def of(cls, source: PathLike | Mapping[str, Any]) -> "Design":
        document = _normalised(source if isinstance(source, Mapping) else _read(source))
        try:
            cells = tuple(itertools.islice(itertools.chain(*map(_cells, document["truth"])), MOST_CELLS + 1))
            if len(cells) > MOST_CELLS:
                raise InputError(f"The grid has more than {MOST_CELLS:,} cells, which is the limit. Split the study.")
            design = cls(document, cells)
            for cell in cells:
                design._check(cell)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"A value in the design has the wrong form ({error}). See docs/studies.md.") from None
        return design

    def __getitem__(self, setting: str) -> Any:
        return self.document[setting]

    def estimators(self, cell: Cell) -> dict[str, Estimator]:
        estimators = {}
        for table in self["estimator"]:
            options = {key: table[key] for key in _ESTIMATOR if key != "model"}
            options |= {"seed": self["seed"], "float32": self["precision"] == "float32"}
            model = table["model"] or cell.model.name
            estimators[table["name"]] = Estimator.of(model, cell.types, tuple(cell.covariates), **options)
        return estimators

    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys(n for cell in self.cells for r in self.estimators(cell).values() for n in r.names))

    def describe(self, index: int) -> dict[str, Any]:
        cell = self.cells[index]
        sizes = {name: getattr(cell, name) for name in _SIZES}
        truth = {f"true_{name}": value for name, value in parameters_of(cell.model).items()}
        return {"cell": index, "true_model": cell.model.name} | sizes | truth

    def _check(self, cell: Cell) -> None:
        cell.bound_model()
        methods = [estimator.settings.method for estimator in self.estimators(cell).values()]
        if "kls-calendar" in methods and (cell.systems > 1 or cell.horizon is not None):
            raise InputError(CALENDAR_NEEDS)
        if "mae" in self["criteria"] and cell.systems > 1:
            raise InputError(
                "A study scores the MAE of single systems only. Drop `mae` from criteria, or set systems = 1."
            )


def fingerprint(document: Mapping[str, Any]) -> str:
    """The same for designs that give the same replicates, however many."""

    def canonical(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: canonical(item) for key, item in value.items()}
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    essence = {key: value for key, value in document.items() if key != "replications"}
    return hashlib.sha256(json.dumps(canonical(essence), sort_keys=True).encode()).hexdigest()


def _read(path: PathLike) -> dict[str, Any]:
    content = read_limited(path)
    try:
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (UnicodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}.") from None


def _only(table: Mapping[str, Any], allowed: Collection[str], where: str) -> None:
    for key in table:
        require_choice(f"key in {where}:", key, allowed)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _normalised(given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        given = json.loads(json.dumps(given, default=lambda array: array.tolist()))
    except (TypeError, AttributeError):
        raise InputError("A design holds only numbers, text, lists and tables.") from None
    _only(given, (*_SETTINGS, "replications", "truth", "estimator"), "the design")
    document = _SETTINGS | {"replications": None, "truth": [], "estimator": [{}]} | given
    truths, estimators = _listed(document["truth"]), _listed(document["estimator"])
    if not truths or not all(isinstance(table, dict) for table in (*truths, *estimators)):
        raise InputError("A design needs a [truth] table, and may have [[estimator]] tables.")
    seed_key(document["seed"])
    require_count("replications", document["replications"], MOST_REPLICATIONS)
    require_count("mae_replications", document["mae_replications"], 100_000)
    require_count("The number of estimators", len(estimators), MOST_ESTIMATORS)
    require_level(document["level"])
    require_choice("precision", document["precision"], PRECISIONS)
    for criterion in (criteria := _listed(document["criteria"])):
        require_choice("criterion", criterion, CRITERIA)
    named: dict[str, dict[str, Any]] = {}
    for table in estimators:
        _only(table, (*_ESTIMATOR, "name"), "an estimator")
        full = _ESTIMATOR | table
        optimizer = None if full["optimizer"] == "auto" else full["optimizer"]
        name = str(full.get("name") or " ".join(map(str, filter(None, (full["model"], full["method"], optimizer)))))
        if "name" in full and name in named:
            raise InputError(f"Two estimators have the name {name!r}. Give each its own.")
        name = f"{name} #{len(named) + 1}" if name in named else name
        named[name] = full | {"name": name}
    return document | {"truth": list(map(_flat, truths)), "estimator": list(named.values()), "criteria": criteria}


def _flat(truth: Mapping[str, Any]) -> dict[str, Any]:
    """`mix = {PM = 0.5}` becomes `"mix[PM]" = [0.5]`, and every axis of the grid a list."""
    flat: dict[str, Any] = {"model": ["weibull/kijima1"], "systems": [1]}
    for key, value in truth.items():
        if key in _STRUCTURE[1:]:
            flat[key] = value
        elif isinstance(value, dict):
            flat |= {f"{key}[{label}]": _listed(item) for label, item in value.items()}
        else:
            flat[key] = _listed(value)
    if empty := [key for key, value in flat.items() if value == []]:
        raise InputError(f"`{empty[0]}` in [truth] is an empty list. Give it at least one value.")
    return flat


def _choices(family: ModelFamily, name: str, values: list[Any]) -> list[dict[str, Any]]:
    """One axis of the grid. A vector's is a list of lists, or one list for a single vector."""
    if not any(field.name == name and field.declared.size for field in family.fields.values()):
        return [{name: value} for value in values]
    vectors = values if all(isinstance(value, list) for value in values) else [values]
    return [{f"{name}[{place}]": entry for place, entry in enumerate(vector)} for vector in vectors]


def _cells(truth: Mapping[str, Any]) -> Iterator[Cell]:
    families = [ModelFamily.parse(name, covariates=1) for name in truth["model"]]
    given = sorted(key for key in truth if key not in (*_SIZES, *_STRUCTURE))
    fields = dict.fromkeys(field.name for family in families for field in family.fields.values())
    _only({split_name(key)[0]: None for key in given}, (*fields, *_SIZES, *_STRUCTURE), "[truth]")
    if "events" not in truth and "horizon" not in truth:
        raise InputError("[truth] needs `events`, the failures of each system, or `horizon`, the time observed.")
    for family in families:
        axes = [_choices(family, key, truth[key]) for key in given if family.has(key)]
        for chosen in itertools.product(*axes):
            model = model_from(family.name, {name: float(value) for one in chosen for name, value in one.items()})
            for sizes in itertools.product(*(truth.get(name, [None]) for name in _SIZES)):
                yield _cell(truth, model, *sizes)


def _cell(truth: Mapping[str, Any], model: Model, events: Any, horizon: Any, systems: int) -> Cell:
    require_count("systems", systems, MOST_ROWS)
    if events is not None:
        require_count("events", events, MOST_ROWS // systems)
    if horizon is not None:
        require_positive("horizon", horizon)
    service = truth.get("service")
    planned = [] if service is None else [str(service.get("type", "planned"))]
    random = [label for label in model.types if label not in planned] or ["failure"]
    if len(random) > 1 and "types" not in truth:
        raise InputError(
            f"[truth] needs the share of each type, such as types = {{{random[0]} = 0.5, {random[1]} = 0.5}}."
        )
    frequencies = truth.get("types", {random[0]: 1.0})
    types = tuple(sorted({*frequencies.keys(), *planned}))
    if service is not None:
        _only(service, ("every", "type"), "service")
        require_positive("service.every", service.get("every"))
        if horizon is None or systems * horizon / service["every"] > MOST_ROWS:
            raise InputError(f"`service` needs a horizon, and at most {MOST_ROWS:,} planned events within it.")
        service = Service(float(service["every"]), types.index(planned[0]))
    covariates = {
        name: [float(v) for v in _listed(values)] for name, values in sorted(truth.get("covariates", {}).items())
    }
    if not all(values and np.isfinite(values).all() for values in covariates.values()):
        raise InputError("Each covariate needs a list of finite values, which the systems take in turn.")
    shares = FailureTypes.of(frequencies, types).shares
    return Cell(model, events, horizon and float(horizon), systems, types, shares, covariates, service)
