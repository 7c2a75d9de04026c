"""Sample each candidate of one history from the host, on threads and in calls short enough to interrupt."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxgrp.errors import CannotFitError
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.candidates import Resolved
from jaxgrp.inference.posterior.evaluation import room_for_lives
from jaxgrp.inference.posterior.target import Target, prior_draws
from jaxgrp.inference.posterior.weighing import LONG_LOG, Effort, Sampled, first_state, sample_further
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.execution import execution_for
from jaxgrp.numerics.kernel import kernel
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.numerics.streams import Purpose, named_key

DRAWS = 4096
_ROUGH_SIZE = 250.0
_HOPELESS = 12.0
"""A long log gets a full sample only of the models whose log evidence is within this much of the highest."""
_ROWS_IN_A_CALL = 2**25
"""Over all its particles and rounds: about half a second on a CPU."""
_BYTES_OF_A_ROW = 2**17


class ModelRun:
    """One candidate's sampler, as far as it has got."""

    def __init__(self, candidate: Resolved, history: History, types: int, seed: int, particles: int | None) -> None:
        self.candidate, self.spans = candidate, history.for_kernels(candidate.family.dated).at_capacity
        self.target, self.back = Target.shared(candidate, types)
        self.key = named_key(seed, Purpose.POSTERIOR, candidate.label)
        rows, family = len(self.spans.gap), candidate.family
        lives = min(rows, room_for_lives(history)) if family.heterogeneous else None
        self.effort = Effort.of(execution_for(_BYTES_OF_A_ROW * rows), DRAWS, particles, lives)
        self.state = first_state(self.effort, self.target, rows)
        self.sampled: Sampled

    def until(self, wanted: float) -> "ModelRun":
        execution, running = self.effort.execution, True
        rounds = max(1, _ROWS_IN_A_CALL * execution.block(1) // (len(self.spans.gap) * len(self.state.lineage)))
        quick = len(self.spans.gap) <= LONG_LOG
        while running:
            given = (self.target, self.spans, self.key, self.state, np.float64(wanted), np.int32(rounds))
            self.state, more, found = kernel(sample_further, self.effort, execution, quick)(*given)
            running = bool(np.asarray(more))
        found = Sampled(*map(np.asarray, found))
        self.sampled = found._replace(vectors=self.back(found.vectors))
        return self

    def prior_draws(self, count: int) -> np.ndarray:
        draw = kernel(prior_draws, count, execution_for(0))
        return self.back(np.asarray(draw(self.target, self.spans, self.key)))


def sample_roughly(candidates: Sequence[Resolved], history: History, seed: int, types: int) -> list[ModelRun]:
    runs = [ModelRun(one, history, types, seed, None) for one in candidates]
    return list(in_parallel(lambda run: run.until(_ROUGH_SIZE), runs))


def sample_candidates(
    candidates: Sequence[Resolved],
    history: History,
    seed: int,
    notes: list[str],
    particles: int | None = None,
    progress: Progress | None = None,
) -> list[ModelRun]:
    """A candidate that has no posterior is left out with a note. If none has, that is an error."""
    types, report = max(one.family.types for one in candidates), progress or (lambda done, total: None)
    runs = [ModelRun(one, history, types, seed, particles) for one in candidates]
    wanted = runs[0].effort.wanted
    rough = len(history.rows.gap) > LONG_LOG and len(runs) > 1
    # Those that differ in structure take turns, so that their kernels compile side by side.
    structures = [jax.tree.structure(run.target) for run in runs]
    in_turn = [runs[i] for i in sorted(range(len(runs)), key=lambda i: structures[:i].count(structures[i]))]
    for done, _ in enumerate(in_parallel(lambda run: run.until(_ROUGH_SIZE if rough else wanted), in_turn), 1):
        report(done, len(runs) + rough)
    if rough:
        floor = max(run.sampled.log_evidence for run in runs) - _HOPELESS
        list(in_parallel(lambda run: run.until(wanted), [run for run in runs if run.sampled.log_evidence >= floor]))
        report(len(runs) + 1, len(runs) + 1)
    if any(run.sampled.overflows for run in runs):
        raise CannotFitError("The scale at covariates of 0 is too large or small to hold. Centre the covariates.")
    complaints = [
        f"{run.candidate.label} gives these data no chance under any parameters tried. "
        "Widen the priors, or centre any covariates."
        for run in runs
        if run.sampled.log_evidence == -np.inf
    ]
    if len(complaints) == len(runs):
        raise CannotFitError(complaints[-1])
    notes += complaints
    return [run for run in runs if run.sampled.log_evidence > -np.inf]
