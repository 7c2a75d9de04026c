"""A model as it stands for a system that is new today."""

import dataclasses

from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.baselines.weibull import Exponential, Weibull
from jaxgrp.models.extras.bursts import Burst
from jaxgrp.models.extras.calendar import Factor, mean_factor
from jaxgrp.models.extras.past import Past
from jaxgrp.models.model import Model


def in_an_average_month(model: Model, moment: float) -> Model:
    """Of the year from that moment on, so that it needs no dates. Only power laws can take in the calendar's factor."""
    model, old = model.without(Past), model.baseline
    if not model.dated or type(old) not in (Exponential, Weibull, Bathtub) or not model.rule.age_alone:
        return model
    factor = float(mean_factor(model.extras_like(Factor), moment))  # type: ignore[type-abstract]
    powers = {"scale": getattr(old, "shape", 1), "early_scale": getattr(old, "early_shape", None)}
    scales = {name: getattr(old, name) * factor ** (-1 / power) for name, power in powers.items() if power}
    bursts = (dataclasses.replace(burst, size=factor * burst.size) for burst in model.extras_like(Burst))
    return dataclasses.replace(model, baseline=dataclasses.replace(old, **scales), extras=tuple(bursts))
