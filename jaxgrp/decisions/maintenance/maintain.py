"""Find the service interval and replacement age with the lowest expected cost for each unit of time."""

import math
from collections.abc import Iterator, Mapping

import jax
import numpy as np

from jaxgrp.decisions.basis import Basis, Subject, as_subject, basis_of
from jaxgrp.decisions.classes import require_settled
from jaxgrp.decisions.maintenance.actions import actions_for
from jaxgrp.decisions.maintenance.advice import IN_STEPS, Advice, Curve, Saving
from jaxgrp.decisions.maintenance.caution import is_wary, longest_interval
from jaxgrp.decisions.maintenance.choice import Chooser
from jaxgrp.decisions.maintenance.costing import DRAWS, Costing, Plan, Priced
from jaxgrp.decisions.maintenance.prices import check_costs, prices, with_downtime
from jaxgrp.decisions.maintenance.search import Search
from jaxgrp.decisions.practice import (
    as_services,
    check_service_repair,
    chosen_service,
    covariates_at,
    shows_effect,
    type_number,
)
from jaxgrp.errors import PileUpError, require_level, require_positive
from jaxgrp.estimation.result import Fit
from jaxgrp.history import dates, months
from jaxgrp.history.history import History
from jaxgrp.inference.routines import Routine, replacement_routine, routines
from jaxgrp.models.extras.calendar import Season
from jaxgrp.models.extras.past import Past
from jaxgrp.numerics.batching import Progress
from jaxgrp.numerics.precision import in_float64
from jaxgrp.numerics.streams import Purpose, purpose_key
from jaxgrp.simulation.cost import Costs
from jaxgrp.simulation.paths import simulate
from jaxgrp.simulation.schedules.life import Setting

_LONGEST_LIVED_SHARE = 0.1
_STRETCH = 1.1
_CLASSES_OF_USE = 6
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
    routine = _routine(basis, costs, service_type, service_repair, notes)
    costing = _costing(basis, costs, routine, at, seed)
    usual, wary = Plan(routine.every, routine.restarts), is_wary(basis, routine, notes)
    chooser = Chooser(usual, costing.known, wary, longest_interval(basis, routine))
    checked = basis.self_check() if check else None

    replacing = replacement_routine(basis.history)
    life = (
        horizon or _life_between(replacing, basis.history, costs, notes) or _default_horizon(basis, costs, at, routine)
    )
    search = Search(costing, chooser, float(life)).sparing()
    wide = search.wide()
    if horizon is None and (age := search.supported_replacement(wide)) and 3 * age > search.horizon:
        # A life that ended sooner would get its last years without paying for the replacement that is due.
        search = search._replace(horizon=float(f"{3 * age:.2g}")).sparing()
        wide = search.wide()
    report(1, 3)
    close = search.close(wide)
    choice = chooser.choose(close)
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
        choice, rates = present, present_rates
    if not np.isfinite(rates).all():
        raise PileUpError("Failures pile up under every policy tried. Shorten the horizon, or use another model.")
    report(2, 3)
    other_lives = {} if rejected or doubted else search.other_lives(choice)
    by_horizon = dict(sorted({**other_lives, search.horizon: choice}.items()))
    report(3, 3)

    spread = None if costing.known else level
    nothing, hopeful = final.of(search.baselines[0]), chooser.cheapest(close)
    declined = None
    stays = choice == chooser.usual and not (rejected or doubted or chooser.wary or costing.known)
    if stays and close.of(hopeful).mean() < _TEMPTING * close.of(choice).mean():
        declined = hopeful, Saving.of(close.of(hopeful), close.of(choice), spread)
    return Advice(
        fit=basis.subject,
        costs=costs,
        horizon=search.horizon,
        level=level,
        plan=choice,
        renews=search.cycles,
        cost=Curve.of(np.array([choice.interval]), rates[None], spread),
        against_failure=Saving.of(rates, nothing, spread),
        practice=routine if routine.every < math.inf else None,
        present=present,
        against_practice=Saving.of(rates, present_rates, spread),
        keeps_practice=rejected or (choice == present and not novel),
        declined=declined,
        check=checked,
        withheld=withheld,
        one_step=present.interval < choice.interval and chooser.longest < math.inf,
        by_horizon=by_horizon,
        actions=None
        if covariates
        else actions_for(basis, search, choice, routine, float(rates.mean()), not (rejected and novel), doubted),
        at=dict(covariates or {}),
        service_label=routine.label,
        service_repair=routine.repair,
        alone=not costing.setting.others,
        curves={} if rejected and novel else _curves(search, wide, close, choice, spread),
        warning=basis.warning,
        notes=(*notes, *_cautions(basis, search, choice, rates, nothing)),
    )


