"""Reliability growth under minimal repair: the Crow-AMSAA figures."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import finite_or_none, number
from jaxgrp.errors import InputError, require_level, require_positive
from jaxgrp.estimation.fit import require_usable
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History

_FEWEST_FAILURES, _SHAPES, _RATES = 3, 400, 500


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Growth(Shown):
    """The Crow-AMSAA figures: a system expects `lambda_ * t ** beta` failures by the age t.

    Attributes:
        lambda_: The failures expected by the age 1.
        beta: The Weibull shape. Below 1, reliability grows.
        age: The age of the oldest system, which counts as the present.
        mtbf: The present mean time between failures: one over the intensity at that age.
        mtbf_interval: Its lower and upper limit.
        time_to_target: The further time until the MTBF reaches the target: 0 if it is met, and inf if it is never
            reached. None with no target.
        time_to_target_interval: Its lower and upper limit. None with no target.
    """

    history: History
    lambda_: float
    beta: float
    age: float
    mtbf: float
    mtbf_interval: tuple[float, float]
    level: float
    target_mtbf: float | None = None
    time_to_target: float | None = None
    time_to_target_interval: tuple[float, float] | None = None

    def paragraphs(self) -> list[str]:
        span, percent = self.history.span, f"{100 * self.level:g}%"
        cumulative = number(self.history.observed / self.history.failures, 4)
        limits = " to ".join(number(edge, 4) for edge in self.mtbf_interval)
        lines = [
            f"As Crow-AMSAA: lambda {number(self.lambda_)}, beta {number(self.beta)}, growth rate {1 - self.beta:.3g}. "
            f"The present MTBF, at an age of {span(number(self.age))}, is {number(self.mtbf, 4)} ({percent}: "
            f"{limits}). The cumulative one is {cumulative}."
        ]
        if self.time_to_target is not None and self.time_to_target_interval:
            time = self.time_to_target
            answer = {0: "is met", math.inf: "is never reached"}.get(time, f"takes {span(number(time, 3))} more")
            limits = " to ".join(
                "never" if edge == math.inf else number(edge, 3) for edge in self.time_to_target_interval
            )
            lines.append(
                f"At the estimate, an MTBF of {span(number(self.target_mtbf))} {answer}. "
                f"The {percent} interval of the further time that it takes is {limits}."
            )
        return lines

    def summary(self) -> Summary:
        """Put the figures into words.

        Returns:
            Text, which a notebook shows as HTML.
        """
        return Summary.of("Reliability growth", self.history, self.paragraphs())

    def to_dict(self) -> dict[str, Any]:
        """Give the figures as plain data.

        Returns:
            A dict that JSON can hold. What is infinite or absent is None.
        """
        limits = self.time_to_target_interval
        plain = {name: getattr(self, name) for name in ("beta", "age", "level", "target_mtbf")}
        return plain | {
            "lambda": finite_or_none(self.lambda_),
            "mtbf": finite_or_none(self.mtbf),
            "mtbf_interval": [finite_or_none(edge) for edge in self.mtbf_interval],
            "time_to_target": finite_or_none(self.time_to_target),
            "time_to_target_interval": limits and [finite_or_none(edge) for edge in limits],
        }


def why_no_growth(fit: Fit) -> str | None:
    if fit.name != "weibull/minimal" or fit.method != "ml" or fit.free_parameters != 2 or fit.history.covariates:
        return "Growth figures need weibull/minimal by maximum likelihood, with nothing fixed and no covariates."
    if fit.history.failures < _FEWEST_FAILURES or fit.status != "converged":
        return f"Growth figures need at least {_FEWEST_FAILURES} failures, and a fit that converged."
    return None


@np.errstate(all="ignore")
def reliability_growth(fit: Fit, *, target_mtbf: float | None = None, level: float = 0.95) -> Growth:
    """Estimate the present mean time between failures (MTBF), and the time until it reaches a target.

    The intervals are those of a prior flat in the logs of lambda and beta. For one system that ends on a failure, the
    prior has a further 1 / beta, which makes the MTBF's interval Crow's exact one.

    Args:
        fit: A converged fit of "weibull/minimal" by maximum likelihood, with at least 3 failures, nothing fixed and no
            covariates.
        target_mtbf: The MTBF to be reached, in the history's unit of time. None sets no target.
        level: The level of the intervals, such as 0.95 for 95%.

    Returns:
        The Crow-AMSAA figures with their intervals.

    Raises:
        InputError: For any other fit.
    """
    from scipy.optimize import brentq
    from scipy.special import gammainc, gammaincinv

    require_usable(fit, "reliability growth")
    require_level(level)
    if reason := why_no_growth(fit):
        raise InputError(reason)
    history, (scale, beta) = fit.history, np.array(list(fit.parameters.values()))
    age = float(np.max(history.rows.elapsed + history.rows.gap))
    mtbf, tails = float(age / beta / (age / scale) ** beta), ((1 - level) / 2, (1 + level) / 2)
    shapes, weights, exposures = _shape_posterior(history, age, beta)

    def chance_below(log_mtbf: float, tail: float) -> float:
        return weights @ (1 - gammainc(history.failures, exposures * age / shapes / np.exp(log_mtbf))) - tail

    lower, upper = (math.exp(brentq(chance_below, math.log(mtbf) - 40, math.log(mtbf) + 40, (tail,))) for tail in tails)
    found = Growth(history, float(scale**-beta), float(beta), age, mtbf, (lower, upper), level)
    if target_mtbf is None:
        return found
    require_positive("target_mtbf", target_mtbf)

    def wait(mtbf: Any, beta: Any) -> np.ndarray:
        growing = np.where(beta < 1, age * ((target_mtbf / mtbf) ** (1 / (1 - beta)) - 1), np.inf)
        return np.where(mtbf >= target_mtbf, 0, growing)

    expected = gammaincinv(history.failures, (np.arange(_RATES)[:, None] + 0.5) / _RATES)
    waits = wait(exposures * age / shapes / expected, shapes).ravel()
    soonest, latest = np.quantile(waits, tails, weights=np.tile(weights, _RATES), method="inverted_cdf").tolist()
    return dataclasses.replace(
        found,
        target_mtbf=target_mtbf,
        time_to_target=float(wait(mtbf, beta)),
        time_to_target_interval=(soonest, latest),
    )


def _shape_posterior(history: History, age: float, estimate: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Shapes, their weights, and the failures that each expects if a system expects one by `age`."""
    rows, failures = history.rows, history.failures
    entered, left = ((rows.elapsed + edge)[rows.observed] / age for edge in (rows.skip, rows.gap))
    times, periods = (rows.elapsed + rows.gap)[rows.failed] / age, rows.period[rows.failed].T / age

    ends_on_its_failure = bool(rows.first.sum() == 1 and rows.failed[-1])  # That one then says nothing of the shape.

    def weigh(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        exposures = np.array([np.sum(left**shape - entered**shape) for shape in shapes])
        if rows.grouped:
            logs = np.array([np.log(periods[1] ** shape - periods[0] ** shape).sum() for shape in shapes])
        else:
            logs = failures * np.log(shapes) + shapes * np.log(times).sum()
        logs -= np.log(shapes) * ends_on_its_failure
        return np.nan_to_num(logs - failures * np.log(exposures), nan=-np.inf, posinf=-np.inf), exposures

    # Two passes close in on the peak, however narrow it is.
    edges = estimate * np.array([1e-4, 1e2])
    for _ in range(2):
        shapes = np.geomspace(edges[0], edges[1], _SHAPES)
        logs, exposures = weigh(shapes)
        telling = np.flatnonzero(logs > logs.max() - 20)
        edges = shapes[np.clip([telling[0] - 1, telling[-1] + 1], 0, _SHAPES - 1)]
    weights = np.exp(logs - logs.max())
    return shapes, weights / weights.sum(), exposures
