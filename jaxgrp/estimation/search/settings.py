"""Everything about a search that is fixed at compile time."""

import dataclasses
from typing import NamedTuple

from jaxgrp.models.baselines.weibull import QWeibull, Weibull
from jaxgrp.models.family import ModelFamily
from jaxgrp.optimize import Annealing, DifferentialEvolution, ParticleSwarm
from jaxgrp.optimize.driver import Algorithm

OPTIMIZERS: dict[str, Algorithm | None] = {
    "auto": None,
    "pso": ParticleSwarm(steps=100, patience=40),
    "de": DifferentialEvolution(steps=100, patience=40),
    "anneal": Annealing(steps=600),
}
SEEDS = 4
"""How many optima of simpler searches a search can start from."""
_WORK_AT_A_GRID_POINT: dict[str | None, int] = {"q-weibull": 32, "single peak": 16}
"""Against a Weibull's. They try several starts, and their rows are dearer."""


class SearchSize(NamedTuple):
    grid_points: int
    runs: int
    """Of a global optimiser."""
    starts: int
    """How many of the best points so far are refined."""


@dataclasses.dataclass(frozen=True)
class SearchSettings:
    family: ModelFamily
    method: str = "ml"
    optimizer: str = "auto"
    thorough: bool = False
    """Look for the lesser optima too."""
    float32: bool = False
    """Look for starts in float32. Refinement is always in float64."""
    open_bounds: bool = True
    """The scale is free and `tsallis_q` may lie on either side of 1."""
    grouped: bool = False
    """The data are counts for each period."""
    alone: bool = False
    """It is one log's search, and so can skip the work that this log does not need."""

    @property
    def structure(self) -> str | None:
        """What is known of the surface that spares it a global optimiser, if anything."""
        family = self.family
        if self.method != "ml":
            return None
        if not all(extra.single_peaked for extra in family.extras):
            return None
        from_ages = family.age_alone and family.rule.parameter_names() and not (self.grouped or family.extras)
        if family.heterogeneous:
            return "heterogeneous weibull" if from_ages and family.baseline is Weibull else None
        if family.baseline is QWeibull:
            return "q-weibull" if from_ages and self.open_bounds and not family.covariates else None
        if family.baseline is Weibull and from_ages:
            return "weibull"
        # Nothing is known of a user's rule that looks at the baseline, or changes the intensity in its own way.
        if not (family.baseline.single_peaked and (family.plain_rule or family.baseline is Weibull)):
            return None
        return "proportional" if family.proportional else "single peak" if family.plain_rule else None

    @property
    def _effects(self) -> int:
        return len(self.family.positions(*self.family.effects))

    @property
    def algorithm(self) -> Algorithm | None:
        """The global optimiser, or None where a grid over the rule's parameters replaces it."""
        if self.optimizer == "auto" and self.structure is None:
            return ParticleSwarm(
                particles=16, steps=60 if self.thorough else 40 if self.method == "ml" else 12, patience=None
            )
        return OPTIMIZERS[self.optimizer]

    @property
    def starts_near(self) -> bool:
        """Whether starts are close enough to an optimum for Newton's method alone."""
        return self.optimizer == "auto" and (self.structure is not None or self.method != "ml")

    @property
    def simple(self) -> bool:
        """A profile over at most one parameter, with one peak at each point. It holds every nested model already."""
        one_peak = self.structure in ("weibull", "proportional", "single peak")
        plain = not (self.family.covariates or self.family.extras)
        return one_peak and self.optimizer == "auto" and self._effects <= 1 and plain

    @property
    def size(self) -> SearchSize:
        more = self.thorough
        if self.optimizer != "auto":
            return SearchSize(0, 24, 24) if more else SearchSize(0, 8, 8)
        if self.structure is None:
            if self.method != "ml":  # Dear to evaluate, and the likelihood's optima are good starts.
                return SearchSize(0, 4, 6) if more else SearchSize(0, 1, 3)
            return SearchSize(0, 12, 12 + SEEDS) if more else SearchSize(0, 4, 4 + SEEDS)
        if not self._effects:
            return SearchSize(1, 0, 1 if self.simple else 1 + SEEDS)
        if self.simple:
            return SearchSize(64, 0, 5) if more else SearchSize(24, 0, 2)
        if self._effects == 1:
            return SearchSize(64, 0, 16) if more else SearchSize(24, 0, 8)
        return SearchSize(512, 0, 24) if more else SearchSize(128, 0, 12)

    def member_bytes(self, rows: int) -> int:
        """Roughly the working memory of one search."""
        size, parameters = self.size, len(self.family.slots)
        evaluations = size.grid_points * _WORK_AT_A_GRID_POINT.get(self.structure, 1) + size.runs * 30
        nodes = 1 if self.method == "ml" else 2 if self.family.baseline is Weibull else 32
        return 64 * rows * nodes * max(evaluations, size.starts * parameters**2)
