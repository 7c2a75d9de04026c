"""The life over which plans are costed, if the user gives none."""

import math
from collections.abc import Mapping

import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.errors import PileUpError
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.routines import Routine
from jaxgrp.simulation.cost import Costs
from jaxgrp.simulation.paths import simulate

STRETCH = 1.1
"""A life may reach this far beyond the record."""
_LONGEST_LIVED_SHARE = 0.1


def life_between(replacing: Routine | None, history: History, costs: Costs, notes: list[str]) -> float | None:
    """Where systems are replaced as a routine, that sets the life. If it has a price, longer lives are tried too."""
    if replacing is None:
        return None
    if costs.replacement:
        return 3 * replacing.every
    notes.append(f"Every figure supposes {replacing.describe(history)}, and leaves out what that costs.")
    return replacing.every


def _recorded_life(history: History) -> float:
    """The age that the longest-lived tenth of the systems reached."""
    rows = history.rows if history.meter else history.calendar.rows
    lives = (rows.elapsed + rows.gap)[np.roll(rows.first, -1)]
    return float(np.quantile(lives, 1 - _LONGEST_LIVED_SHARE, method="higher"))


def default_horizon(basis: Basis, costs: Costs, covariates: Mapping[str, float], routine: Routine) -> float:
    """As long as the record shows, but no longer than it takes for repairs to cost twenty replacements."""
    history = basis.history
    events = int(np.clip(20 * (costs.replacement or 0) / costs.failure, 20, 1000))
    if not basis.is_given:
        life = min(_recorded_life(history), max(60, events) * float(history.rows.mean_gap()))
        if routine.regular and routine.every < life:  # Present practice is not to be blamed for a ragged end.
            return math.floor(STRETCH * life / routine.every) * routine.every
        return float(f"{life:.3g}")
    # A model that is wholly given does not rest on the record.
    assert isinstance(basis.subject, Fit)
    shares = dict(zip(history.types, history.type_shares(), strict=True))
    try:
        paths = simulate(basis.subject.model.undated(), events=events, paths=200, types=shares, covariates=covariates)
        times = paths.times[:, -1]
    except PileUpError:
        times = 2 * history.ends.max(keepdims=True)
    return float(f"{np.median(times):.2g}")
