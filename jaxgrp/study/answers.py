"""What a user's estimator returns, and how that becomes named columns."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.numerics.arrays import namespace

ESTIMATE, TEST, CHOICE = "estimate", "test", "choice"
SUFFIXES = ("", "_se", "_lower", "_upper", "_truth")
"""Of the columns that one name can have."""
_TAKEN = ("cell", "replicate", "estimator", "status", "failures", "error", "wald_note")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """An estimate with its uncertainty, for a study to score. Its fields may be traced, and may be vectors.

    Args:
        value: The estimate.
        se: Its standard error. With no limits, the interval is the usual symmetric one at the study's level.
        lower: The lower limit of its interval. With only `upper`, the interval is one-sided.
        upper: The upper limit.
    """

    value: Any
    se: Any = None
    _: dataclasses.KW_ONLY
    lower: Any = None
    upper: Any = None


class Test(NamedTuple):
    """The result of a test, for a study to score.

    Args:
        p_value: It rejects if this is at most 1 - `level`.
    """

    p_value: Any


Test.__test__ = False  # type: ignore[attr-defined]  # Or pytest would collect it from a user's tests.


class Choice(NamedTuple):
    """Like a boolean, but it can be NaN."""

    chosen: Any


@dataclasses.dataclass(frozen=True)
class OnHost:
    function: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def on_host(function: Callable[..., Any]) -> Callable[..., Any]:
    """Mark a study's generator or estimator as plain Python, such as NumPy or SciPy. It may be used as a decorator.

    It is called once for each replicate, with a process for each core. Its `key` is a pair of whole numbers, which
    both `numpy.random.default_rng` and `jax.random` take. A sample's arrays are NumPy's.

    Args:
        function: A generator of `(key, cell)`, or an estimator of `(key, sample)`.

    Returns:
        The same function, marked.
    """
    if not callable(function):
        raise InputError(f"on_host takes a function, not {function!r}.")
    return function if isinstance(function, OnHost) else OnHost(function)


class Answers(NamedTuple):
    """One replicate's."""

    kinds: dict[str, str]
    columns: dict[str, Any]

    @classmethod
    def of(cls, returned: Any, level: float) -> "Answers":
        if not isinstance(returned, Mapping) or not returned:
            raise InputError(
                f'It must return its results by name, such as {{"scale": value}}, not {type(returned).__name__}.'
            )
        answers = cls({}, {})
        for name, answer in returned.items():
            _require_free(name)
            kind, fields = _fields(name, answer, level)
            for suffix, values in fields.items():
                for entry, value in entries(name, values).items():
                    answers.kinds[entry], answers.columns[entry + suffix] = kind, value
        return answers


def _require_free(name: Any) -> None:
    if not isinstance(name, str) or not name or name in _TAKEN or name.startswith("chosen_by_"):
        raise InputError(f"A result cannot be called {name!r}. Use text other than: {', '.join(_TAKEN)}.")
    if name.endswith(SUFFIXES[1:]):
        raise InputError(
            f"A result cannot be called {name!r}. Give an estimate its error and limits with "
            "jaxgrp.Estimate(value, se=, lower=, upper=)."
        )


def _fields(name: str, answer: Any, level: float) -> tuple[str, dict[str, Any]]:
    if isinstance(answer, Test):
        return TEST, {"": as_numbers(name, answer.p_value)}
    if isinstance(answer, Choice):
        return CHOICE, {"": as_numbers(name, answer.chosen)}
    if not isinstance(answer, Estimate):
        values = as_numbers(name, answer)
        return CHOICE if values.dtype == bool else ESTIMATE, {"": values}
    value = as_numbers(name, answer.value)
    given = {"_se": answer.se, "_lower": answer.lower, "_upper": answer.upper}.items()
    fields = {"": value} | {suffix: as_numbers(name, field) for suffix, field in given if field is not None}
    if any(field.shape != value.shape for field in fields.values()):
        raise InputError(f"The value, error and limits of {name!r} must have one shape.")
    if "_lower" in fields or "_upper" in fields:
        return ESTIMATE, {"_lower": np.full(value.shape, -np.inf), "_upper": np.full(value.shape, np.inf)} | fields
    if "_se" in fields:
        with np.errstate(invalid="ignore"):
            reach = NormalDist().inv_cdf((1 + level) / 2) * fields["_se"]
            return ESTIMATE, fields | {"_lower": value - reach, "_upper": value + reach}
    return ESTIMATE, fields


def merged_kinds(several: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """A bare NaN, for no answer, looks like an estimate. So any other kind of the same name wins."""
    merged: dict[str, str] = {}
    for kinds in several:
        merged |= {name: kind for name, kind in kinds.items() if merged.get(name, ESTIMATE) == ESTIMATE}
    return merged


def as_numbers(name: str, given: Any) -> Any:
    # A tuple is more likely a value with its error, or a pair of limits, than a vector.
    values = None if given is None or isinstance(given, tuple | Mapping) else namespace(given).asarray(given)
    if values is None or values.dtype.kind not in "biuf" or values.ndim > 1:
        raise InputError(
            f"{name!r} must be a number, a vector, True or False, a jaxgrp.Estimate or a jaxgrp.Test, not {given!r}."
        )
    return values


def entries(name: str, values: Any) -> dict[str, Any]:
    """As floats, with a vector's under `name[0]`, `name[1]` and so on."""
    values = values.astype(np.float64)
    return {f"{name}[{place}]": values[place] for place in range(len(values))} if values.ndim else {name: values}
