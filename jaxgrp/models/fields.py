"""How a part's author declares a field, and how that is completed from the glossary."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.models import coordinates, priors
from jaxgrp.models.coordinates import Coordinate, Range
from jaxgrp.models.declaration import FINITE, POSITIVE, Declaration, Domain
from jaxgrp.models.glossary import GLOSSARY
from jaxgrp.numerics.arrays import is_traced

Parameter = Any
"""A number or a JAX scalar, or a declared vector. Where it can differ by type of intervention, also a dict of them."""

_STATED = "jaxgrp"
_DOMAINS = {"finite": FINITE, "positive": POSITIVE, "non-negative": Domain(low=0.0, words="cannot be negative")}
_COORDINATES = ("linear", "log", "time")
_LONGEST_VECTOR = 10_000
_PRIOR_IN_BOUNDS = 1 - 1e-6
"""The share of a prior that the bounds hold, if only the prior is given."""


def as_parameter(value: Any) -> Parameter:
    """Python numbers become NumPy scalars, which Equinox's filters treat as arrays."""
    if isinstance(value, Mapping):
        return {str(label): as_parameter(item) for label, item in value.items()}
    if isinstance(value, jax.Array | eqx.Module):
        return value
    if is_traced(value):
        return jnp.asarray(value)
    try:
        return np.asarray(value, dtype=np.float64)[()]
    except (TypeError, ValueError):
        raise InputError(f"A parameter must be a number, not {value!r}.") from None


def parameter(
    *,
    size: int | None = None,
    bounds: Range | None = None,
    domain: str | Range | None = None,
    coordinate: str | None = None,
    prior: Any = None,
    from_ages: Callable[[Array, Array], Array] | None = None,
    if_flat: str | None = None,
) -> Any:
    """Declare a field of a baseline or an age rule, so that fits, posteriors and studies can estimate it.

    A field with a name from the glossary, such as `scale`, takes from there whatever is left out. If its own bounds
    hold values that the glossary's term cannot take, it is another quantity, and takes nothing.

    Args:
        size: The length of a vector, whose entries are named `heights[0]`, `heights[1]` and so on. None for a number.
        bounds: The default search range of each entry. It must be finite, unless the coordinate is `time`. The
            default is all but a millionth of a SciPy `prior`, or else a finite `domain`.
        domain: The values that it can take at all: `finite` (the default), `positive`, `non-negative` or a pair.
        coordinate: The scale on which it is searched: `linear`, `log`, or `time` for a duration. The default is
            `log` if the bounds are positive.
        prior: A frozen SciPy distribution for each entry, which is cut to the bounds. The default is uniform over the
            bounds, or log-uniform if they are positive. Or, to tie values together, a JAX function `(shares, others)`
            that returns the value, which is clipped to the bounds. It gets a uniform draw for each entry, and a dict
            of the part's other fields, less any `from_ages` and any later ones with such a function.
        from_ages: For a number that the data settle and that is not estimated, such as a knot: a smooth JAX function
            `(ages, failed)` of the virtual age at the end of each span, 0 if unobserved, and whether that is a failure.
        if_flat: Why the data may not depend on it. Given this, a fit checks whether they do, and says so.

    Returns:
        A dataclass field, to stand as the attribute's default in the class body.
    """
    if size is not None:
        require_count("size", size, _LONGEST_VECTOR)
    if size is not None and from_ages is not None:
        raise InputError("from_ages gives one number. Declare a field for each.")
    stated = {
        "size": size,
        "bounds": None if bounds is None else _as_bounds(bounds),
        "domain": _as_domain(domain),
        "coordinate": coordinate,
        "prior": _as_prior(prior),
        "from_ages": from_ages,
        "if_flat": if_flat,
    }
    if coordinate is not None:
        require_choice("coordinate", coordinate, _COORDINATES)
    given = {name: value for name, value in stated.items() if value is not None}
    return eqx.field(converter=as_parameter, metadata={_STATED: given})


def _as_bounds(pair: Any) -> Range:
    try:
        low, high = (float(edge) for edge in pair)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise InputError(f"Give a range as two numbers with the lower first, not {pair!r}.")
    return low, high


