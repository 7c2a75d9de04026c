"""What fails: each failure mode's share, cost, wear and forecast."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.decisions.basis import Basis
from jaxgrp.decisions.fleet.spares import Stock
from jaxgrp.decisions.spread import Spread
from jaxgrp.display.tables import Table, amount, finite_or_none, number
from jaxgrp.history.jobs import Jobs
from jaxgrp.inference.posterior.infer import infer
from jaxgrp.inference.posterior.result import Posterior
from jaxgrp.inference.posterior.verdicts import Verdict
from jaxgrp.text import chance, listed

FEWEST_FAILURES, _MOST_MODES = 5, 8
UNRECORDED, _POOLED = "not recorded", "rare modes"
ASSUMPTION = (
    "Each mode is weighed on its own. A repair of one mode is taken to do nothing to the others, and a service or "
    "replacement to act on all. So the modes' forecasts need not add up exactly to the whole."
)


class Mode(NamedTuple):
    name: str
    members: dict[str, int]
    """The recorded modes that it stands for, with their failures."""
    share: float
    cost: float
    """In all, with the mode's mean for a job that has none. NaN if no job has one."""
    wear: Verdict
    forecast: Spread | None
    stock: Stock | None

    @property
    def failures(self) -> int:
        return sum(self.members.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            "mode": self.name,
            "members": self.members,
            "failures": self.failures,
            "share": self.share,
            "cost": finite_or_none(self.cost),
            "mean_cost": finite_or_none(self.cost / self.failures),
            "wear": self.wear.to_dict(),
            "forecast": self.forecast and self.forecast.to_dict(),
            "spares": self.stock and self.stock.to_dict(),
        }


def _groups(modes: np.ndarray, notes: list[str]) -> dict[str, dict[str, int]]:
    """The commonest first."""
    names, counts = np.unique(modes, return_counts=True)
    ranked = sorted(zip(names.tolist(), counts.tolist(), strict=True), key=lambda mode: -mode[1])
    common = dict([mode for mode in ranked if mode[1] >= FEWEST_FAILURES][:_MOST_MODES])
    rare = {name: count for name, count in ranked if name not in common}
    if len(rare) < 2:
        return {name: {name: count} for name, count in ranked}
    notes.append(
        f"{len(rare):,} modes are pooled as {_POOLED!r}, since each has under {FEWEST_FAILURES} failures or is not "
        f"among the {_MOST_MODES} commonest: {listed([f'{name} ({count})' for name, count in rare.items()])}."
    )
    return {name: {name: count} for name, count in common.items()} | {_POOLED: rare}


def modes_of(
    basis: Basis, ahead: Callable[[Posterior], tuple[Spread | None, Stock | None]], notes: list[str]
) -> tuple[Mode, ...]:
    """Empty if no failure has a mode. `ahead` forecasts from one mode's posterior."""
    history, jobs, found = basis.history, Jobs.of(basis.history).failures, []
    if not np.any(jobs.mode != ""):
        return ()
    recorded = np.where(jobs.mode == "", UNRECORDED, jobs.mode)
    for name, members in _groups(recorded, notes).items():
        own = jobs.where(np.isin(recorded, list(members)))
        alone = history.with_failures(np.isin(np.arange(len(history.rows.gap)), own.row))
        posterior = infer(alone, seed=basis.seed)
        cost = np.nan if np.isnan(own.cost).all() else float(np.nanmean(own.cost) * len(own.row))
        found.append(
            Mode(name, members, len(own.row) / len(jobs.row), cost, posterior.verdicts["wear"], *ahead(posterior))
        )
    notes.append(ASSUMPTION)
    if (blank := np.mean(jobs.mode == "")) > 0.05:
        notes.append(f"{blank:.0%} of the failures have no mode, so the figures of the named modes are too low.")
    return tuple(found)


def mode_table(modes: Sequence[Mode], level: float) -> Table:
    rows = [
        (
            mode.name,
            f"{mode.failures:,}",
            f"{mode.share:.0%}",
            "" if np.isnan(mode.cost) else amount(mode.cost),
            mode.wear.answer + (f" ({chance(mode.wear.probability)})" if mode.failures >= 3 else ""),
            *(mode.forecast.typical_cells(2) if mode.forecast else ("", "")),
            number(mode.stock.spares) if mode.stock else "",
        )
        for mode in modes
    ]
    header = ("mode", "failures", "share", "cost", "wears out", "forecast", f"{100 * level:g}% interval", "spares")
    return Table(header, rows, "What fails")