def _routine(basis: Basis, costs: Costs, type: str | None, repair: float | None, notes: list[str]) -> Routine:
    """The service to schedule. One with no price goes on as it is."""
    practice = routines(basis.history)
    if not (costs.service or practice):
        return Routine("planned", math.inf)
    if not costs.service and type is None:
        routine = min(practice.values(), key=lambda one: one.every)
    else:
        routine = chosen_service(basis, type, repair, notes)
    if not costs.service and routine.every < math.inf:
        notes.append(f"Every figure supposes {routine.describe(basis.history)}, and leaves out what that costs.")
    if others := [label for label in practice if label != routine.label and practice[label].every < math.inf]:
        going_on = " and ".join(practice[label].describe(basis.history) for label in others)
        notes.append(f"Every figure supposes that {going_on} goes on, and leaves out what that costs.")
    return routine


def _costing(basis: Basis, costs: Costs, routine: Routine, covariates: Mapping[str, float], seed: int) -> Costing:
    stacks = basis.stacks
    # "Since it was last as new" is one policy only if every draw agrees on what renews the system.
    agreed = len(stacks) == 1 and not any(np.ptp(leaf, axis=0).any() for leaf in jax.tree.leaves(stacks[0].rule))
    alike = (
        stacks[0].heterogeneity is None and stacks[0].speedup is None and not stacks[0].undated().without(Past).extras
    )
    others = [other for other in routines(basis.history).values() if other.label != routine.label]
    setting = Setting(
        models=basis.central,
        covariates=np.array([*covariates.values()], float),
        shares=basis.type_shares(),
        service_type=np.int32(type_number(basis, routine)),
        service_repair=np.float64(routine.repair),
        ages=np.empty(0),
        cycles=np.bool_(agreed and alike and not others and not replacement_routine(basis.history)),
        stragglers=np.int32(0),
        hopeless=np.float64(np.inf),
        key=purpose_key(seed, Purpose.POLICIES),
        multipliers=np.empty(0),
    )
    rows = basis.history.rows
    running, by_dates = 1.0, None
    if basis.history.meter and not routine.by_meter and routine.every < math.inf:
        by_dates = Plan(routine.every, routine.restarts), _classes_of_use(basis.history)
    elif basis.history.on_calendar and not basis.history.meter:
        running = float(np.sum(rows.gap - rows.skip)) / basis.history.observed
    others = [other._replace(every=other.every * running) for other in others]
    setting = setting._replace(others=as_services(basis, others))
    dated = any(stack.dated for stack in stacks)
    now = float(months.moments(basis.history, basis.history.calendar.ends).max()) if dated else None
    return Costing(setting, stacks, costs, basis.draws is None, running, now, by_dates=by_dates)


def _classes_of_use(history: History) -> np.ndarray:
    """The mean use within each of some classes of system, which do equal shares of the fleet's running."""
    use = np.sort(history.use[dates.in_service(history)])
    edges = np.linspace(0, use.sum(), _CLASSES_OF_USE + 1)
    return np.diff(np.interp(edges, np.cumsum([0, *use]), np.cumsum([0, *use**2]))) / np.diff(edges)


def _life_between(replacing: Routine | None, history: History, costs: Costs, notes: list[str]) -> float | None:
    """Where systems are replaced as a routine, that sets the life. If it has a price, longer lives are tried too."""
    if replacing is None:
        return None
    if costs.replacement:
        return 3 * replacing.every
    notes.append(f"Every figure supposes {replacing.describe(history)}, and leaves out what that costs.")
    return replacing.every


