"""Phrases and facts that every part of the first page uses."""

import dataclasses
import functools
import math

import numpy as np

from jaxgrp.decisions.maintenance.actions import when
from jaxgrp.display.tables import number
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.report.assessment import Assessment
from jaxgrp.text import listed

MOST_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Wording:
    found: Assessment

    @property
    def history(self) -> History:
        return self.found.history

    def answer(self, question: str) -> str | None:
        verdict = self.found.posterior.verdicts.get(question) if self.found.posterior else None
        return verdict.answer if verdict and not verdict.assumed else None

    @property
    def service(self) -> str:
        """What to call the advised one. Beside other planned work, it needs its own name."""
        advice = self.found.advice
        return advice.practice.label if advice and advice.practice and not advice.alone else "service"

    def span(self, time: float) -> str:
        return self.history.span(number(time, 4 if time == float(f"{time:.4g}") else 3))

    @property
    def is_a_year(self) -> bool:
        return math.isclose(self.found.horizon, dates.calendar_year(self.history) or 0, rel_tol=0.005)

    @property
    def period(self) -> str:
        return "next year" if self.is_a_year else f"in the next {self.span(self.found.horizon)}"

    def on(self, system: int, wait: float) -> str:
        words = when(self.history, system, wait)
        return f"on {words}" if words[0].isdigit() else words

    def named(self, systems: np.ndarray) -> str:
        return listed([self.history.labels[system] for system in systems.tolist()], MOST_NAMED + 1)

    @functools.cached_property
    def bad_actors(self) -> list[int]:
        forecast = self.found.forecast
        if not (forecast and forecast.multipliers and forecast.uncertainty):
            return []
        in_service = dates.in_service(self.history)
        return [system for system in forecast.multipliers.bad_actors if in_service[system]]
