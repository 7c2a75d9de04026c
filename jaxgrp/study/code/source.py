"""A digest of Python code as it stands in memory, with the user's values and functions that it refers to."""

import dataclasses
import enum
import functools
import hashlib
import inspect
import numbers
import os
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

_PLAIN = (type(None), str, bytes, numbers.Number, enum.Enum, os.PathLike, range, slice, np.dtype)
_LIBRARY_DEPTH = 2
"""How far into a library's objects to look. Their settings are near the top, and their caches further down."""


@functools.cache
def _library_folders() -> tuple[Path, ...]:
    folders = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), *site.getsitepackages()]
    return (*(Path(one).resolve() for one in (*folders, site.getusersitepackages())), Path(__file__).parents[2])


def is_users(module_name: str | None) -> bool:
    """Whether a module is neither jaxgrp's nor installed."""
    module = sys.modules.get(module_name or "")
    if module is None or module_name == "__main__":
        return True
    file = getattr(module, "__file__", None)
    return bool(file) and not any(map(Path(str(file)).resolve().is_relative_to, _library_folders()))


def array_bytes(array: Any) -> bytes:
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    values = np.asarray(array)
    content = repr(values.tolist()).encode() if values.dtype.hasobject else values.tobytes()
    return f"{values.dtype}{values.shape}".encode() + content


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)


class Source:
    """Comments, line numbers and the names of local variables are left out. So are files that the code reads."""

    def __init__(self, *roots: Any) -> None:
        self._hash, self._seen = hashlib.sha256(), dict[int, Any]()
        self.modules: set[str] = set()
        """The user's own, in which any of the code was written."""
        self._add(roots, _LIBRARY_DEPTH)
        self.digest = self._hash.hexdigest()[:16]

    def _note(self, *words: Any) -> None:
        self._hash.update(repr(words).encode())

    def _add(self, thing: Any, depth: int) -> None:
        if isinstance(thing, _PLAIN):
            self._note(thing)
        elif isinstance(thing, list | tuple | set | frozenset | Mapping):
            self._add_items(thing, depth)
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing  # Kept, so that its id is not used again.
            self._add_object(thing, depth)

    def _add_items(self, items: Any, depth: int) -> None:
        if isinstance(items, list | Mapping):  # It may hold itself.
            if id(items) in self._seen:
                return
            self._seen[id(items)] = items
        self._note(type(items).__name__, len(items))
        if isinstance(items, tuple):  # A named one may have methods.
            self._add(type(items), depth)
        ordered = sorted(items, key=repr) if isinstance(items, set | frozenset) else items
        for item in ordered.items() if isinstance(ordered, Mapping) else ordered:
            self._add(item, depth)

    def _add_object(self, thing: Any, depth: int) -> None:
        if isinstance(thing, types.CodeType):
            self._note(thing.co_code, thing.co_names, thing.co_argcount)
            self._add(thing.co_consts, depth)
        elif isinstance(thing, types.FunctionType):
            self._add_function(thing, depth)
        elif isinstance(thing, type):
            self._add_class(thing)
        elif isinstance(thing, types.ModuleType):
            self._note(thing.__name__)
        elif isinstance(thing, functools.partial):
            self._add((thing.func, thing.args, thing.keywords), depth)
        elif isinstance(thing, types.MethodType):
            self._add((thing.__func__, thing.__self__), depth)
        elif isinstance(thing, property | functools.cached_property):
            self._add(thing.fget if isinstance(thing, property) else thing.func, depth)
        elif hasattr(type(thing), "__array__"):
            self._hash.update(array_bytes(thing))
        else:
            self._add_instance(thing, depth)

    def _add_function(self, function: types.FunctionType, depth: int) -> None:
        home = function.__globals__.get("__name__")  # A wrapper takes on the `__module__` of what it wraps.
        if not is_users(home):
            self._note(function.__qualname__)
            self._add(getattr(function, "__wrapped__", None), depth)
            return
        self.modules.add(str(home))
        names = sorted(set(_names_in(function.__code__)))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        used += [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
        for thing in used:  # It grows by what is taken from the user's modules.
            if isinstance(thing, types.ModuleType) and is_users(thing.__name__) and id(thing) not in self._seen:
                taken = [vars(thing)[name] for name in names if name in vars(thing)]
                used += [one for one in taken if not any(one is other for other in used)]
        own = [one for one in used if not (isinstance(one, types.ModuleType) and is_users(one.__name__))]
        self._add((function.__code__, function.__defaults__, function.__kwdefaults__, own), _LIBRARY_DEPTH)

    def _add_class(self, cls: type) -> None:
        self._note(cls.__name__)
        if not is_users(cls.__module__):
            return
        self.modules.add(cls.__module__)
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
            state = getattr(thing, "__dict__", {}).items()
            self._add({name: value for name, value in state if own or name[0] != "_"}, depth - (not own))


def _is_written(member: Any) -> bool:
    """Whether it is a method from a source file, and not one that a dataclass generated."""
    function = inspect.unwrap(getattr(member, "method", member)) if not isinstance(member, type) else None
    return isinstance(function, types.FunctionType) and function.__code__.co_filename != "<string>"
