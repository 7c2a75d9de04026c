"""Which service to schedule, and what it does."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.errors import InputError, require_choice
from jaxgrp.history.history import History
from jaxgrp.history.log.categories import chosen
from jaxgrp.history.spans import PLANNED
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.routines import Routine, routines
from jaxgrp.models.extras.past import Past
from jaxgrp.models.model import Model
from jaxgrp.simulation.policies import Periodic
from jaxgrp.simulation.schedules.services import Service

_MOST_HARM = 2.0
"""A harmful service may leave more age than it found. One that leaves over twice as much is a mistaken percentage."""


def planners_model(basis: Basis) -> Model:
    """As a stack of one. A threshold is read off the estimate or the most probable model, whichever draw is true."""
    return dataclasses.replace(basis.central, heterogeneity=None, extras=basis.central.extras_like(Past))


def as_services(basis: Basis, planned: Sequence[Routine]) -> tuple[Service, ...]:
    """In the form that the event loop takes."""
    planner = jax.tree.map(lambda leaf: leaf[0], planners_model(basis).without(Past))
    return tuple(
        Service(
            policy=routine.policy or Periodic(np.array(routine.every), np.array(routine.restarts)),
            type=np.int32(type_number(basis, routine)),
            repair=np.float64(routine.repair),
            replaces=np.bool_(routine.replaces),
            planner=planner if routine.policy else None,
        )
        for routine in planned
    )


def service_label(basis: Basis, type: str | None, practice: Mapping[str, Routine]) -> str:
    """The label under which the models know the planned action that the user names."""
    if type not in practice and type in basis.subject.history.types_of(PLANNED):
        type = basis.subject.grouping.planned[type]  # type: ignore[union-attr, index]
    require_choice("planned action", type := type or next(iter(practice)), practice)
    return type


def check_service_repair(repair: float | None) -> None:
    if repair is not None and not 0 <= repair <= _MOST_HARM:
        remedy = f" For {repair:g}%, give {repair / 100:g}." * bool(0 < repair <= 100 * _MOST_HARM)
        raise InputError(
            "--service-repair is the share of the age that a service leaves: 0 for as new, 1 for no effect, and up to "
            f"{_MOST_HARM:g} if it does harm. It cannot be {repair:g}.{remedy}"
        )


def chosen_service(basis: Basis, type: str | None, repair: float | None, notes: list[str]) -> Routine:
    """The kind of service to schedule, as it is done now: never, if the log has none."""
    history, practice = basis.history, routines(basis.history)
    if repair is not None:
        if repair > 1:
            notes.append(f"A service is taken to do harm: it adds {repair - 1:.0%} to the age. Below 1, it would help.")
        if repair and not all(family.rule.age_alone for family in basis.families):
            raise InputError(
                "Where repairs reduce the intensity and not the age, a service that leaves part of the age has no "
                "meaning. Give --service-repair 0 for one that renews, or a log with planned events."
            )
        if not practice or (type is None and len(practice) > 1):
            return Routine("planned", math.inf, repair=float(repair))
    if not practice:
        raise InputError(
            "The data hold no planned events, so they cannot show what a service does. Give its effect with "
            "--service-repair: the share of the age that it leaves, from 0 (as new) to 1 (no effect)."
            + " Under a reduction of intensity, only 0 has a meaning."
            * any(not f.rule.age_alone for f in basis.families)
        )
    if type is None and len(practice) > 1 and basis.tells_types:
        raise InputError(f"Say which planned action to schedule with --service-type: {', '.join(practice)}.")
    type = service_label(basis, type, practice)
    if repair is not None:
        return practice[type]._replace(repair=float(repair))
    if not any(family.repair_by_type for family in basis.families):
        notes.append("A service is taken to do what a repair does. Estimate its own effect with --repair-by-type.")
    elif type not in history.types_followed(PLANNED):
        raise InputError(f"The data do not show what {type} does. Give its effect with --service-repair.")
    return practice[type]


def shows_effect(basis: Basis, routine: Routine) -> bool:
    """Whether the models have learnt from the log what this service does."""
    by_type = any(family.repair_by_type for family in basis.families)
    return by_type and routine.label in basis.history.types_followed(PLANNED)


def type_number(basis: Basis, routine: Routine) -> int:
    types, label = basis.history.types, routine.label
    if label not in types and isinstance(basis.subject, Posterior):
        label = basis.subject.grouping.planned.get(label, label)
    return types.index(label) if basis.tells_types and label in types else 0


def covariates_at(history: History, values: Mapping[str, float | str], notes: list[str]) -> dict[str, float]:
    given = chosen(values, history.categories)
    for name in given:
        require_choice("covariate", name, history.covariates)
    usual = dict(zip(history.covariates, history.present_covariates.mean(axis=0), strict=True))
    for name, value in usual.items():
        category = name.partition("=")[0]
        average = f"{category} of the fleet" if category in history.categories else f"{name}, {value:.4g}"
        if name not in given and (note := f"The advice is for the average {average}; set it with --at.") not in notes:
            notes.append(note)
    return usual | given
