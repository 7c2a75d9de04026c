"""Run the sampler of the model with switches from the host, and turn its particles into models."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgrp.history.history import History
from jaxgrp.inference.posterior.evaluation import room_for_lives
from jaxgrp.inference.posterior.plant.likelihood import Likelihood, Observed, Solved
from jaxgrp.inference.posterior.plant.prior import EARLY, Drawn, PlantPrior
from jaxgrp.inference.posterior.plant.sampler import Pace, Scored, State, stage
from jaxgrp.models.extras.known import IMPLIED
from jaxgrp.models.nesting import NEGLIGIBLE_TERM
from jaxgrp.numerics.execution import Execution, execution_for
from jaxgrp.numerics.kernel import kernel
from jaxgrp.numerics.streams import Key, Purpose, host_generator, named_key

CAREFUL = Pace(np.float64(0.7), np.int32(6), np.int32(10))
ROUGH = Pace(np.float64(0.6), np.int32(4), np.int32(4))
_NARROWEST = 8
_FROM_A_LINEAGE = 4
"""Few lineages cannot show their own error, so each counts as at most this many draws."""
_ARRAYS = 4
"""Of rows by particles, that are in use at once."""
_BYTES_OF_A_ROW = 2**17


class Particles(NamedTuple):
    """Draws of equal weight, in random order."""

    kind: np.ndarray
    on: dict[str, np.ndarray]
    values: dict[str, np.ndarray]
    """By the name of the field, as a bathtub under the mixed rule with every extra."""
    lineage: np.ndarray
    log_evidence: float

    @property
    def effective_size(self) -> float:
        """From how far the lineages disagree about the shape and the switches (Chan and Lai, 2013)."""
        traits, count = np.array([np.log(self.values["shape"]), *self.on.values()], float), len(self.kind)
        traits = traits[traits.std(axis=1) > 1e-9]
        standard = (traits - traits.mean(axis=1, keepdims=True)) / traits.std(axis=1, keepdims=True)
        errors = [np.sum((np.bincount(self.lineage, trait) / count) ** 2) for trait in standard]
        unrelated = 1 - np.sum((np.bincount(self.lineage) / count) ** 2)
        return float(
            np.clip(
                unrelated / max(np.median(errors) if errors else 0, 1 / count),
                1,
                min(count, _FROM_A_LINEAGE * len(set(self.lineage))),
            )
        )

    def where(self, chosen: np.ndarray) -> "Particles":
        return Particles(*jax.tree.map(lambda leaf: leaf[chosen], self[:-1]), self.log_evidence)  # type: ignore[call-arg]


def next_stage(
    static: tuple[Execution, int], prior: PlantPrior, observed: Observed, pace: Pace, key: Key, state: State
) -> State:
    """The kernel."""
    (execution, lives), count = static, len(state.lineage)
    likelihood = Likelihood(observed, lives)
    pieces = 0 if observed.months is None else observed.months.row.size
    width = _NARROWEST * execution.widest(
        count // _NARROWEST, _NARROWEST * _ARRAYS * max(len(observed.follows), pieces)
    )
    spans = observed.spans
    if (months := observed.months) is not None:  # The prior of a change's date needs only the first and last month.
        opening = jnp.cumsum(spans.observed) == 1
        spans = spans._replace(month=jnp.where(opening, months.number[0], months.number[months.lives.max()])[:, None])
    draw = jax.vmap(lambda point: prior(point, spans), in_axes=1)

    def score(points: Array) -> Scored:
        drawn: Any = draw(points)
        groups = jax.tree.map(lambda leaf: leaf.reshape(count // width, width, *leaf.shape[1:]), drawn.values)
        solved = Solved(*(leaf.ravel() for leaf in lax.map(likelihood, groups)))
        return Scored(
            solved.log_likelihood,
            drawn.moving.T,
            (jax.tree.map(jnp.transpose, drawn._replace(moving=None)), solved),
        )

    return stage(score, prior.blocks(), pace, key, state)


def first_state(prior: PlantPrior, particles: int) -> State:
    record = prior.nothing_drawn(particles), Solved(*np.zeros((len(Solved._fields), particles)))
    return State.before_any(len(prior.coordinates), particles, record)


def sample_plant(prior: PlantPrior, history: History, seed: int, particles: int, pace: Pace = CAREFUL) -> Particles:
    observed, key = Observed.of(history, prior.family.dated), named_key(seed, Purpose.POSTERIOR, "plant")
    execution = execution_for(_BYTES_OF_A_ROW * len(observed.follows))
    advance = kernel(next_stage, (execution, room_for_lives(history)), execution, quick=False)
    state = first_state(prior, particles)
    while np.asarray(state.power) < 1:
        state = advance(prior, observed, pace, key, state)
    state = jax.tree.map(np.asarray, state)
    drawn, solved = jax.tree.map(np.transpose, state.scored.record)
    rng = host_generator(seed, Purpose.POSTERIOR)
    values = _with_rates(drawn, solved, observed, rng)
    found = Particles(drawn.kind, drawn.on, values, state.lineage, float(state.log_evidence))
    return found.where(rng.permutation(particles))


@np.errstate(all="ignore")
def _with_rates(drawn: Drawn, solved: Solved, observed: Observed, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The values, with an overall rate drawn for each particle."""
    values: dict[str, Any] = {name: np.full(len(drawn.kind), value) for name, value in IMPLIED.items()} | dict(
        drawn.values
    )
    log_rate = solved.log_rate + np.log(rng.gamma(solved.precision) / solved.precision)
    scale = np.exp(solved.log_scale - log_rate / values["shape"])
    early_scale = np.exp(solved.log_early_scale - log_rate / values["early_shape"])
    on_bursts = np.exp(
        log_rate - values["coefficient"] @ observed.spans.covariates[observed.spans.observed].mean(axis=0)
    )
    return values | {
        "scale": scale,
        "early_scale": np.where(drawn.on[EARLY], early_scale, NEGLIGIBLE_TERM * scale),
        "early_shape": np.where(drawn.on[EARLY], values["early_shape"], 1),
        "heterogeneity": values["differences"],
        "repeats_size": values["repeats_size"] * on_bursts,
        "teething_size": values["teething_size"] * on_bursts,
    }
