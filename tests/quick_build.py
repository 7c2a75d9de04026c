"""Leave LLVM's optimiser off for the host kernels that the tests run only briefly.

They compile in two thirds of the time and run many times slower, so the busy kernels stay optimised.
Unoptimised code has no fused multiply-adds or vector loops, and its last digits differ.
"""

import functools

from jaxgrp.estimation import terms
from jaxgrp.estimation.search import run
from jaxgrp.estimation.wald import standard_errors
from jaxgrp.numerics import batching
from jaxgrp.numerics.kernel import Kernel
from jaxgrp.simulation import expected, futures, histories, paths

BRIEFLY_RUN = (
    run._whole_fits,
    standard_errors,
    terms._evaluate,
    expected.anchored_mae,
    futures._endure,
    histories.draw_rows,
    paths._count,
    paths._record,
    paths._spans,
)


class Unoptimised(Kernel):
    def options(self):
        return super().options() | {"xla_backend_optimization_level": 0}


def is_busy(search):
    """Comparisons, backtests and bootstraps repeat the default search of the plain Weibull and q-Weibull models."""
    family = search.family
    plain = family.types == 1 and not family.covariates and search.structure in ("weibull", "q-weibull")
    return plain and search.optimizer == "auto" and not search.float32


def switch_on():
    usual = batching._batched

    @functools.cache
    def choose(function, static, layout, quick):
        kernel = usual(function, static, layout, quick)
        brief = not is_busy(static) if function is run._one_stage else function in BRIEFLY_RUN
        return Unoptimised(kernel.function, kernel.identity, kernel.devices, kernel.quick) if brief else kernel

    batching._batched = choose
