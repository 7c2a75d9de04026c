"""A digest of Python code as it stands in memory, with the user's values and functions that it refers to."""

import dataclasses
import datetime
import dis
import enum
import functools
import hashlib
import importlib.util
import inspect
import logging
import numbers
import os
import re
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxgrp.models.baselines.baseline import BASELINES
from jaxgrp.models.part import Part
from jaxgrp.models.rules import RULES

_TIMES = (datetime.date, datetime.time, datetime.timedelta)
_PLAIN = (type(None), str, bytes, numbers.Number, enum.Enum, os.PathLike, range, slice, np.dtype, re.Pattern, *_TIMES)
_LIBRARY_DEPTH = 3
"""How far into a library's objects to look. Their settings are near the top, and their machinery further down."""
_MODEL_NAME = re.compile(r"([\w-]*)/([\w-]*)")


@functools.cache
def _library_folders() -> tuple[Path, ...]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages()]
    return (
        *(Path(one).resolve() for one in (*folders, site.getusersitepackages())),
        Path(__file__).resolve().parents[2],
    )


@functools.cache
def _is_users_file(file: str | None) -> bool:
    return bool(file) and not any(map(Path(str(file)).resolve().is_relative_to, _library_folders()))


def is_users(module_name: str | None) -> bool:
    """Whether a module is neither jaxgrp's nor installed."""
    module = sys.modules.get(module_name or "")
    return module is None or module_name == "__main__" or _is_users_file(getattr(module, "__file__", None))


def array_bytes(array: Any) -> bytes:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    values = np.asarray(array)
    content = repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()
    return f"{values.dtype}{values.shape}".encode() + content


def _steps(code: types.CodeType) -> Iterator[dis.Instruction]:
    """With those of the functions inside it."""
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _steps(constant)


def _own_module(name: str) -> types.ModuleType | None:
    """One that a function imports when it is called, if it is the user's."""
    top = name.partition(".")[0]
    spec = importlib.util.find_spec(top) if top and top != "__main__" else None
    return importlib.import_module(name) if spec and spec.has_location and _is_users_file(spec.origin) else None


def _is_own_module(thing: Any) -> bool:
    return isinstance(thing, types.ModuleType) and is_users(thing.__name__)


