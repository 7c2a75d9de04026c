"""The posterior as pure functions of a key and the data: of one candidate, and over several."""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.errors import require_count
from jaxgrp.history.spans import FAILURE, PADDING, Spans
from jaxgrp.inference.posterior.candidates import Resolved
from jaxgrp.inference.posterior.sampler import BRISK, HASTY, Outcome, Sampler, Scored, State, even_shares, pick
from jaxgrp.inference.posterior.target import Density, Target
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.nesting import Translation, column_of
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.execution import Execution
from jaxgrp.numerics.streams import Key, derive

LONG_LOG = 2048
"""Beyond this many rows, a round has fewer particles."""
USUAL_SIZE = 1500
"""The effective size that is aimed at."""
ENOUGH_SIZE = 200
_MOST_PARTICLES = 2**20
_FEWEST_PARTICLES = 32
_NARROWEST = 4
"""The fewest particles scored together, so that the loop over a long history's rows is vectorised."""
_STEP_FOR_SCALES = math.sqrt(2) - 1
_STEP_FOR_MODELS = math.sqrt(3) - 1


def rounded(particles: int | None) -> int | None:
    """A user's number of them, checked and made a multiple of 8."""
    if particles is None:
        return None
    require_count("particles", particles, _MOST_PARTICLES, least=_FEWEST_PARTICLES)
    return -(-particles // 8) * 8


class Effort(NamedTuple):
    """The settings of a sampler that are fixed when it is compiled."""

    execution: Execution
    draws: int
    particles: int | None = None
    lives: int | None = None
    """A limit on the number of systems and replacements, if one is known."""

    @classmethod
    def of(cls, execution: Execution, draws: int, particles: int | None, lives: int | None = None) -> "Effort":
        require_count("draws", draws, _MOST_PARTICLES)
        return cls(execution, draws, rounded(particles), lives)

    def particles_for(self, target: Target, rows: int) -> int:
        if self.particles:
            return self.particles
        if rows > LONG_LOG:
            return 256 * -(-target.dimensions // 5)
        return 1024 if target.dimensions <= 6 else 2048

    @property
    def wanted(self) -> float:
        return 1.5 * self.particles if self.particles else float(USUAL_SIZE)


class Sampled(NamedTuple):
    """One candidate's posterior."""

    vectors: Float[AnyArray, "draws parameters"]
    """Of equal weight and in random order. Any first part of them is a fair sample."""
    log_evidence: Float[AnyArray, ""]
    evidence_error: Float[AnyArray, ""]
    effective_size: Float[AnyArray, ""]
    best_log_likelihood: Float[AnyArray, ""]
    """Among the draws."""
    overflows: Bool[AnyArray, ""]


class _Run:
    def __init__(self, effort: Effort, target: Target, spans: Spans, key: Key, wanted: Array | float) -> None:
        self.effort, self.key, self.rows = effort, key, len(spans.gap)
        self.density = Density(target, spans, effort.lives)
        self.sampler = Sampler(self._score, target.active(), wanted, HASTY if self.rows > LONG_LOG else BRISK)

    def _score(self, points: Array) -> Scored:
        count = points.shape[1]
        width = max(_NARROWEST, self.effort.execution.widest(count, 2 * self.rows))
        found = (
            jax.vmap(self.density)(points.T) if width == count else lax.map(self.density, points.T, batch_size=width)
        )
        return Scored(found.value, jnp.concatenate([found.vector.T, found.log_likelihood[None]]))

    def finished(self, outcome: Outcome) -> Sampled:
        shares = even_shares(derive(self.key, 1, 2), self.effort.draws, _STEP_FOR_SCALES)
        vectors = self.density.with_scales_drawn(outcome.records[:-1], shares)
        size = jnp.where(self.sampler.active.any() | (outcome.effective_size == 0), outcome.effective_size, len(shares))
        best, overflows = jnp.max(outcome.records[-1]), self.density.overflows(vectors)
        return Sampled(vectors.T, outcome.log_evidence, outcome.evidence_error, size, best, overflows)


def _entries(target: Target) -> int:
    return len(target.family.slots) + 1


def first_state(effort: Effort, target: Target, rows: int) -> State:
    return Sampler.init(target.dimensions, effort.particles_for(target, rows), _entries(target))


def sample_further(
    effort: Effort, target: Target, spans: Spans, key: Key, state: State, wanted: Array, most_rounds: Array
) -> tuple[State, Bool[Array, ""], Sampled]:
    """The host's kernel: some more rounds, whether yet more are needed, and the result as it stands."""
    run = _Run(effort, target, spans, key, wanted)
    state = run.sampler.run(key, state, most_rounds)
    return state, run.sampler.running(state), run.finished(run.sampler.outcome(key, state, effort.draws))


def sample_target(effort: Effort, target: Target, spans: Spans, key: Key) -> Sampled:
    run, count = _Run(effort, target, spans, key, effort.wanted), effort.particles_for(target, len(spans.gap))
    return run.finished(run.sampler.sample(key, count, _entries(target), effort.draws, varies_with=(target, spans)))


def _stream_number(label: str) -> np.uint32:
    """So that a candidate's random numbers do not depend on which others are weighed."""
    return np.uint32(zlib.crc32(label.encode()))


class _Member(NamedTuple):
    """What is static of a candidate."""

    label: str
    names: tuple[str, ...]
    family: ModelFamily
    back: Translation
    weight: float
    twin: bool


class Plan(NamedTuple):
    """The static half of a set of candidates, in groups that share their compiled code."""

    groups: tuple[tuple[_Member, ...], ...]

    @classmethod
    def of(cls, candidates: Sequence[Resolved]) -> tuple["Plan", list[Target]]:
        """Also gives each group's targets, stacked."""
        types, groups = max(one.family.types for one in candidates), {}  # type: ignore[var-annotated]
        for one in candidates:
            same = Translation.between(one.family, one.family, {})
            target, back = Target.shared(one, types) if len(candidates) > 1 else (Target.of(one), same)
            member = _Member(one.label, one.names, one.family, back, one.weight, one.twin)
            groups.setdefault(jax.tree.structure(target), []).append((member, target))
        members, targets = zip(*(zip(*group, strict=True) for group in groups.values()), strict=True)
        return cls(members), [jax.tree.map(lambda *leaves: np.stack(leaves), *group) for group in targets]

    @property
    def members(self) -> list[_Member]:
        return sorted((member for group in self.groups for member in group), key=lambda member: member.label)

    @property
    def dated(self) -> bool:
        return any(member.family.dated for member in self.members)

    @property
    def names(self) -> list[str]:
        """Of every parameter, in the order of the largest model."""
        by_size = sorted(self.members, key=lambda member: -len(member.names))
        return list(dict.fromkeys(name for member in by_size for name in member.names))


class Inferred(NamedTuple):
    """A posterior, as arrays.

    Its numbers are NaN if the data are incomplete, have no failure or are impossible, or if covariates far from 0 make
    the scale overflow.

    Attributes:
        draws: For each parameter, draws of equal weight over all the models. A model that lacks the parameter gives
            the value that it implies, such as `shape` 1 for a constant hazard, or else NaN.
        weights: The probability of each model, by label.
        log_evidence: The log of the marginal likelihood, over all the models.
        effective_size: How many independent draws would be as precise. Under 200, the sampler was not enough: raise
            `particles`. It is 0 where there is no posterior.
        model_of_draw: For each draw, the place of its model in `sorted(weights)`, or -1 if there is no posterior.
        log_evidences: The log of each model's marginal likelihood, by label.
        evidence_errors: The Monte Carlo standard error of each of those.
    """

    draws: dict[str, Float[Array, " draws"]]
    weights: dict[str, Float[Array, ""]]
    log_evidence: Float[Array, ""]
    effective_size: Float[Array, ""]
    model_of_draw: Int[Array, " draws"]
    log_evidences: dict[str, Float[Array, ""]]
    evidence_errors: dict[str, Float[Array, ""]]


def _can_show_differences(spans: Spans) -> Array:
    """Whether there are two lives, and one was watched after a failure."""
    watched_again = (spans.kind[:-1] == FAILURE) & ~spans.first[1:] & (spans.gap[1:] > 0)
    return (jnp.sum(spans.first & (spans.kind != PADDING)) > 1) & watched_again.any()


def weigh(plan: Plan, effort: Effort, targets: list[Target], spans: Spans, key: Key, sound: Array | bool) -> Inferred:
    by_label = {}
    for group, stacked in zip(plan.groups, targets, strict=True):
        keys = derive(key, np.array([_stream_number(member.label) for member in group]))
        found = effort.execution.map_in_turn(
            lambda target, key: sample_target(effort, target, spans, key), stacked, keys
        )
        for place, member in enumerate(group):
            own = Sampled(*(leaf[place] for leaf in found))
            by_label[member.label] = own._replace(vectors=member.back(own.vectors))
    members, labels = plan.members, sorted(by_label)
    each = jax.tree.map(
        lambda *leaves: jnp.stack(leaves), *(by_label[label]._replace(vectors=None) for label in labels)
    )
    evidences, errors, sizes = each.log_evidence, each.evidence_error, each.effective_size

    twins = np.array([member.twin for member in members])
    before = jnp.where(twins & ~_can_show_differences(spans), 0, np.array([member.weight for member in members]))
    log_masses = jnp.log(before / before.sum()) + evidences
    total = jax.nn.logsumexp(log_masses)
    weights, sound = jnp.exp(log_masses - total), sound & jnp.isfinite(total) & ~each.overflows.any()
    size = jnp.minimum(effort.draws, 1 / jnp.sum(jnp.where(weights > 0, weights**2 / sizes, 0)))
    chosen = pick(log_masses, even_shares(derive(key, 0, 1), effort.draws, _STEP_FOR_MODELS))

    def checked(values: Array) -> Array:
        return jnp.where(sound, values, jnp.nan)

    def by_model(values: Array) -> dict[str, Array]:
        return dict(zip(labels, checked(values), strict=True))

    def over_models(name: str) -> Array:
        columns = (column_of(name, one.family, one.names, by_label[one.label].vectors) for one in members)
        return checked(lax.select_n(chosen, *columns))

    return Inferred(
        draws={name: over_models(name) for name in plan.names},
        weights=by_model(weights),
        log_evidence=checked(total),
        effective_size=jnp.where(sound, size, 0),
        model_of_draw=jnp.where(sound, chosen, -1),
        log_evidences=by_model(evidences),
        evidence_errors=by_model(errors),
    )
