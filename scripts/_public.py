"""What is public, as the package itself says. The reference pages and the test of the docstrings both ask here.

- Every name in the `__all__` of jaxgrp and of its namespaces, and the classes that those functions return.
- Of a class, the names under `Attributes:`, and the methods whose docstring has `Args:` or `Returns:`.
- The classes that those members hold or return, if they have `Attributes:` too.
"""

import inspect
import re
import sys
import typing
from collections.abc import Iterator
from typing import Any

import jaxgrp

NAMESPACES = (jaxgrp, jaxgrp.pure, jaxgrp.policies, jaxgrp.optimize, jaxgrp.plots)
EXPORTS = {f"{space.__name__}.{name}": getattr(space, name) for space in NAMESPACES for name in space.__all__}


def docstring(thing: Any) -> str:
    """Its own: `inspect.getdoc` would hide a missing one behind that of a base class."""
    return inspect.cleandoc(thing.__doc__ or "")


def section(thing: Any, title: str) -> str:
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", docstring(thing), re.MULTILINE)
    return found[1] if found else ""


def names_under(thing: Any, title: str) -> list[str]:
    return re.findall(r"^ {4}\*{0,2}(\w+):", section(thing, title), re.MULTILINE)


def arguments(thing: Any) -> list[inspect.Parameter]:
    # A metaclass with a `__call__` would hide the constructor's signature.
    signature = inspect.signature(thing.__init__ if _has_constructor(thing) else thing)
    return [one for one in signature.parameters.values() if one.name not in ("self", "cls")]


def _has_constructor(thing: Any) -> bool:
    return inspect.isclass(thing) and inspect.isfunction(thing.__init__)


def _is_ours(thing: Any) -> bool:
    return inspect.isclass(thing) and thing.__module__.startswith("jaxgrp.")


def methods(owner: type) -> dict[str, Any]:
    """Those of an exported base class are listed there, and not again."""
    found = {}
    for base in reversed(owner.__mro__):
        if base is owner or (_is_ours(base) and not any(base in other.__mro__ for other in _exported_bases(owner))):
            for name in vars(base):
                member = getattr(base, name, None)
                documented = section(member, "Args") or section(member, "Returns")
                if not name.startswith("_") and inspect.isroutine(member) and documented:
                    found[name] = member
    return found


def _exported_bases(owner: type) -> list[type]:
    return [base for base in owner.__mro__[1:] if any(base is thing for thing in EXPORTS.values())]


def _classes_in(annotation: Any, module: str) -> Iterator[type]:
    # `typing.get_type_hints` would fail on names that are imported for type checkers alone.
    if isinstance(annotation, str):
        parts = [vars(sys.modules[module]).get(name) for name in re.findall(r"\w+", annotation)]
        yield from filter(_is_ours, parts)
    elif parts := list(typing.get_args(annotation)):
        for part in parts:
            yield from _classes_in(part, module)
    elif _is_ours(annotation):
        yield annotation


def returned_by(function: Any) -> list[type]:
    return list(_classes_in(inspect.signature(function).return_annotation, function.__module__))


def _held_by(owner: type) -> Iterator[type]:
    for name in names_under(owner, "Attributes"):
        member = inspect.getattr_static(owner, name, None)
        if getter := getattr(member, "fget", None) or getattr(member, "func", None):
            yield from returned_by(getter)
        for base in owner.__mro__:
            yield from _classes_in(inspect.get_annotations(base).get(name), base.__module__)
    for method in methods(owner).values():
        yield from returned_by(method)


def public() -> dict[str, Any]:
    """Exports by their full name, then the classes of results by their bare one, since those cannot be imported."""
    returned = [result for thing in EXPORTS.values() if inspect.isroutine(thing) for result in returned_by(thing)]
    exported = [thing for thing in EXPORTS.values() if inspect.isclass(thing)]
    classes = list(dict.fromkeys(exported + returned))
    for owner in classes:  # It grows on the way.
        classes += [
            held for held in dict.fromkeys(_held_by(owner)) if section(held, "Attributes") and held not in classes
        ]
    results = [one for one in classes if one not in exported]
    named = {one.__name__: one for one in results}
    if len(named) < len(results):
        raise ValueError(
            f"Two classes of results share a name: {[one for one in results if one not in named.values()]}"
        )
    return EXPORTS | named
