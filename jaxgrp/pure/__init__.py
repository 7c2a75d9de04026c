"""Sampling, likelihood, fitting, posteriors and optimising as pure functions: `jit`, `vmap` and `grad` apply.

Keys are `jax.random` keys. Nothing here raises for bad data: trouble is a flag, a status or NaN.
Every function needs float64; see `jax.enable_x64`.
"""

from jaxgrp.pure.data import KINDS, from_events, from_gaps, log_likelihood
from jaxgrp.pure.fitting import STATUSES, fit, profile_interval, standard_errors
from jaxgrp.pure.fitting import Fitted as Fitted
from jaxgrp.pure.fleet import simulate_fleet
from jaxgrp.pure.minimum import Minimum as Minimum
from jaxgrp.pure.minimum import minimize
from jaxgrp.pure.posterior import infer, log_posterior
from jaxgrp.pure.sampling import expected_cost, expected_count, sample
from jaxgrp.simulation.sample import Sample

__all__ = [
    "KINDS",
    "STATUSES",
    "Sample",
    "expected_cost",
    "expected_count",
    "fit",
    "from_events",
    "from_gaps",
    "infer",
    "log_likelihood",
    "log_posterior",
    "minimize",
    "profile_interval",
    "sample",
    "simulate_fleet",
    "standard_errors",
]
