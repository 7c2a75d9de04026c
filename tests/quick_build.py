"""Ways to shorten the compiling that takes most of the tests' time."""

import functools
import os
import sys

import jax

from jaxgrp.estimation import terms
from jaxgrp.estimation.search import run
from jaxgrp.estimation.wald import standard_errors
from jaxgrp.inference.posterior import evaluation
from jaxgrp.numerics import batching
from jaxgrp.numerics.kernel import Kernel
from jaxgrp.simulation import expected, futures, histories, paths

WANTED = os.environ.get("JAXGRP_TEST_FULL_BUILD") != "1"
LOOP_MOTION = "while-loop-invariant-code-motion,while-loop-constant-sinking"
"""These passes take up to a tenth of the compiling, and pay off most on long logs."""
BUSY_ON_LONG_LOGS = (evaluation._sums, evaluation._sums_by_life)
BRIEFLY_RUN = (
    run._whole_fits,
    standard_errors,
    terms._evaluate,
    evaluation._effects,
    expected.anchored_mae,
    futures._endure,
    histories.draw_rows,
    paths._count,
    paths._record,
    paths._spans,
)


class LightlyOptimised(Kernel):
    LEVEL = 1

    def options(self):
        options = super().options() | {"xla_backend_optimization_level": self.LEVEL}
        if "xla_disable_hlo_passes" in options:
            options["xla_disable_hlo_passes"] += f",{LOOP_MOTION}"
        return options


class Unoptimised(LightlyOptimised):
    """It compiles in two thirds of the time and runs many times slower.

    Its code has no fused multiply-adds or vector loops, and its last digits differ.
    """

    LEVEL = 0


def is_busy(search):
    """Comparisons, backtests and bootstraps repeat the default search of the plain Weibull and q-Weibull models."""
    family = search.family
    plain = family.types == 1 and not family.covariates and search.structure in ("weibull", "q-weibull")
    return plain and search.optimizer == "auto" and not search.float32


def optimise_less():
    usual = batching._batched

    @functools.cache
    def choose(function, static, layout, quick):
        kernel = usual(function, static, layout, quick)
        if function in BUSY_ON_LONG_LOGS:
            return kernel
        brief = not is_busy(static) if function is run._one_stage else function in BRIEFLY_RUN
        build = Unoptimised if brief else LightlyOptimised
        return build(kernel.function, kernel.identity, kernel.devices, kernel.quick)

    batching._batched = choose


def let_the_compiler_go_first():
    """Give XLA's compiler threads the cores before the thread that feeds them.

    Each fused loop that waits for them holds a compiler of its own, which is dear to set up. On two busy cores with
    JAX 0.12, a short queue saves a sixth of a search's compiling.
    """
    if sys.platform == "linux":  # There a priority belongs to one thread, and to those that it starts later.
        jax.jit(lambda x: 2 * x + 1)(1.0)  # XLA starts its threads now, at the old priority.
        os.nice(9)


def hurry_compiling():
    let_the_compiler_go_first()
    if WANTED:
        optimise_less()
