"""The verdict on each optimum, and the words that go with it."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxgrp.estimation.search.kernel import EndPoints
from jaxgrp.models.family import ModelFamily, split_name
from jaxgrp.numerics.arrays import AnyArray, namespace

STATUSES = ("converged", "on_bound", "unidentified", "unbounded", "not_converged")
CONVERGED, ON_BOUND, UNIDENTIFIED, UNBOUNDED, NOT_CONVERGED = range(5)


def on_bound(parameters: AnyArray, lower: AnyArray, upper: AnyArray) -> AnyArray:
    new_axes = (None,) * (parameters.ndim - lower.ndim)
    lower, upper = lower[new_axes], upper[new_axes]
    return ((parameters == lower) | (parameters == upper)) & (lower < upper)


def status_codes(found: EndPoints, lower: AnyArray, upper: AnyArray) -> Int[AnyArray, "*batch"]:
    """The gravest verdict that applies."""
    xp = namespace(found)
    verdicts = {
        UNBOUNDED: found.escaped & xp.isfinite(found.objective),
        NOT_CONVERGED: ~found.converged,
        UNIDENTIFIED: found.flat.any(axis=-1) | found.ridge,
        ON_BOUND: on_bound(found.parameters, lower, upper).any(axis=-1),
    }
    codes = np.int8(CONVERGED)
    for code, applies in reversed(verdicts.items()):
        codes = xp.where(applies, np.int8(code), codes)
    return codes


def explain_status(
    code: int, best: EndPoints, family: ModelFamily, names: Sequence[str], lower: np.ndarray, upper: np.ndarray
) -> list[str]:
    if code == UNBOUNDED:
        return [
            "The data give no finite maximum: the fit keeps improving as the model makes every failure "
            "happen at one exact age. The estimates only show where the search was stopped. "
            "Use more data or a simpler model, or fix the shape with --fix."
        ]
    notes = []
    if code == NOT_CONVERGED:
        notes.append(
            "The search stopped before it reached an optimum. Try --optimizer pso, another --seed, "
            "narrower bounds or a simpler model."
        )
    for i in np.flatnonzero(best.flat).tolist():
        notes.append(
            f"{names[i]} is unidentified: {family.declared[i].why_flat()}, so the data fit equally well "
            "with other values. Do not read anything into its estimate."
        )
    if best.ridge and not best.flat.any():
        notes.append(
            "The parameters are unidentified: other combinations fit equally well. "
            "Fix one with --fix, or use a simpler model."
        )
    for i in np.flatnonzero(on_bound(best.parameters, lower, upper) & ~best.flat).tolist():
        value, field = best.parameters[i], split_name(names[i])[0]
        notes.append(family.declared[i].bound_note(names[i], field, "upper" if value == upper[i] else "lower", value))
    return notes
