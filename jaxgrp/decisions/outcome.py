"""What happened after the moment at which a history was cut, to set beside its forecast."""

from typing import NamedTuple

import numpy as np

from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import number
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.text import count_of


class Outcome(NamedTuple):
    failures: int
    """Of the systems that were forecast."""
    within: float
    """The horizon, or as much of it as the log covers."""
    whole: bool
    """Whether the log covers all of the horizon."""
    held: bool | None
    """Whether the forecast's interval holds the count. None if the log ends too soon to tell."""
    first_wait: float | None
    other_failures: int
    """Of systems that were not known then, or were taken as retired."""

    @classmethod
    def of(cls, history: History, horizon: float | None, forecast: Spread | None) -> "Outcome | None":
        if (sequel := history.sequel) is None or not sequel.length:
            return None
        within, whole = min(horizon or np.inf, sequel.length), horizon is not None and horizon <= sequel.length
        waits = np.array(sequel.wait)
        known = np.isin(sequel.system, np.array(history.labels)[dates.in_service(history)])
        failures, others = (int(np.sum((waits <= within) & chosen)) for chosen in (known, ~known))
        held = None
        if forecast is not None and (whole or failures > forecast.upper):
            held = bool(forecast.lower <= failures <= forecast.upper)
        return cls(failures, float(within), whole, held, float(waits[known][0]) if known.any() else None, others)

    def sentence(self, history: History) -> str:
        span = history.span(number(self.within, 4))
        text = f"What happened: {count_of(self.failures, 'failure')} in "
        text += f"those {span}" if self.whole else f"the {span} for which the log goes on"
        text += {True: ", inside the interval.", False: ", outside the interval.", None: "."}[self.held]
        if self.first_wait is not None:
            text += f" The first came after {history.span(number(self.first_wait, 3))}."
        return text + f" Systems that are not in the forecast had {self.other_failures:,} more." * bool(
            self.other_failures
        )
