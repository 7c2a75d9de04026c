"""The errors that jaxgrp raises on purpose. Each message gives the cause and the remedy."""

import numbers
from collections.abc import Collection


class InputError(ValueError):
    """The data, an option or a model cannot be used as given.

    It is a `ValueError`. Its message gives the cause and the remedy.
    """


class CannotFitError(InputError):
    """These data cannot determine this model, though they may another."""


class TooFewRefitsError(InputError):
    """Most bootstrap histories could not be fitted."""


class NoCostsError(InputError):
    """Advice needs costs that neither the user nor the log gave."""


class PileUpError(InputError):
    """Simulated failures accumulate without limit, so the requested quantity does not exist.

    It is an `InputError`.
    """


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")


def require_count(name: str, value: object, most: int, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}.")


def require_positive(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")


def require_level(level: float) -> None:
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise InputError(f"level must lie between 0 and 1 (0.95 for 95%), not {level!r}.")
