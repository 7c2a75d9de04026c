"""The posteriors of many histories at once."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxgrp.errors import require_level
from jaxgrp.estimation.histories import Batch
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.inference.posterior.candidates import Belief, Models, Structure, resolve, tells_types_apart
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.target import Target
from jaxgrp.inference.posterior.verdicts import can_show_differences
from jaxgrp.inference.posterior.weighing import ENOUGH_SIZE, Effort, Inferred, Plan, weigh
from jaxgrp.numerics.batching import Progress, batched, each, map_members, plan_layout
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Key, Purpose, derive, purpose_key
from jaxgrp.simulation.paths import Paths
from jaxgrp.text import count_of

if TYPE_CHECKING:
    import pandas as pd

_BYTES_OF_A_ROW = 2**15
"""For a thousand particles. It keeps a CPU to one history at a time, which its particles fill."""
_BYTES_OF_A_SAMPLER = 2**21
_GROUPS = 8


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posteriors:
    """The posteriors of a batch. Each array has a first axis of histories, with NaN for one that has no posterior.

    Attributes:
        draws: For each parameter, draws of equal weight over all the models, as in `Posterior.draws`.
        weights: The probability of each model, by label.
        log_evidence: The log of the marginal likelihood, over all the models.
        effective_size: How many independent draws would be as precise. Under 200, the sampler was not enough.
        model_of_draw: For each draw, the place of its model in `weights`, or -1 if there is no posterior.
        parameters: The median of each parameter, over all the models.
    """

    draws: dict[str, np.ndarray]
    weights: dict[str, np.ndarray]
    log_evidence: np.ndarray
    effective_size: np.ndarray
    model_of_draw: np.ndarray

    def __len__(self) -> int:
        return len(self.log_evidence)

    def _quantiles(self, shares: Sequence[float]) -> dict[str, np.ndarray]:
        def of(values: np.ndarray) -> np.ndarray:
            ranks = np.ceil(np.outer(np.sum(~np.isnan(values), axis=1), shares)).astype(int) - 1
            return np.take_along_axis(np.sort(values, axis=1), np.maximum(ranks, 0), axis=1)  # NaN sorts last.

        return {name: of(values) for name, values in self.draws.items()}

    @property
    def parameters(self) -> dict[str, np.ndarray]:
        return {name: values[:, 0] for name, values in self._quantiles([0.5]).items()}

    def intervals(self, *, level: float = 0.95) -> dict[str, np.ndarray]:
        """Central credible intervals, over all the models.

        Args:
            level: The probability that each holds.

        Returns:
            For each parameter, a (histories, 2) array of lower and upper limits.
        """
        require_level(level)
        return self._quantiles([(1 - level) / 2, (1 + level) / 2])

    def to_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        """The batch as a table.

        Args:
            level: That of the intervals.

        Returns:
            A row for each history: each parameter's median and limits, each model's weight, and the diagnostics.
        """
        import pandas as pd

        columns, medians = dict[str, np.ndarray](), self.parameters
        for name, limits in self.intervals(level=level).items():
            columns |= {name: medians[name], f"{name}_lower": limits[:, 0], f"{name}_upper": limits[:, 1]}
        columns |= {f"weight[{label}]": values for label, values in self.weights.items()}
        return pd.DataFrame(columns | {"log_evidence": self.log_evidence, "effective_size": self.effective_size})

    def __repr__(self) -> str:
        return f"<Posteriors of {len(self):,} histories under {count_of(len(self.weights), 'model')}>"


def weigh_group(
    static: tuple[Plan, Effort], shared: tuple[list[Target], Key], group: tuple[Spans, Array, Array]
) -> Inferred:
    """The kernel."""
    targets, key = shared
    return each(lambda spans, number, usable: weigh(*static, targets, spans, derive(key, number), usable), *group)


@in_float64
def infer_batch(
    gaps: ArrayLike | Sequence[History] | Paths,
    models: Models = None,
    *,
    priors: Mapping[str, Belief] | None = None,
    repair_by_type: bool = False,
    seed: int = 0,
    draws: int = 1024,
    particles: int | None = None,
    progress: Progress | None = None,
) -> Posteriors:
    """The posterior of each of many histories, on every local device.

    A history with no posterior gets NaN, and does not stop the batch. One warning counts those, and another counts
    those for which the sampler was not enough.

    Args:
        gaps: As for `fit_batch`: a (histories, gaps) array, a list of histories, or the paths of `simulate`.
        models: As for `infer`.
        priors: As for `infer`.
        repair_by_type: As for `infer`.
        seed: A history's draws depend on this and on its place in the batch.
        draws: How many to keep for each history.
        particles: As for `infer`. Fewer are faster and rougher.
        progress: Called with the number of histories done, and the total.

    Returns:
        Arrays with a first axis of histories.
    """
    by_type = repair_by_type or tells_types_apart(models)
    batch = Batch.of(gaps, "infer", lambda history: Grouping.of(history, by_type).apply(history))
    fleet = any(map(can_show_differences, batch.histories))
    structure, notes = Structure(batch.types, batch.covariates, batch.grouped, batch.serviced, fleet), list[str]()
    plan, targets = Plan.of(resolve(models, structure, priors, repair_by_type, notes))
    members, key = batch.for_kernels(plan.dated).members(), purpose_key(seed, Purpose.POSTERIOR)
    member_bytes = len(plan.members) * (_BYTES_OF_A_ROW * members.rows + _BYTES_OF_A_SAMPLER)
    layout = plan_layout(len(members.usable), member_bytes, _GROUPS)
    kernel = batched(weigh_group, (plan, Effort.of(layout.execution, draws, particles)), layout, quick=False)

    def work(numbers: np.ndarray) -> Inferred:
        return kernel((targets, key), (members.spans(numbers, layout), numbers, members.usable[numbers]))

    found = map_members(work, np.arange(len(members.usable)), layout, progress)
    sizes = np.asarray(found.effective_size)
    if len(none := np.flatnonzero(sizes == 0)):
        notes.append(
            f"{len(none):,} histories have no posterior, the first at index {none[0]}: they have no failure, a gap "
            "that is not positive and finite, no chance under any model, or covariates that need centring."
        )
    if len(rough := np.flatnonzero((sizes > 0) & (sizes < min(ENOUGH_SIZE, draws)))):
        notes.append(
            f"{len(rough):,} histories have an effective size under {ENOUGH_SIZE}, the first at index {rough[0]}. "
            "Their draws are rough: raise `particles`."
        )
    for note in notes:
        warnings.warn(note, stacklevel=3)
    ordered = {name: found.draws[name] for name in plan.names}
    return Posteriors(ordered, found.weights, found.log_evidence, sizes, found.model_of_draw)  # type: ignore[arg-type]
