"""Everything that a report works out about one history."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgrp.decisions.basis import grouped_history
from jaxgrp.decisions.classes import price_for, require_one_class, require_settled
from jaxgrp.decisions.forecast import forecast
from jaxgrp.decisions.forecast_result import Forecast
from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.decisions.maintenance.maintain import maintain
from jaxgrp.decisions.maintenance.prices import check_costs
from jaxgrp.decisions.spread import Spread
from jaxgrp.errors import CannotFitError, InputError, NoCostsError, PileUpError, require_level, require_positive
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.fit import fit_with
from jaxgrp.estimation.result import Fit, Optimum
from jaxgrp.estimation.terms import log_likelihoods
from jaxgrp.history import dates
from jaxgrp.history.history import History
from jaxgrp.history.jobs import Jobs
from jaxgrp.inference.checks import Checks, check, check_without_refits
from jaxgrp.inference.compare import compare_optima
from jaxgrp.inference.compare_result import Comparison
from jaxgrp.inference.intervals import Intervals
from jaxgrp.inference.posterior.infer import infer, posterior_of
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.routines import routines
from jaxgrp.inference.selfcheck.result import SelfCheck
from jaxgrp.models.extras.calendar import Months
from jaxgrp.models.nesting import changed
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.pool import in_parallel
from jaxgrp.numerics.precision import in_float64

if TYPE_CHECKING:
    import pandas as pd

_FEW_FAILURES = 50
_DRAWS_TRIED = 256


class Request(NamedTuple):
    """What the user asked of the report."""

    horizon: float | None
    mission: float | None
    lead_time: float | None
    service_level: float
    level: float
    uncertainty: bool
    maintenance: Mapping[str, Any]
    """Arguments for `maintain` alone."""
    refits: int | None
    seed: int
    insists: bool = True
    """Whether it is an error if advice that was asked for cannot be given. A class among several just says why."""

    def for_class(self, name: str | None) -> "Request":
        """With that class's costs, or for None those of a log that has one."""
        costs = {key: price_for(value, name) for key, value in self.maintenance.items() if key.endswith("_cost")}
        return self._replace(maintenance={**self.maintenance, **costs}, insists=name is None)


