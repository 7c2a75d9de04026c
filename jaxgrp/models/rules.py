"""Age rules: what an intervention does to the virtual age (Kijima, 1989; Ferreira, 2016)."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxgrp.errors import require_count
from jaxgrp.history.spans import END, Spans
from jaxgrp.models.baselines.baseline import Baseline
from jaxgrp.models.fields import Parameter, as_parameter, parameter
from jaxgrp.models.glossary import RULE
from jaxgrp.models.part import Part, is_built_in, register
from jaxgrp.numerics.arrays import choose
from jaxgrp.numerics.recurrence import accumulate, previous

MOST_MEMORY = 100
RULES: dict[str, type["AgeRule"]] = {}
_RESERVED = "renewal|minimal|kijima1|kijima2|mixed|ar[ai][0-9]*"


def of_type(value: Parameter, type: Array, axes: int = 0) -> Array:
    """A parameter's value for one type of intervention, whether or not it differs by type. That has `axes`."""
    if jnp.ndim(value) <= axes:
        return value
    # The gradient of an indexed value would be a scatter, whose sums have no fixed order on a GPU.
    return lax.select_n(jnp.asarray(type, jnp.int32), *jnp.asarray(value))


class Course(NamedTuple):
    """What the intensity does from one intervention to the next: speed * (h(age + speed * time) - reduction)."""

    age: Array
    speed: Array | None = None
    reduction: Array | None = None
    follows: Array | None = None
    """The kind of the intervention that it begins at, for a model that adds failures after one."""

    def age_after(self, time: Array) -> Array:
        return self.age + (time if self.speed is None else self.speed * time)


