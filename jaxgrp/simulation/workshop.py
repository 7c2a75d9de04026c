"""A fleet of new systems with its crews and spares: what `simulate_fleet` draws, on the host and as a pure function."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxgrp.errors import InputError, require_count
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.model import Model
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.cost import Costs
from jaxgrp.simulation.fleet import Resources, new_systems, run_fleets
from jaxgrp.simulation.sample import Setup
from jaxgrp.simulation.schedules.horizon import NO_LIMIT
from jaxgrp.simulation.schedules.upcoming import Downtime, Upcoming

MOST_SYSTEMS = 10_000
_MOST_STEPS = 100_000
"""For each system."""


class FleetPaths(eqx.Module):
    """What a fleet went through by the horizon. From `jaxgrp.simulate_fleet`, each array has an entry for each path.

    Attributes:
        availability: The share of the systems' time in which they ran.
        failures: How many the fleet had.
        services: How many it had.
        downtime: The time, over all systems, spent in jobs or waiting for a repair.
        waiting: The part of that in which a failed system had its spare, but no crew.
        waiting_for_spares: The part in which it had no spare.
        stock_outs: The failures that found no spare on the shelf.
        utilisation: The share of the crews' time in which they worked.
        complete: False if failures or services piled up, or a number was out of its range. The rest is then NaN.
    """

    availability: Float[AnyArray, "*paths"]
    failures: Float[AnyArray, "*paths"]
    services: Float[AnyArray, "*paths"]
    downtime: Float[AnyArray, "*paths"]
    waiting: Float[AnyArray, "*paths"]
    waiting_for_spares: Float[AnyArray, "*paths"]
    stock_outs: Float[AnyArray, "*paths"]
    utilisation: Float[AnyArray, "*paths"]
    complete: Bool[AnyArray, "*paths"]

    def cost(self, costs: Costs, downtime: float = 0.0) -> Float[AnyArray, "*paths"]:
        """Price each path.

        Args:
            costs: Those of a failure and of a service. A service with no price counts as free.
            downtime: The cost of one system's being down for one unit of time.

        Returns:
            The total for the fleet.
        """
        service = 0.0 if costs.service is None else costs.service
        return costs.failure * self.failures + service * self.services + downtime * self.downtime


class Workshop(NamedTuple):
    downtime: Downtime
    resources: Resources

    @classmethod
    def of(
        cls, systems: int, crews: int | None, repair_time: Any, service_time: Any, spares: int | None, lead_time: Any
    ) -> "Workshop":
        """The times may be traced."""
        require_count("systems", systems, MOST_SYSTEMS)
        require_count("crews", crews := systems if crews is None else crews, MOST_SYSTEMS)
        if (spares is None) != (lead_time is None):
            raise InputError("Give `spares` and `lead_time` together: the stock, and how long a new spare takes.")
        if spares is not None:
            require_count("spares", spares, MOST_SYSTEMS, least=0)
        xp = namespace((repair_time, service_time, lead_time))
        if not isinstance(repair_time, Baseline):
            try:
                repair_time = xp.atleast_1d(xp.asarray(repair_time, float))
            except (TypeError, ValueError):
                repair_time = np.empty(0)
            if repair_time.ndim > 1 or not repair_time.size:
                raise InputError(
                    "repair_time is a number, a list of equally likely times, or a distribution such as "
                    "jaxgrp.Exponential(9.0)."
                )
        lead = xp.asarray(0.0 if lead_time is None else lead_time, float)
        return cls(Downtime(repair_time, xp.asarray(service_time, float).reshape(1)), Resources.of(crews, spares, lead))

    def is_possible(self) -> Any:
        repairs, services = self.downtime
        times = [services, self.resources.lead_time] + [repairs] * (not isinstance(repairs, Baseline))
        possible = repairs.in_domain() if isinstance(repairs, Baseline) else True
        for time in times:
            possible &= ((time >= 0) & (time < np.inf)).all()
        return possible


def follow_fleets(
    setup: Setup, models: Model, workshop: Workshop, streams: Key, systems: int, block: int
) -> FleetPaths:
    """A path for each of a stack of models, and each stream. The setup's own model is not used."""
    horizon, services = setup.schedule.time, tuple(setup.schedule.services)
    downtime = workshop.downtime._replace(services=workshop.downtime.services[: len(services)])
    schedule = Upcoming(horizon, np.int32(NO_LIMIT), np.float64(0), setup.schedule.types, services, downtime)

    def start(model: Model, stream: Key) -> Any:
        own = setup._replace(model=model)
        possible = own.is_possible() & workshop.is_possible() & (horizon > 0) & (horizon < jnp.inf)
        walkers = new_systems(own, schedule, stream, systems)
        return walkers._replace(done=walkers.done | ~possible), possible

    walkers, possible = jax.vmap(start)(models, streams)
    walkers, queues = run_fleets(models, schedule, workshop.resources, walkers, block, _MOST_STEPS * systems)
    down = walkers.place.down.sum(axis=1)
    found = FleetPaths(
        availability=1 - down / (systems * horizon),
        failures=walkers.failures.sum(axis=1),
        services=sum((diary.done.sum(axis=1) for diary in walkers.place.diaries), jnp.zeros_like(down)),
        downtime=down,
        waiting=queues.for_crews,
        waiting_for_spares=queues.for_spares,
        stock_outs=queues.stock_outs,
        utilisation=queues.work / (len(workshop.resources.crews) * horizon),
        complete=possible & (walkers.done & ~walkers.piled_up).all(axis=1),
    )
    spoilt = jax.tree.map(lambda values: jnp.where(found.complete, values, jnp.nan), found)
    return dataclasses.replace(spoilt, complete=found.complete)


def stack_for(models: Model, paths: Int[Array, " paths"]) -> Model:
    """Path p follows model p modulo their number."""
    return jax.tree.map(lambda leaf: leaf[paths % len(leaf)], models)  # type: ignore[no-any-return]
