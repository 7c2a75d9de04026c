"""A study's design, from TOML or a dict: checked in full before any work begins."""

import dataclasses
import json
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxgrp.errors import InputError, require_choice, require_count, require_level
from jaxgrp.files import PathLike
from jaxgrp.limits import read_limited
from jaxgrp.numerics.precision import PRECISIONS
from jaxgrp.numerics.streams import seed_key
from jaxgrp.study.answers import OnHost
from jaxgrp.study.code.loading import Files
from jaxgrp.study.code.own import Own
from jaxgrp.study.code.source import Source
from jaxgrp.study.future import Future
from jaxgrp.study.generators.host import HostGenerator
from jaxgrp.study.generators.model import ModelGenerator
from jaxgrp.study.generators.pure import PureGenerator
from jaxgrp.study.grid import Cell, as_list, axes_of, cells_of, only
from jaxgrp.study.methods.built_in import OPTIONS
from jaxgrp.study.methods.fits import FitMethod
from jaxgrp.study.methods.functions import method_for
from jaxgrp.study.methods.posteriors import PosteriorMethod
from jaxgrp.study.protocol import Generator, Method, Settings
from jaxgrp.study.stopping import Until

MOST_ESTIMATORS, MOST_REPLICATIONS = 100, 1_000_000_000
CRITERIA = ("aicc", "bic", "mae")
SETTINGS: dict[str, Any] = {
    "seed": 0,
    "level": 0.95,
    "precision": "float64",
    "criteria": ["aicc", "bic"],
    "mae_replications": 400,
}
"""With their defaults. Every replicate depends on them."""
_OTHER_KEYS = ("replications", "truth", "estimator", "generator", "future", "until")

Function = Callable[..., Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    document: dict[str, Any]
    """As given, with defaults filled in."""
    settings: Settings
    cells: tuple[Cell, ...]
    generator: Generator
    methods: dict[str, Method]
    until: Until | None

    @classmethod
    def of(
        cls,
        source: PathLike | Mapping[str, Any],
        generator: Function | None = None,
        estimators: Mapping[str, Function] | None = None,
    ) -> "Design":
        estimators = _checked_functions(generator, estimators)
        given = _plain(source if isinstance(source, Mapping) else _read(source))
        files = Files(Path() if isinstance(source, Mapping) else Path(source).parent)
        try:
            if given.get("generator") is not None:
                if generator is not None:
                    raise InputError("The design names a generator, and so does `generator=`. Keep one.")
                generator = files.function(given["generator"])
            document = normalised(given, generator is not None, bool(estimators))
            return cls._built(document, generator, estimators, files)
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"A value in the design has the wrong form ({error}). See docs/studies.md.") from None

    @classmethod
    def _built(
        cls, document: dict[str, Any], generator: Function | None, estimators: Mapping[str, Function], files: Files
    ) -> "Design":
        tables = {table["name"]: table for table in document["estimator"]}
        if twice := [name for name in estimators if name in tables]:
            raise InputError(f"Two estimators have the name {twice[0]!r}. Give each its own.")
        require_count("The number of estimators", len(tables) + len(estimators), MOST_ESTIMATORS)
        # The files come first, since they may define the models that the cells name.
        functions = {name: files.function(table["function"]) for name, table in tables.items() if "function" in table}
        functions |= estimators
        cells = cells_of(document["truth"], generator is not None)
        settings = Settings(**{name: document[name] for name in SETTINGS}, future=Future.of(document.get("future")))
        methods: dict[str, Method] = {}
        for name in (*tables, *estimators):
            if name in functions:
                methods[name] = method_for(name, functions[name], settings.level)
            else:
                built_in = PosteriorMethod if tables[name]["method"] == "posterior" else FitMethod
                methods[name] = built_in.of(tables[name], settings, cells)
        until = Until.of(document.get("until"), methods)
        return cls(document, settings, cells, _generator_for(generator, cells), methods, until)

    @property
    def replications(self) -> int:
        return int(self.document["replications"])

    @property
    def parts(self) -> dict[str, Generator | Method]:
        """Under the names that a folder has for them."""
        return {"generator": self.generator} | {f"estimator {name}": method for name, method in self.methods.items()}

    @property
    def own_code(self) -> list[Any]:
        return [code for part in self.parts.values() for code in part.own_code]

    def source(self) -> Source:
        """As it now stands. A cell's values may name a user's models too."""
        return Source(self.own_code, [cell.values for cell in self.cells if cell.truth is None])

    @property
    def rivals(self) -> list[str]:
        """The estimators among which the criteria choose."""
        return [name for name, one in self.methods.items() if isinstance(one, FitMethod) and one.by_likelihood]

    def describe(self, index: int) -> dict[str, Any]:
        return {"cell": index} | self.cells[index].describe()

    def with_only(self, cell: Cell) -> "Design":
        truth = axes_of(self._as_table(cell), cell.truth is None)
        return dataclasses.replace(self, document=self.document | {"truth": [truth]}, cells=(cell,))

    @staticmethod
    def _as_table(cell: Cell) -> dict[str, Any]:
        return {name: [value] if isinstance(value, list) else value for name, value in cell.values.items()}