class AgeRule(Part):
    """What an intervention does to the virtual age. Subclass it, and give `update`.

    Defining the class registers its lower-case name for fits, posteriors, simulations and studies. Declare its fields
    with `jaxgrp.parameter`. The state of a system is its age. A rule that needs more memory also overrides `at_age`
    and `age`. One that changes the intensity in another way sets `age_alone` to false, and overrides `course`.
    """

    _role = RULE
    per_type: ClassVar[tuple[str, ...]] = ()
    """Parameters that a fit always estimates for each type of intervention."""
    affine: ClassVar[bool] = False
    """Whether `update` is a multiple of the age plus a function of the gap that is 0 at 0, which needs no loop."""
    age_alone: ClassVar[bool] = True
    """Whether the intensity is always the baseline's hazard at the age."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        cls.affine = vars(cls).get("affine", False)  # A subclass changes the mathematics.
        if not (cls.__name__.startswith("_") and is_built_in(cls)):
            register(cls, RULES, _RESERVED)

    @abc.abstractmethod
    def update(self, state: Any, gap: Array) -> Any:
        """Apply one intervention. The fields hold the values for its type.

        Args:
            state: The state that the previous intervention left: the virtual age, unless the rule keeps more.
            gap: The time since then.

        Returns:
            The state just after this one.
        """

    def label(self) -> str:
        """Its name in a model string, with any static setting."""
        return self.name

    def at_age(self, age: Array) -> Any:
        """The state of a system of the given age with no other past."""
        return age

    def new(self, dtype: Any) -> Any:
        return self.at_age(jnp.zeros((), dtype))

    def age(self, state: Any) -> Array:
        return state

    def with_age(self, state: Any, age: Array) -> Any:
        """The state after a service whose effect is given as the age that it leaves."""
        return self.at_age(age)

    def course(self, state: Any) -> Course:
        return Course(self.age(state))

    def with_baseline(self, baseline: Baseline) -> "AgeRule":
        """For a rule whose `update` needs the baseline: a copy that holds it."""
        return self

    def after(self, state: Any, gap: Array, type: Array) -> Any:
        return self._for_type(type).update(state, gap)

    def after_event(self, state: Any, gap: Array, type: Array, kind: Any) -> Any:
        """`kind` is FAILURE or PLANNED."""
        return self.after(state, gap, type)

    def _for_type(self, type: Array) -> "AgeRule":
        """Baselines and networks within it are the same for every type."""

        def chosen(path: tuple[Any, ...], value: Any) -> Any:
            if isinstance(value, eqx.Module):
                return value._for_type(type) if isinstance(value, AgeRule) else value
            declared = self.declarations().get(path[0].name)
            return of_type(value, type, axes=bool(declared and declared.size))

        return jax.tree.map_with_path(chosen, self, is_leaf=lambda one: one is not self and isinstance(one, eqx.Module))

    def states(self, spans: Spans) -> Any:
        """The state at the start of each span."""
        if self.affine:
            return self._affine_ages(spans)
        new = self.new(spans.gap.dtype)

        def step(state: Any, row: tuple[Array, Array, Array, Array]) -> tuple[Any, Any]:
            gap, type, first, ended = row
            state = choose(first, new, state)
            return choose(ended, state, self.after(state, gap, type)), state  # An end is no intervention.

        return lax.scan(step, new, (spans.gap, spans.type, spans.first, spans.kind == END))[1]

    def _affine_ages(self, spans: Spans) -> Float[Array, " rows"]:
        """The span before each one took its age v to kept * v + added."""
        gap, type, ended = map(previous, (spans.gap, spans.type, spans.kind == END))
        zeros = jnp.zeros_like(gap)
        kept = jnp.where(spans.first, 0, jnp.where(ended, 1, jax.vmap(self.after)(zeros + 1, zeros, type)))
        return accumulate(kept, jnp.where(spans.first | ended, 0, jax.vmap(self.after)(zeros, gap, type)))

    def ages(self, spans: Spans) -> Float[Array, " rows"]:
        """At the start of each span."""
        return jax.vmap(self.age)(self.states(spans))

    def courses(self, spans: Spans) -> Course:
        """Like `ages`, for any rule."""
        return Course(self.ages(spans)) if self.age_alone else jax.vmap(self.course)(self.states(spans))


class Renewal(AgeRule):
    """Every intervention leaves the system as good as new."""

    restricts = ("kijima1", {"repair": 0.0})
    affine = True

    def update(self, state: Array, gap: Array) -> Array:
        return jnp.zeros_like(state)


class Minimal(AgeRule):
    """Every intervention leaves the system as bad as old: a non-homogeneous Poisson process."""

    restricts = ("kijima1", {"repair": 1.0})
    affine = True

    def update(self, state: Array, gap: Array) -> Array:
        return state + gap


_EXTREMES = (("renewal", {"repair": 0.0}), ("minimal", {"repair": 1.0}))


class KijimaI(AgeRule):
    """An intervention leaves the share `repair` of the age gained since the previous one.

    Args:
        repair: From 0, as new, to 1, as old. A dict gives one for each type of intervention.
    """

    repair: Parameter = parameter()
    name = "kijima1"
    affine = True
    special_cases = _EXTREMES

    def update(self, state: Array, gap: Array) -> Array:
        return state + self.repair * gap

    def ages(self, spans: Spans) -> Float[Array, " rows"]:
        closed_form = type(self) is KijimaI and jnp.ndim(self.repair) == 0
        return self.repair * spans.elapsed if closed_form else super().ages(spans)


class KijimaII(AgeRule):
    """An intervention leaves the share `repair` of the whole age.

    Args:
        repair: From 0, as new, to 1, as old. A dict gives one for each type of intervention.
    """

    repair: Parameter = parameter()
    name = "kijima2"
    affine = True
    special_cases = _EXTREMES

    def update(self, state: Array, gap: Array) -> Array:
        return self.repair * (state + gap)


class Mixed(AgeRule):
    """A weighted mean of Kijima I and Kijima II (Ferreira, 2016).

    Args:
        repair: From 0, as new, to 1, as old. A dict gives one for each type of intervention.
        mix: The weight of Kijima I, from 0 to 1: a number, or a dict by type. A fit estimates one for each type.
    """

    repair: Parameter = parameter()
    mix: Parameter = parameter()
    per_type = ("mix",)
    affine = True
    special_cases = (("kijima1", {"mix": 1.0}), ("kijima2", {"mix": 0.0}))

    def update(self, state: Array, gap: Array) -> Array:
        return (self.mix + (1 - self.mix) * self.repair) * state + self.repair * gap


class ARA(AgeRule):
    """Arithmetic reduction of age (Doyen and Gaudoin, 2004): `repair` multiplies the last `memory` increments of age.

    Memory 1 is Kijima I, and Kijima II is the limit. Its model name is `ara2`, `ara3` and so on.

    Args:
        repair: From 0, as new, to 1, as old. A dict gives one for each type of intervention.
        memory: How many of the latest increments it acts on, up to 100. It too may be a dict by type.
    """

    repair: Parameter
    memory: Parameter
    depth: int = eqx.field(static=True)
    special_cases = _EXTREMES

    def __init__(self, repair: Parameter, memory: int | dict[str, int]) -> None:
        for each in jax.tree.leaves(memory):
            require_count("memory", each, MOST_MEMORY)
        self.repair, self.memory, self.depth = as_parameter(repair), as_parameter(memory), max(jax.tree.leaves(memory))

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        return ("repair",)

    def label(self) -> str:
        return f"{self.name}{self.depth}"

    def at_age(self, age: Array) -> Array:
        """The latest increments, newest first, and then the sum of all older ones."""
        return jnp.zeros(self.depth + 1, age.dtype).at[-1].set(age)

    def age(self, state: Array) -> Array:
        return jnp.sum(state)

    def update(self, state: Array, gap: Array) -> Array:
        increments = jnp.concatenate([gap[None], state[:-2], state[-2:-1] + state[-1:]])
        return jnp.where(jnp.arange(self.depth + 1) < self.memory, self.repair * increments, increments)
