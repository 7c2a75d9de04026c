import independent
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxgrp
from jaxgrp import InputError, KijimaI, Model, Weibull
from jaxgrp.numerics.precision import cast
from jaxgrp.optimize import Annealing, DifferentialEvolution, ParticleSwarm, minimize

ALGORITHMS = [ParticleSwarm(), DifferentialEvolution(), Annealing()]
each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda a: type(a).__name__)


def benchmark(x, which):
    """Rastrigin, Ackley, Griewank and Rosenbrock, each with a minimum of 0 away from the box's centre."""
    x = x - 1.3
    rastrigin = jnp.sum(x**2 + 10 - 10 * jnp.cos(2 * jnp.pi * x))
    ackley = 20 + jnp.e - 20 * jnp.exp(-0.2 * jnp.sqrt(jnp.mean(x**2))) - jnp.exp(jnp.mean(jnp.cos(2 * jnp.pi * x)))
    griewank = 1 + jnp.sum(x**2) / 40 - jnp.prod(jnp.cos(10 * x / jnp.sqrt(jnp.arange(1, len(x) + 1))))
    rosenbrock = jnp.sum(100 * (x[1:] + 1 - (x[:-1] + 1) ** 2) ** 2 + x[:-1] ** 2)
    # The last is feasible in 0.003% of the box, so every member starts outside it.
    needle = jnp.where(jnp.max(jnp.abs(x)) < 0.16, jnp.sum(x**2), jnp.nan)
    return jnp.stack([rastrigin, ackley, griewank, rosenbrock, needle, jnp.inf])[which]


def solve(algorithm, which):
    refine = isinstance(algorithm, Annealing)  # Like GenSA, it leaves curved valleys to a local search.
    return minimize(benchmark, [-5] * 3, [5] * 3, algorithm, runs=10, refine=refine, args=(np.int32(which),))


@each_algorithm
@pytest.mark.parametrize("which", range(4), ids=["rastrigin", "ackley", "griewank", "rosenbrock"])
def test_standard_functions(algorithm, which):
    found = solve(algorithm, which)
    assert np.sum(found.values < 1e-2) >= 8
    np.testing.assert_allclose(found.points[np.argmin(found.values)], 1.3, atol=0.02)


@each_algorithm
def test_a_start_where_every_member_is_infeasible(algorithm):
    assert solve(algorithm, 4).values.min() < 1e-3
    hopeless = solve(algorithm, 5)
    assert np.all(hopeless.values == np.inf) and np.all(np.abs(hopeless.points) <= 5)


def test_refinement_keeps_to_bounds_and_never_loses():
    def objective(x):
        return (x[0] - 2) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2 + jnp.abs(x[2])

    rough = ParticleSwarm(steps=3, particles=4)
    box = ([-1, -1, -1], [0.5, 1, 1])
    before, after = (minimize(objective, *box, rough, runs=16, refine=refine) for refine in (False, True))
    assert np.all(after.values <= before.values)
    assert np.all((after.points >= box[0]) & (after.points <= box[1]))
    assert after.values.min() == pytest.approx(2.25, abs=1e-3) and before.values.min() > 2.3


def test_a_run_does_not_depend_on_the_others():
    few, many = (minimize(benchmark, [-5] * 3, [5] * 3, ParticleSwarm(steps=20), runs=n, args=(0,)) for n in (2, 6))
    np.testing.assert_allclose(few.points, many.points[:2], rtol=1e-9)


def test_a_box_must_be_finite():
    with pytest.raises(InputError, match="finite"):
        minimize(jnp.sum, [0], [np.inf])


def test_exploring_in_float32_gives_float64_values():
    seen, history = [], jaxgrp.example("angiograph")

    def objective(point, history):
        value = -jaxgrp.log_likelihood(Model(Weibull(*point[:2]), KijimaI(point[2])), history)
        seen.append(value.dtype)
        return value

    box = [1, 0.2, 0], [500, 8, 1]
    found = minimize(objective, *box, ParticleSwarm(steps=300), runs=2, args=(history,), precision="float32")
    exact = independent.log_likelihood(
        "weibull/kijima1", history.gaps, dict(zip(("scale", "shape", "repair"), found.points[0], strict=True))
    )
    assert seen == [np.float32, np.float64] and found.values[0] == pytest.approx(-exact, rel=1e-12)
    assert found.values.min() == pytest.approx(163.068, abs=1e-3)
    with jax.enable_x64(True):
        model, rough = Model(Weibull(50.0, 1.5), jaxgrp.KijimaII(0.3)), cast(history, jnp.float32)
        assert jax.eval_shape(lambda history: jaxgrp.objective(model, history, "kls"), rough).dtype == np.float32
    with pytest.raises(jaxgrp.InputError, match="precision"):
        minimize(objective, *box, precision="half")
