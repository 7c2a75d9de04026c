"""A built-in fit as a study's estimator, with its intervals, criteria, tests and forecast."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

import jaxgrp
from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.estimation.estimator import Estimator
from jaxgrp.estimation.fit import fit
from jaxgrp.estimation.objectives import CALENDAR_NEEDS, METHODS
from jaxgrp.estimation.passes import Estimates, Members, fit_members, plan_fits
from jaxgrp.estimation.profile_limits import profile_intervals
from jaxgrp.estimation.result import information_criteria
from jaxgrp.estimation.status import UNIDENTIFIED
from jaxgrp.estimation.wald import wald
from jaxgrp.inference import checks, intervals
from jaxgrp.inference.bootstrap import FEWEST_REFITS, MOST_REFITS
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import require_counts_suffice
from jaxgrp.numerics.batching import Layout, batched, map_members, plan_layout, take
from jaxgrp.numerics.streams import ReplicateStream, derive
from jaxgrp.simulation.expected import anchored_mae
from jaxgrp.simulation.sample import Sample
from jaxgrp.study.answers import ESTIMATE, SUFFIXES, TEST, Estimate, Test
from jaxgrp.study.code.fingerprint import FIRST_RELEASE, own_parts, program_of_models
from jaxgrp.study.grid import Cell, as_list
from jaxgrp.study.methods.built_in import check_forecast, forecast_answers, seed_of
from jaxgrp.study.methods.functions import one_by_one
from jaxgrp.study.protocol import Histories, Outline, Settings, Task
from jaxgrp.study.results import OK, TOO_FEW_FAILURES, Results
from jaxgrp.study.truth import scored_against

_OF_THE_SEARCH = ("method", "optimizer", "bounds", "fix", "repair_by_type")
_AT_A_BOUND = ("As new", "As old")
_MAE_ROW_BYTES, _MAE_GROUPS = 128, 64


@dataclasses.dataclass(frozen=True, eq=False)
class FitMethod:
    table: Mapping[str, Any]
    settings: Settings
    tests: tuple[str, ...]
    own_code: tuple[type, ...]

    @classmethod
    def of(cls, table: Mapping[str, Any], settings: Settings, cells: Sequence[Cell]) -> "FitMethod":
        require_choice("method", table["method"], (*METHODS, "posterior"))
        if table["intervals"] == "posterior":
            raise InputError('For posterior intervals, give the estimator method = "posterior".')
        require_choice("kind of interval", table["intervals"], intervals.METHODS)
        require_choice("source of p-values", table["p_values"], ("bootstrap", "asymptotic"))
        require_count("refits", table["refits"], MOST_REFITS, least=FEWEST_REFITS)
        check_forecast(table, settings)
        spelt = {name.lower(): name for name in checks.NAMES}
        tests = tuple(spelt.get(str(name).lower(), name) for name in as_list(table["tests"]))
        for name in tests:
            require_choice("test", name, _AT_A_BOUND if table["p_values"] == "asymptotic" else checks.NAMES)
        if table["method"] != "ml" and (table["intervals"] == "profile" or set(tests) & set(checks.RESTRICTIONS)):
            raise InputError('Profile intervals and likelihood-ratio tests need method = "ml".')
        models = dict.fromkeys(table["model"] or cell.usual_model for cell in cells)
        method = cls(table, settings, tests, own_parts([ModelFamily.parse(model) for model in models]))
        for cell in cells:
            method._check(cell)
        return method

    def _check(self, cell: Cell) -> None:
        truth = cell.truth
        if "mae" in self.settings.criteria and (truth is None or truth.systems > 1):
            raise InputError(
                "A study scores the MAE of single systems only, from its own generator. Drop `mae` from criteria, "
                "or set systems = 1."
            )
        if truth is None:
            return
        if self.table["method"] == "kls-calendar" and (truth.systems > 1 or truth.horizon is not None):
            raise InputError(CALENDAR_NEEDS)
        self._restrictions(self.estimator(cell, truth), truth)

    @property
    def name(self) -> str:
        return str(self.table["method"])

    @property
    def by_likelihood(self) -> bool:
        return bool(self.table["method"] == "ml")

    @property
    def search(self) -> list[Any]:
        """Two with the same give the same estimates."""
        return [self.table[option] for option in ("model", *_OF_THE_SEARCH)]

    @property
    def one_by_one(self) -> bool:
        return bool(self.table["intervals"] == "bootstrap" or self._bootstrap_tests or self.table["forecast"])

    @property
    def release(self) -> str:
        return jaxgrp.__version__ if self.one_by_one else FIRST_RELEASE

    @property
    def _bootstrap_tests(self) -> tuple[str, ...]:
        return self.tests if self.table["p_values"] == "bootstrap" else ()

    def _model(self, cell: Cell) -> str:
        return str(self.table["model"] or cell.usual_model)

    def estimator(self, cell: Cell, labelled: Any, grouped: bool = False) -> Estimator:
        """`labelled` has the types and covariates."""
        options = {option: self.table[option] for option in _OF_THE_SEARCH}
        options |= {"seed": self.settings.seed, "float32": self.settings.precision == "float32", "grouped": grouped}
        return Estimator.of(self._model(cell), labelled.types, tuple(labelled.covariates), **options)

    def _restrictions(self, estimator: Estimator, labelled: Any) -> dict[str, checks.Restricted]:
        found = {}
        for name in (name for name in self.tests if name in checks.RESTRICTIONS):
            restricted = checks.restricted(estimator, name, labelled)
            if restricted is None:
                raise InputError(
                    f"The test {name!r} does not apply to {estimator.settings.family.name} within these bounds. "
                    "Drop it, or choose a model in which that parameter is free."
                )
            if not self._bootstrap_tests and len(restricted.positions) > 1:
                raise InputError(f'With a repair for each type, the test {name!r} needs p_values = "bootstrap".')
            found[name] = restricted
        return found

    def true_value(self, cell: Cell, name: str) -> float:
        if cell.truth is None:
            return cell.true_value(name)
        estimator = self.estimator(cell, cell.truth)
        return scored_against(cell.truth.model, estimator.settings.family, estimator, name)

    def program(self, cell: Cell, outline: Outline) -> str | None:
        estimator = self.estimator(cell, outline.example)
        self._restrictions(estimator, outline.example)
        return program_of_models((ModelFamily.parse(self._model(cell)),))

    def layout(self, cell: Cell, outline: Outline, settings: Settings, members: int) -> Layout:
        layouts = [plan_fits(self.estimator(cell, outline.example), members, outline.rows)]
        if "mae" in settings.criteria:
            layouts.append(self._plan_mae(members, outline.rows))
        return Layout.tightest(layouts)

    def _plan_mae(self, members: int, rows: int) -> Layout:
        return plan_layout(members, _MAE_ROW_BYTES * rows * self.settings.mae_replications, _MAE_GROUPS)

    def apply(self, task: Task, histories: Histories) -> Results:
        drawn = histories.drawn
        estimator = self.estimator(task.cell, histories, drawn.spans.grouped)
        self._check_own_histories(task, estimator, histories)
        members = Members.drawn(drawn, estimator)
        found = fit_members(estimator, members)
        faults = [histories.outcome != OK, ~members.usable]
        status = np.select(faults, [histories.outcome, TOO_FEW_FAILURES], found.status)
        kinds = dict.fromkeys(estimator.names, ESTIMATE) | dict.fromkeys(self.tests, TEST)
        columns = self._estimates(estimator, members, found) | self._criteria(task, estimator, histories, found)
        if not self._bootstrap_tests:
            for name, restricted in self._restrictions(estimator, histories).items():
                wide = found if restricted.free is estimator else fit_members(restricted.free, members)
                columns[name] = checks.asymptotic_p_values(restricted, wide, fit_members(restricted.held, members))
        if not self.one_by_one:
            return Results(status, kinds, columns, {})
        function = functools.partial(self._of_one, self._model(task.cell))
        more = one_by_one(function, task, histories, histories.wanted & (status <= UNIDENTIFIED))
        nothing = dict.fromkeys(self._bootstrap_tests, np.full(len(status), np.nan))
        estimates = {name: columns[name] for name in estimator.names}
        return Results(status, kinds | more.kinds, columns | nothing | more.columns | estimates, more.errors)

    def _check_own_histories(self, task: Task, estimator: Estimator, histories: Histories) -> None:
        spans = histories.drawn.spans
        if spans.grouped:
            require_counts_suffice(estimator.settings.family, self.table["method"])
        if self.table["method"] == "kls-calendar" and task.cell.truth is None:
            spans = jax.device_get(spans)
            if (
                np.any(spans.observed & ~spans.failed)
                or np.any(spans.skip)
                or np.any((spans.first & spans.observed)[:, 1:])
            ):
                raise InputError(CALENDAR_NEEDS)

    def _estimates(self, estimator: Estimator, members: Members, found: Estimates) -> dict[str, np.ndarray]:
        errors, lower, upper, reason = wald(estimator, members, found.parameters, found.status, self.settings.level)
        if self.table["intervals"] == "profile":
            lower, upper = np.moveaxis(profile_intervals(estimator, members, found, self.settings.level), -1, 0)
        elif self.table["intervals"] == "bootstrap":
            lower = upper = np.full_like(errors, np.nan)
        columns = {"log_likelihood": found.log_likelihood, "objective": found.objective, "wald_note": reason}
        for suffix, values in zip(SUFFIXES, (found.parameters, errors, lower, upper), strict=False):
            columns |= {name + suffix: column for name, column in zip(estimator.names, values.T, strict=True)}
        return columns

    def _criteria(
        self, task: Task, estimator: Estimator, histories: Histories, found: Estimates
    ) -> dict[str, np.ndarray]:
        spans, failures = histories.drawn.spans, np.asarray(histories.drawn.failures)
        criteria = information_criteria(found.log_likelihood, int(estimator.free.sum()), np.maximum(failures, 1))
        if "mae" in self.settings.criteria and (truth := task.cell.truth):
            layout = self._plan_mae(*spans.gap.shape)
            kernel = batched(anchored_mae, (estimator.settings.family, self.settings.mae_replications), layout)
            keys = jax.device_get(derive(self.settings.key, histories.replicates, ReplicateStream.MAE.value))
            scored = (spans, found.parameters, keys)
            mae = map_members(lambda at: kernel(truth.shares, take(scored, at)), np.arange(len(failures)), layout)
            criteria["mae"] = np.where(np.isnan(found.objective), np.nan, mae)
        return {name: criteria[name] for name in self.settings.criteria}

    def _of_one(self, model: str, key: np.ndarray, sample: Sample) -> dict[str, Any]:
        """What takes simulations of its own, just as a user would ask for it."""
        options = {option: self.table[option] for option in _OF_THE_SEARCH}
        found = fit(sample.to_history(), model, seed=self.settings.seed, **options)
        refits, seed, answers = self.table["refits"], seed_of(key), dict[str, Any]()
        if self.table["intervals"] == "bootstrap":
            limits = found.intervals("bootstrap", level=self.settings.level, refits=refits, seed=seed)
            for name, value in found.parameters.items():
                lower, upper = (limits[name].lower, limits[name].upper) if name in limits else (np.nan, np.nan)
                answers[name] = Estimate(value, lower=lower, upper=upper)
        if self._bootstrap_tests:
            made = checks.check(found, tests=self.tests, refits=refits, seed=seed).tests
            answers |= {name: Test(made[name].p_value if name in made else np.nan) for name in self.tests}
        if self.table["forecast"]:
            answers |= forecast_answers(found, self.settings, False, seed)
        return answers
