"""When to service. A policy is asked after each repair or service, and answers with the time of the next service."""

import abc
import dataclasses
import numbers
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxgrp.errors import InputError
from jaxgrp.models.fields import Parameter, as_parameter
from jaxgrp.models.model import Model, log_multiplier
from jaxgrp.models.part import is_built_in, show
from jaxgrp.numerics import store

Time = Float[Array, ""]
_SHORTCUTS = ("simplest", "fixed_interval", "restarted_by_repairs", "describe")


class Situation(NamedTuple):
    """What a policy knows of one system. Times count from new, or in a forecast from the end of the record.

    Attributes:
        time: That of the latest repair or service.
        age: The virtual age that it left.
        last_service: The time of the latest service, or at which the system was new.
        last_repair: The time of the latest repair, or at which the system was new.
        failures: How many there have been since the latest service.
    """

    time: Time
    last_service: Time
    last_repair: Time
    failures: Int[Array, ""]
    model: Model
    state: Any
    covariates: Float[Array, " covariates"]

    @property
    def age(self) -> Time:
        return self.model.ageing.course(self.state).age

    def when_age(self, age: Parameter) -> Time:
        """When the virtual age will reach a value, if nothing fails first.

        Args:
            age: The value.

        Returns:
            The time, which is past if the system is older already.
        """
        course, never = self.model.ageing.course(self.state), age == jnp.inf
        wait = (jnp.where(never, 0, age) - course.age) / (1 if course.speed is None else course.speed)
        return jnp.where(never, jnp.inf, self.time + wait)

    def when_intensity(self, level: Parameter) -> Time:
        """When ageing will raise the intensity to a level, if nothing fails first.

        The intensity includes the covariates. It leaves out the model's extras, and the system's own multiplier.

        Args:
            level: In failures for each unit of time.

        Returns:
            The time, which is past if the system has got there already. It is inf if the hazard never rises to it.
        """
        course = self.model.ageing.course(self.state)
        hazard = _without_covariates(level, self.model, self.covariates) / (1 if course.speed is None else course.speed)
        reduction = 0 if course.reduction is None else course.reduction
        return self.when_age(self.model.baseline.age_at_hazard(hazard + reduction))


def _without_covariates(level: Parameter, model: Model, covariates: Array) -> Array:
    return level * jnp.exp(-log_multiplier(model.coefficients, covariates))


