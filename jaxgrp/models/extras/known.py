"""The extras, in the order that they take in a model."""

from collections.abc import Iterable
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.models.extras.bursts import Repeats, Teething
from jaxgrp.models.extras.calendar import Change, Months, Season
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.extras.past import Past

EXTRAS: dict[str, type[Extra]] = {extra.name: extra for extra in (Repeats, Teething, Season, Change, Months, Past)}
IMPLIED = {extra.public_name(field): value for extra in EXTRAS.values() for field, value in extra.absent.items()}
"""The values that a model implies for the extras that it lacks."""


def in_order(given: Any) -> tuple[Extra, ...]:
    extras = list(given) if isinstance(given, Iterable) else [given]
    kinds = [type(extra) for extra in extras]
    if not set(kinds) <= set(EXTRAS.values()) or len(set(kinds)) < len(kinds):
        names = ", ".join(extra.__name__ for extra in EXTRAS.values())
        raise InputError(f"extras takes at most one each of {names}, as in extras=[jaxgrp.Repeats(0.3, 4)].")
    return tuple(extras[kinds.index(kind)] for kind in EXTRAS.values() if kind in kinds)
