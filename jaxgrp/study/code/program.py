"""A pure function, traced once. The program that is fingerprinted is the one that runs."""

import functools
import hashlib
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from jaxgrp.numerics.batching import Batched, Layout, each
from jaxgrp.numerics.streams import Key, ReplicateStream, derive
from jaxgrp.study.code.source import Source, array_bytes

_ARRAYS_AT_ONCE = 8
"""A rough count of the arrays of the largest size that a program holds at one time."""
_LEAST_BYTES = 256


def key_words(key: Key, replicate: Any, stream: ReplicateStream) -> Array:
    return jnp.stack(derive(key, replicate, stream.value), axis=-1)


def _typed(words: Any) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def shapes_of(tree: Any, batched: bool = False) -> Any:
    """Of one member, if the arrays are `batched`."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(np.shape(leaf)[batched:], jnp.result_type(leaf)), tree)


class Program:
    """`function(key, argument)` for one replicate. Two are equal if they compute the same."""

    def __init__(self, function: Callable[[Array, Any], Any], argument: Any) -> None:
        key = jax.eval_shape(_typed, np.zeros(2, np.uint32))
        self._traced, self.result = jax.make_jaxpr(function, return_shape=True)(key, argument)
        walk = _Walk()
        walk.add(self._traced)
        self._structure = jax.tree.structure(self.result)
        self.digest = walk.hash.hexdigest()[:16]
        self.member_bytes = max(_LEAST_BYTES, _ARRAYS_AT_ONCE * walk.largest)

    @property
    def draws(self) -> bool:
        """Whether it uses its key."""
        key = self._traced.jaxpr.invars[0]
        return any(given is key for step in _live_steps(self._traced.jaxpr) for given in step.invars)

    def __call__(self, key: Array, argument: Any) -> Any:
        results = jax.core.eval_jaxpr(self._traced.jaxpr, self._traced.consts, key, *jax.tree.leaves(argument))
        return jax.tree.unflatten(self._structure, results)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Program) and (self.digest, self._structure) == (other.digest, other._structure)


def replicates_of(static: tuple[Program, ReplicateStream], shared: tuple[Key, Any], group: tuple[Array, Any]) -> Any:
    """The kernel. The program's argument is the replicate's own, or else the shared one."""
    (program, stream), (key, common) = static, shared
    return each(lambda number, own: program(_typed(key_words(key, number, stream)), (common, own)), *group)


@functools.lru_cache(maxsize=64)
def kernel_of(program: Program, stream: ReplicateStream, layout: Layout) -> Batched:
    return Batched(replicates_of, (program, stream), layout, quick=False, stored=False)


def _live_steps(program: Jaxpr) -> list[Any]:
    """Those on which a result depends."""
    needed, steps = set(map(id, program.outvars)), []
    for step in reversed(program.eqns):
        if any(id(result) in needed for result in step.outvars):
            needed.update(map(id, step.invars))
            steps.append(step)
    return steps[::-1]


class _Walk:
    """Over every step of a program. Its printed form would leave out constants, and hold names and addresses."""

    def __init__(self) -> None:
        self.hash, self.largest = hashlib.sha256(), 0

    def _note(self, *words: Any) -> None:
        self.hash.update(re.sub(r" at 0x[0-9a-f]+", "", repr(words)).encode())

    def add(self, thing: Any) -> None:
        if isinstance(thing, ClosedJaxpr):
            self.add(thing.consts)
            self._add_steps(thing.jaxpr)
        elif isinstance(thing, Jaxpr):
            self._add_steps(thing)
        elif isinstance(thing, list | tuple):
            self._note(len(thing))
            for item in thing:
                self.add(item)
        elif isinstance(thing, Mapping):
            self.add(sorted(thing.items()))
        elif hasattr(thing, "__array__") and not isinstance(thing, type):
            self.hash.update(array_bytes(thing))
        else:
            self._note(thing)

    def _add_steps(self, program: Jaxpr) -> None:
        numbers: dict[Any, int] = {}

        def define(variables: Any) -> None:
            for variable in variables:
                numbers[variable] = len(numbers)
                self._note(str(variable.aval))
                self.largest = max(self.largest, 8 * math.prod(getattr(variable.aval, "shape", ())))

        def use(variables: Any) -> None:
            self.add([one.val if isinstance(one, Literal) else ("variable", numbers[one]) for one in variables])

        define([*program.constvars, *program.invars])
        for step in _live_steps(program):
            self._note(step.primitive.name)
            use(step.invars)
            self.add(_settings(step.params))
            define(step.outvars)
        use(program.outvars)


def _settings(params: Mapping[str, Any]) -> dict[str, Any]:
    """Those that bear on a step's values. A rule for derivatives does not: where one was used, it was traced."""
    kept = {name: value for name, value in params.items() if name != "name" and not re.search("jvp|fwd|bwd", name)}
    return kept | ({"callback": Source(params["callback"]).digest} if "callback" in params else {})
