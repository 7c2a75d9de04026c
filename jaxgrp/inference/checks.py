"""Does the model hold, and does it need all its parts? P-values come from the parametric bootstrap."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import Table, finite_or_none, number
from jaxgrp.errors import CannotFitError, TooFewRefitsError, require_choice, require_count
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.fit import fit_with, require_usable
from jaxgrp.estimation.passes import Estimates
from jaxgrp.estimation.result import Fit
from jaxgrp.estimation.status import UNIDENTIFIED
from jaxgrp.estimation.terms import Evaluated, evaluate
from jaxgrp.history.spans import Spans
from jaxgrp.inference.bootstrap import FEWEST_REFITS, MOST_REFITS, Refit, default_refits, resample, usable
from jaxgrp.inference.trend import Check, trend_tests
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.numerics.precision import in_float64

SIZE = 0.05
_TIE = 1e-7
_USUAL_SAMPLES, _AS_GOOD_AS_ENDLESS = 1000, 100


class _Restriction(NamedTuple):
    field: str
    value: float
    hypothesis: str
    if_rejected: str


RESTRICTIONS = {
    "As new": _Restriction("repair", 0.0, "repairs make the system as good as new", "Repairs leave some age behind."),
    "As old": _Restriction("repair", 1.0, "repairs leave the system as old as it was", "Repairs do change the age."),
    "tsallis_q = 1": _Restriction(
        "tsallis_q", 1.0, "the plain baseline is enough", "The q-form fits better than the plain one."
    ),
}
GOODNESS = ("Anderson-Darling", "Cramér-von Mises")
TRENDS = ("Laplace", "MIL-HDBK-189")
NAMES = (*GOODNESS, *RESTRICTIONS, *TRENDS)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Checks(Shown):
    """The tests of one fit.

    Attributes:
        tests: Each test that could be made, by name.
        residuals: The hazard accumulated between failures. Under the model they are independent standard exponentials.
            Counts for each period have none.
        notes: Why any test was left out.
    """

    fit: Fit
    residuals: np.ndarray
    tests: dict[str, Check]
    refits: int
    notes: tuple[str, ...]

    def rejects(self, name: str) -> bool:
        """Say whether a test rejects its hypothesis at 5%.

        Args:
            name: A key of `tests`.

        Returns:
            True if its p-value is at most 0.05. False otherwise, and for a test that was not made.
        """
        return name in self.tests and self.tests[name].p_value <= SIZE

    def table(self) -> Table:
        rows = [
            (
                t.name,
                t.hypothesis,
                number(t.statistic, 3),
                number(t.p_value, 2),
                t.if_rejected if self.rejects(t.name) else "Not rejected.",
            )
            for t in self.tests.values()
        ]
        return Table(("test", "supposes that", "statistic", "p", f"at {SIZE:.0%}"), rows)

    def summary(self) -> Summary:
        """Lay out the tests for reading.

        Returns:
            Text with a table of the tests and what each concludes. A notebook shows it as HTML.
        """
        return Summary.of(
            f"Checks of {self.fit.name}, with {self.refits:,} refits each", None, [self.table()], self.notes
        )

    def to_dict(self) -> dict[str, Any]:
        tests = {n: {"statistic": finite_or_none(t.statistic), "p_value": t.p_value} for n, t in self.tests.items()}
        return {"refits": self.refits, "tests": tests, "notes": list(self.notes)}


def _between_failures(hazards: AnyArray, failed: AnyArray) -> AnyArray:
    """At each failure, the hazard since the one before; elsewhere inf.

    Systems are joined end to end, so the hazard left over at an end counts towards the next failure.
    """
    xp = namespace((hazards, failed))
    total = xp.cumsum(hazards, axis=-1)
    at_failures = xp.maximum.accumulate(xp.where(failed, total, 0), axis=-1)
    return xp.where(failed, xp.diff(at_failures, axis=-1, prepend=0), np.inf)


def residuals(fit: Fit) -> np.ndarray:
    spans = fit.spans
    [hazards] = evaluate(fit.estimator.settings.family, fit.vector[None], spans, lambda found, _: found.hazards)
    return np.bincount(np.cumsum(spans.failed) - spans.failed, hazards)[: fit.history.failures]


def _distances(residuals: AnyArray) -> AnyArray:
    """The Anderson-Darling and Cramér-von Mises statistics of each row's finite values, against the exponential."""
    xp = namespace(residuals)
    ordered = xp.maximum(xp.sort(residuals, axis=-1), 1e-300)
    held = ordered < np.inf
    n = held.sum(axis=-1, keepdims=True)
    middle, uniform = (np.arange(held.shape[-1])[None] + 0.5) / n, -xp.expm1(-ordered)
    darling = -1 - 2 * (middle * xp.log(uniform) - (1 - middle) * ordered)
    mises = 1 / (12 * n**2) + (uniform - middle) ** 2
    return xp.stack([xp.where(held, terms, 0).sum(axis=-1) for terms in (darling, mises)], axis=-1)


