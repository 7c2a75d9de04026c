"""The plans to try: a wide grid, and then a close one round the best."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.maintenance.choice import SURE_TO_START, Chooser
from jaxgrp.decisions.maintenance.costing import Costing, Plan, Priced

# Intervals divide the life evenly, so that no service is wasted just before its end.
_FEW_SERVICES = (2, 3, 4, 5, 7, 9, 12, 16, 21, 27)
_MANY_SERVICES = ((36, 48, 64, 85, 113), (150, 200, 267, 356, 475, 600))
_LONG_CYCLE = 1.45
"""Where a life is made of cycles, one may be longer than half of it."""
_MOSTLY = 0.95
"""The share of its paths on which a plan must renew, for its rate to count as a long-run one."""
_AGES = 40
_SHORTEST_AGE = 1 / 300
_CLOSE_AGES = 24
_CLOSE_INTERVALS = 13
_REACH = 1.35
HOPELESS = 8.0
"""Times the cost of present practice."""
_OTHER_LIVES = (0.5, 2.0, 4.0)


def _rounded_up(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.ceil(value / step - 1e-9) * step:.3g}")


class Search(NamedTuple):
    costing: Costing
    chooser: Chooser
    horizon: float

    @property
    def cycles(self) -> bool:
        return bool(self.costing.setting.cycles)

    @property
    def baselines(self) -> list[Plan]:
        """Running to failure, present practice and any step beyond it. A service with no price simply goes on."""
        usual, longest = self.chooser.usual, self.chooser.longest
        step = [usual._replace(interval=longest)] * (longest < math.inf)
        return [Plan(), usual, *step] if self.costing.costs.service else [usual]

    def sparing(self, life: float | None = None) -> "Search":
        """It then spends little on paths that cost many times what present practice does over that life."""
        usual, life = self.chooser.usual, life or self.horizon
        if self.costing.known or usual.interval == math.inf:
            return self
        rates = self.costing.giving_up_at(math.inf).trial([usual], np.array([life]), 1).keeping
        return self._replace(costing=self.costing.giving_up_at(HOPELESS * rates.mean()))

    def _ages(self, horizon: float) -> np.ndarray:
        return horizon * (np.geomspace(_SHORTEST_AGE, 1, _AGES) if self.costing.costs.replacement else np.ones(1))

    def _dividing(self, counts: Iterable[float], restarts: Iterable[bool]) -> list[Plan]:
        return [Plan(_rounded_up(self.horizon / count), kind) for kind in restarts for count in counts]

    def priced(self, plans: list[Plan], ages: np.ndarray, repeats: int = 1) -> Priced:
        return self.costing.trial(plans, ages, self.enough(repeats)).within(self.horizon)

    def enough(self, repeats: int) -> int:
        """A cycle is short, so it takes more of them to pin a rate down."""
        return 3 * repeats if self.cycles else repeats

    def wide(self) -> Priced:
        """Under sharp wear the cost has several valleys, so its trend never ends the search. Only a bound does."""
        ages = self._ages(self.horizon)
        if not self.costing.costs.service:
            return self.priced(self.baselines, ages)
        few = (_LONG_CYCLE, *_FEW_SERVICES) if self.cycles else _FEW_SERVICES
        priced = self.priced([*self.baselines, *self._dividing(few, (False, True))], ages)
        cheapest_job = min(filter(None, self.costing.costs))
        for counts in _MANY_SERVICES:
            to_beat = priced.of(self.chooser.choose(priced.where(np.isinf(priced.age)))).mean()
            # Each interval of the life but the last holds a service, a failure or a replacement, which limits their
            # number. A plan is skipped only if all within the close search's reach of it are over the limit.
            most = _REACH * (1 + to_beat * self.horizon / cheapest_job)
            if plans := [one for one in self._dividing(counts, (False, True)) if self.horizon / one.interval < most]:
                priced = priced.plus(self.priced(plans, ages))
        return priced

    def mixes_bases(self, wide: Priced) -> bool:
        """Whether the best plan was costed over one life, against rivals that may have their long-run rates.

        It would then have had the cheap first years of a new system, and no service to pay at the end.
        """
        if not self.cycles:
            return False
        best = self.chooser.choose(wide)
        return best.age == math.inf and self.costing.share_renewed(best, self.horizon) < _MOSTLY

    def close(self, wide: Priced) -> Priced:
        """Round the best plan with a service, at ages that hold the wide grid's."""
        rough, ages, plans = self.chooser.choose(wide), self._ages(self.horizon), self.baselines
        if rough.age < math.inf:
            ages = np.union1d(ages, np.geomspace(rough.age / 1.5, min(1.5 * rough.age, self.horizon), _CLOSE_AGES))
        if self.costing.costs.service:
            centre = self.best_service(wide, rough)
            centres = [centre.interval, *self._other_valley(wide, centre)]
            counts = self.horizon / np.outer(centres, np.geomspace(_REACH, 1 / _REACH, _CLOSE_INTERVALS)).ravel()
            counts = counts if self.cycles else np.unique(np.round(counts))
            plans = [*plans, rough, centre, *self._dividing(counts[counts > 1], [centre.restarts])]
            if centre.restarts:  # It has to beat the best fixed interval again.
                plans.append(
                    self.chooser.choose(wide.where(~wide.restarts | (wide.interval == self.chooser.usual.interval)))
                )
        return self.priced(plans, ages, repeats=3)

    def _other_valley(self, wide: Priced, centre: Plan) -> list[float]:
        """An interval far from `centre` that would beat it if it could be lengthened with no more failures.

        Under sharp wear the deepest valley can be so narrow that the wide grid only touches its slope.
        """
        fixed = wide.where(np.isfinite(wide.interval) & ~wide.restarts & (wide.age == centre.age))
        hopes = fixed.mean - (1 - 1 / _REACH) * (self.costing.costs.service or 0) / fixed.interval
        interval = fixed.interval[np.argmin(hopes)]
        return [interval] if _REACH * interval < centre.interval and hopes.min() < wide.of(centre).mean() else []

    def best_service(self, priced: Priced, rough: Plan) -> Plan:
        """The cheapest plan with a service, at the same replacement age."""
        if rough.interval < math.inf and rough != self.chooser.usual:
            return rough
        return self.chooser.cheapest(priced.where((priced.interval < np.inf) & (priced.age == rough.age)))

    def at_edge(self, plan: Plan, rate: float) -> bool:
        """Whether a more frequent action than any tried may be better still than the plan, which costs `rate`."""
        costs = self.costing.costs
        interval, age = self.horizon / _MANY_SERVICES[-1][-1], _SHORTEST_AGE * self.horizon
        # If systems often fail within the shortest wait tried, the best one may lie wholly beyond the grid.
        waits = ((interval, costs.service), (age, costs.replacement))
        too_long = any(price and rate * wait > max(price, costs.failure / 2) for wait, price in waits)
        return too_long or plan.interval < 1.2 * interval or plan.age < 1.2 * age

    def supported_replacement(self, wide: Priced) -> float | None:
        """An age of replacement that the evidence prefers to replacing at the horizon."""
        if not self.costing.costs.replacement:
            return None
        replacing = wide.where(np.isfinite(wide.age))
        best = self.chooser.cheapest(replacing)
        latest = self.chooser.cheapest(replacing.where(replacing.age == replacing.age.max()))
        sooner = best.age < latest.age and self.chooser.beats(wide.of(best), wide.of(latest), SURE_TO_START)
        return best.age if sooner else None

    def final(self, choice: Plan, present: Plan, wide: Priced) -> Priced:
        """The choice and the baselines, with many more paths unless each is very long."""
        failures = wide.of(self.baselines[0]).mean() * self.horizon / self.costing.costs.failure
        ages = np.union1d([self.horizon], [min(plan.age, self.horizon) for plan in (choice, present)])
        plans, repeats = [*self.baselines, choice], 16 if failures < 500 else 2
        far_dearer = wide.of(plans[0]).mean() > HOPELESS / 2 * wide.of(self.chooser.usual).mean()
        if self.costing.known or not far_dearer or plans[0] in (choice._replace(age=math.inf), self.chooser.usual):
            return self.costing.trial(plans, ages, repeats).within(self.horizon)
        rough, fine = self.costing.trial(plans[:1], ages, 2), self.costing.trial(plans[1:], ages, 16)
        return rough.within(self.horizon).plus(fine.within(self.horizon))

    def other_lives(self, choice: Plan) -> dict[float, Plan]:
        """Roughly, what would be advised for a shorter life and for longer ones."""
        lives, plans = self.horizon * np.array(_OTHER_LIVES), [*self.baselines, choice]
        if self.costing.costs.service:
            counts = self.horizon / min(choice.interval, self.horizon / 2) * np.array([0.4, 0.65, 1, 1.4, 2, 3, 5, 8])
            # An even number of services divides every one of the lives, and 1 or 1/2 divides the longer ones.
            counts = np.unique(np.where(counts < 1.5, 2 ** np.floor(np.log2(counts)), 2 * np.round(counts / 2)))
            plans += self._dividing(counts[counts < 1000], [choice.restarts])
        ages = np.union1d(self._ages(lives[-1]), [*lives, *[choice.age] * (choice.age < math.inf)])
        trial = self.sparing(lives[-1]).costing.trial(plans, ages, 1)

        def advised(life: float) -> Plan:
            priced = trial.within(life)
            never_due = (life <= priced.interval) & (priced.interval < np.inf)
            return self.chooser.choose(
                priced.where(~never_due | np.isin(priced.interval, (self.chooser.usual.interval, self.chooser.longest)))
            )

        return {float(life): advised(life) for life in lives}