@dataclasses.dataclass(frozen=True, eq=False)
class Assessment:
    history: History
    comparison: Comparison | None
    """If the report keeps to one model. Otherwise it weighs those of the posterior."""
    fit: Fit
    """That model, or the likeliest draw of the most probable one. The checks and most plots are of this."""
    horizon: float
    posterior: Posterior | None = None
    intervals: Intervals | None = None
    checks: Checks | None = None
    forecast: Forecast | None = None
    advice: Advice | None = None
    no_advice: str | None = None
    """Why there is none."""
    failure_cost: float | None = None
    """As the user gave it."""
    repair_fit: Fit | None = None
    """The fit whose `repair` is profiled: the chosen one, or Kijima I round it if it has none."""
    notes: tuple[str, ...] = ()

    @property
    def check(self) -> SelfCheck | None:
        answer = self.forecast or self.advice
        return answer.check if answer else None

    @property
    def usable(self) -> bool:
        return self.fit.status != "unbounded"

    @property
    def conclusive(self) -> bool:
        return self.usable or not self.comparison

    @property
    def prices(self) -> dict[str, float]:
        """Of the planned work, as the advice used them."""
        if not self.advice:
            return {}
        costs = self.advice.costs
        prices = {"replacement": costs.replacement, self.advice.service_label: costs.service}
        return {label: price for label, price in prices.items() if price}

    @property
    def cost(self) -> Spread | None:
        """Within the horizon under present practice, at the costs that the advice used."""
        return self.forecast.cost(self.cost_of_a_failure, self.prices) if self.forecast else None

    @property
    def cost_of_a_failure(self) -> float | None:
        """None for the log's mean."""
        return self.advice.costs.failure if self.advice else self.failure_cost

    def left_out(self) -> Iterator[str]:
        """One line for each section that has no data behind it."""
        if not (forecast := self.forecast):
            return
        if self.no_advice:
            yield f"The best plan and its saving: {self.no_advice}"
        if self.history.systems == 1:
            yield "Which systems are worst: it takes a column that names the system (--column system=NAME)."
        if not forecast.modes:
            yield "What fails: it takes a column with the failure mode (--column mode=NAME)."
        if not forecast.supply:
            yield "Spares: give the time that one takes to arrive (--lead-time)."
        if not forecast.availability:
            yield "Availability: it takes a column with the end of each job (--column finished=NAME)."

    def systems(self) -> "pd.DataFrame":
        """One row for each, worst first."""
        if not self.forecast:
            raise InputError("There is no forecast, and so no table of systems. The report's caveats say why.")
        frame = self.forecast.to_frame()
        return frame.merge(self.advice.to_frame(), on="system") if self.advice and self.advice.actions else frame

    def caveats(self) -> Iterator[str]:
        parts = (self.comparison or self.posterior, self, self.intervals, self.checks, self.forecast, self.advice)
        if self.forecast and self.forecast.warning:
            yield self.forecast.warning
        own = self.fit.notes if self.comparison and self.fit is self.comparison.best else ()
        yield from dict.fromkeys(
            note for part in parts if part is not None for note in part.notes if part is parts[0] or note not in own
        )
        if self.comparison:
            if self.history.failures < _FEW_FAILURES:
                yield f"With under {_FEW_FAILURES} failures, the parameters' intervals tend to be too narrow."
            yield "Intervals and tests take the model as given. They do not allow for its being the best of several."
        instant = "" if self.forecast and self.forecast.availability else ", and that repairs take no time"
        yield f"The forecast supposes that use and repair go on as in the record{instant}."

    def evidence(self) -> dict[str, Any]:
        """What `report --json` gives beside the conclusions."""
        source = self.fit if self.comparison else self.posterior
        about = {"model": source.name, "parameters": source.parameters} if source else {}
        return about | {
            **(self.posterior.evidence() if self.posterior else {"models": [], "verdicts": {}}),
            "check": self.check and self.check.to_dict(),
            "forecast": self.forecast and self.forecast.to_dict(),
            "cost": cost.to_dict() if (cost := self.cost) else None,
            "cost_leaves_out": cost and self.forecast and [one.label for one in self.forecast.unpriced(self.prices)],
            "advice": self.advice and self.advice.to_dict(),
            "left_out": list(self.left_out()),
        }


def default_horizon(history: History) -> float:
    longest, year = float(history.calendar.ends.max()), dates.year(history) or float("inf")
    # Part of a service cycle would be unusually quiet or busy.
    cycle = max((one.every for one in routines(history).values() if one.regular and one.every <= longest), default=0)
    return float(f"{year:.3g}") if year <= longest else max(float(f"{longest / 4:.2g}"), cycle)


def _repair_fit(fit: Fit) -> Fit | None:
    estimator = fit.estimator.with_free_repair(fit.history)
    has_repair = bool(estimator.settings.family.repairs)
    if fit.method != "ml" or not has_repair or fit.model.baseline.hazard_trend() == "constant":
        return None
    return fit if estimator is fit.estimator else fit_with(fit.history, estimator)


@in_float64
def _likeliest_draw(posterior: Posterior) -> Fit:
    """Of the most probable model. It is close enough to the best fit for checks and plots, and takes no search."""
    model, history = posterior.models[0], posterior.grouped_history
    family = model.family
    if family.heterogeneous:  # No likelihood has that and the months' luck together.
        family = changed(family, extras=tuple(extra for extra in family.extras if extra is not Months))
    estimator = Estimator.for_history(history, family.name, repair_by_type=family.repair_by_type)
    vectors = np.resize(
        np.column_stack([model.column(name, len(model.vectors)) for name in estimator.names]),
        (_DRAWS_TRIED, len(estimator.names)),
    )
    scores = log_likelihoods(family, vectors, estimator.spans(history))
    best = int(np.nanargmax(scores))
    parameters = dict(zip(estimator.names, vectors[best].tolist(), strict=True))
    return Fit(history, estimator, (Optimum(parameters, scores[best], -scores[best], "converged"),), ())