def _recorded_life(history: History) -> float:
    """The age that the longest-lived tenth of the systems reached."""
    rows = history.rows if history.meter else history.calendar.rows
    lives = (rows.elapsed + rows.gap)[np.roll(rows.first, -1)]
    return float(np.quantile(lives, 1 - _LONGEST_LIVED_SHARE, method="higher"))


def _default_horizon(basis: Basis, costs: Costs, covariates: Mapping[str, float], routine: Routine) -> float:
    """As long as the record shows, but no longer than it takes for repairs to cost twenty replacements."""
    fit, history = basis.subject, basis.history
    events = int(np.clip(20 * (costs.replacement or 0) / costs.failure, 20, 1000))
    if not isinstance(fit, Fit) or fit.free_parameters:
        life = min(_recorded_life(history), max(60, events) * float(history.rows.mean_gap()))
        if routine.regular and routine.every < life:  # Present practice is not to be blamed for a ragged end.
            return math.floor(_STRETCH * life / routine.every) * routine.every
        return float(f"{life:.3g}")
    # A model that is wholly given does not rest on the record.
    shares = dict(zip(history.types, history.type_shares(), strict=True))
    try:
        paths = simulate(fit.model.undated(), events=events, paths=200, types=shares, covariates=covariates)
        times = paths.times[:, -1]
    except PileUpError:
        times = 2 * history.ends.max(keepdims=True)
    return float(f"{np.median(times):.2g}")


def _curves(search: Search, wide: Priced, close: Priced, choice: Plan, level: float | None) -> dict[str, Curve]:
    """The service interval varied near the advised replacement age, and the reverse."""
    curves, costs = {}, search.costing.costs
    if costs.service:
        ages = np.unique(wide.age)
        age = ages[np.argmin(np.abs(np.log(ages[:-1] / choice.age)))] if choice.age < math.inf else math.inf
        both = close.plus(wide)
        restarts = search.best_service(both, choice).restarts if choice == search.chooser.usual else choice.restarts
        along = both.where((both.age == age) & (both.restarts == restarts) & np.isfinite(both.interval))
        if by_dates := search.costing.by_dates:  # It is on another clock than the rest.
            along = along.where(along.interval != by_dates[0].interval)
        intervals, first = np.unique(along.interval, return_index=True)
        curves["service"] = Curve.of(intervals, along.rates[first], level)
    if costs.replacement:
        same = (close.interval == choice.interval) & (close.restarts == choice.restarts)
        along = close.where(same & np.isfinite(close.age))
        curves["replacement"] = Curve.of(along.age, along.rates, level)
    return curves


def _cautions(basis: Basis, search: Search, choice: Plan, rates: np.ndarray, nothing: np.ndarray) -> Iterator[str]:
    fit, longest = basis.subject, basis.history.calendar.ends.max()
    if search.at_edge(choice, rates.mean()):
        yield "A more frequent policy than any tried may be better. Give a shorter horizon to look further."
    if not np.isfinite(nothing).all():
        yield "Run to failure, some paths pile up or pass 20,000 failures. Give a shorter horizon to cost that."
    usual, in_steps = search.chooser.usual.interval, search.chooser.longest < math.inf
    if choice.interval > 1.5 * usual and usual < search.horizon and not in_steps:
        yield IN_STEPS
    if math.inf > choice.age > longest:
        yield "The replacement age lies beyond every system's record, so it rests on extrapolation."
    elif search.horizon > _STRETCH * longest and (not isinstance(fit, Fit) or fit.free_parameters):
        yield "The life considered is longer than any system's record, so the costs over it rest on extrapolation."
    if isinstance(fit, Fit) and search.costing.known and fit.free_parameters:
        yield "The advice takes the estimate as the truth, so it cannot say how strong the evidence is."
    if choice != Plan() and choice != search.chooser.usual and fit.model.baseline.hazard_trend() == "decreasing":
        yield "At the best estimate the hazard falls with age, so this saving may not come from preventing wear."