def _distances_of_fits(_: None, hazards: AnyArray, spans: Spans) -> AnyArray:
    return _distances(_between_failures(hazards, spans.failed))


def _p_value(observed: float, simulated: np.ndarray) -> float:
    return float((1 + np.sum(simulated >= observed - _TIE)) / (1 + len(simulated)))


def _goodness(fit: Fit, observed: np.ndarray, refits: int, seed: int) -> list[Check]:
    def distances(evaluated: Evaluated, spans: Spans) -> AnyArray:
        return on_same_device(_distances_of_fits, None, evaluated.hazards, spans)

    def work(refit: Refit, spans: Spans) -> tuple[AnyArray, AnyArray]:
        found = refit(fit.estimator)
        return found.status, evaluate(fit.estimator.settings.family, found.parameters, spans, distances)

    status, simulated = resample(fit, fit.vector, refits, seed, work)
    return _goodness_tests(observed, simulated[usable(status, "Goodness of fit")])


def _goodness_tests(observed: np.ndarray, simulated: np.ndarray) -> list[Check]:
    cases = zip(GOODNESS, _distances(observed[None])[0], simulated.T, strict=True)
    return [
        Check(name, "the model is right", float(d), _p_value(d, others), "The model does not fit.")
        for name, d, others in cases
    ]


@in_float64
def check_without_refits(fit: Fit, samples: int | None, seed: int) -> Checks:
    """The tests of fit and of trend. The former allow only for fitting a scale, so their p errs on the high side."""
    samples = _USUAL_SAMPLES if samples is None else samples
    require_count("refits", samples, MOST_REFITS, least=FEWEST_REFITS)
    observed, tests = np.empty(0) if fit.history.spans.grouped else residuals(fit), trend_tests(fit.history)
    if len(observed) > 2:
        null = np.random.default_rng(seed).exponential(size=(samples, min(len(observed), _AS_GOOD_AS_ENDLESS)))
        tests = _goodness_tests(observed / observed.mean(), _distances(null / null.mean(axis=1, keepdims=True))) + tests
    return Checks(fit, observed, {test.name: test for test in tests}, samples, ())


class Restricted(NamedTuple):
    """The two searches of a likelihood-ratio test."""

    free: Estimator
    held: Estimator
    positions: list[int]


def restricted(estimator: Estimator, name: str, labelled: Any) -> Restricted | None:
    """None if the test does not apply. `labelled` has the data's types and covariates."""
    field, value = RESTRICTIONS[name][:2]
    free = estimator.with_free_repair(labelled) if field == "repair" else estimator
    at = free.settings.family.positions(field)
    if name == "As new" and not free.settings.family.age_alone:  # No value of `repair` then makes a system new.
        return None
    if not at or not np.all(free.free[at] & (free.lower[at] <= value) & (value <= free.upper[at])):
        return None
    lower, upper = free.lower.copy(), free.upper.copy()
    lower[at] = upper[at] = value
    return Restricted(free, dataclasses.replace(free, lower=lower, upper=upper), at)


