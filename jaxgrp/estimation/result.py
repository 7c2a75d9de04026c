"""The result of a fit."""

from __future__ import annotations

import dataclasses
import functools
import json
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxgrp
from jaxgrp.display.summary import Summary
from jaxgrp.display.tables import FORMAT, Table, finite_or_none, number
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.files import PathLike, write_text
from jaxgrp.history.history import History
from jaxgrp.history.spans import Spans
from jaxgrp.history.stored import history_to_json
from jaxgrp.models.model import Model
from jaxgrp.numerics.batching import Progress

if TYPE_CHECKING:
    from jaxgrp.inference.intervals import Intervals

SAVED_FIT_FORMAT = 2


def information_criteria(log_likelihood: Any, parameters: int, failures: Any) -> dict[str, np.ndarray]:
    aic, spare = 2 * parameters - 2 * log_likelihood, failures - parameters - 1
    correction = np.where(spare > 0, 2 * parameters * (parameters + 1) / np.maximum(spare, 1), np.inf)
    return {"aic": aic, "aicc": aic + correction, "bic": parameters * np.log(failures) - 2 * log_likelihood}


@dataclasses.dataclass(frozen=True)
class Optimum:
    """One local optimum of a fit.

    Attributes:
        parameters: Its values, by name.
        log_likelihood: There.
        objective: The value that the method minimised.
        status: As for a fit.
        unidentified: The parameters whose values make no difference there.
    """

    parameters: dict[str, float]
    log_likelihood: float
    objective: float
    status: str
    unidentified: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "parameters": dict(self.parameters),
            "log_likelihood": finite_or_none(self.log_likelihood),
            "objective": self.objective,
            "status": self.status,
            "unidentified": list(self.unidentified),
        }


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One model, estimated from one history.

    Attributes:
        name: The model's, such as `weibull/kijima1`.
        parameters: The estimates, by name.
        model: The model at those estimates.
        log_likelihood: At the estimates.
        objective: The value that the method minimised.
        status: `converged`, `on_bound`, `unidentified`, `unbounded` or `not_converged`.
        notes: Why the fit is doubtful, if it is, and what was done to the data.
        optima: The distinct local optima, best first. The first is the estimate.
        aic: Akaike's criterion.
        aicc: The same, corrected for the number of failures. It is inf when there are too few for the correction.
        bic: The Bayesian criterion, with the failures as the sample size.
    """

    history: History
    estimator: Estimator
    optima: tuple[Optimum, ...]
    notes: tuple[str, ...]
    _intervals: dict[tuple, Intervals] = dataclasses.field(default_factory=dict, init=False)

    @property
    def name(self) -> str:
        return self.estimator.settings.family.name

    @property
    def method(self) -> str:
        return self.estimator.settings.method

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.optima[0].parameters)

    @property
    def log_likelihood(self) -> float:
        return self.optima[0].log_likelihood

    @property
    def objective(self) -> float:
        return self.optima[0].objective

    @property
    def status(self) -> str:
        return self.optima[0].status

    @property
    def vector(self) -> np.ndarray:
        return np.array([self.optima[0].parameters[name] for name in self.estimator.names])

    @property
    def spans(self) -> Spans:
        return self.estimator.spans(self.history)

    @functools.cached_property
    def model(self) -> Model:
        return self.estimator.settings.family.labelled(self.vector, self.history.types, self.history.covariates)

    @property
    def free_parameters(self) -> int:
        return int(self.estimator.free.sum())

    def _criterion(self, name: str) -> float:
        return float(information_criteria(self.log_likelihood, self.free_parameters, self.history.failures)[name])

    @property
    def aic(self) -> float:
        return self._criterion("aic")

    @property
    def aicc(self) -> float:
        return self._criterion("aicc")

    @property
    def bic(self) -> float:
        return self._criterion("bic")

    def at_optimum(self, index: int) -> "Fit":
        """This fit with another of its optima as the estimate."""
        if index == 0:
            return self
        note = f"This is a local optimum of {self.name}, not its best one."
        return Fit(self.history, self.estimator, (self.optima[index],), (*self.history.notes, note))

    def explain(self, intervals: Intervals | None = None) -> list[str]:
        """What the fit means, in plain words that are no surer than its intervals.

        Args:
            intervals: Those to follow. The default is the 95% profile ones.

        Returns:
            A few sentences for each finding.
        """
        from jaxgrp.inference.explain import explain  # One of the few upward imports; see pyproject.toml.

        return [] if self.status == "unbounded" else explain(self, intervals)

    def intervals(
        self,
        method: str = "profile",
        *,
        level: float = 0.95,
        refits: int | None = None,
        seed: int = 0,
        progress: Progress | None = None,
    ) -> Intervals:
        """Confidence intervals for the parameters.

        Args:
            method: `profile` likelihood, percentiles of a parametric `bootstrap`, or `wald`.
            level: The confidence level.
            refits: The bootstrap's histories. The default is 1,000, or down to 100 where refits are slow.
            seed: The bootstrap's.
            progress: Called with the number of refits done, and the total.

        Returns:
            An interval for each parameter that has one.
        """
        from jaxgrp.inference.intervals import intervals  # One of the few upward imports; see pyproject.toml.

        settings = (method, level, refits, seed)
        if settings not in self._intervals:
            self._intervals[settings] = intervals(self, *settings, progress)
        return self._intervals[settings]

    def parameter_table(self, limits: Intervals | None) -> list[str | Table]:
        estimator = self.estimator
        remarks = dict.fromkeys(self.optima[0].unidentified, "unidentified")
        for name, free, low, high in zip(
            estimator.names, estimator.free, estimator.lower, estimator.upper, strict=True
        ):
            if not free:
                remarks[name] = "fixed" if low == high else "set by the ages"
        rows = [
            (n, number(v), str(limits.get(n, "")) if limits else "", remarks.get(n, ""))
            for n, v in self.parameters.items()
        ]
        heading = f"{100 * limits.level:g}% {limits.method} interval" if limits else ""
        key = ["* The interval runs to the parameter's bound: the data set no limit on that side."]
        return [Table(("parameter", "estimate", heading, ""), rows), *key * any("*" in row[2] for row in rows)]

    def summary(self, intervals: str | Intervals | None = "profile") -> Summary:
        """The estimates, their intervals and their meaning.

        Args:
            intervals: The name of a method, intervals found before, or None for none.

        Returns:
            Text, which notebooks show as HTML.
        """
        limits = self.intervals(intervals) if isinstance(intervals, str) else intervals
        criteria = f"log-likelihood {self.log_likelihood:.3f}, AICc {self.aicc:.2f}, BIC {self.bic:.2f}"
        if self.method != "ml":
            criteria = f"{self.method} {self.objective:.7g}; at these estimates, {criteria}"
        blocks = [*self.parameter_table(limits), criteria, *self.explain(limits)]
        if len(self.optima) > 1:
            optima = [(f"{o.log_likelihood:.3f}", *map(number, o.parameters.values())) for o in self.optima]
            blocks.append(Table(("log-likelihood", *self.estimator.names), optima, "Local optima"))
        notes = (*self.notes, *(() if limits is None else limits.notes))
        return Summary.of(f"{self.name} by {self.method}: {self.status}", self.history, blocks, notes)

    def to_dict(self, intervals: Intervals | None = None) -> dict[str, Any]:
        """The fit as plain values.

        Args:
            intervals: Those that its words follow. They are not themselves included.

        Returns:
            Strict JSON values: what `jaxgrp fit --json` prints, less the intervals.
        """
        return {
            "format": FORMAT,
            "model": self.name,
            "method": self.method,
            "data": self.history.totals(),
            **self.optima[0].to_dict(),
            **{name: finite_or_none(getattr(self, name)) for name in ("aic", "aicc", "bic")},
            "optima": [optimum.to_dict() for optimum in self.optima],
            "meaning": self.explain(intervals),
            "notes": list(self.notes),
        }

    def save(self, path: PathLike) -> None:
        """Write the fit and its history as JSON, atomically. `jaxgrp.load` opens it.

        Args:
            path: The file to write.
        """
        estimator = self.estimator
        edges = zip(estimator.names, estimator.lower, estimator.upper, strict=True)
        search = {
            "optimizer": estimator.settings.optimizer,
            "seed": estimator.seed,
            "repair_by_type": estimator.settings.family.repair_by_type,
            "bounds": {name: [finite_or_none(low), finite_or_none(high)] for name, low, high in edges},
        }
        document = self.to_dict() | {
            "format": SAVED_FIT_FORMAT,
            "jaxgrp": jaxgrp.__version__,
            "search": search,
            "history": history_to_json(self.history),
        }
        write_text(path, json.dumps(document, allow_nan=False, indent=1) + "\n")

    def __repr__(self) -> str:
        return f"<Fit {self.model!r}: log-likelihood {self.log_likelihood:.3f}, {self.status}>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
