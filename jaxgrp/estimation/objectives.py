"""What each method minimises."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgrp.process.likelihood import total_log_likelihood
from jaxgrp.process.model import Model
from jaxgrp.process.spans import Spans


class Method(NamedTuple):
    objective: Callable[[Model, Spans], Array]
    weight: Callable[[Spans], Array]
    """Takes the time unit out of the objective, so that one tolerance serves every method."""


METHODS = {
    "ml": Method(lambda model, spans: -total_log_likelihood(model, spans), lambda spans: jnp.ones((), spans.gap.dtype)),
}
