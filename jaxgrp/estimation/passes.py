"""The best optimum of each of many histories: a first pass, the general search, and a look beyond the bounds.

Each takes only the members that the one before left in doubt.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.search.first_pass import Settled, first_pass
from jaxgrp.estimation.search.kernel import EndPoints
from jaxgrp.estimation.search.run import Runaway, find_optima_of_batch
from jaxgrp.estimation.search.surface import SCALE
from jaxgrp.estimation.search.weibull_first_pass import weibull_first_pass
from jaxgrp.estimation.status import CONVERGED, NOT_CONVERGED, ON_BOUND, UNBOUNDED, on_bound, status_codes
from jaxgrp.history.spans import Spans
from jaxgrp.models.rules import KijimaI, KijimaII
from jaxgrp.numerics.arrays import AnyArray, namespace
from jaxgrp.numerics.batching import Layout, Progress, batched, in_calls, map_members, plan_layout, take
from jaxgrp.numerics.kernel import on_same_device
from jaxgrp.numerics.padding import take_padded
from jaxgrp.numerics.streams import Key
from jaxgrp.simulation.histories import Drawn

FEW_MEMBERS = 64
"""Up to this many share one kernel for the first pass."""
_GROUPS_OF_QUICK_FITS = 32
_GROUPS_OF_SLOW_FITS = 4


class Members(NamedTuple):
    """Histories that are made, or fetched, only as each call needs them."""

    usable: Bool[np.ndarray, " members"]
    rows: int
    spans: Callable[[np.ndarray, Layout], Spans]
    """Those of the numbered members, left where that layout runs."""
    keys: Key | None = None
    """For their searches. Without these they share the seed's."""

    @classmethod
    def one(cls, spans: Spans) -> "Members":
        return cls(np.ones(1, bool), len(spans.gap), lambda *_: Spans(*(column[None] for column in spans)))

    @classmethod
    def drawn(cls, drawn: Drawn, estimator: Estimator) -> "Members":
        """Those that piled up, or are too short for the model, are not usable."""
        usable = on_same_device(_usable, int(estimator.free.sum()), drawn._replace(spans=None))  # type: ignore[arg-type]
        rows = drawn.spans.gap.shape[1]
        return cls(np.asarray(usable), rows, lambda numbers, _: take(drawn.spans, numbers), drawn.search_keys)


def _usable(parameters: int, drawn: Drawn) -> AnyArray:
    return drawn.finished & drawn.enough_for(parameters)


class Estimates(NamedTuple):
    """The best optimum of each member; NaN for one that has none."""

    parameters: Float[AnyArray, "*members parameters"]
    objective: Float[AnyArray, "*members"]
    log_likelihood: Float[AnyArray, "*members"]
    status: Int[AnyArray, "*members"]
    """Indices into STATUSES."""


def best_of(_: None, found: EndPoints, lower: AnyArray, upper: AnyArray, usable: AnyArray | bool = True) -> Estimates:
    xp, members = namespace(found), found.objective.ndim - 1
    best = EndPoints(*(xp.take(leaf, 0, axis=members) for leaf in found))
    good = usable & xp.isfinite(best.objective)
    return Estimates(
        xp.where(good[..., None], best.parameters, np.nan),
        xp.where(good, best.objective, np.nan),
        xp.where(good, best.log_likelihood, np.nan),
        xp.where(good, status_codes(best, lower, upper), np.int8(NOT_CONVERGED)),
    )


class _FirstPass(NamedTuple):
    kernel: Callable[..., Settled]
    static: Hashable
    bounds: Float[np.ndarray, "2 parameters"]
    row_bytes: int
    groups: int


def _first_pass_of(estimator: Estimator) -> _FirstPass | None:
    """None where no grid over one parameter finds the peak, or where the general search is about as quick."""
    stage = estimator.stages.searches[-1]
    settings, bounds = stage.settings, stage.bounds(np.stack([estimator.lower, estimator.upper]))
    if not settings.simple or bounds[:, SCALE].tolist() != [0, np.inf]:
        return None
    if not (family := settings.family).rule.age_alone:  # ARI can peak on each side of shape 1. A walk sees one.
        return None
    effect_is_free = bool(np.diff(bounds[:, family.positions(*family.effects)], axis=0).any())
    if settings.structure == "weibull":
        closed_form = _FirstPass(weibull_first_pass, (family, effect_is_free), bounds, 512, _GROUPS_OF_QUICK_FITS)
        return closed_form if family.rule in (KijimaI, KijimaII) else None
    return _FirstPass(first_pass, settings, bounds, 2048, 2 * _GROUPS_OF_SLOW_FITS) if effect_is_free else None


