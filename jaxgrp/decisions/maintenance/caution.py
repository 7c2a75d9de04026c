"""Limits on how far the present service may be eased, where a mistake would be ruinous."""

import math

import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.maintenance.choice import STEP
from jaxgrp.decisions.practice import type_number
from jaxgrp.estimation.result import Fit
from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.posterior.evaluation import effects
from jaxgrp.inference.posterior.verdicts import SURE
from jaxgrp.inference.routines import Routine


def is_wary(basis: Basis, routine: Routine, notes: list[str]) -> bool:
    """Whether failures climb before each service although the models see no sure wear. They may then be blind to it."""
    posterior = basis.subject
    if isinstance(posterior, Fit) or posterior.verdicts["wear"].answer == "yes" or routine.every == math.inf:
        return False
    season = posterior.verdicts.get("season")  # It can bring failures just before a yearly service too.
    if season and season.probability > SURE:
        return False
    if basis.history.spans.grouped or not routine.climbs_before(basis.history):
        return False
    notes.append(
        "Failures clearly come faster shortly before each service, though the models are not sure of wear. So no "
        "longer interval is advised, and the costs are doubtful."
    )
    return True


def longest_interval(basis: Basis, routine: Routine) -> float:
    """One step beyond the present one if the log cannot tell whether the service helps, and otherwise inf."""
    history, verdict = basis.history, basis.posterior and basis.posterior.verdicts.get("service_helps")
    if not verdict or basis.draws is None or routine.every == math.inf or not math.isnan(routine.repair):
        return math.inf
    unclear = verdict.answer == "unclear"
    if verdict.answer == "yes" and len(history.types_followed(PLANNED)) > 1:  # The verdict is that of the best kind.
        types = max(family.types for family in basis.families)
        helps = np.concatenate([effects(stack, history.at_capacity, types).helps_much for stack in basis.stacks])
        unclear = 1 - SURE <= helps[:, type_number(basis, routine)].mean() <= SURE
    return float(f"{STEP * routine.every:.4g}") if unclear else math.inf
