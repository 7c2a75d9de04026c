"""The answers for a plant's classes as one result: an overview, and then each class's own."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgrp.decisions.classes import Member
from jaxgrp.decisions.forecast_result import Forecast
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.summary import Summary
from jaxgrp.display.tables import FORMAT, Table, amount, finite_or_none, number
from jaxgrp.history.classes import CLASSES
from jaxgrp.history.history import History
from jaxgrp.numerics.streams import Purpose, host_generator
from jaxgrp.text import chance, listed

if TYPE_CHECKING:
    import pandas as pd


class Overview(NamedTuple):
    members: list[Member]
    """With the most at stake first, and any that have no result last."""
    sentences: list[str]
    table: Table
    total: dict[str, Any]


def ranked(members: Sequence[Member], stakes: Sequence[float]) -> list[Member]:
    """`stakes` are those of the members that have a result."""
    answered = [member for member in members if member.result is not None]
    order = np.argsort(-np.asarray(stakes), kind="stable")
    return [answered[place] for place in order] + [member for member in members if member.result is None]


def results_of(members: Sequence[Member]) -> list[Any]:
    return [member.result for member in members if member.result is not None]


def left_out(members: Sequence[Member]) -> list[str]:
    return [f"{one.name} is left out. {one.why_not}" for one in members if one.result is None]


def of_posteriors(members: Sequence[Member]) -> Overview:
    members = ranked(members, [posterior.history.failures for posterior in results_of(members)])
    questions = {"wear": "wears out", "repairs_help": "repairs help", "service_helps": "service helps"}

    def answer(posterior: Any, question: str) -> str:
        verdict = posterior.verdicts.get(question)
        return f"{verdict.answer} ({chance(verdict.probability)})" if verdict else ""

    rows = [
        (name, f"{own.systems:,}", f"{own.failures:,}", *(answer(result, question) for question in questions))
        for name, own, result, _ in members
        if result is not None
    ]
    return Overview(members, left_out(members), Table(("class", "systems", "failures", *questions.values()), rows), {})


def summed(forecasts: Sequence[Forecast], spreads: Sequence[Spread], paths: Sequence[np.ndarray]) -> Spread:
    """Each class is taken to have luck of its own, so their paths are paired at random."""
    rng, count = host_generator(0, Purpose.FORECAST), max(map(len, paths))
    total = Spread.of(np.sum([rng.permutation(np.resize(one, count)) for one in paths], axis=0), forecasts[0].level)
    return total._replace(mean=sum(float(spread.typical) for spread in spreads))


def total_failures(forecasts: Sequence[Forecast]) -> Spread:
    paths = [one.totals.failures for one in forecasts if one.totals]
    return summed(forecasts, [one.fleet_failures for one in forecasts if one.fleet_failures], paths)


def of_forecasts(members: Sequence[Member]) -> Overview:
    forecasts: list[Forecast] = results_of(members)
    if forecasts[0].horizon is None:
        members = ranked(members, [-float(one.fleet_wait.median[0]) for one in forecasts])
        rows = [(one.name, one.result.fleet_wait.at(0).cells()[1]) for one in members if one.result]
        sentences = ["Give --horizon for the plant's failures and cost.", *left_out(members)]
        return Overview(members, sentences, Table(("class", "median wait for a failure"), rows), {})
    costs, failures, cost = [one.cost() for one in forecasts], total_failures(forecasts), None
    if priced := all(costs):
        spreads = [one for one in costs if one]
        cost = summed(forecasts, spreads, [one.cost_by_path() for one in forecasts])
    stakes = [one.mean for one in spreads] if priced else [one.fleet_failures.typical for one in results_of(members)]
    members, percent = ranked(members, stakes), f"{100 * forecasts[0].level:g}%"
    span = forecasts[0].fit.history.span(number(forecasts[0].horizon))
    sentences = [
        f"Expect {number(failures.mean, 3)} failures in the plant in the next {span} ({percent}: {failures.limits()})."
    ]
    if cost:
        sentences[0] += (
            f" They and the planned work cost {amount(cost.mean)} ({amount(cost.lower)} to {amount(cost.upper)})."
        )
        if with_downtime := [one.name for one in members if one.result and one.result.downtime_cost]:
            sentences[0] += f" That includes downtime, for {listed(with_downtime)}."
        if unpriced := [one.name for one in members if one.result and one.result.unpriced()]:
            sentences[0] += f" That leaves out planned work with no cost in the log, for {listed(unpriced)}."
    table = [
        (
            name,
            f"{own.systems:,}",
            *result.fleet_failures.typical_cells(3),
            amount(c.mean) if (c := result.cost()) else "",
        )
        for name, own, result, _ in members
        if result is not None
    ]
    header = ("class", "systems", "failures", f"{percent} interval", "cost")
    total = {"failures": failures.to_dict(), "cost": cost and cost.to_dict()}
    return Overview(members, [*sentences, *left_out(members)], Table(header, table), total)


def of_advice(members: Sequence[Member]) -> Overview:
    members = ranked(members, [one.money(one.against_practice.rival_rate) for one in results_of(members)])
    advices = results_of(members)
    present = [one.money(one.against_practice.rival_rate) for one in advices]
    advised, period = [one.money(one.advised.rate) for one in advices], advices[0].period
    rows = [
        (
            one.name,
            f"{one.history.systems:,}",
            one.result.words.in_brief(),
            amount(now),
            amount(then),
            amount(now - then, 2),
        )
        for one, now, then in zip(members, present, advised, strict=False)
    ]
    sentence = f"Under present practice the plant costs {amount(sum(present))} {period}, on average over a life."
    if any(one.changes_practice for one in advices):
        sentence += (
            f" With the advice it costs {amount(sum(advised))}, which saves {amount(sum(present) - sum(advised), 2)}."
        )
    if partial := [one.name for one in members if one.result and one.result.leaves_out_work]:
        sentence += f" For {listed(partial)}, the figures leave out other planned work, which goes on."
    header = ("class", "systems", "advice", "cost now", "as advised", "saving")
    table = Table(header, rows, f"Money {period}, the dearest class first")
    figures = {"present_cost": sum(present), "advised_cost": sum(advised)}
    total = {"period": period} | {name: finite_or_none(value) for name, value in figures.items()}
    return Overview(members, [sentence, *left_out(members)], table, total)


@dataclasses.dataclass(frozen=True, eq=False)
class ByClass:
    history: History
    overview: Overview

    def summary(self, **options: Any) -> Summary:
        members, sentences, table, _ = self.overview
        blocks: list[str | Table] = [*sentences, table]
        notes = list(self.history.notes)
        for name, _, result, _ in members:
            if result is not None:
                own = result.summary(**options)
                blocks += [f"== {name}: {own.heading}", *own.blocks[: len(own.blocks) - len(own.notes)]]
                notes += [f"{name}: {note}" for note in own.notes if note not in self.history.notes]
        return Summary.of(f"The plant, by {self.history.reading[CLASSES]['column']}", self.history, blocks, notes)

    def to_dict(self, **options: Any) -> dict[str, Any]:
        members, sentences, _, total = self.overview
        classes: list[dict[str, Any]] = [
            {"class": one.name, "why_not": one.why_not} | (one.result.to_dict(**options) if one.result else {})
            for one in members
        ]
        own = [
            f"{one['class']}: {note}"
            for one in classes
            for note in one.get("notes", ())
            if note not in self.history.notes
        ]
        about = {"format": FORMAT, "by": self.history.reading[CLASSES]["column"], "headlines": sentences}
        return about | {"total": total, "classes": classes, "notes": [*self.history.notes, *own]}


def stacked(members: Sequence[Member], frame_of: Any) -> "pd.DataFrame":
    """Each class's table of systems, after a column of its name."""
    import pandas as pd

    frames = {one.name: frame_of(one.result) for one in members if one.result is not None}
    return pd.concat(frames, names=["class", None]).reset_index(level=0).reset_index(drop=True)
