"""The outcome of a comparison: one ranked table, and what it says."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, Table, finite_or_none, number
from jaxgrp.estimation.result import Fit
from jaxgrp.history.history import History
from jaxgrp.simulation.expected import ExpectedFailures

if TYPE_CHECKING:
    import pandas as pd


class Criterion(NamedTuple):
    title: str
    sign: int
    """+1 where less is better."""
    format: str


CRITERIA = {
    "log_likelihood": Criterion("log-lik", -1, ".3f"),
    "aicc": Criterion("AICc", 1, ".2f"),
    "bic": Criterion("BIC", 1, ".2f"),
    "mae": Criterion("MAE", 1, ".2f"),
    "mse": Criterion("MSE", 1, ""),
    "backtest": Criterion("backtest", -1, ".3f"),
}
_CLOSE = 2.0


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    """One optimum of one model."""

    fit: Fit
    letter: str
    """A, B or C when the model has several optima."""
    criteria: dict[str, float]
    curve: ExpectedFailures | None = None
    notes: tuple[str, ...] = ()
    backtest: np.ndarray | None = None
    """The out-of-sample score of each step."""

    @property
    def label(self) -> str:
        return f"{self.fit.name} {self.letter}".strip()

    def score(self, criterion: str) -> float:
        """Less is better. What is missing, or comes from a fit with no maximum, is worst."""
        value = CRITERIA[criterion].sign * self.criteria.get(criterion, math.nan)
        return value if math.isfinite(value) and self.fit.status != "unbounded" else math.inf

    def scores(self) -> dict[str, Any]:
        values = {name: finite_or_none(self.criteria.get(name)) for name in CRITERIA}
        return {"label": self.label, **values, "mae_error": self.curve and self.curve.mae_error}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """Fitted models in order of merit.

    Attributes:
        best: The fit that ranks first.
        candidates: Up to three optima of each model, best first. Each has its `fit`, a `label`, and a dict of its
            `criteria`.
        notes: Cautions, and why any model was left out.
    """

    history: History
    candidates: tuple[Candidate, ...]
    rank_by: str
    replications: int
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls, history: History, candidates: Sequence[Candidate], rank_by: str, replications: int, notes: Sequence[str]
    ) -> "Comparison":
        # Rounding lets the simpler model win a tie that differs only by the last digits.
        ranked = sorted(candidates, key=lambda c: (float(f"{c.score(rank_by):.10g}"), c.score("bic")))
        remarks = [f"{c.label}: {note}." for c in ranked for note in c.notes]
        if any(c.fit.status == "unbounded" for c in ranked):
            remarks.append("Models marked unbounded come last: the data give them no finite maximum.")
        if ranked[0].score(rank_by) == math.inf and ranked[0].fit.status != "unbounded":
            remarks.append(f"No model has a finite {CRITERIA[rank_by].title} here, so they are ranked by BIC.")
        of_best = [note if note in history.notes else f"{ranked[0].label}: {note}" for note in ranked[0].fit.notes]
        return cls(history, tuple(ranked), rank_by, replications, (*of_best, *remarks, *notes))

    @property
    def best(self) -> Fit:
        return self.candidates[0].fit

    def _ruled_out(self, candidate: Candidate) -> bool:
        """Whether its model, in the backtest, gave no chance to a failure that then happened."""
        return any(c.criteria.get("backtest") == -math.inf for c in self.candidates if c.fit.name == candidate.fit.name)

    @property
    def trusted(self) -> Candidate:
        """The best that conclusions may rest on."""
        sound = (c for c in self.candidates if not self._ruled_out(c) and c.fit.status != "unbounded")
        return next(sound, self.candidates[0])

    def __iter__(self) -> Iterator[Fit]:
        return (candidate.fit for candidate in self.candidates)

    @property
    def criteria(self) -> list[str]:
        return [name for name in CRITERIA if any(name in c.criteria for c in self.candidates)]

    def winners(self) -> dict[str, Candidate]:
        """The best candidate by each criterion. The log-likelihood is no judge: it favours the largest model."""
        best = {name: min(self.candidates, key=lambda c: c.score(name)) for name in self.criteria[1:]}
        return {name: candidate for name, candidate in best.items() if candidate.score(name) < math.inf}

    def verdict(self) -> list[str]:
        """State the conclusion in plain words.

        Returns:
            Paragraphs on the best model, its close rivals, and any disagreement between the criteria.
        """
        best = self.candidates[0]
        values = ", ".join(f"{name} {number(value, 4)}" for name, value in best.fit.parameters.items())
        sentences = [f"Best by {CRITERIA[self.rank_by].title}: {best.label}, with {values}."]
        if self._ruled_out(best):
            sentences.append("But it ruled out a failure that then happened, so do not act on it.")
            if self.trusted is not best:
                sentences.append(f"The best that did not is {self.trusted.label}.")
        paragraphs = [" ".join(sentences + ([] if self._ruled_out(self.trusted) else self.trusted.fit.explain()))]
        if self.rank_by in ("aicc", "bic"):
            limit = best.score(self.rank_by) + _CLOSE
            rivals = [c for c in self.candidates[1:] if not self._ruled_out(c)]
            if close := [c.label for c in rivals if c.score(self.rank_by) < limit]:
                paragraphs.append(
                    f"The data cannot tell {best.label} from {', '.join(close)} (within {_CLOSE:g} points)."
                )
        return paragraphs + self.disagreement() + self._out_of_sample()

    def disagreement(self) -> list[str]:
        preferred: dict[str, list[str]] = {}
        winners = {name: candidate for name, candidate in self.winners().items() if name != "backtest"}
        for name, candidate in winners.items():
            preferred.setdefault(candidate.label, []).append(CRITERIA[name].title)
        if len(preferred) < 2:
            return []
        choices = "; ".join(f"{label} by {' and '.join(titles)}" for label, titles in preferred.items())
        text = (
            f"The criteria disagree. The best is {choices}. AICc and BIC judge each gap, "
            "while MAE and MSE judge the running total, and so any long-term trend."
        )
        rival = winners.get("aicc" if self.rank_by == "mae" else "mae")
        if rival is None or rival is self.trusted or self._ruled_out(rival):
            return [text]
        return [text, " ".join([f"Under {rival.label}:", *rival.fit.explain()])]

    def _out_of_sample(self) -> list[str]:
        """The backtest's winner, and whether its lead over the other criteria's winners is more than noise."""
        winners = self.winners()
        if (best := winners.get("backtest")) is None or best.backtest is None:
            return []
        text = f"Out of sample, {best.fit.name} predicted best."
        for name in dict.fromkeys(c.fit.name for c in winners.values() if c.fit.name != best.fit.name):
            theirs = next((c.backtest for c in self.candidates if c.fit.name == name and c.backtest is not None), None)
            if theirs is not None and np.isinf(theirs).any():
                text += f" {name} ruled out a failure that then happened."
            elif theirs is not None:
                lead = best.backtest - theirs
                clear = lead.mean() > 2 * lead.std(ddof=1) / math.sqrt(len(lead))
                text += f" The lead of {best.fit.name} over {name} is {'clear' if clear else 'within the noise'}."
        return [text]

    def table(self) -> Table:
        def cell(candidate: Candidate, name: str) -> str:
            value = candidate.criteria.get(name)
            style = CRITERIA[name].format
            return number(value, 4) if value is None or not style else format(value, style)

        rows = [
            (str(rank), c.label, *(cell(c, name) for name in self.criteria), c.fit.status)
            for rank, c in enumerate(self.candidates, 1)
        ]
        return Table(("#", "model", *(CRITERIA[name].title for name in self.criteria), "status"), rows)

    def key(self) -> str:
        key = (
            "MAE is the mean error of the anchored failure count, and MSE the mean squared error of the "
            f"failure times, each from {self.replications:,} stratified replications."
        )
        if "backtest" in self.criteria:
            key += (
                " The backtest is the mean log density of each next gap, refitted on the past alone; higher is better."
            )
        if any(candidate.letter for candidate in self.candidates):
            key = f"Letters mark a model's distinct optima. {key}"
        return key

    def summary(self) -> Summary:
        """Lay out the ranking and the verdict for reading.

        Returns:
            Text, which a notebook shows as HTML.
        """
        title = f"Models ranked by {CRITERIA[self.rank_by].title}"
        return Summary.of(title, self.history, [self.table(), self.key(), *self.verdict()], self.notes)

    def to_frame(self) -> "pd.DataFrame":
        """List the candidates as a table, best first.

        Returns:
            A DataFrame indexed by label, with each candidate's model, criteria, status and parameters.
        """
        import pandas as pd

        rows = [
            {"model": c.fit.name, **c.scores(), "status": c.fit.status, **c.fit.parameters} for c in self.candidates
        ]
        return pd.DataFrame(rows).set_index("label")

    def to_dict(self) -> dict[str, Any]:
        """Give the comparison as plain data, as `jaxgrp compare --json` prints it.

        Returns:
            A dict whose "models" lists each model once, at the optimum that ranks best. Its validated optima carry
            their criteria too.
        """
        models = []
        for name in dict.fromkeys(candidate.fit.name for candidate in self.candidates):
            ranked = [candidate for candidate in self.candidates if candidate.fit.name == name]
            by_letter = sorted(ranked, key=lambda candidate: candidate.letter)
            scores = {candidate.fit.objective: candidate.scores() for candidate in ranked}
            optima = [o.to_dict() | scores.get(o.objective, {}) for o in by_letter[0].fit.optima]
            models.append(ranked[0].fit.to_dict() | ranked[0].scores() | {"optima": optima})
        return {
            "format": FORMAT,
            "rank_by": self.rank_by,
            "data": models[0]["data"],
            "models": models,
            "best_by": {name: candidate.label for name, candidate in self.winners().items()},
            "verdict": self.verdict(),
            "notes": [*self.disagreement()[:1], *self.notes],
        }
