"""The cost of maintenance policies, by simulation with common random numbers.

A path's k-th failure comes when it has used up its k-th exponential draw of hazard, whatever the policy,
so two policies differ by their effect and not by their luck. Failures are charged as the hazard
accumulated, which has the count's expectation and less variance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxgrp.history.spans import END
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray
from jaxgrp.numerics.batching import each
from jaxgrp.numerics.streams import Key, derive, exponential_at
from jaxgrp.simulation.loop import STALLED, Ahead, Count, Event, Flag, Time, Walker, draw_type, run
from jaxgrp.simulation.policies import Policy
from jaxgrp.simulation.schedules.services import Diary, Next, Service, Services, noted, planned_ahead
from jaxgrp.simulation.tallies import HAZARD

MOST_STEPS = 20_000
_MANY_FAILURES = 64
_PATIENCE = 256
"""Stragglers are waited for until they have taken this many steps."""


class Setting(NamedTuple):
    models: Model
    """One for each group of paths, along the first axis."""
    covariates: Float[AnyArray, " covariates"]
    shares: Float[AnyArray, " types"]
    service_type: Int[AnyArray, ""]
    service_repair: Float[AnyArray, ""]
    """The share of the whole age that a service leaves; NaN to use the model's rule for `service_type`."""
    ages: Float[AnyArray, " ages"]
    """The candidate replacement ages, in order."""
    cycles: Bool[AnyArray, ""]
    """Whether a path ends when the system and its wait for a service are both as new, since all then repeats."""
    stragglers: Int[AnyArray, ""]
    """This many of the longest paths may be stopped where they have got to."""
    hopeless: Float[AnyArray, ""]
    """So may a path with many failures, if they have come at more than this rate."""
    key: Key
    multipliers: Float[AnyArray, "groups paths"]
    """A factor on each path's intensity, which stands in for the models' heterogeneity."""
    others: tuple[Service, ...] = ()
    """Other planned work, which goes on under every policy and is not counted."""
    planner: Model | None = None
    """The model by which a threshold is read."""
    most_services: Int[AnyArray, ""] | None = None
    """With more than this on a path, they count as piling up."""

    def services(self, policy: Policy) -> Services:
        return (Service(policy, self.service_type, self.service_repair, planner=self.planner), *self.others)


class Tried(NamedTuple):
    policy: Policy
    """Its fields have an entry for each."""
    repeat: Int[AnyArray, "*policies"]
    """Numbers the set of paths."""


class Totals(NamedTuple):
    """Means over a group's paths by each replacement age."""

    failures: Float[AnyArray, "*policies groups ages"]
    services: Float[AnyArray, "*policies groups ages"]
    replaced: Float[AnyArray, "*policies groups ages"]
    time: Float[AnyArray, "*policies groups ages"]


class _Place(NamedTuple):
    now: Time
    diaries: tuple[Diary, ...]
    budget: Float[Array, ""]
    """The hazard left before the next failure."""
    renewed: Flag
    multiplier: Float[Array, ""]


def _is_hopeless(setting: Setting, failures: Count, place: _Place) -> Flag:
    return (failures >= _MANY_FAILURES) & (failures > setting.hopeless * place.now)


class _UntilAge(NamedTuple):
    """The schedule: one policy, as far as one replacement age."""

    setting: Setting
    policy: Policy
    until: Time

    def ahead(self, walker: Walker) -> Ahead:
        place, setting = walker.place, self.setting
        soonest = Next.of(place.diaries)
        return Ahead(
            hazard=place.budget,
            failure_type=draw_type(walker.stream, walker.failures, setting.shares),
            stop=jnp.minimum(self.until, soonest.due),
            planned=soonest.due < self.until,  # A service that falls due at the replacement is not done.
            planned_type=soonest.type(setting.services(self.policy)),
            covariates=setting.covariates,
            start=place.now,
            multiplier=place.multiplier,
        )

    def onward(self, model: Model, before: Walker, after: Walker, event: Event) -> Walker:
        place, services, reached = before.place, self.setting.services(self.policy), event.span.kind == END
        after = noted(services, model, before, after, event)
        after = planned_ahead(services, model, after, self.setting.covariates)
        serviced = after.place.diaries[0].done > place.diaries[0].done
        fresh, left = exponential_at(after.stream, after.failures), jnp.maximum(place.budget - event.hazard, 1e-300)
        afresh = serviced | (event.failed & self.policy.restarted_by_repairs)
        renewed = self.setting.cycles & afresh & (model.ageing.age(after.state) == 0)
        idle = jnp.where(~reached & ~(event.time - place.now > 1e-12 * self.until), before.idle + 1, 0)
        place = after.place._replace(now=event.time, budget=jnp.where(event.failed, fresh, left), renewed=renewed)
        too_many = after.draws >= MOST_STEPS
        if self.setting.most_services is not None:
            too_many |= place.diaries[0].done > self.setting.most_services
        return after._replace(
            idle=jnp.where(too_many, STALLED, idle),
            done=reached | renewed | _is_hopeless(self.setting, after.failures, place),
            place=place,
        )


class _Progress(NamedTuple):
    walkers: Walker
    hazard: Float[Array, " lanes"]
    stopped: Bool[Array, " lanes"]


def _totals(paths: int, block: int, setting: Setting, tried: Tried) -> Totals:
    groups, services = len(setting.models.coefficients), setting.services(tried.policy)
    path, group = jnp.divmod(jnp.arange(paths * groups), groups)
    models = jax.tree.map(lambda leaf: jnp.concatenate([leaf] * paths), setting.models)

    def new(model: Model, group: Count, path: Count) -> Walker:
        stream, zero = derive(setting.key, group, tried.repeat * paths + path), jnp.zeros(())
        place = _Place(
            now=zero,
            diaries=tuple(map(Diary.blank, services)),
            budget=exponential_at(stream, 0),
            renewed=jnp.array(False),
            multiplier=setting.multipliers[group, path],
        )
        return planned_ahead(services, model, Walker.new(stream, model, place), setting.covariates)

    def reach(progress: _Progress, until: Time) -> tuple[_Progress, Totals]:
        walkers, hazard, stopped = progress
        over = walkers.place.renewed | walkers.piled_up | stopped | (walkers.place.now >= until)
        over |= _is_hopeless(setting, walkers.failures, walkers.place)
        walkers, hazard = run(
            models,
            _UntilAge(setting, tried.policy, until),
            walkers._replace(done=over),
            HAZARD,
            hazard,
            block=block,
            most_steps=MOST_STEPS,
            stragglers=setting.stragglers - jnp.sum(stopped, dtype=jnp.int32),
            patience=_PATIENCE,
        )
        place = walkers.place
        failures = jnp.where(walkers.piled_up, jnp.inf, hazard)
        lanes = Totals(failures, place.diaries[0].done, ~place.renewed, place.now)
        totals = Totals(*(jnp.mean(one.reshape(paths, groups), axis=0, dtype=float) for one in lanes))
        return _Progress(walkers, hazard, stopped | ~walkers.done), totals

    start = _Progress(jax.vmap(new)(models, group, path), jnp.zeros(len(path)), jnp.zeros(len(path), bool))
    return Totals(*(by_age.T for by_age in lax.scan(reach, start, setting.ages)[1]))


def policy_totals(static: tuple[int, int], setting: Setting, policies: Tried) -> Totals:
    """The kernel, for the paths in a group and the steps in a block. Failures that pile up count as inf."""
    return each(lambda tried: _totals(*static, setting, tried), policies)
