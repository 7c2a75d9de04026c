"""What a study asks of a generator and of an estimator. Ours and a user's answer alike."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxgrp.history.history import History
from jaxgrp.numerics.batching import Layout
from jaxgrp.numerics.streams import Key, Purpose, ReplicateStream, purpose_key
from jaxgrp.simulation.histories import Drawn
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.code.program import key_words
from jaxgrp.study.future import Future
from jaxgrp.study.grid import Cell
from jaxgrp.study.results import OK, Results
from jaxgrp.study.samples import Recorded


class Settings(NamedTuple):
    seed: int
    level: float
    precision: str
    criteria: list[str]
    mae_replications: int
    future: Future | None

    @property
    def key(self) -> Key:
        return purpose_key(self.seed, Purpose.SIMULATION)

    def host_keys(self, replicates: np.ndarray, stream: ReplicateStream) -> np.ndarray:
        return np.asarray(key_words(self.key, replicates.astype(np.uint32), stream))


class Outline(NamedTuple):
    """What is known of a cell's histories before they are drawn."""

    rows: int
    """Room for nearly every one."""
    example: Sample
    """The shapes of a usual one. They depend on the cell alone."""
    ragged: bool
    """Whether others have other shapes."""


class Task(NamedTuple):
    """The setting of one batch of replicates."""

    cell: Cell
    outline: Outline
    settings: Settings
    layout: Layout
    on_host: Callable[..., list[Any]]
    """Maps a plain function over items, and gives the words of an exception in place of its result."""


class Group(NamedTuple):
    """Samples of one shape, along a first axis."""

    places: np.ndarray
    samples: Sample


@dataclasses.dataclass(frozen=True, eq=False)
class Histories:
    """Replicates of one cell that have the same types and covariates."""

    replicates: np.ndarray
    """Their numbers. The last may be repeated, to fill a batch."""
    drawn: Drawn
    outcome: np.ndarray
    """OK, or why the history cannot be used."""
    types: tuple[str, ...]
    covariates: tuple[str, ...]
    groups: Callable[[], list[Group]]
    truths: dict[str, np.ndarray]
    originals: Mapping[int, History] = dataclasses.field(default_factory=dict)
    """By place, those that a generator gave as histories."""

    @property
    def wanted(self) -> np.ndarray:
        """Whether each is sound, and is not filler."""
        return (self.outcome == OK) & (np.diff(self.replicates, prepend=-1) > 0)  # type: ignore[no-any-return]

    def each(self, chosen: np.ndarray) -> dict[int, Sample]:
        """By place and in order, on the host."""
        samples = {}
        for places, stacked in self.groups():
            leaves, structure = jax.tree.flatten(jax.device_get(stacked))
            for at in np.flatnonzero(chosen[places]).tolist():
                place, sample = int(places[at]), jax.tree.unflatten(structure, [leaf[at] for leaf in leaves])
                samples[place] = Recorded.of(sample, self.originals[place]) if place in self.originals else sample
        return dict(sorted(samples.items()))


class Generated(NamedTuple):
    parts: list[tuple[np.ndarray, Histories]]
    """Each with its places in the batch."""
    errors: dict[int, str]
    """By place, for a replicate that has no history."""

    @classmethod
    def whole(cls, histories: Histories) -> "Generated":
        return cls([(np.arange(len(histories.replicates)), histories)], {})


class Part(Protocol):
    @property
    def name(self) -> str:
        """For the record."""

    @property
    def release(self) -> str | None:
        """The first release of jaxgrp that gives its replicates. None for a user's function."""

    @property
    def own_code(self) -> Sequence[Any]:
        """The user's functions and classes in it."""

    @property
    def one_by_one(self) -> bool:
        """Whether it always has work to do for each replicate in turn."""

    def program(self, cell: Cell, outline: Outline) -> str | None:
        """The digest of the user's traced code, if it has any. A fault in that code is an error here."""

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout | None:
        """The most of `members` that it can have on the devices at once. None if it takes them in turn, on the host."""


class Generator(Part, Protocol):
    def outlines(self, cells: Sequence[Cell], settings: Settings) -> list[Outline]: ...

    def draw(self, task: Task, replicates: np.ndarray) -> Generated: ...


class Method(Part, Protocol):
    def apply(self, task: Task, histories: Histories) -> Results: ...

    def true_value(self, cell: Cell, name: str) -> float:
        """NaN if the cell has none for it."""
