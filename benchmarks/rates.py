"""How far the inner loops are from this machine's rate of exp and log, on one core."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from timing import header, once, row

import jaxgrp
from jaxgrp.numerics import elementary
from jaxgrp.numerics.execution import cpu
from jaxgrp.numerics.kernel import Kernel
from jaxgrp.numerics.streams import exponential_at, seed_key

SIZE, REPEATS = 96 * 128, 200


def cost(function: Callable[..., Any], *arguments: Any) -> float:
    """Nanoseconds for each of SIZE elements, at best. Each round feeds the next, so that none is optimised away."""

    def rounds(x: Any, *rest: Any) -> Any:
        return jax.lax.fori_loop(
            0, REPEATS, lambda _, last: function(x + 1e-300 * last.ravel()[0], *rest), function(x, *rest)
        )

    kernel = Kernel(rounds, cpu())
    return min(once(lambda: kernel(*arguments))[0] for _ in range(8)) / REPEATS / SIZE * 1e9


def report() -> None:
    header("Inner loops", "For one element, on one core", "Time", "Its logs and exps alone", "Ratio")
    rng = np.random.default_rng(0)
    x, history = rng.uniform(0.1, 2, SIZE), jaxgrp.History.from_gaps(rng.exponential(size=96))
    points = rng.uniform([1, 0.7, 1, 0], [2, 2, 1.5, 1], (128, 4))
    weibull, counters = jaxgrp.Weibull(1.0, 1.2), np.arange(SIZE)

    def likelihood(baseline: type, count: int) -> Callable[..., Any]:
        return jax.vmap(
            lambda p, h: jaxgrp.log_likelihood(jaxgrp.Model(baseline(*p[:count]), jaxgrp.KijimaI(p[3])), h), (0, None)
        )

    with jax.enable_x64(True):
        log, exp = cost(elementary.log, x), cost(jnp.exp, x)
        for name, time in (("XLA's `log`", cost(jnp.log, x)), ("jaxgrp's `log`", log), ("`exp`", exp)):
            row(name, f"{time:.1f} ns", "", "")
        loops = {
            "A simulated Weibull gap": (
                cost(lambda v: weibull.inverse_cumulative_hazard(exponential_at(seed_key(0), counters + v), v), x),
                3,
                2,
            ),
            "A Weibull likelihood term": (cost(likelihood(jaxgrp.Weibull, 2), points, history), 2, 2),
            "A q-Weibull likelihood term": (cost(likelihood(jaxgrp.QWeibull, 3), points, history), 4, 2),
        }
    for name, (time, logs, exps) in loops.items():
        floor = logs * log + exps * exp
        row(name, f"{time:.1f} ns", f"{floor:.1f} ns ({logs} and {exps})", f"{time / floor:.1f}")
