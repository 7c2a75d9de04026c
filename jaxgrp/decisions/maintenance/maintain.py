"""Find the service interval and replacement age with the lowest expected cost for each unit of time."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from jaxgrp.decisions.basis import Basis, Subject, as_subject, basis_of
from jaxgrp.decisions.classes import require_settled
from jaxgrp.decisions.maintenance.actions import actions_for
from jaxgrp.decisions.maintenance.advice import Advice
from jaxgrp.decisions.maintenance.caution import is_wary, longest_interval
from jaxgrp.decisions.maintenance.choice import Chooser
from jaxgrp.decisions.maintenance.costing import DRAWS, Plan, Priced
from jaxgrp.decisions.maintenance.figures import Costed, Curve, Saving
from jaxgrp.decisions.maintenance.life import STRETCH, default_horizon, life_between
from jaxgrp.decisions.maintenance.prices import check_costs, prices, with_downtime
from jaxgrp.decisions.maintenance.rounding import rounded
from jaxgrp.decisions.maintenance.search import Search
from jaxgrp.decisions.maintenance.setting import costing_for, routine_for
from jaxgrp.decisions.maintenance.thresholds import Thresholds, Timing
from jaxgrp.decisions.maintenance.words import IN_STEPS
from jaxgrp.decisions.practice import check_service_repair, covariates_at, shows_effect
from jaxgrp.errors import PileUpError, require_level, require_positive
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.inference.routines import replacement_routine
from jaxgrp.models.extras.calendar import Season
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.precision import in_float64

_TEMPTING = 0.98
"""A plan that costs less than this share of the advised one is mentioned, with why it is not advised."""


@in_float64
def maintain(
    fit: Subject | History,
    *,
    failure_cost: float | None = None,
    service_cost: float | None = None,
    replacement_cost: float | None = None,
    downtime_cost: float | None = None,
    service_repair: float | None = None,
    service_type: str | None = None,
    horizon: float | None = None,
    covariates: Mapping[str, float | str] | None = None,
    level: float = 0.95,
    uncertainty: bool = True,
    check: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
) -> Advice:
    """Find the service interval and replacement age that cost least for each unit of time.

    The plan is for a new system, and the advice says what it means for each present one. The cost is averaged over the
    posterior. Given the cost of a failure and of some action, it takes no cost from the log. Otherwise the log's means
    fill in those that are None. An action with no cost is not tried.

    Args:
        fit: A posterior, a fit, or a history to infer from.
        failure_cost: The cost of one failure with its repair.
        service_cost: The cost of one service.
        replacement_cost: The cost of a new system.
        downtime_cost: The cost of one hour down. Each job's cost then rises by the log's mean length of such a job.
        service_repair: The share of the whole age that a service leaves: 0 for as new, 1 for no effect. None lets it
            act as the history's planned events did.
        service_type: Which of the log's planned actions to schedule, if it has several.
        horizon: The life over which policies without replacement are costed, in the history's unit. None takes about as
            long as the record shows.
        covariates: The values to advise for, by name. Those left out take the fleet's average. If any is given, there
            is no advice for the present systems.
        level: The level of the intervals, such as 0.95 for 95%.
        uncertainty: Whether to allow for the uncertainty of the model and its parameters. False takes the estimate, or
            the most probable model at its medians, as the truth.
        check: Whether to test the models against the log. If they fail, and there is `uncertainty`, no change is
            advised.
        seed: The same seed gives the same result.
        progress: Called with the amount of work done and the total.

    Returns:
        The advised plan, with its cost and saving.

    Raises:
        InputError: If neither the arguments nor the log give the cost of a failure and of some action, or if
            the log holds several classes of equipment.
        PileUpError: If failures pile up under every policy tried.
    """
    require_level(level)
    check_service_repair(service_repair)
    check_costs(failure_cost, service_cost, replacement_cost)
    if horizon is not None:
        require_positive("horizon", horizon)
    if isinstance(fit, History | Subject):
        require_settled(fit if isinstance(fit, History) else fit.history)
    basis = basis_of(as_subject(fit, "advice", seed), DRAWS, uncertainty, seed)
    notes, report = list(basis.notes), progress or (lambda done, total: None)
    costs = prices(basis, failure_cost, service_cost, replacement_cost, service_type, notes)
    if downtime_cost is not None:
        costs = with_downtime(basis, costs, downtime_cost, service_type, notes)
    if basis.central.extras_like(Season):
        notes.append("The advice is for an average month. Timing a service to the season may save more.")
    at = covariates_at(basis.history, covariates or {}, notes)
    routine = routine_for(basis, costs, service_type, service_repair, notes)
    costing = costing_for(basis, costs, routine, at, seed)
    usual, wary = Plan(routine.every, routine.restarts), is_wary(basis, routine, notes)
    chooser = Chooser(usual, costing.known, wary, longest_interval(basis, routine))
    checked = basis.self_check() if check else None

    replacing = replacement_routine(basis.history)
    life = horizon or life_between(replacing, basis.history, costs, notes) or default_horizon(basis, costs, at, routine)
    search = Search(costing, chooser, float(life)).sparing()
    wide = search.wide()
    if horizon is None and (age := search.supported_replacement(wide)) and 3 * age > search.horizon:
        # A life that ended sooner would get its last years without paying for the replacement that is due.
        search = search._replace(horizon=float(f"{3 * age:.2g}")).sparing()
        wide = search.wide()
    if search.mixes_bases(wide):
        costing = costing.over_one_life()
        search = search._replace(costing=costing).sparing()
        wide = search.wide()
    report(1, 3)
    close = search.close(wide)
    best = chooser.choose(close)
    choice, rounding = rounded(search, best, basis)
    present = chooser.usual
    if replacing and costs.replacement and replacing.every <= search.horizon:
        present = present._replace(age=replacing.every)
    final = search.final(choice, present, wide)
    rates, present_rates = final.of(choice), final.of(present)
    # A service with another effect than the log's own is a new one, which must beat the old.
    novel = present.interval < math.inf and not math.isnan(routine.repair) and shows_effect(basis, routine)
    if novel:
        as_logged = costing._replace(setting=costing.setting._replace(service_repair=np.float64(np.nan)))
        present_rates = search._replace(costing=as_logged).final(present, present, wide).of(present)
    rejected = (novel or present != chooser.usual) and not chooser.worth_changing(rates, present_rates)
    if rejected and novel:
        notes.append(
            f"At its best interval, a service that leaves {routine.repair:.0%} of the age would cost "
            f"{rates.mean() / present_rates.mean():.0%} as much as the log's own, and is not shown to beat it. "
            "Drop --service-repair for advice on that one."
        )
    doubted = bool(checked and checked.failed and not costing.known)
    withheld = choice if doubted and not rejected and (choice != present or novel) else None
    if rejected := rejected or withheld is not None:
        choice, rates, rounding = present, present_rates, None
    if not np.isfinite(rates).all():
        raise PileUpError("Failures pile up under every policy tried. Shorten the horizon, or use another model.")
    report(2, 3)
    other_lives = {} if rejected or doubted else search.other_lives(choice)
    by_horizon = dict(sorted({**other_lives, search.horizon: choice}.items()))
    actions = None
    if not covariates:
        actions = actions_for(basis, search, choice, routine, float(rates.mean()), not (rejected and novel), doubted)

    spread = None if costing.known else level
    nothing, hopeful = final.of(search.baselines[0]), chooser.cheapest(close)
    declined = None
    stays = choice == chooser.usual and not (rejected or doubted or chooser.wary or costing.known)
    if stays and close.of(hopeful).mean() < _TEMPTING * close.of(choice).mean():
        declined = hopeful, Saving.of(close.of(hopeful), close.of(choice), spread)
    timing = Timing()
    if costs.service and not doubted and not (rejected and novel):
        thresholds = Thresholds.of(basis, search, routine, close.where(close.age == best.age), choice)
        timing = thresholds.against(rates, nothing, present_rates, actions, spread)
    charted = present if rejected else best
    curves, restarts = ({}, False) if rejected and novel else _curves(search, wide, close, charted, spread)
    report(3, 3)
    return Advice(
        fit=basis.subject,
        costs=costs,
        horizon=search.horizon,
        level=level,
        plan=choice,
        renews=search.cycles,
        plain=Costed.of(rates, nothing, present_rates, spread),
        rounding=rounding,
        threshold=timing.advised,
        candidates=timing.candidates,
        practice=routine if routine.every < math.inf else None,
        present=present,
        keeps_practice=rejected or (choice == present and not novel),
        declined=declined,
        check=checked,
        withheld=withheld,
        one_step=present.interval < choice.interval and chooser.longest < math.inf,
        by_horizon=by_horizon,
        actions=actions and actions._replace(threshold_due=timing.due),
        at=dict(covariates or {}),
        service_label=routine.label,
        service_repair=routine.repair,
        alone=not costing.setting.others,
        curves=curves,
        curve_restarts=restarts,
        warning=basis.warning,
        notes=(*notes, *_cautions(basis, search, choice, rates, nothing)),
    )


def _curves(
    search: Search, wide: Priced, close: Priced, choice: Plan, level: float | None
) -> tuple[dict[str, Curve], bool]:
    """The interval varied near the advised replacement age, and the reverse; and whether repairs restart it."""
    curves, costs, restarts = {}, search.costing.costs, choice.restarts
    if costs.service:
        ages = np.unique(wide.age)
        age = ages[np.argmin(np.abs(np.log(ages[:-1] / choice.age)))] if choice.age < math.inf else math.inf
        both = close.plus(wide)
        if choice == search.chooser.usual:  # Present practice is shown beside the cheaper kind of interval.
            restarts = search.best_service(both, choice).restarts
        along = both.where((both.age == age) & (both.restarts == restarts) & np.isfinite(both.interval))
        if by_dates := search.costing.by_dates:  # It is on another clock than the rest.
            along = along.where(along.interval != by_dates[0].interval)
        intervals, first = np.unique(along.interval, return_index=True)
        curves["service"] = Curve.of(intervals, along.rates[first], level)
    if costs.replacement:
        same = (close.interval == choice.interval) & (close.restarts == choice.restarts)
        along = close.where(same & np.isfinite(close.age))
        curves["replacement"] = Curve.of(along.age, along.rates, level)
    return curves, restarts


def _cautions(basis: Basis, search: Search, choice: Plan, rates: np.ndarray, nothing: np.ndarray) -> Iterator[str]:
    fit, longest = basis.subject, basis.history.calendar.ends.max()
    if search.at_edge(choice, rates.mean()):
        yield "A more frequent policy than any tried may be better. Give a shorter horizon to look further."
    if search.costing.costs.service and search.costing.skips_last_service(choice, search.horizon):
        yield "The plan leaves out the service that would fall in the last 1% of the life."
    if not np.isfinite(nothing).all():
        yield "Run to failure, some paths pile up or pass 20,000 failures. Give a shorter horizon to cost that."
    usual, in_steps = search.chooser.usual.interval, search.chooser.longest < math.inf
    if choice.interval > 1.5 * usual and usual < search.horizon and not in_steps:
        yield IN_STEPS
    if math.inf > choice.age > longest:
        yield "The replacement age lies beyond every system's record, so it rests on extrapolation."
    elif search.horizon > STRETCH * longest and not basis.is_given:
        yield "The life considered is longer than any system's record, so the costs over it rest on extrapolation."
    if isinstance(fit, Fit) and search.costing.known and fit.free_parameters:
        yield "The advice takes the estimate as the truth, so it cannot say how strong the evidence is."
    if choice != Plan() and choice != search.chooser.usual and fit.model.baseline.hazard_trend() == "decreasing":
        yield "At the best estimate the hazard falls with age, so this saving may not come from preventing wear."