def asymptotic_p_values(searches: Restricted, wide: Estimates, narrow: Estimates) -> np.ndarray:
    """For one parameter: from the chi-square, with half its weight at 0 if the value is a bound."""
    from scipy.special import chdtrc

    [at] = searches.positions
    ratio = np.maximum(0, 2 * (wide.log_likelihood - narrow.log_likelihood))
    p_values = chdtrc(1, ratio)
    if searches.held.lower[at] in (searches.free.lower[at], searches.free.upper[at]):
        p_values = np.where(ratio <= _TIE, 1, p_values / 2)
    return np.where(np.maximum(wide.status, narrow.status) <= UNIDENTIFIED, p_values, np.nan)


def _likelihood_ratio(fit: Fit, name: str, refits: int, seed: int) -> list[Check]:
    if (searches := restricted(fit.estimator, name, fit.history)) is None:
        return []
    free, held, _ = searches
    wide, narrow = fit if free is fit.estimator else fit_with(fit.history, free), fit_with(fit.history, held)

    def work(refit: Refit, _: Spans) -> tuple[AnyArray, AnyArray, AnyArray]:
        found = refit(free)
        return found.status, found.log_likelihood, refit(held).log_likelihood

    status, best, under_null = resample(narrow, narrow.vector, refits, seed, work)
    simulated = 2 * (best - under_null)[usable(status, f"The test {name!r}")]
    ratio = max(0.0, 2 * (wide.log_likelihood - narrow.log_likelihood))
    restriction = RESTRICTIONS[name]
    return [Check(name, restriction.hypothesis, ratio, _p_value(ratio, simulated), restriction.if_rejected)]


@in_float64
def check(
    fit: Fit,
    *,
    tests: Collection[str] | None = None,
    refits: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Checks:
    """Test whether a fitted model holds, whether it needs all its parts, and whether the data have a trend.

    The tests of fit and of the parts take their p-values from a parametric bootstrap. The restrictions lie on bounds or
    leave a parameter unidentified, so the chi-square does not apply.

    Args:
        fit: The fit to test.
        tests: The names of the tests to make. None makes all that apply. "Anderson-Darling" and "Cramér-von Mises" test
            the fit. "As new", "As old" and "tsallis_q = 1" test the need for `repair` and `tsallis_q`, in a fit by
            maximum likelihood. "Laplace" and "MIL-HDBK-189" test for a trend.
        refits: The number of bootstrap histories for each test, at least 20. None takes 1,000, or down to 100 where
            refits are slow.
        seed: The same seed gives the same result.
        progress: Called with the amount of work done and the total.

    Returns:
        The tests and the residuals.
    """
    require_usable(fit, "a check")
    wanted = NAMES if tests is None else [tests] if isinstance(tests, str) else tests
    for name in wanted:
        require_choice("test", name, NAMES)
    refits, observed = default_refits(fit) if refits is None else refits, residuals(fit)
    steps = [functools.partial(_goodness, fit, observed)] * any(name in wanted for name in GOODNESS)
    notes = [] if fit.method == "ml" else ["Likelihood-ratio tests need a fit by maximum likelihood."]
    if fit.history.spans.grouped:
        steps, observed = [], observed[:0]
        notes.append("Counts for each period have no gaps, so there are no residuals and no test of fit.")
    if fit.method == "ml":
        steps += [functools.partial(_likelihood_ratio, fit, name) for name in RESTRICTIONS if name in wanted]
    found = []
    for done, step in enumerate(steps, 1):
        try:
            found += step(refits, seed)
        except (TooFewRefitsError, CannotFitError) as error:
            notes.append(str(error))
        if progress:
            progress(done, len(steps))
    named = {test.name: test for test in (*found, *trend_tests(fit.history)) if test.name in wanted}
    return Checks(fit, observed, named, refits, tuple(dict.fromkeys(notes)))
