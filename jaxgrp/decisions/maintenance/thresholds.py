"""Services that are timed by wear or by a count of failures, and whether one beats the best plain interval."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.maintenance.actions import Actions
from jaxgrp.decisions.maintenance.choice import SURE_TO_PUT_OFF, SURE_TO_START
from jaxgrp.decisions.maintenance.costing import Plan, Priced
from jaxgrp.decisions.maintenance.figures import Costed, Saving
from jaxgrp.decisions.maintenance.search import Search
from jaxgrp.decisions.outlook import due_under, outlook_of
from jaxgrp.decisions.practice import planners_model
from jaxgrp.inference.routines import Routine, routines
from jaxgrp.models.baselines.weibull import Weibull
from jaxgrp.models.extras.past import Past
from jaxgrp.models.model import Model, log_multiplier
from jaxgrp.simulation.futures import Futures
from jaxgrp.simulation.policies import AtAge, AtFailure, AtIntensity, OneOf, Policy

WORTH_THE_TROUBLE = 0.03
"""What a threshold must save over the cheapest plain plan, since its dates move with every repair."""
_WIDE = np.geomspace(0.4, 6, 12)
"""Virtual ages, in best intervals. A service that leaves most of the age calls for a high one."""
_CLOSE = np.geomspace(1 / 1.18, 1.18, 7)
_COUNTS = np.array([0.5, 1, 1.5, 2, 3, 5])
"""In failures for each best interval."""
_MOST_SERVICES = 8
"""Times those of the best interval. More than that count as piling up."""
_LANES, _FEWEST_PATHS, _MOST_STUCK = 4096, 8, 0.02


class Threshold(NamedTuple):
    """An advised threshold."""

    policy: Policy
    costed: Costed
    against_plan: Saving

    @property
    def cost_rate(self) -> float:
        return self.costed.rate

    @property
    def saving(self) -> float:
        """As a share of the plain plan's cost."""
        return self.against_plan.share


class Candidate(NamedTuple):
    """The best threshold of one kind."""

    policy: Policy
    saving: float
    """As a share of the plain plan's cost."""
    why_not: str | None


class Timing(NamedTuple):
    candidates: Sequence[Candidate] = ()
    """The cheapest first."""
    advised: Threshold | None = None
    due: np.ndarray | None = None
    """Each system's wait for its next service under the advised one."""


def _reads_age(planner: Model) -> bool:
    """Whether the virtual age alone fixes the intensity, so that a threshold on either is the same policy."""
    return planner.rule.age_alone and planner.speedup is None


