"""What each policy costs for each unit of time, under each plausible model."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxgrp.models.extras.calendar import Factor, mean_factor
from jaxgrp.models.extras.past import Past
from jaxgrp.models.heterogeneity import slice_means
from jaxgrp.models.model import Model
from jaxgrp.numerics.batching import batched, map_members, one_at_a_time, plan_layout
from jaxgrp.numerics.padding import take_padded
from jaxgrp.simulation.cost import Costs
from jaxgrp.simulation.paths import COUNTING_LANE_BYTES
from jaxgrp.simulation.policies import Periodic, Policy
from jaxgrp.simulation.schedules.life import Setting, Totals, Tried, policy_totals

DRAWS, _PATHS = 256, 4
_FEW_AGES, _MANY_AGES = 4, 64
_USUAL_POLICIES = 64
_POLICY_BYTES = DRAWS * _PATHS * COUNTING_LANE_BYTES
_MOST_RUNAWAYS = 0.05
_WILD = 8.0
"""No draw counts for more than this many times what the costliest 5% begin at, or one could set the mean."""
_JUST_OVER = 1 + 1e-10
"""Keeps rounding from bringing a service that is due at the end of the life to just before it."""
_MOST_STRETCH = 1.01
"""An interval that falls this little short of dividing the life is taken to divide it. No one would do the last one."""


class Plan(NamedTuple):
    interval: float = math.inf
    """Between services; inf for none."""
    restarts: bool = False
    """Whether a repair restarts the wait for the next service."""
    age: float = math.inf
    """Of replacement; inf for none within the horizon."""

    def services_within(self, life: float) -> int:
        """As they are costed, if no repair restarts the wait."""
        interval = float(_stretched(np.array(self.interval), life)) * _JUST_OVER
        return math.floor(life / interval)


class Priced(NamedTuple):
    """Plans, each with its cost rate under each draw."""

    interval: Float[np.ndarray, " plans"]
    restarts: Bool[np.ndarray, " plans"]
    age: Float[np.ndarray, " plans"]
    rates: Float[np.ndarray, "plans draws"]

    @property
    def mean(self) -> np.ndarray:
        return self.rates.mean(axis=1)

    def plan(self, index: int | np.integer) -> Plan:
        return Plan(float(self.interval[index]), bool(self.restarts[index]), float(self.age[index]))

    def find(self, plan: Plan) -> int:
        same = (self.interval == plan.interval) & (self.restarts == plan.restarts) & (self.age == plan.age)
        return int(np.flatnonzero(same)[0])

    def of(self, plan: Plan) -> np.ndarray:
        return self.rates[self.find(plan)]

    def where(self, chosen: np.ndarray) -> "Priced":
        return Priced(*(column[chosen] for column in self))

    def plus(self, other: "Priced") -> "Priced":
        return Priced(*map(np.concatenate, zip(self, other, strict=True)))


class Trial(NamedTuple):
    """Service schedules (the first axis of the rates), followed under each draw to each age (the last)."""

    schedules: Sequence[Plan]
    ages: np.ndarray
    keeping: np.ndarray
    """The cost rate of a life that ends at that age."""
    replacing: np.ndarray | None
    """The long-run cost rate of replacing at that age."""

    def within(self, horizon: float) -> Priced:
        """Every plan for a life of `horizon`, which is one of the ages."""
        last = int(np.searchsorted(self.ages, horizon))
        rates, ages = self.keeping[..., last : last + 1], np.array([np.inf])
        if self.replacing is not None:
            rates = np.concatenate([rates, self.replacing[..., : last + 1]], axis=-1)
            ages = np.append(ages, self.ages[: last + 1])
        intervals, restarts, _ = (np.repeat(column, len(ages)) for column in zip(*self.schedules, strict=True))
        by_plan = rates.swapaxes(1, 2).reshape(len(intervals), -1)
        return Priced(intervals, restarts, np.tile(ages, len(self.schedules)), by_plan)


@np.errstate(invalid="ignore", divide="ignore")
def _stretched(intervals: np.ndarray, life: float) -> np.ndarray:
    dividing = life / np.floor(life / intervals)
    return np.where(dividing < _MOST_STRETCH * intervals, dividing, intervals)


class Costing(NamedTuple):
    setting: Setting
    """Without its models, multipliers and ages."""
    stacks: list[Model]
    costs: Costs
    known: bool
    """Whether there is one model, so that the draws differ by their luck alone."""
    running: float
    """The share of the time that a system runs. Plans are on the calendar, and the simulation on the running clock.

    If each plan had its own downtime, which has no price here, one that kept the system down would look cheap.
    """
    now: float | None
    """The moment at which the record ends, if any model acts by the calendar. Plans are for an average month after."""
    multiplier: float | None = None
    """Of one system that is known to differ from the average. None for any new one."""
    by_dates: tuple[Plan, np.ndarray] | None = None
    """With a meter, plans go by use. This one goes by dates, in a fleet whose running falls equally to these uses."""

    def giving_up_at(self, cost_rate: float) -> "Costing":
        """A path whose failures alone cost more than this is stopped, and counts at the rate that it had reached."""
        return self._replace(
            setting=self.setting._replace(hopeless=np.float64(cost_rate / self.costs.failure / self.running))
        )

    def over_one_life(self) -> "Costing":
        """No path then ends when the system is as new again."""
        return self._replace(setting=self.setting._replace(cycles=np.bool_(False)))

    def skips_last_service(self, plan: Plan, life: float) -> bool:
        fixed = not (self.setting.cycles or plan.restarts) and plan.age == math.inf
        return fixed and bool(_stretched(np.array(plan.interval), life) > plan.interval * _JUST_OVER)

    def share_renewed(self, plan: Plan, life: float) -> float:
        """Of the paths under a plan's services, those that are as new again within the life."""
        tried = Tried(self._policies([plan], life), np.zeros(1, np.int32))
        totals = self._totals(self.stacks[0], tried, self._padded(np.array([life])))
        return 1 - float(np.mean(totals.replaced[..., 0]))

    def trial(self, schedules: Sequence[Plan], ages: np.ndarray, repeats: int) -> Trial:
        """Each repeat adds a few paths under every draw."""
        schedules = list(dict.fromkeys(plan._replace(age=math.inf) for plan in schedules))
        found = self._trial(schedules, ages, repeats)
        if self.by_dates and (plan := self.by_dates[0]) in schedules:
            each = self._trial([plan._replace(interval=plan.interval * use) for use in self.by_dates[1]], ages, repeats)
            for rates, by_use in ((found.keeping, each.keeping), (found.replacing, each.replacing)):
                if rates is not None and by_use is not None:
                    rates[schedules.index(plan)] = by_use.mean(axis=0)
        return found

    def _trial(self, schedules: list[Plan], ages: np.ndarray, repeats: int) -> Trial:
        return Trial(schedules, ages, *self.rates_by_age(self._policies(schedules, ages[-1]), ages, repeats))

    def _policies(self, schedules: list[Plan], life: float) -> Periodic:
        intervals, restarts, _ = map(np.array, zip(*schedules, strict=True))
        if not self.setting.cycles:
            intervals = _stretched(intervals, life)
        return Periodic(intervals * self.running * _JUST_OVER, restarts)

    def _padded(self, ages: np.ndarray) -> np.ndarray:
        return take_padded(ages * self.running, 0, _MANY_AGES if self.costs.replacement else _FEW_AGES)

    def rates_by_age(self, policies: Policy, ages: np.ndarray, repeats: int) -> tuple[np.ndarray, np.ndarray | None]:
        """A trial's `keeping` and `replacing`, for a batch of policies on the running clock."""
        count = len(jax.tree.leaves(policies)[0])
        repeated = jax.tree.map(lambda leaf: np.repeat(leaf, repeats), policies)
        tried = Tried(repeated, np.tile(np.arange(repeats, dtype=np.int32), count))
        padded = self._padded(ages)
        parts = [self._totals(stack, tried, padded) for stack in self.stacks]
        totals: Totals = jax.tree.map(
            lambda *leaves: (
                np.concatenate(leaves, axis=1)[..., : len(ages)].reshape(count, repeats, -1, len(ages)).mean(1)
            ),
            *parts,
        )
        upkeep = self.costs.failure * totals.failures + (self.costs.service or 0) * totals.services
        time = totals.time / self.running
        keeping = self._rates(upkeep, time)
        replacement = self.costs.replacement
        replacing = self._rates(upkeep + replacement * totals.replaced, time) if replacement else None
        return keeping, replacing

    def _totals(self, stack: Model, policies: Tried, ages: np.ndarray) -> Totals:
        # A policy with many services would hold up the others in its group, so a CPU takes them in turn.
        layout = one_at_a_time(plan_layout(max(len(policies.repeat), _USUAL_POLICIES), _POLICY_BYTES))
        kernel = batched(policy_totals, (_PATHS, layout.execution.block(1)), layout, quick=False)
        # The costliest few paths of a posterior are not waited for: they count at the rate that they had reached.
        stragglers = np.int32(0 if self.known else DRAWS * _PATHS // 50)
        cycled = np.arange(DRAWS) % len(stack.coefficients)
        models = jax.tree.map(lambda leaf: leaf[cycled], stack)
        multipliers = np.full((DRAWS, _PATHS), self.multiplier or 1.0)
        if models.heterogeneity is not None and self.multiplier is None:
            # Drawing them would drown the differences in noise.
            multipliers = slice_means(models.heterogeneity, _PATHS)
        if self.now and (factors := models.extras_like(Factor)):  # type: ignore[type-abstract]
            multipliers = multipliers * np.reshape(mean_factor(factors, self.now), (DRAWS, 1))
        models = dataclasses.replace(models.undated().without(Past), heterogeneity=None)
        setting = self.setting._replace(models=models, multipliers=multipliers, ages=ages, stragglers=stragglers)
        totals = map_members(functools.partial(kernel, setting), policies, layout)
        draws = DRAWS if self.known else len(stack.coefficients)
        return jax.tree.map(lambda leaf: leaf[:, :draws], totals)

    @np.errstate(all="ignore")
    def _rates(self, cost: np.ndarray, time: np.ndarray) -> np.ndarray:
        if self.known:  # The ratio of the totals, with each group's own share in its error.
            mean_cost, mean_time = cost.mean(axis=1, keepdims=True), time.mean(axis=1, keepdims=True)
            rates = (mean_cost + cost - mean_cost * time / mean_time) / mean_time
            return np.where(np.isfinite(mean_cost), rates, np.inf)
        rates = cost / time
        finite = np.isfinite(rates)
        high = np.quantile(np.where(finite, rates, np.inf), 1 - _MOST_RUNAWAYS, axis=1, keepdims=True, method="lower")
        rates = np.minimum(rates, _WILD * high)
        # A few draws under which failures pile up count as the costliest of the rest.
        worst = np.max(rates, axis=1, where=finite, initial=0, keepdims=True)
        return np.where(finite, rates, np.where(finite.mean(axis=1, keepdims=True) < 1 - _MOST_RUNAWAYS, np.inf, worst))
