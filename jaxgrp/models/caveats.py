"""What a fit or a posterior must say on behalf of its baseline."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.integration import integration_error
from jaxgrp.models.likelihood import Exposure
from jaxgrp.models.model import Model, bind

_HARMLESS_ERROR = 0.02
"""In log-likelihood."""


@jax.jit
def _total_error(model: Model, spans: Spans) -> Array:
    rows = Exposure.of(spans)
    ages = rows.age(model.ageing.courses(spans).age)
    return jnp.sum(integration_error(model.baseline, rows.length, ages), where=spans.observed)


def caveats(model: Model, history: History) -> list[str]:
    baseline = model.baseline
    notes = [baseline.caveat] if baseline.caveat else []
    if baseline.by_quadrature():
        error = float(_total_error(bind(model, history.types, history.covariates), history.at_capacity))
        if error > _HARMLESS_ERROR:
            notes.append(
                f"The hazard of {baseline.name} is too rough to integrate well: the log-likelihood may be out by "
                f"{error:.2g}. List the ages of its steps and kinks in `corners`, or give it `cumulative_hazard`."
            )
    return notes