def _main_service(basis: Fit | Posterior) -> str | None:
    """Of several kinds of planned work: the dearest, or with no costs the rarest."""
    history = grouped_history(basis)
    jobs, practice = Jobs.of(history), [one for one in routines(history).values() if one.every < np.inf]
    if len(routines(history)) < 2 or not practice:
        return None
    return max(practice, key=lambda one: (jobs.services(history, one.label).mean_cost() or 0, one.every)).label


def _advice(basis: Fit | Posterior, request: Request) -> dict[str, Any]:
    """Advice that nobody asked for, and that the log cannot give, is left out. Otherwise the reason is an error."""
    given = {name: value for name, value in request.maintenance.items() if value}
    try:
        options: dict[str, Any] = {"level": request.level, "uncertainty": request.uncertainty, "seed": request.seed}
        options["service_type"] = request.maintenance["service_type"] or _main_service(basis)
        return {"advice": maintain(basis, **{**request.maintenance, **options})}
    except NoCostsError:
        if request.insists and given.keys() - {"failure_cost"}:
            raise
        sources = "a cost column (--column cost=NAME), or --failure-cost and --service-cost"
        return {"no_advice": f"it takes the costs of a failure and of a service, from {sources}."}
    except InputError as error:
        if request.insists and given and not isinstance(error, PileUpError):
            raise
        return {"no_advice": str(error)}


def assess(subject: History | Posterior | Fit | Comparison, request: Request, progress: Progress | None) -> Assessment:
    for name in ("horizon", "mission", "lead_time"):
        if (value := getattr(request, name)) is not None:
            require_positive(name, value)
    require_level(request.level)
    check_costs(*(request.maintenance[f"{name}_cost"] for name in ("failure", "service", "replacement")))
    whole = subject if isinstance(subject, History) else subject.history
    require_settled(whole)
    require_one_class(whole)
    refits, seed = request.refits, request.seed
    if isinstance(subject, Fit):
        subject = compare_optima(subject, seed)
    elif not isinstance(subject, Comparison | Posterior):
        subject = infer(subject, seed=seed)
    history, notes = subject.history, []
    horizon = request.horizon or default_horizon(history)

    def attempt(step: Callable[[], Any]) -> Any:
        try:
            return step()
        except (PileUpError, CannotFitError) as error:
            notes.append(f"A section was left out. {error}")
            return None

    steps: dict[str, Callable[[], Any]]
    basis: Fit | Posterior
    if isinstance(subject, Posterior):
        fit = _likeliest_draw(subject)
        basis, found = subject, Assessment(history, None, fit, horizon, subject)
        steps = {"checks": lambda: check_without_refits(fit, refits, seed)}
    else:
        basis = chosen = subject.trusted.fit
        found = Assessment(history, subject, chosen, horizon)
        if chosen.status == "unbounded":
            return dataclasses.replace(found, intervals=chosen.intervals())
        steps = {
            "intervals": lambda: chosen.intervals("profile" if chosen.method == "ml" else "bootstrap", seed=seed),
            "checks": lambda: check(chosen, refits=refits, seed=seed),
            "posterior": lambda: posterior_of(chosen, seed),
            "repair_fit": lambda: _repair_fit(chosen),
        }
    asked = {name: getattr(request, name) for name in ("mission", "lead_time", "service_level", "level", "uncertainty")}
    steps["forecast"] = lambda: forecast(basis, events=5, horizon=horizon, seed=seed, **asked)
    results = _advice(basis, request) | {"failure_cost": request.maintenance["failure_cost"]}
    for done, (name, result) in enumerate(zip(steps, in_parallel(attempt, steps.values()), strict=True), 1):
        results[name] = result
        if progress:
            progress(done, len(steps))
    return dataclasses.replace(found, notes=tuple(sorted(notes)), **results)
