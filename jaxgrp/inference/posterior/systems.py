"""Which systems fail more than their age and covariates explain."""

from typing import Any, NamedTuple

import numpy as np

from jaxgrp.display.tables import Table, number
from jaxgrp.history.history import History
from jaxgrp.inference.posterior.evaluation import hazards_by_life
from jaxgrp.inference.posterior.verdicts import SURE
from jaxgrp.models.model import Model
from jaxgrp.numerics.streams import Purpose, host_generator
from jaxgrp.text import chance

MOST_SHOWN = 15
_SAMPLES = 200_000


class Multipliers(NamedTuple):
    """Each system's failure intensity against that of an average one, in the order of the history's labels."""

    failures: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    chance_worse: np.ndarray
    """That the multiplier is above 1."""

    @classmethod
    def of(cls, stacks: list[Model], history: History, level: float, seed: int) -> "Multipliers":
        """For equally likely models that all have a heterogeneity, which may be 0."""
        life = history.row_life[history.last_rows]  # A replacement has a multiplier of its own.
        counts = np.bincount(history.row_life, history.rows.failed)[life]
        hazard = np.concatenate([hazards_by_life(stack, history)[:, life] for stack in stacks])
        variance = np.concatenate([np.asarray(stack.heterogeneity) for stack in stacks])[:, None]
        shape = counts + 1 / np.where(variance > 0, variance, 1)
        mean = (1 + variance * counts) / (1 + variance * hazard)
        repeats = max(1, _SAMPLES // mean.size)
        luck = host_generator(seed, Purpose.MULTIPLIERS).gamma(shape, size=(repeats, *shape.shape)) / shape
        draws = np.where(variance > 0, mean * luck, 1).reshape(-1, history.systems)
        lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
        failures = np.bincount(history.row_system, history.rows.failed).astype(int)
        return cls(failures, mean.mean(axis=0), lower, upper, np.mean(draws > 1, axis=0))

    @property
    def worst_first(self) -> np.ndarray:
        return np.argsort(-self.mean, kind="stable")

    @property
    def bad_actors(self) -> list[int]:
        """The systems that are surely worse than the average, worst first."""
        return [system for system in self.worst_first.tolist() if self.chance_worse[system] > SURE]

    def sentence(self, history: History, most: int = 3) -> str:
        """Empty if no system stands out."""
        named = [
            f"{history.labels[i]} fails {self.mean[i]:.1f} times as often as the average system "
            f"({self.lower[i]:.1f} to {self.upper[i]:.1f})."
            for i in self.bad_actors[:most]
        ]
        more = len(self.bad_actors) - most
        return " ".join(named + [f"{more:,} more are worse than the average."] * (more > 0))

    def columns(self) -> dict[str, np.ndarray]:
        names = ("observed_failures", "multiplier", "multiplier_lower", "multiplier_upper", "chance_worse")
        return dict(zip(names, self, strict=True))

    def to_list(self, history: History) -> list[dict[str, Any]]:
        """Worst first."""
        columns = {name: values.tolist() for name, values in self.columns().items()}
        return [
            {"system": history.labels[i]} | {name: values[i] for name, values in columns.items()}
            for i in self.worst_first.tolist()
        ]

    def table(self, history: History, level: float) -> Table:
        rows = [
            (
                history.labels[i],
                f"{self.failures[i]:,}",
                f"{self.mean[i]:.2f}",
                f"{number(self.lower[i], 2)} to {number(self.upper[i], 2)}",
                chance(self.chance_worse[i]),
            )
            for i in self.worst_first[:MOST_SHOWN].tolist()
        ]
        header = ("system", "failures", "multiplier", f"{100 * level:g}% interval", "chance of above 1")
        return Table(header, rows, f"Failure rate against the average system, worst first{shown_of(history.systems)}")


def shown_of(systems: int) -> str:
    return f" ({MOST_SHOWN} of {systems:,})" if systems > MOST_SHOWN else ""
