"""A history as the models know it: which interventions share an effect, and which are supposed before the record."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxgrp.history.history import History
from jaxgrp.history.spans import FAILURE, PLANNED
from jaxgrp.inference.posterior.past import describe_earlier_services, with_earlier_services

_MOST_PLANNED_TYPES = 4


class Grouping(NamedTuple):
    """The label under which the models know each of a history's types. No service shares one with a repair."""

    failures: dict[str, str]
    planned: dict[str, str]
    earlier_services: str | None = None
    """The note that says which are supposed, if any are."""

    @classmethod
    def none(cls, history: History) -> "Grouping":
        failures, planned = ({label: label for label in history.types_of(kind)} for kind in (FAILURE, PLANNED))
        return cls(failures, planned)

    @classmethod
    def of(cls, history: History, by_type: bool) -> "Grouping":
        """Unless `by_type`, repairs are one group, and so are planned events of many types."""
        failures, planned, _ = cls.none(history)
        if not planned:
            return cls(failures, planned)
        if not by_type and len(failures) > 1:
            failures = dict.fromkeys(failures, "failure")
        if not by_type and len(planned) > _MOST_PLANNED_TYPES:
            planned = dict.fromkeys(planned, "planned")
        used = set(failures.values())
        planned = {type: f"planned {label}" if label in used else label for type, label in planned.items()}
        return cls(failures, planned, describe_earlier_services(history))

    def apply(self, history: History) -> History:
        if self.earlier_services:
            history = with_earlier_services(history)
        if self._replace(earlier_services=None) == self.none(history):
            return history
        labels = tuple(sorted({*self.failures.values(), *self.planned.values()}))
        spans = history.spans
        numbers = np.zeros_like(spans.type)
        for kind, table in ((FAILURE, self.failures), (PLANNED, self.planned)):
            for type, label in table.items():
                numbers[(spans.kind == kind) & (spans.type == history.types.index(type))] = labels.index(label)
        return dataclasses.replace(history, spans=spans._replace(type=numbers), types=labels, reworked=True)