def _generator_for(function: Function | None, cells: tuple[Cell, ...]) -> Generator:
    if function is None:
        return ModelGenerator.of(cells)
    usage = "A generator is called with (key, cell). Write a size in [truth] as a whole number, such as 10."
    if isinstance(function, OnHost):
        return HostGenerator(Own(function.function, "The generator", usage))
    return PureGenerator(Own(function, "The generator", usage))


def _checked_functions(generator: Any, estimators: Any) -> Mapping[str, Function]:
    if generator is not None and not callable(generator):
        raise InputError(f"generator must be a function of (key, cell), not {generator!r}.")
    estimators = {} if estimators is None else estimators
    if not isinstance(estimators, Mapping) or not all(
        name and isinstance(name, str) and callable(function) for name, function in estimators.items()
    ):
        raise InputError('estimators maps names to functions of (key, sample), as in estimators={"mine": mine}.')
    return estimators


def _read(path: PathLike) -> dict[str, Any]:
    content = read_limited(path)
    try:
        return tomllib.loads(content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except (UnicodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}.") from None


def _plain(given: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return dict(
            json.loads(
                json.dumps(dict(given), default=lambda one: list(one) if isinstance(one, range) else one.tolist())
            )
        )
    except (TypeError, AttributeError):
        raise InputError(
            "A design holds only numbers, text, lists and tables. Give functions beside it, as in "
            'run_study(design, folder, generator=generator, estimators={"mine": mine}).'
        ) from None


def normalised(given: Mapping[str, Any], own_generator: bool, own_estimators: bool) -> dict[str, Any]:
    only(given, (*SETTINGS, *_OTHER_KEYS), "the design")
    document: dict[str, Any] = SETTINGS | {"replications": None, "truth": [{}] * own_generator} | dict(given)
    truths, estimators = as_list(document["truth"]), as_list(document.get("estimator", [] if own_estimators else {}))
    if not truths or not all(isinstance(table, dict) for table in (*truths, *estimators)):
        raise InputError("A design needs a [truth] table, and may have [[estimator]] tables.")
    seed_key(document["seed"])
    require_count("replications", document["replications"], MOST_REPLICATIONS)
    require_count("mae_replications", document["mae_replications"], 100_000)
    require_level(document["level"])
    require_choice("precision", document["precision"], PRECISIONS)
    for criterion in (criteria := as_list(document["criteria"])):
        require_choice("criterion", criterion, CRITERIA)
    named: dict[str, dict[str, Any]] = {}
    for table in estimators:
        if misplaced := [key for key in table if key in (*SETTINGS, *_OTHER_KEYS)]:
            raise InputError(f"`{misplaced[0]}` belongs at the top of the design: in TOML, before the first table.")
        only(table, ("name", "function") if "function" in table else (*OPTIONS, "name", "function"), "an estimator")
        full = table if "function" in table else OPTIONS | table
        name = str(full.get("name") or _usual_name(full))
        if "name" in full and name in named:
            raise InputError(f"Two estimators have the name {name!r}. Give each its own.")
        name = f"{name} #{len(named) + 1}" if name in named else name
        named[name] = full | {"name": name}
    truths = [axes_of(truth, own_generator) for truth in truths]
    return document | {"truth": truths, "estimator": list(named.values()), "criteria": criteria}


def _usual_name(table: Mapping[str, Any]) -> str:
    if "function" in table:
        return str(table["function"]).rpartition(":")[2]
    unusual = [table[key] for key in ("optimizer", "intervals") if table[key] != OPTIONS[key]]
    model = None if isinstance(table["model"], list) else table["model"]
    return " ".join(map(str, filter(None, (model, table["method"], *unusual))))
