"""A posterior, and how it is shown."""

import dataclasses
import functools
import json
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import ArrayLike

import jaxgrp
from jaxgrp.display.summary import Shown, Summary
from jaxgrp.display.tables import FORMAT, Table, number
from jaxgrp.errors import InputError, require_choice, require_level
from jaxgrp.files import PathLike, write_text
from jaxgrp.history import months
from jaxgrp.history.history import History
from jaxgrp.history.stored import history_to_json
from jaxgrp.inference.intervals import Interval, Intervals
from jaxgrp.inference.posterior.grouping import Grouping
from jaxgrp.inference.posterior.present import in_an_average_month
from jaxgrp.inference.posterior.sampling import DRAWS
from jaxgrp.inference.posterior.stacks import Form, draw_order, stacks_of
from jaxgrp.inference.posterior.systems import Multipliers
from jaxgrp.inference.posterior.verdicts import QUESTIONS, Verdict
from jaxgrp.inference.posterior.weighed import WeighedModel, shares_of
from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.baselines.weibull import Weibull
from jaxgrp.models.extras.calendar import Factor, mean_factor
from jaxgrp.models.meaning import describe_model
from jaxgrp.models.model import Model
from jaxgrp.models.nesting import shared_family
from jaxgrp.numerics.precision import in_float64
from jaxgrp.text import chance

if TYPE_CHECKING:
    import pandas as pd

