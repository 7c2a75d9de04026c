"""Independent runs of a global optimiser on any objective, with optional refinement."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.numerics.arrays import AnyArray, choose, is_traced
from jaxgrp.numerics.batching import Batched, Layout, map_members
from jaxgrp.numerics.execution import execution_for
from jaxgrp.numerics.pool import cores
from jaxgrp.numerics.precision import PRECISIONS, cast, in_float64
from jaxgrp.numerics.streams import Key, Purpose, derive, purpose_key
from jaxgrp.optimize.driver import Algorithm, Point, Problem, run
from jaxgrp.optimize.lbfgs import LBFGS
from jaxgrp.optimize.newton import Newton, Quadratic
from jaxgrp.optimize.pso import ParticleSwarm

_RUN_BYTES = 2**23
"""A guess at one run's work, since the objective is the user's: 16 runs are worth an accelerator."""


class Minima(NamedTuple):
    """What each run found. Every array has one row for each run.

    Attributes:
        points: The best point, with the shape (runs, dimension).
        values: The objective there. It is inf for a run that found no feasible point.
        steps: The steps that the algorithm took, without any refinement.
    """

    points: Float[AnyArray, "runs dimension"]
    values: Float[AnyArray, " runs"]
    steps: Int[AnyArray, " runs"]


def explore(algorithm: Algorithm, problem: Problem, key: Key, runs: Array) -> Minima:
    """The numbered runs of a global algorithm."""

    def one(number: Array) -> Minima:
        result = run(algorithm, problem, (problem.lower + problem.upper) / 2, derive(key, number))
        return Minima(result.state.point, result.state.value, result.steps)

    return jax.vmap(one)(runs)


def polish(problem: Problem, point: Point) -> Quadratic:
    """L-BFGS, which copes with a poor start, then Newton steps for the last digits."""
    return run(Newton(), problem, run(LBFGS(), problem, point).state.point).state


def minima(
    objective: Callable[..., Array],
    algorithm: Algorithm,
    refine: bool,
    lower: Point,
    upper: Point,
    key: Key,
    runs: Int[AnyArray, " runs"],
    args: tuple[Any, ...],
    float32: bool = False,
) -> Minima:
    """The numbered runs on `objective(point, *args)`. Pure."""
    problem = Problem(lambda point: objective(point, *args), lower, upper)
    if float32:
        rough_args, box = cast((args, (lower, upper)), jnp.float32)
        rough = Problem(lambda point: objective(point, *rough_args).astype(jnp.float32), *box)
        found = explore(algorithm, rough, key, runs)
        points = problem.clip(found.points.astype(lower.dtype))
        found = Minima(points, problem.values(points), found.steps)
    else:
        found = explore(algorithm, problem, key, runs)
    if not refine:
        return found
    # Refinement takes steps of order 1, so it works in shares of the box.
    width = jnp.where(upper > lower, upper - lower, 1)
    unit = Problem(lambda u: problem.objective(u * width), lower / width, upper / width)

    def improve(start: Minima) -> Minima:
        point = problem.clip(polish(unit, start.points / width).point * width)
        value = problem.values(point[None])[0]
        return choose(value < start.values, Minima(point, value, start.steps), start)

    return jax.vmap(improve)(found)


def _group_of_runs(
    static: tuple[Callable[..., Array], Algorithm, bool, bool], shared: tuple[Any, ...], runs: Array
) -> Minima:
    (objective, algorithm, refine, float32), (lower, upper, key, args) = static, shared
    return minima(objective, algorithm, refine, lower, upper, key, runs, args, float32)


@functools.lru_cache(maxsize=64)
def _compiled(static: tuple[Callable[..., Array], Algorithm, bool, bool], layout: Layout) -> Batched:
    """Never stored on disk, since the objective is the user's code."""
    return Batched(_group_of_runs, static, layout, quick=False, stored=False)


@in_float64
def minimize(
    objective: Callable[..., Array],
    lower: ArrayLike,
    upper: ArrayLike,
    algorithm: Algorithm | None = None,
    *,
    runs: int = 1,
    seed: int = 0,
    refine: bool = False,
    args: tuple[Any, ...] = (),
    precision: str = "float64",
) -> Minima:
    """Minimise a JAX function within a box, in independent runs of a global optimiser.

    Inside `jit`, `vmap` or `grad`, use `jaxgrp.pure.minimize`.

    Args:
        objective: `objective(point, *args)` gives a scalar. A point whose value is not finite is infeasible.
        lower: The lower bound of each coordinate, which must be finite.
        upper: The upper bound of each coordinate, which must be finite.
        algorithm: A `ParticleSwarm`, `DifferentialEvolution` or `Annealing`. None means `ParticleSwarm()`.
        runs: The number of independent runs.
        seed: The same seed gives the same result.
        refine: Whether to follow each run with gradient steps, which stay in the box and never return a worse point.
        args: Further arguments of `objective`. They are traced, so new data of the same shape do not recompile.
        precision: "float64", or "float32" to explore with the points and `args` in float32, which is faster. The values
            returned, and any refinement, are in float64.

    Returns:
        The best point of each run, its value and the steps taken.
    """
    if is_traced((lower, upper, seed, args)):
        raise InputError("minimize runs on the host. Inside jit, vmap or grad, use jaxgrp.pure.minimize.")
    require_choice("precision", precision, PRECISIONS)
    require_count("runs", runs, 1_000_000)
    low, high = np.atleast_1d(np.asarray(lower, float)), np.atleast_1d(np.asarray(upper, float))
    if low.ndim != 1 or low.shape != high.shape or not np.all(np.isfinite(high - low) & (low <= high)):
        raise InputError("lower and upper must be finite vectors of one length, with lower <= upper.")
    execution = execution_for(runs * _RUN_BYTES)
    execution = execution._replace(devices=execution.devices[:runs])
    calls = 1 if execution.wide else cores()
    layout = Layout(execution, -(-runs // (len(execution.devices) * calls)))
    kernel = _compiled((objective, algorithm or ParticleSwarm(), refine, precision == "float32"), layout)
    shared = (low, high, purpose_key(seed, Purpose.SIMULATION), args)
    return map_members(functools.partial(kernel, shared), np.arange(runs), layout)