class Thresholds(NamedTuple):
    basis: Basis
    search: Search
    routine: Routine
    planner: Model
    plan: Plan
    """The plain one. Its replacements go on under every threshold."""
    rival: Plan
    """The cheapest plain plan on average, which the evidence may not have let be `plan`."""
    interval: float
    """The cheapest, about which thresholds are sought."""

    @classmethod
    def of(cls, basis: Basis, search: Search, routine: Routine, tried: Priced, plan: Plan) -> "Thresholds":
        """`tried` holds plain plans with one replacement age."""
        planner = jax.tree.map(lambda leaf: leaf[0], planners_model(basis).without(Past))
        rival = search.chooser.cheapest(tried)._replace(age=plan.age)
        interval = search.chooser.cheapest(tried.where(tried.interval < np.inf)).interval
        return cls(basis, search, routine, planner, plan, rival, interval)

    @property
    def _life(self) -> float:
        return min(self.plan.age, self.search.horizon)

    def _at_wear(self, age: float) -> Policy:
        """The threshold that a new system reaches at about that age."""
        if _reads_age(self.planner):
            meter = self.basis.history.meter
            pace = meter.average if meter else 1.0
            return AtAge(float(f"{age * pace:.2g}") / pace)
        place = log_multiplier(self.planner.coefficients, self.search.costing.setting.covariates)
        level = float(self.planner.baseline.hazard(age) * np.exp(place))
        return AtIntensity(float(f"{level:.3g}") if level > 0 else np.inf)

    def _rates(self, policies: Sequence[Policy], repeats: int) -> np.ndarray:
        """Each one's cost rate under each draw."""
        any_wear, any_count = self._at_wear(self.interval), AtFailure(1.0)
        alike = [
            OneOf((any_wear, policy), 1) if isinstance(policy, AtFailure) else OneOf((policy, any_count), 0)
            for policy in policies
        ]
        costing, planner = self.search.costing, self.planner
        if _reads_age(planner):  # Its baseline then has no part, and must not call for a kernel of its own.
            planner = dataclasses.replace(planner, baseline=Weibull(np.float64(1), np.float64(1)))
        most = np.int32(_MOST_SERVICES * math.ceil(self._life / self.interval + 1))
        costing = costing._replace(setting=costing.setting._replace(planner=planner, most_services=most))
        batch = jax.tree.map(lambda *leaves: np.array(leaves), *alike)
        keeping, replacing = costing.rates_by_age(batch, np.array([self._life]), repeats)
        return (keeping if replacing is None or self.plan.age == math.inf else replacing)[..., 0]

    def _shortlist(self, plain_rate: float) -> list[Policy]:
        """The best count of failures, and thresholds of wear round the best of a wide grid."""
        costing = self.search.costing
        failures = (plain_rate * self.interval - (costing.costs.service or 0)) / costing.costs.failure
        by_count = [AtFailure(count) for count in np.unique(np.ceil(max(failures, 1) * _COUNTS))]
        ages = self.interval * costing.running * _WIDE
        ages = ages[ages < self._life]
        costs = self._rates([*map(self._at_wear, ages), *by_count], self.search.enough(1)).mean(axis=1)
        by_wear = ages[np.argmin(costs[: len(ages)])] * _CLOSE if np.isfinite(costs[: len(ages)]).any() else []
        return [*map(self._at_wear, by_wear), by_count[np.argmin(costs[len(ages) :])]]

    def against(
        self,
        plain: np.ndarray,
        run_to_failure: np.ndarray,
        practice: np.ndarray,
        actions: Actions | None,
        level: float | None,
    ) -> Timing:
        """The first three are cost rates under each draw."""
        ages = np.union1d([self._life], [self.search.horizon])
        rough = self.search.priced([self.plan, self.rival], ages, repeats=3)
        of_plan = rough.of(self.plan).mean()
        least = min(of_plan, rough.of(self.rival).mean())
        candidates, advised = [], None
        for policy, cost in self._best_of_each_kind(least):
            why_not: str | None
            if cost > of_plan:
                why_not = "costs more"
            elif cost > (1 - WORTH_THE_TROUBLE) * least:
                why_not = f"saves under {WORTH_THE_TROUBLE:.0%} on the cheapest plain plan"
            elif advised:
                why_not = "the other saves more"
            else:
                (rates,) = self._rates([policy], repeats=16)
                if not (why_not := self._objection(policy, rates, plain, actions)):
                    costed = Costed.of(rates, run_to_failure, practice, level)
                    advised = Threshold(policy, costed, Saving.of(rates, plain, level))
            saving = advised.saving if advised and not why_not else float(1 - cost / of_plan)
            candidates.append(Candidate(policy, saving, why_not))
        due = due_under(self.basis, self.routine.by(advised.policy)) if advised and actions else None
        return Timing(candidates, advised, due)

    def _best_of_each_kind(self, plain_rate: float) -> list[tuple[Policy, float]]:
        """With their mean cost rates, the cheapest first."""
        policies = self._shortlist(plain_rate)
        costs = self._rates(policies, self.search.enough(3)).mean(axis=1)
        best: dict[type, tuple[Policy, float]] = {}
        for place in np.argsort(costs):
            if math.isfinite(costs[place]):
                best.setdefault(type(policies[place]), (policies[place], float(costs[place])))
        return list(best.values())

    def _objection(self, policy: Policy, rates: np.ndarray, plain: np.ndarray, actions: Actions | None) -> str | None:
        """A threshold puts services off after a repair, which is ruinous if repairs do less than they seem to."""
        chooser = self.search.chooser
        chance = SURE_TO_PUT_OFF if chooser.usual.interval < math.inf else SURE_TO_START
        if chooser.wary or chooser.longest < math.inf or not chooser.beats(rates, plain, chance):
            return "the evidence is too weak"
        if actions and actions.tailored:
            return "some systems need intervals of their own"
        if actions and not self._suits_present_systems(policy):
            return "a service would leave some systems above it"
        return None

    def _suits_present_systems(self, policy: Policy) -> bool:
        """It was costed from new. On an old system, services may pile up."""
        history = self.basis.history
        others = [one for one in routines(history).values() if one.label != self.routine.label]
        outlook = outlook_of(self.basis, [self.routine.by(policy), *others])
        paths = max(_LANES // history.systems, _FEWEST_PATHS)
        futures = Futures.of(self.basis.stacks, history, paths, outlook, self.search.costing.setting.key)
        failures = futures._replace(strict=False).counts(self._life / 2).failures
        return bool(np.mean(np.isinf(np.asarray(failures))) <= _MOST_STUCK)