class Policy(eqx.Module):
    """When to service. Subclass it, and give `due`. It is a pytree, so `jit`, `vmap` and `grad` apply to its fields."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if not is_built_in(cls):
            store.bypass()
            for name in _SHORTCUTS if "due" in vars(cls) else ():  # A built-in's hold only for its own `due`.
                if name not in vars(cls):
                    setattr(cls, name, vars(Policy)[name])

    @abc.abstractmethod
    def due(self, now: Situation) -> Time:
        """The time of the next service, unless a failure comes first. It is written in JAX.

        Args:
            now: The system, just after a repair or a service, or when new.

        Returns:
            The time. One that is past means at once, and inf means that no service is planned.
        """

    def in_domain(self) -> Any:
        """The check that construction makes, for fields that may be traced."""
        return True

    def simplest(self, model: Model, covariates: Array) -> "Policy":
        """One that does the same to such a system, with less work at each event."""
        return self

    @property
    def fixed_interval(self) -> Parameter | None:
        """If failures never move its services, the time between them."""
        return None

    @property
    def restarted_by_repairs(self) -> Any:
        """Whether a repair that renews the system leaves the policy as it is for a new one."""
        return False

    def describe(self) -> str:
        """To follow "a service"."""
        return f"by the policy {type(self).__name__}"


def _require_positive(name: str, value: Any) -> None:
    if isinstance(value, dict) or (isinstance(value, numbers.Real | np.ndarray) and not np.all(np.asarray(value) > 0)):
        raise InputError(f"A policy's {name} must be a positive number, not {show(value)}.")


def _switch(value: Any) -> Parameter | None:
    """As no leaf or as a number, so that `vmap` and `grad` take the policy."""
    return None if value is False or value is None else value * 1.0


class Periodic(Policy):
    """A service at a fixed interval.

    Args:
        every: The time from one service to the next.
        restarts: Whether each repair restarts the wait.
    """

    every: Parameter = eqx.field(converter=as_parameter)
    restarts: Any = eqx.field(converter=_switch, default=False)

    def __check_init__(self) -> None:
        _require_positive("interval", self.every)

    @property
    def _restarting(self) -> Any:
        return False if self.restarts is None else self.restarts > 0

    def due(self, now: Situation) -> Time:
        restarted = self._restarting & (now.last_repair > now.last_service)
        return jnp.where(restarted, now.last_repair, now.last_service) + self.every

    def in_domain(self) -> Any:
        return self.every > 0

    @property
    def fixed_interval(self) -> Parameter | None:
        return self.every if self.restarts is None else None

    @property
    def restarted_by_repairs(self) -> Any:
        return self._restarting | (self.every == np.inf)


class AtAge(Policy):
    """A service whenever the virtual age reaches a threshold. A service must bring the age back below it.

    Args:
        age: The threshold.
    """

    age: Parameter = eqx.field(converter=as_parameter)

    def __check_init__(self) -> None:
        _require_positive("age", self.age)

    def due(self, now: Situation) -> Time:
        return now.when_age(self.age)

    def in_domain(self) -> Any:
        return self.age > 0

    @property
    def restarted_by_repairs(self) -> Any:
        return True

    def describe(self) -> str:
        return f"at a virtual age of {self.age:.4g}"


class AtIntensity(Policy):
    """A service whenever ageing raises the failure intensity to a threshold: see `Situation.when_intensity`.

    Args:
        level: The threshold, in failures for each unit of time.
    """

    level: Parameter = eqx.field(converter=as_parameter)

    def __check_init__(self) -> None:
        _require_positive("level", self.level)

    def due(self, now: Situation) -> Time:
        return now.when_intensity(self.level)

    def in_domain(self) -> Any:
        return self.level > 0

    def simplest(self, model: Model, covariates: Array) -> Policy:
        if not model.rule.age_alone or model.speedup is not None:
            return self
        age = model.baseline.age_at_hazard(_without_covariates(self.level, model, covariates))
        return AtAge(jnp.where(self.in_domain(), age, jnp.nan))

    @property
    def restarted_by_repairs(self) -> Any:
        return True

    def describe(self) -> str:
        return f"at an intensity of {self.level:.4g}"


class AtFailure(Policy):
    """A service straight after the repair of every Nth failure.

    Args:
        count: N. It has no gradient.
    """

    count: Parameter = eqx.field(converter=as_parameter)

    def __check_init__(self) -> None:
        _require_positive("count", self.count)
        if isinstance(self.count, numbers.Real | np.ndarray) and not np.all(self.in_domain()):
            raise InputError(f"A policy's count of failures must be a whole number, not {show(self.count)}.")

    def due(self, now: Situation) -> Time:
        return jnp.where(now.failures >= self.count, now.time, jnp.inf)

    def in_domain(self) -> Any:
        return (self.count > 0) & (self.count // 1 == self.count)

    def describe(self) -> str:
        return "after every failure" if self.count == 1 else f"after every {self.count:g} failures"


class OneOf(Policy):
    """One of several kinds, chosen by number, so that one kernel serves them all."""

    kinds: tuple[Policy, ...]
    chosen: Any

    def due(self, now: Situation) -> Time:
        return jnp.stack([kind.due(now) for kind in self.kinds])[self.chosen]

    @property
    def restarted_by_repairs(self) -> Any:
        return jnp.array([kind.restarted_by_repairs for kind in self.kinds])[self.chosen]


def as_policy(policy: Any, service_every: Any = None) -> Policy | None:
    """From a function's two ways to ask for services, with floats for leaves."""
    if policy is None:
        return None if service_every is None else Periodic(service_every)
    if service_every is not None:
        raise InputError("Give `policy` or `service_every`, not both: the second is short for a Periodic policy.")
    if not isinstance(policy, Policy):
        raise InputError(f"Expected a policy such as jaxgrp.policies.AtAge(80.0), not {type(policy).__name__}.")
    return jax.tree.map(_as_leaf, policy)  # type: ignore[no-any-return]


def _as_leaf(leaf: Any) -> Any:
    """The functions in a network move from the leaves to the structure."""
    if callable(leaf):
        return jax.tree_util.Partial(leaf)
    if isinstance(leaf, str):
        raise InputError(f"A policy's fields hold numbers. Declare that of {leaf!r} with equinox.field(static=True).")
    return leaf.astype(float) if isinstance(leaf, Array) else np.asarray(leaf, float)[()]


def is_batch(policy: Policy | None) -> bool:
    """Only a user's own policy may hold vectors."""
    if policy is None or not is_built_in(type(policy)):
        return False
    return any(np.ndim(getattr(policy, field.name)) for field in dataclasses.fields(policy))


def checked_policy(policy: Any, service_every: float | None = None) -> Policy | None:
    """`as_policy`, for a function on the host."""
    found = as_policy(policy, service_every)
    if is_batch(found):
        raise InputError("This takes one policy, but was given arrays. For a batch, use jax.vmap and jaxgrp.pure.")
    if found is not None and not found.in_domain():
        raise InputError(f"The policy's fields are out of their range: {found!r}.")
    return jax.device_get(found)  # type: ignore[no-any-return]


SERVICES_PILE_UP = (
    " Services pile up in the same way if one does not take the system back below the policy's threshold. "
    "A policy that gives NaN also ends so."
)
