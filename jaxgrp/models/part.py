"""What baselines and age rules share: a name, and fields that are declared."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.models.coordinates import Range
from jaxgrp.models.declaration import Declaration
from jaxgrp.models.fields import declaration_of
from jaxgrp.models.glossary import BASELINE, key_of
from jaxgrp.numerics import store

Pins = Mapping[str, float]


def show(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{label!r}: {show(item)}" for label, item in value.items()) + "}"
    if isinstance(value, np.ndarray) and value.ndim == 1:
        return f"[{', '.join(map(show, value.tolist()))}]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def is_built_in(cls: type) -> bool:
    return cls.__module__.startswith("jaxgrp.")


def is_network(value: Any) -> bool:
    return isinstance(value, eqx.Module) and not isinstance(value, Part)


def _with_arrays_alone(network: eqx.Module) -> eqx.Module:
    """Its functions move from the leaves to the structure, so that plain `jit` and `grad` take the model."""
    return jax.tree.map(lambda leaf: jax.tree_util.Partial(leaf) if callable(leaf) else leaf, network)


def register(cls: Any, registry: dict[str, Any], reserved: str) -> None:
    """Other models are built on those with `reserved` names, so a user's class cannot take one.

    Any other built-in gives way, so that adding one never changes what a user's program means.
    """
    if is_built_in(cls):
        registry.setdefault(cls.name, cls)
        return
    if re.fullmatch(reserved, cls.name):
        taken, cls.name = cls.name, f"own-{cls.name}"
        message = f"{taken!r} is built in, so your class {cls.__name__} is called {cls.name!r} in model names."
        warnings.warn(f"{message} Set its `name` to choose another.", stacklevel=5)
    elif cls.name in registry and is_built_in(registry[cls.name]):
        message = f"In model names, {cls.name!r} now means your class {cls.__name__}, and not the built-in one."
        warnings.warn(f"{message} Set its `name` to keep both.", stacklevel=5)
    registry[cls.name] = cls


class Part(eqx.Module):
    """A baseline or an age rule. Every field that is not static is a parameter."""

    name: ClassVar[str]
    """Its name in a model string. The default is the class name in lower case."""
    _role: ClassVar[str]
    """`baseline` or `rule`."""
    bounds: ClassVar[Mapping[str, Range]] = {}
    """Default search ranges, for fields that do not state their own."""
    special_cases: ClassVar[tuple[tuple[str, Pins], ...]] = ()
    """Parts nested in this one, each with the values that reduce this one to it."""
    restricts: ClassVar[tuple[str, Pins] | None] = None
    """A wider part and the values that reduce it to this one. The two then share one compiled search."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not is_built_in(cls):
            store.bypass()
        # A subclass changes the mathematics, so it inherits neither the name nor the relations.
        for attribute, default in (("name", cls.__name__.lower()), ("special_cases", ()), ("restricts", None)):
            if attribute not in vars(cls):
                setattr(cls, attribute, default)

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls) if not field.metadata.get("static"))

    @classmethod
    def declarations(cls) -> Mapping[str, Declaration]:
        return _declarations(cls)

    @classmethod
    def keyed(cls, pins: Pins) -> dict[str, float]:
        """Values of its fields, under the keys that they have in a model."""
        return {key_of(cls._role, field): value for field, value in pins.items()}

    def __check_init__(self) -> None:
        for name, declared in self.declarations().items():
            value = getattr(self, name)
            if any(map(is_network, jax.tree.leaves(value, is_leaf=is_network))):
                whole = jax.tree.map(_with_arrays_alone, value, is_leaf=is_network)
                object.__setattr__(self, name, whole)  # As a field's converter would.
                continue
            declared.domain.check(name, value)
            if declared.size and any(np.shape(leaf)[-1:] != (declared.size,) for leaf in jax.tree.leaves(value)):
                raise InputError(f"{name} must be a vector of {declared.size} numbers, not {show(value)}.")

    def in_domain(self) -> jax.Array:
        """The check that construction makes, for parameters that may be traced."""
        possible = jnp.array(True)
        for name, declared in self.declarations().items():
            for leaf in jax.tree.leaves(getattr(self, name)):
                possible &= jnp.all(declared.domain.holds(leaf))
        return possible

    def extra_axes(self) -> bool:
        """Whether a field has more axes than it declares, as in a batch of models or with values by type."""
        types = {field.name: field.type for field in dataclasses.fields(self) if not field.metadata.get("static")}
        for name, stated in types.items():
            declared = self.declarations().get(name, Declaration())
            free_form = self._role == BASELINE and declared.bounds is None and not declared.size
            if free_form and stated not in (float, "float"):
                continue
            for leaf in jax.tree.leaves(getattr(self, name), is_leaf=is_network):
                if not is_network(leaf) and np.ndim(leaf) > bool(declared.size):
                    return True
        return False

    def __repr__(self) -> str:
        fields = ", ".join(f"{f.name}={show(getattr(self, f.name))}" for f in dataclasses.fields(self))
        return f"{type(self).__name__}({fields})"


@functools.cache
def _declarations(cls: type[Part]) -> dict[str, Declaration]:
    fields = {field.name: field for field in dataclasses.fields(cls)}
    return {name: declaration_of(fields[name], cls.bounds) for name in cls.parameter_names()}
