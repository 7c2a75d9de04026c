"""What baselines and age rules share: named parameters, each with a domain and a default search range."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.numerics import store
from jaxgrp.numerics.arrays import AnyArray, namespace

Parameter = Any
"""A number or a JAX scalar. Where it can differ by type of intervention, also a dict of them."""

Range = tuple[float, float]

DEFAULT_BOUNDS: Mapping[str, Range] = {
    "scale": (0.0, math.inf),
    "shape": (0.05, 50.0),
    "sigma": (0.02, 20.0),
    "tsallis_q": (-10.0, 1.9),
    "repair": (0.0, 1.0),
    "mix": (0.0, 1.0),
    "coefficient": (-math.inf, math.inf),
    "heterogeneity": (0.0, 20.0),
    "speedup": (0.01, 100.0),
    "growth": (-math.inf, math.inf),
}

_POSITIVE = (lambda x: x > 0, "must be positive")
_DOMAINS = {
    "scale": _POSITIVE,
    "shape": _POSITIVE,
    "sigma": _POSITIVE,
    "speedup": _POSITIVE,
    "tsallis_q": (lambda x: x < 2, "must be below 2, where the density stops being integrable"),
    "repair": (lambda x: x >= 0, "cannot be negative: it would give a negative age, which has no hazard"),
    "mix": (lambda x: (x >= 0) & (x <= 1), "must lie between 0 (Kijima II) and 1 (Kijima I)"),
    "heterogeneity": (lambda x: x >= 0, "cannot be negative: it is a variance"),
}


def in_domain(name: str, values: AnyArray) -> AnyArray:
    return namespace(values).isfinite(values) & (_DOMAINS[name][0](values) if name in _DOMAINS else True)


def check_domain(name: str, value: Any) -> None:
    """Refuse a concrete value that the parameter cannot take. Traced values pass."""
    for leaf in jax.tree.leaves(value):
        if isinstance(leaf, jax.core.Tracer):
            continue
        if not np.all(np.isfinite(leaf)):
            raise InputError(f"{name} must be a finite number, not {leaf}.")
        if name in _DOMAINS and not np.all(_DOMAINS[name][0](leaf)):
            raise InputError(f"{name} {_DOMAINS[name][1]}; got {leaf}.")


def as_parameter(value: Any) -> Parameter:
    """Python numbers become NumPy scalars, which Equinox's filters treat as arrays."""
    if isinstance(value, Mapping):
        return {str(label): as_parameter(item) for label, item in value.items()}
    if isinstance(value, jax.Array):
        return value
    try:
        return np.asarray(value, dtype=np.float64)[()]
    except (TypeError, ValueError):
        raise InputError(f"A parameter must be a number, not {value!r}.") from None


def parameter() -> Any:
    return eqx.field(converter=as_parameter)


def show(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{label!r}: {show(item)}" for label, item in value.items()) + "}"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


class Part(eqx.Module):
    """A baseline or an age rule. Every field that is not static is a parameter."""

    name: ClassVar[str]
    """Its name in a model string. The default is the class name in lower case."""
    bounds: ClassVar[Mapping[str, Range]] = {}
    """Finite default search ranges of the parameters whose names are not in the glossary."""
    special_cases: ClassVar[tuple[tuple[str, Mapping[str, float]], ...]] = ()
    """Parts nested in this one, each with the values that reduce this one to it."""
    restricts: ClassVar[tuple[str, Mapping[str, float]] | None] = None
    """A wider part and the values that reduce it to this one. The two then share one compiled search."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not cls.__module__.startswith("jaxgrp."):
            store.bypass()
        # A subclass changes the mathematics, so it inherits neither the name nor the relations.
        for attribute, default in (("name", cls.__name__.lower()), ("special_cases", ()), ("restricts", None)):
            if attribute not in vars(cls):
                setattr(cls, attribute, default)

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return tuple(field.name for field in dataclasses.fields(cls) if not field.metadata.get("static"))

    def __check_init__(self) -> None:
        for name in self.parameter_names():
            check_domain(name, getattr(self, name))

    def in_domain(self) -> jax.Array:
        """The check that construction makes, for parameters that may be traced."""
        possible = jnp.array(True)
        for name in self.parameter_names():
            possible &= jnp.all(in_domain(name, getattr(self, name)))
        return possible

    def __repr__(self) -> str:
        fields = ", ".join(f"{f.name}={show(getattr(self, f.name))}" for f in dataclasses.fields(self))
        return f"{type(self).__name__}({fields})"
