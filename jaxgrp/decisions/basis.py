"""The models that a forecast or advice averages over, whether it was given a posterior or a fit."""

from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.classes import require_one_class
from jaxgrp.errors import CannotFitError
from jaxgrp.estimation.fit import require_usable
from jaxgrp.estimation.result import Fit
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.inference.backtest import ruled_out_a_failure
from jaxgrp.inference.bootstrap import default_refits, plausible
from jaxgrp.inference.posterior.infer import infer, posterior_of
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.rivals import far_better
from jaxgrp.inference.posterior.systems import Multipliers
from jaxgrp.inference.selfcheck.measure import self_check
from jaxgrp.inference.selfcheck.result import SelfCheck
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.model import Model
from jaxgrp.models.nesting import shared_stack
from jaxgrp.text import listed

Subject = Fit | Posterior


class Basis(NamedTuple):
    subject: Subject
    history: History
    """With its types of intervention as the models know them."""
    families: tuple[ModelFamily, ...]
    central: Model
    """The estimate, or the most probable model at its medians, as a stack of one."""
    draws: list[Model] | None
    """Stacks of equally likely models. None if the parameters are taken as known."""
    warning: str | None
    """To be read before anything else."""
    notes: tuple[str, ...]
    seed: int
    posterior: Posterior | None = None
    """The subject, or that of a fit's model if the draws come from it."""

    def self_check(self) -> SelfCheck:
        fit = self.subject
        if isinstance(fit, Posterior):
            return self_check(fit)
        if not fit.free_parameters:
            return SelfCheck(fit.history, why_not="every parameter was given, so nothing was learnt from it")
        try:
            return self_check(self.posterior or posterior_of(fit, self.seed))
        except CannotFitError:
            return SelfCheck(fit.history, why_not="this model has no posterior")

    @property
    def is_given(self) -> bool:
        """Whether the user gave every parameter, so that nothing was learnt from the log."""
        return isinstance(self.subject, Fit) and not self.subject.free_parameters

    @property
    def stacks(self) -> list[Model]:
        return self.draws or [self.central]

    def multipliers(self, level: float) -> Multipliers | None:
        """None if the models take all systems as alike."""
        if isinstance(self.subject, Posterior) and self.draws:
            return self.subject.multipliers(level)
        if self.stacks[0].heterogeneity is None:
            return None
        return Multipliers.of(self.stacks, self.history, level, self.seed)

    def type_shares(self) -> np.ndarray:
        """Where the types change nothing there is one, so that logs with different ones share a kernel."""
        return self.history.type_shares() if self.tells_types else np.ones(1)

    @property
    def tells_types(self) -> bool:
        return any(family.types > 1 for family in self.families)


def as_subject(given: Subject | History, purpose: str, seed: int) -> Subject:
    if isinstance(given, History | Posterior | Fit):
        require_one_class(given if isinstance(given, History) else given.history)
    if isinstance(given, History):
        return infer(given, seed=seed)
    if not isinstance(given, Posterior):
        require_usable(given, purpose)
    return given


def grouped_history(subject: Subject) -> History:
    return subject.grouped_history if isinstance(subject, Posterior) else subject.history


def describe_basis(subject: Subject) -> str:
    several = isinstance(subject, Posterior) and len(subject.models) > 1
    return f"{len(subject.models)} models weighed by the data" if several else subject.name  # type: ignore[union-attr]


def basis_of(subject: Subject, count: int, uncertainty: bool, seed: int) -> Basis:
    """With `count` draws, or none without `uncertainty`."""
    if isinstance(subject, Fit):
        return _of_fit(subject, count, uncertainty, seed)
    families, best = tuple(model.family for model in subject.models), subject.models[0]
    central = shared_stack(best.family, best.medians[None], max(family.types for family in families))
    notes = [] if uncertainty else [f"With no uncertainty, this takes {subject.name} at its medians as the truth."]
    draws = subject.stacks(count) if uncertainty else None
    notes += _retired(subject.history)
    return Basis(
        subject, subject.grouped_history, families, central, draws, None, (*subject.notes, *notes), seed, subject
    )


def _retired(history: History) -> list[str]:
    names = [history.labels[system] for system in np.flatnonzero(~dates.in_service(history)).tolist()]
    if not names:
        return []
    return [
        f"Taken as retired, since their records were closed long before the log ends: {listed(names)}. They inform "
        "the models, but are left out of what is to come. If they still run, move their ends."
    ]


def _of_fit(fit: Fit, count: int, uncertainty: bool, seed: int) -> Basis:
    family, notes, draws, posterior = fit.estimator.settings.family, list(fit.notes), None, None
    by_posterior = uncertainty and fit.method == "ml"
    if fit.free_parameters and not by_posterior and ruled_out_a_failure(fit):
        by_posterior = True
        notes.append(
            f"Fitted to the earlier part of the record, {fit.name} ruled out a failure that then happened. "
            "So its posterior is used in place of its estimate."
        )
    if fit.free_parameters and by_posterior:
        try:
            posterior = posterior_of(fit, seed)
            draws = posterior.stacks(count)
            notes += posterior.notes
        except CannotFitError as error:
            notes.append(f"The uncertainty comes from a bootstrap, because there is no posterior. {error}")
    if uncertainty and draws is None:
        vectors = plausible(fit, min(count, default_refits(fit)), seed, notes)
        if vectors is not None:
            draws = [shared_stack(family, np.resize(vectors, (count, vectors.shape[1])), family.types)]
    central = shared_stack(family, fit.vector[None], family.types)
    return Basis(
        fit,
        fit.history,
        (family,),
        central,
        draws,
        far_better(fit, seed),
        (*notes, *_retired(fit.history)),
        seed,
        posterior,
    )