class Source:
    """Comments, line numbers and the names of local variables are left out. So are files that the code reads."""

    def __init__(self, *roots: Any) -> None:
        self._hash, self._seen = hashlib.sha256(), dict[int, tuple[int, Any]]()
        self.modules: set[str] = set()
        """The user's own, from which anything was taken."""
        self.parts: list[type] = []
        """The user's baselines and rules, whether it refers to them by class or by name."""
        self.has_random_state = False
        """Whether it refers to one of NumPy's generators."""
        self._add(roots, _LIBRARY_DEPTH)
        self.digest = self._hash.hexdigest()[:16]

    def _note(self, *words: Any) -> None:
        self._hash.update(repr(words).encode())

    def _add(self, thing: Any, depth: int) -> None:
        if isinstance(thing, _PLAIN):
            self._note(thing)
            if isinstance(thing, str) and (named := _MODEL_NAME.match(thing.lower())):
                parts = BASELINES.get(named[1]), RULES.get(named[2])
                self._add(tuple(part for part in parts if part and is_users(part.__module__)), depth)
        elif isinstance(thing, tuple | set | frozenset):
            self._add_items(thing, depth)
        elif id(thing) in self._seen:
            self._note("again", self._seen[id(thing)][0])
        else:
            self._seen[id(thing)] = len(self._seen), thing  # Kept, so that its id is not used again.
            self._add_object(thing, depth)

    def _add_items(self, items: Any, depth: int) -> None:
        self._note(len(items))
        self._add(type(items), depth)  # A named tuple may have methods.
        ordered = sorted(items, key=repr) if isinstance(items, set | frozenset) else items
        for item in ordered.items() if isinstance(ordered, Mapping) else ordered:
            self._add(item, depth)

    def _add_object(self, thing: Any, depth: int) -> None:
        if isinstance(thing, list | Mapping):
            self._add_items(thing, depth)
        elif isinstance(thing, types.CodeType):
            self._note(thing.co_code, thing.co_names, thing.co_argcount)
            self._add(thing.co_consts, depth)
        elif isinstance(thing, types.FunctionType):
            self._add_function(thing, depth)
        elif isinstance(thing, type):
            self._add_class(thing)
        elif isinstance(thing, types.ModuleType | logging.Logger):
            self._note(thing.name if isinstance(thing, logging.Logger) else thing.__name__)
        elif isinstance(thing, np.random.Generator | np.random.RandomState):
            self.has_random_state |= depth == _LIBRARY_DEPTH
        elif isinstance(thing, functools.partial):
            self._add((thing.func, thing.args, thing.keywords), depth)
        elif isinstance(thing, types.MethodType):
            self._add((thing.__func__, thing.__self__), depth)
        elif isinstance(thing, property | functools.cached_property):
            self._add(thing.fget if isinstance(thing, property) else thing.func, depth)
        elif hasattr(type(thing), "__array__"):
            for array in (thing, *getattr(thing, "axes", ())):  # A data frame has labels too.
                self._hash.update(array_bytes(array))
        else:
            self._add_instance(thing, depth)

    def _add_function(self, function: types.FunctionType, depth: int) -> None:
        home = function.__globals__.get("__name__")  # A wrapper takes on the `__module__` of what it wraps.
        if not is_users(home):
            self._note(function.__qualname__)
            self._add(getattr(function, "__wrapped__", None), depth)
            return
        self.modules.add(str(home))
        steps = list(_steps(function.__code__))

        def names(*operations: str) -> list[str]:
            return sorted({step.argval for step in steps if step.opname in operations})

        used = [
            function.__globals__[name] for name in names("LOAD_GLOBAL", "LOAD_NAME") if name in function.__globals__
        ]
        used += [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
        used += filter(None, map(_own_module, names("IMPORT_NAME")))
        attributes = names("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM")
        for module in filter(_is_own_module, used):  # The list grows by what is taken from them.
            self.modules.add(module.__name__)
            taken = [vars(module)[name] for name in attributes if name in vars(module)]
            used += [one for one in taken if not _is_own_module(one) or not any(one is other for other in used)]
        values = [one for one in used if not _is_own_module(one)]
        self._add((function.__code__, function.__defaults__, function.__kwdefaults__, values), _LIBRARY_DEPTH)

    def _add_class(self, cls: type) -> None:
        self._note(cls.__name__)
        if not is_users(cls.__module__):
            return
        self.modules.add(cls.__module__)
        self.parts += [cls] * issubclass(cls, Part)
        # Python and libraries keep their own records under names with an underscore.
        members = [one for one in vars(cls).items() if not one[0].startswith(("__", "_abc")) or _is_written(one[1])]
        fields = dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()
        declared = [(field.name, field.default, field.metadata) for field in fields]
        self._add((cls.__bases__, sorted(members, key=lambda member: member[0]), declared), _LIBRARY_DEPTH)

    def _add_instance(self, thing: Any, depth: int) -> None:
        self._add(type(thing), depth)
        own = is_users(type(thing).__module__)
        if (wrapped := getattr(thing, "__wrapped__", None) or getattr(thing, "__func__", None)) is not None:
            self._add(wrapped, depth)
        elif dataclasses.is_dataclass(thing):
            self._add([getattr(thing, field.name, None) for field in dataclasses.fields(thing)], depth)
        elif isinstance(name := getattr(thing, "__name__", None), str) and not own:
            self._note(name)
        elif own or depth:
            self._add(_attributes(thing), depth - (not own))


def _attributes(thing: Any) -> dict[str, Any]:
    slots = (name for cls in type(thing).__mro__ for name in vars(cls).get("__slots__", ()) if name[:2] != "__")
    state = dict(getattr(thing, "__dict__", {})) | {name: getattr(thing, name, None) for name in slots}
    return {name: value for name, value in state.items() if "cache" not in name}


def _is_written(member: Any) -> bool:
    """Whether it is a method from a source file, and not one that a dataclass generated."""
    function = inspect.unwrap(getattr(member, "method", member)) if not isinstance(member, type) else None
    return isinstance(function, types.FunctionType) and function.__code__.co_filename != "<string>"