_DRAWS_FOR_SYSTEMS = 1024
_DRAWS_FOR_HAZARDS = 2048
_MOST_MODELS_SHOWN = 5
SAVED_POSTERIOR_FORMAT = 2


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Posterior(Shown):
    """Models and their parameters, weighed by one history. `forecast`, `maintain` and `write_report` take it.

    Attributes:
        weights: The probability of each model, by label, the most probable first.
        verdicts: The answer to each question that the log can raise: `wear`, `repairs_help`, `service_helps` and
            `systems_differ`; and if that extra was weighed, `repeats`, `teething`, `season` and `changed`.
        draws: A DataFrame of 4,096 rows of equal weight, in random order: the model, and its parameters. A model that
            lacks one gives the value that it implies, or else NaN.
        name: The label of the most probable model.
        parameters: Their medians under that model.
        model: That model at those medians, for a system that is new when the log ends. The factor of any season or
            change, averaged over the next year, is taken into its scale, so it can be simulated without dates.
        effective_sample_size: How many independent draws would be as precise.
        notes: What to bear in mind, such as a sample that was too small.
    """

    history: History
    grouping: Grouping
    models: tuple[WeighedModel, ...]
    """The most probable first."""
    verdicts: dict[str, Verdict]
    oldest_age: float
    """The median of the greatest virtual age that any system reached."""
    notes: tuple[str, ...]
    seed: int
    _multipliers: dict[float, Multipliers] = dataclasses.field(default_factory=dict, init=False)

    @functools.cached_property
    def grouped_history(self) -> History:
        """The history with its types of intervention as the models know them."""
        return self.grouping.apply(self.history)

    @property
    def weights(self) -> dict[str, float]:
        return {model.label: model.weight for model in self.models}

    @property
    def name(self) -> str:
        return self.models[0].label

    @property
    def parameters(self) -> dict[str, float]:
        return self.models[0].parameters

    @property
    def model(self) -> Model:
        best, history = self.models[0], self.grouped_history
        model = best.family.labelled(best.medians, history.types, history.covariates)
        now = float(months.moments(history, history.calendar.ends).max()) if model.dated else 0.0
        return in_an_average_month(model, now)

    @property
    def effective_sample_size(self) -> float:
        return min(DRAWS, 1 / sum(model.weight**2 / model.effective_size for model in self.models))

    @property
    def heterogeneous(self) -> bool:
        """Whether any of the models lets the systems differ."""
        return any(model.family.heterogeneous for model in self.models)

    @in_float64
    def multipliers(self, level: float = 0.95) -> Multipliers | None:
        require_level(level)
        if self.heterogeneous and level not in self._multipliers:
            stacks = self.stacks(_DRAWS_FOR_SYSTEMS)
            self._multipliers[level] = Multipliers.of(stacks, self.grouped_history, level, self.seed)
        return self._multipliers.get(level)

    def systems(self, *, level: float = 0.95) -> "pd.DataFrame":
        """Each system's failure intensity, as a multiple of an average one's.

        Args:
            level: That of the intervals.

        Returns:
            A row for each system, worst first, with its multiplier, the interval, and the chance that it is above 1.
        """
        import pandas as pd

        if (multipliers := self.multipliers(level)) is None:
            raise InputError(
                "These models take all systems as alike. It takes a fleet, and a model with +heterogeneity."
            )
        return pd.DataFrame(multipliers.to_list(self.history))

    def columns(self) -> dict[str, np.ndarray]:
        names = dict.fromkeys(
            name for model in sorted(self.models, key=lambda m: -len(m.names)) for name in model.names
        )
        return {
            name: np.concatenate([model.column(name, n) for model, n in shares_of(self.models, DRAWS)])
            for name in names
        }

    @property
    def draws(self) -> "pd.DataFrame":
        import pandas as pd

        names = [model.label for model, count in shares_of(self.models, DRAWS) for _ in range(count)]
        return pd.DataFrame({"model": names} | self.columns()).take(draw_order(self.seed, DRAWS)).reset_index(drop=True)

    def to_frame(self) -> "pd.DataFrame":
        """The draws as a table.

        Returns:
            The same as `draws`.
        """
        return self.draws

    def stacks(self, count: int) -> list[Model]:
        """`count` draws in the kernels' form: a stack for each set of models that share a kernel."""
        return stacks_of(self.models, Form.of(self.models), count, self.seed)

    @in_float64
    def hazards(self, ages: ArrayLike) -> np.ndarray:
        """Draws of the baseline hazard, which is the failure intensity of an average system at covariates of 0.

        Under a season or a change, it is that of an average month in the year after the log.

        Args:
            ages: The virtual ages at which to take it.

        Returns:
            A (2048, ages) array of curves of equal weight. Its quantiles along the first axis are credible limits.
        """
        ages = np.atleast_1d(np.asarray(ages, float))
        if not np.all((ages >= 0) & (ages < np.inf)):
            raise InputError("Ages must be finite, and cannot be negative.")
        stacks, history = self.stacks(_DRAWS_FOR_HAZARDS), self.history
        hazards = [np.exp(_log_hazards(models.baseline, ages)) for models in stacks]
        if stacks[0].dated:
            now = float(months.moments(history, history.calendar.ends).max())
            factors = (mean_factor(models.extras_like(Factor), now) for models in stacks)  # type: ignore[type-abstract]
            hazards = [one * np.reshape(factor, (-1, 1)) for one, factor in zip(hazards, factors, strict=True)]
        return np.concatenate(hazards)

    def intervals(self, *, level: float = 0.95, model: str | None = None) -> Intervals:
        """Central credible intervals.

        Args:
            level: The probability that each holds.
            model: The label of the one model to take them under. None for all the models together, which pools
                the parameters of one name: that makes little sense for the `scale` of two different baselines.

        Returns:
            An interval for each parameter.
        """
        require_level(level)
        if model is None:
            columns = self.columns()
        else:
            require_choice("model", model, self.weights)
            one = self.models[list(self.weights).index(model)]
            columns = dict(zip(one.names, one.vectors.T, strict=True))
        tails, found = [(1 - level) / 2, (1 + level) / 2], {}
        for name, values in columns.items():
            if not np.isnan(values).all():
                lower, upper = np.nanquantile(values, tails, method="inverted_cdf").tolist()
                found[name] = Interval(((lower, upper),), (-math.inf, math.inf))
        return Intervals("posterior", level, found)

    def answers(self) -> list[tuple[str, str]]:
        """Each question that the log can raise, with its answer in words."""
        answers = {question: verdict.sentence for question, verdict in self.verdicts.items()}
        if "systems_differ" in answers and (multipliers := self.multipliers()):
            answers["systems_differ"] = f"{answers['systems_differ']} {multipliers.sentence(self.history)}".strip()
        return [*((QUESTIONS[question], answer) for question, answer in answers.items()), *self.covariate_answers()]

    def covariate_answers(self) -> Iterator[tuple[str, str]]:
        limits = self.intervals() if self.history.covariates else {}
        against = {f"{name}={value}": values[0] for name, values in self.history.categories.items() for value in values}
        for name, move in zip(self.history.covariates, _fleet_wide_moves(self.history), strict=True):
            interval = limits[f"coefficient[{name}]"]
            lower, upper = (number(math.exp(min(edge, 700)), 3) for edge in (interval.lower, interval.upper))
            effect = f"Against {against[name]}, it" if name in against else "One more unit of it"
            opening = "The data cannot tell." if 0 in interval else "No." if move * interval.lower > 0 else "Yes."
            change = (
                f"the change {'to' if move > 0 else 'from'}"
                if name in against
                else f"the {'rise' if move > 0 else 'fall'} in"
            )
            yield (
                f"Did {change} {name} lower the risk?" if move else f"Does {name} matter?",
                f"{opening} {effect} multiplies the risk of failure by {lower} to {upper} (95%).",
            )

    def model_table(self) -> Table:
        rows = [
            (m.label, chance(m.weight) if len(self.models) > 1 else "given", describe_model(m.family))
            for rank, m in enumerate(self.models)
            if rank < _MOST_MODELS_SHOWN or m.weight >= 0.01
        ]
        if rest := self.models[len(rows) :]:
            rows.append((f"{len(rest)} others", chance(sum(model.weight for model in rest)), ""))
        return Table(("model", "probability", "supposes"), rows)

    def parameter_table(self, level: float = 0.95) -> Table:
        own = self.intervals(level=level, model=self.name)
        overall = self.intervals(level=level) if len(self.models) > 1 else own
        baselines = {shared_family(model.family, 1).family.baseline for model in self.models}
        if len({Weibull if baseline is Bathtub else baseline for baseline in baselines}) > 1:
            # Each baseline means something else by its parameters, even where their names are the same.
            best = self.models[0]
            of_baseline = best.names[: len(best.family.positions(*best.family.of_baseline))]
            shown = {name: "" if name in of_baseline else str(overall[name]) for name in own}
        else:
            shown = {name: "" if overall is own else str(limits) for name, limits in overall.items()}
        rows = [
            (
                name,
                number(self.parameters.get(name), own[name].digits if name in own else 4),
                str(own.get(name, "-")),
                limits,
            )
            for name, limits in shown.items()
        ]
        header = ("parameter", "median", f"{100 * level:g}% interval", "the same over all models")
        return Table(
            header, rows, f"Under {self.name}" + "; the scale is at covariates of 0" * bool(self.history.covariates)
        )

    def summary(self, level: float = 0.95) -> Summary:
        """The verdicts, the models and the parameters, in words and tables.

        Args:
            level: That of the intervals.

        Returns:
            Text, which notebooks show as HTML.
        """
        answers = [f"{question} {answer}" for question, answer in self.answers()]
        size = f"The effective sample size is {self.effective_sample_size:,.0f}."
        title = f"Posterior over {len(self.models)} models" if len(self.models) > 1 else f"Posterior of {self.name}"
        blocks: list[str | Table] = [*answers, self.model_table(), self.parameter_table(level), size]
        if multipliers := self.multipliers(level):
            blocks.insert(len(answers), multipliers.table(self.history, level))
        return Summary.of(title, self.history, blocks, self.notes)

    def evidence(self) -> dict[str, Any]:
        """The models' weights and the verdicts, as JSON."""
        return {
            "models": [{"model": name, "weight": weight} for name, weight in self.weights.items()],
            "verdicts": {question: verdict.to_dict() for question, verdict in self.verdicts.items()},
        }

    def to_dict(self, level: float = 0.95) -> dict[str, Any]:
        """The posterior without its draws.

        Args:
            level: That of the intervals.

        Returns:
            Strict JSON values: what `jaxgrp infer --json` prints.
        """

        def limits(model: str | None) -> dict[str, Any]:
            found = self.intervals(level=level, model=model)
            return {name: {"lower": one.lower, "upper": one.upper} for name, one in found.items()}

        models = [
            {
                "model": model.label,
                "family": model.family.name,
                "weight": model.weight,
                "prior_weight": model.prior_weight,
                "log_evidence": model.log_evidence,
                "effective_sample_size": model.effective_size,
                "parameters": model.parameters,
                "intervals": limits(model.label),
                "priors": model.priors,
            }
            for model in self.models
        ]
        return {
            "format": FORMAT,
            "model": self.name,
            "parameters": self.parameters,
            "data": self.history.totals(),
            **self.evidence(),
            "models": models,
            "systems": multipliers.to_list(self.history) if (multipliers := self.multipliers(level)) else None,
            "level": level,
            "intervals": limits(None),
            "effective_sample_size": self.effective_sample_size,
            "notes": list(self.notes),
        }

    def save(self, path: PathLike) -> None:
        """Write the posterior and its history as JSON, atomically. `jaxgrp.load` opens it.

        Args:
            path: The file to write.
        """
        document = self.to_dict()
        for stored, model in zip(document["models"], self.models, strict=True):
            stored["repair_by_type"] = model.family.repair_by_type
            stored["draws"] = dict(zip(model.names, model.vectors.T.tolist(), strict=True))
        document |= {
            "kind": "posterior",
            "format": SAVED_POSTERIOR_FORMAT,
            "jaxgrp": jaxgrp.__version__,
            "seed": self.seed,
            "oldest_age": self.oldest_age,
            "grouping": self.grouping._asdict(),
            "history": history_to_json(self.history),
        }
        write_text(path, json.dumps(document, allow_nan=False) + "\n")


def _fleet_wide_moves(history: History) -> np.ndarray:
    """For each covariate, 1 if it has risen in most systems, -1 if it has fallen in most, and otherwise 0.

    Among three or more categories, a coefficient is not against the value that a system left, so those get 0.
    """
    moved = np.sign(history.present_covariates - history.rows.covariates[history.first_rows]).mean(axis=0)
    one_of_many = [f"{name}={one}" for name, values in history.categories.items() if len(values) > 2 for one in values]
    return np.where((np.abs(moved) > 0.5) & ~np.isin(history.covariates, one_of_many), np.sign(moved), 0)


@jax.jit
def _log_hazards(baselines: Any, ages: Any) -> Any:
    return jax.vmap(lambda baseline: baseline.log_hazard(ages))(baselines)
