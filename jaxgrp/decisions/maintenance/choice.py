"""Which plan to advise: the cheapest on average, of those that the evidence supports."""

import math
from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.maintenance.costing import Plan, Priced

SURE_TO_START, SURE_TO_CHANGE, _LIKELY = 0.9, 2 / 3, 0.5
"""The chance of a saving that it takes: to start an action or service less, to swap one kind of work for another,
and to do a present service sooner, which keeps to ages that the log has shown."""
SURE_TO_PUT_OFF = 0.975
"""A wait that each repair restarts seldom saves much, and is ruinous if repairs do less than they seem to."""
STEP = 2.0
"""The ratio by which a service that may be useless is lengthened."""
_WORTHWHILE = 0.005
"""A change must save this share of the cost."""
_BOTHER = 0.01
"""A schedule that moves with each repair is harder to keep, so it must save this much more."""


class Chooser(NamedTuple):
    usual: Plan
    """Present practice."""
    known: bool
    """Whether the parameters are taken as known, so that only Monte Carlo error stands between two plans."""
    wary: bool
    """Whether no longer wait for a service may be advised."""
    longest: float = math.inf
    """If the log cannot tell whether the service helps: the interval, one step longer, beyond which none is advised."""

    def scores(self, priced: Priced) -> np.ndarray:
        return priced.mean * (1 + _BOTHER * (priced.restarts & (not self.usual.restarts)))

    @np.errstate(invalid="ignore")
    def beats(self, rates: np.ndarray, rival: np.ndarray, chance: float) -> np.ndarray:
        """Whether the evidence shows each row of `rates` to be cheaper than the rival."""
        gain = rival - rates
        if not np.isfinite(rival).all():
            return np.isfinite(rates).all(axis=-1)
        if self.known:
            return gain.mean(axis=-1) > 3 * gain.std(axis=-1, ddof=1) / math.sqrt(gain.shape[-1])
        return np.mean(gain > 0, axis=-1) >= chance

    @np.errstate(invalid="ignore")
    def outweighs(self, rates: np.ndarray, rival: np.ndarray) -> np.ndarray:
        """Whether each row is likely to save, with odds in money like those that it takes to start an action.

        A rise in failures may be ageing or a step. A cheap service is then worth starting before the log can tell.
        """
        gained, lost = np.maximum(rival - rates, 0).mean(axis=-1), np.maximum(rates - rival, 0).mean(axis=-1)
        return self.beats(rates, rival, _LIKELY) & (gained >= SURE_TO_START * (gained + lost))

    def worth_changing(self, rates: np.ndarray, present: np.ndarray) -> bool:
        return bool(rates.mean() * (1 + _WORTHWHILE) < present.mean() and self.beats(rates, present, SURE_TO_CHANGE))

    def bolder(self, priced: Priced) -> np.ndarray:
        """Which plans service less than now, and so lead to ages of which the log says little."""
        skips = priced.restarts & (not self.usual.restarts) & ((priced.interval >= self.usual.interval) | self.wary)
        return ((priced.interval > self.usual.interval) | skips) & (self.usual.interval < math.inf)

    def choose(self, priced: Priced) -> Plan:
        """Each added action, and each step into the unknown, has to beat the best plan without it."""
        scores, best, bolder = self.scores(priced), priced.find(self.usual), self.bolder(priced)
        serviced, replaced = np.isfinite(priced.interval), np.isfinite(priced.age)
        puts_off = priced.restarts & (not self.usual.restarts) & serviced[best]
        too_far = (priced.interval > self.longest) | (puts_off & (self.longest < math.inf))
        allowed = ~(bolder & (self.wary | too_far))
        steps = (
            (~replaced & ~bolder & ~puts_off, _LIKELY if serviced[best] else SURE_TO_START),
            (~replaced & bolder & ~puts_off, SURE_TO_START),
            (~replaced & puts_off, SURE_TO_PUT_OFF),
            (replaced & ~serviced, SURE_TO_START),
            (replaced & serviced, SURE_TO_START),
        )
        for offered, chance in steps:
            cheaper = np.flatnonzero(offered & allowed & (scores * (1 + _WORTHWHILE) < scores[best]))
            supported = self.beats(priced.rates[cheaper], priced.rates[best], chance)
            if not serviced[best] and self.usual.interval == math.inf:
                supported |= ~replaced[cheaper] & self.outweighs(priced.rates[cheaper], priced.rates[best])
            if len(shown := cheaper[supported]):
                best = int(shown[np.argmin(scores[shown])])
        return priced.plan(best)

    def may_replace(self, priced: Priced, chosen: Plan) -> np.ndarray:
        """Which plans could stand in for one that was chosen: they are no bolder, and still beat present practice."""
        usual, bolder = priced.of(self.usual), self.bolder(priced)
        too_bold = (bolder & ~bolder[priced.find(chosen)]) | (priced.interval > self.longest)
        saves = (priced.mean * (1 + _WORTHWHILE) < usual.mean()) & self.beats(priced.rates, usual, _LIKELY)
        return saves & ~too_bold

    def cheapest(self, priced: Priced) -> Plan:
        """On average, whatever the evidence."""
        return priced.plan(np.argmin(self.scores(priced)))