def _as_domain(domain: str | Range | None) -> Domain | None:
    if domain is None:
        return None
    if isinstance(domain, str):
        require_choice("domain", domain, _DOMAINS)
        return _DOMAINS[domain]
    low, high = _as_bounds(domain)
    return Domain(low, high, words=f"must lie between {low:g} and {high:g}")


def _as_prior(prior: Any) -> priors.Prior | None:
    if prior is None or isinstance(prior, priors.Prior):
        return prior
    if isinstance(prior, priors.Distribution):
        return priors.Tabulated.of(prior)
    if callable(prior) and not hasattr(prior, "sample"):
        return priors.Joint(prior)
    raise InputError(f"A prior is a frozen SciPy distribution, such as stats.norm(0, 1), or a function; not {prior!r}.")


def declaration_of(field: dataclasses.Field, class_bounds: Mapping[str, Range]) -> Declaration:
    """What the field states, then the class's `bounds`, then the glossary, then what follows from the bounds."""
    stated = dict(field.metadata.get(_STATED, {}))
    if field.name in class_bounds:
        stated.setdefault("bounds", _as_bounds(class_bounds[field.name]))
    usual = GLOSSARY.get(field.name)
    if usual is None or isinstance(usual.coordinate, coordinates.Effect) or not _is_the_same_quantity(usual, stated):
        usual = Declaration()
    if "bounds" in stated:
        stated["runs_away"] = 0  # The class's own bounds are not looked beyond.
    elif usual.bounds is None and (implied := _implied_bounds(stated)):
        stated["bounds"] = implied
    kind = stated.pop("coordinate", None)
    if kind == "time":
        stated.setdefault("domain", POSITIVE)
    declared = dataclasses.replace(usual, **stated)
    if declared.bounds is None:
        return declared
    if not declared.domain.covers(declared.bounds):
        raise InputError(f"The bounds of {field.name} hold values outside its domain: it {declared.domain.words}.")
    coordinate = declared.coordinate if kind is None else _named_coordinate(field.name, kind, declared.bounds)
    if declared.bounds[0] == 0 and isinstance(coordinate, coordinates.Log | coordinates.CompoundingFactor):
        coordinate = None  # A log cannot reach the bound.
    return dataclasses.replace(
        declared,
        coordinate=coordinate or _coordinate_within(declared.bounds),
        prior=declared.prior or priors.Even(),
    )


def _is_the_same_quantity(usual: Declaration, stated: Mapping[str, Any]) -> bool:
    if "bounds" not in stated:
        return "domain" not in stated or usual.domain.covers(stated["domain"][:2])
    return usual.domain.covers(stated["bounds"])


def _implied_bounds(stated: Mapping[str, Any]) -> Range | None:
    domain = stated.get("domain", POSITIVE if stated.get("coordinate") == "time" else FINITE)
    if isinstance(prior := stated.get("prior"), priors.Tabulated):
        low, high = np.clip(prior.central(_PRIOR_IN_BOUNDS), *prior.extent(domain.holds))
        return float(low), float(high)
    if stated.get("coordinate") == "time" or "from_ages" in stated or math.isfinite(domain.high - domain.low):
        return domain.low, domain.high
    return None


def _named_coordinate(name: str, kind: str, bounds: Range) -> Coordinate:
    low, high = bounds
    if kind == "time":
        return coordinates.Time()
    if not math.isfinite(high - low) or (kind == "log" and low <= 0):
        needed = "finite, positive" if kind == "log" else "finite"
        raise InputError(f"{name} needs {needed} bounds for the coordinate {kind}.")
    return coordinates.Log() if kind == "log" else coordinates.Linear(high - low or 1.0)


def _coordinate_within(bounds: Range) -> Coordinate | None:
    """None for an endless range of either sign, which has no natural unit."""
    low, high = bounds
    if math.isfinite(high - low):
        return coordinates.Within(low, high) if low < high else coordinates.Linear(1.0)
    return coordinates.Log() if low > 0 else None