def plan_searches(estimator: Estimator, members: int, rows: int) -> Layout:
    settings, after_first_pass = estimator.stages.searches[-1].settings, _first_pass_of(estimator) is not None
    groups = _GROUPS_OF_QUICK_FITS if settings.simple and not after_first_pass else _GROUPS_OF_SLOW_FITS
    # A first pass leaves another number of members each time.
    return plan_layout(members, estimator.stages.member_bytes(rows), groups, steady=after_first_pass)


def plan_fits(estimator: Estimator, members: int, rows: int) -> Layout:
    """For the pass that takes every member."""
    if first := _first_pass_of(estimator):
        return plan_layout(max(members, FEW_MEMBERS), first.row_bytes * rows, first.groups)
    return plan_searches(estimator, members, rows)


def fit_members(estimator: Estimator, members: Members, progress: Progress | None = None) -> Estimates:
    count, report = len(members.usable), progress or (lambda done, total: None)
    nothing, status = np.full(count, np.nan), np.full(count, NOT_CONVERGED, np.int8)
    found = Estimates(np.full((count, len(estimator.names)), np.nan), nothing, nothing.copy(), status)
    if first := _first_pass_of(estimator):
        _settle(estimator, first, members, found, report)
    if len(left := np.flatnonzero(members.usable & (found.status == NOT_CONVERGED))):
        layout = plan_searches(estimator, len(left) if first else count, members.rows)
        searched = _search(estimator, members, left, layout, lambda done, _: report(count - len(left) + done, count))
        for whole, part in zip(found, searched, strict=True):
            whole[left] = part
        found.status[runaways(estimator, members, found.parameters, layout)] = UNBOUNDED
    report(count, count)
    return found


def _settle(estimator: Estimator, first: _FirstPass, members: Members, found: Estimates, report: Progress) -> None:
    """Fill in the members that the first pass is sure of."""
    count = len(members.usable)
    layout = plan_fits(estimator, count, members.rows)
    kernel = batched(first.kernel, first.static, layout, quick=first.kernel is first_pass)
    numbers, counts = np.arange(count), [0]

    def work(start: int) -> None:
        spans = members.spans(take_padded(numbers, start, layout.size), layout)
        settled = Settled(*map(np.asarray, kernel(first.bounds, spans)))
        usable = members.usable[start : start + layout.size]
        sure = np.flatnonzero(usable & settled.sure[: len(usable)])
        parameters, at = estimator.stages.answer(settled.parameters[sure]), start + sure
        found.parameters[at], found.log_likelihood[at] = parameters, settled.log_likelihood[sure]
        found.objective[at] = -found.log_likelihood[at]
        found.status[at] = np.where(on_bound(parameters, estimator.lower, estimator.upper).any(1), ON_BOUND, CONVERGED)
        counts.append(len(sure))

    in_calls(work, count, layout, lambda *_: report(sum(counts), count))


def _search(estimator: Estimator, members: Members, numbers: np.ndarray, layout: Layout, report: Progress) -> Estimates:
    def work(numbers: np.ndarray) -> Estimates:
        given = estimator.search_input(members.spans(numbers, layout), members.keys and take(members.keys, numbers))
        found = find_optima_of_batch(estimator.stages, given, layout)
        return on_same_device(best_of, None, found, estimator.lower, estimator.upper)

    return map_members(work, numbers, layout, report)


def runaways(estimator: Estimator, members: Members, best: np.ndarray, layout: Layout) -> np.ndarray:
    """The numbers of the members whose `best` parameters only stand for an optimum at infinity."""
    check = Runaway(estimator.stages, estimator.lower, estimator.upper)
    suspects = np.flatnonzero(check.suspects(best).any(axis=1))
    if not len(suspects):
        return suspects
    if layout.execution.wide:  # A CPU's call is short, and its kernel is compiled already.
        layout = plan_searches(estimator, len(suspects), members.rows)
    lower, upper = (np.tile(edge, (layout.size, 1)) for edge in check.wider_bounds())

    def work(numbers: np.ndarray) -> AnyArray:
        given = estimator.search_input(members.spans(numbers, layout), members.keys and take(members.keys, numbers))
        given = given._replace(lower=lower, upper=upper, seeds=best[numbers, None])
        return np.asarray(find_optima_of_batch(estimator.stages, given, layout).parameters)[:, 0]

    return suspects[check.has_gone(best[suspects], map_members(work, suspects, layout))]
