"""What the user asked to be fitted, checked and turned into the settings of a search and its bounds."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxgrp.errors import CannotFitError, InputError, require_choice
from jaxgrp.estimation.objectives import METHODS, check_calendar, require_method_applies
from jaxgrp.estimation.search.kernel import SearchInput
from jaxgrp.estimation.search.settings import OPTIMIZERS, SearchSettings
from jaxgrp.estimation.search.stages import Stages, plan_stages
from jaxgrp.history.history import History
from jaxgrp.history.spans import END, Spans
from jaxgrp.models.coordinates import Range
from jaxgrp.models.extras.past import Past
from jaxgrp.models.family import ModelFamily, split_name
from jaxgrp.models.likelihood import require_counts_suffice
from jaxgrp.models.nesting import Translation, widest
from jaxgrp.numerics.streams import Key, Purpose, purpose_key, seed_key
from jaxgrp.text import count_of

_MOST_PARAMETERS = 30
_THOROUGH_UP_TO = 2048


@dataclasses.dataclass(frozen=True, eq=False)
class Estimator:
    settings: SearchSettings
    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    seed: int

    @classmethod
    def of(
        cls,
        model: str,
        types: Sequence[str] = ("failure",),
        covariates: Sequence[str] = (),
        *,
        method: str = "ml",
        optimizer: str = "auto",
        bounds: Mapping[str, Range] | None = None,
        fix: Mapping[str, float] | None = None,
        repair_by_type: bool = False,
        seed: int = 0,
        **settings: Any,
    ) -> "Estimator":
        require_choice("method", method, METHODS)
        require_choice("optimizer", optimizer, OPTIMIZERS)
        seed_key(seed)
        family = ModelFamily.parse(model, len(types), len(covariates), repair_by_type)
        require_method_applies(method, family)
        if len(family.slots) > _MOST_PARAMETERS:
            raise InputError(
                f"{family.name} would have {len(family.slots)} parameters here, and the limit is "
                f"{_MOST_PARAMETERS}. Group the types of intervention, or use fewer covariates."
            )
        names = family.names(types, covariates)
        lower, upper = resolve_bounds(family, names, bounds or {}, fix or {})
        return cls(SearchSettings(family, method, optimizer, **settings), names, lower, upper, int(seed))

    @classmethod
    def for_history(cls, history: History, model: str, **options: Any) -> "Estimator":
        # A long history has few optima, and looking for more of them costs the most there.
        thorough = len(history.for_kernels(ModelFamily.parse(model).dated).spans.gap) <= _THOROUGH_UP_TO
        return cls.of(
            model,
            history.types,
            history.covariates,
            thorough=thorough,
            alone=True,
            grouped=history.spans.grouped,
            **options,
        )

    @property
    def free(self) -> np.ndarray:
        return (self.lower < self.upper) & ~self.settings.family.derived

    @functools.cached_property
    def stages(self) -> Stages:
        return _stages(self.settings, tuple(self.lower), tuple(self.upper))

    def with_settings(self, **changes: Any) -> "Estimator":
        return dataclasses.replace(self, settings=dataclasses.replace(self.settings, **changes))

    def with_free_repair(self, history: History) -> "Estimator":
        """Renewal and minimal repair widened to Kijima I. Any other estimator is returned as it is."""
        family = self.settings.family
        if not family.rule.restricts:
            return self
        wider = widest(family)
        lower, upper = (Translation.between(family, *wider)(edge) for edge in (self.lower, self.upper))
        for at in wider.family.repairs:
            lower[at], upper[at] = wider.family.default_bounds(wider.family.slots[at].field)
        settings = dataclasses.replace(self.settings, family=wider.family)
        return Estimator(settings, wider.family.names(history.types, history.covariates), lower, upper, self.seed)

    def search_input(self, spans: Spans, keys: Key | None = None) -> SearchInput:
        """For a batch of histories, which share the seed's key unless given their own."""
        members = spans.gap.shape[0]
        if keys is None:
            keys = Key(*(np.full(members, word) for word in purpose_key(self.seed, Purpose.SEARCH)))
        lower, upper = (np.repeat(edge[None], members, axis=0) for edge in (self.lower, self.upper))
        return SearchInput(spans, lower, upper, keys)

    def spans(self, history: History) -> Spans:
        """As its kernels take them."""
        return history.for_kernels(self.settings.family.dated).at_capacity

    def single_input(self, history: History) -> SearchInput:
        return self.search_input(Spans(*(column[None] for column in self.spans(history))))

    def check_enough(self, history: History) -> None:
        if not history.failures:
            raise CannotFitError("There are no failures, so no model can be fitted. Check the `event` column.")
        if self.settings.method == "kls-calendar":
            check_calendar(history)
        rows, family = history.rows, self.settings.family
        if Past in family.extras:
            raise CannotFitError("+past is too uncertain for one estimate. Use `jaxgrp infer`, which weighs it.")
        if rows.grouped:
            require_counts_suffice(family, self.settings.method)
        if self.free[family.variances].any() and rows.first.sum() < 2:
            raise CannotFitError(
                "One system cannot show how systems differ. Drop +heterogeneity, or name the column of systems with "
                "--column system=NAME."
            )
        needed = self.free.copy()
        if not np.any(rows.observed & ~rows.first):
            needed[family.positions(*family.effects)] = False
        if np.sum(rows.kind == END if rows.grouped else rows.observed) < needed.sum():
            raise CannotFitError(
                f"Too few data for {family.name}: {count_of(history.failures, 'failure')} cannot determine "
                f"{needed.sum()} parameters, and give no finite maximum. Add data, fix a parameter with --fix, "
                "or use a simpler model such as exponential/renewal."
            )


@functools.lru_cache(maxsize=256)
def _stages(settings: SearchSettings, lower: tuple[float, ...], upper: tuple[float, ...]) -> Stages:
    return plan_stages(settings, np.array(lower), np.array(upper))


def _by_entry(family: ModelFamily, fix: Mapping[str, Any]) -> dict[str, Any]:
    """A vector's values, under the names of its entries."""
    sizes = {field.name: field.declared.size for field in family.fields.values()}
    named = {}
    for name, value in fix.items():
        if not (sizes.get(name) and np.ndim(value)):
            named[name] = value
        elif np.shape(value) == (sizes[name],):
            named |= {f"{name}[{place}]": entry for place, entry in enumerate(value)}
        else:
            raise InputError(f"{name} is a vector of {sizes[name]} numbers, so it cannot be fixed at {value!r}.")
    return named


def resolve_bounds(
    family: ModelFamily, names: Sequence[str], bounds: Mapping[str, Range], fix: Mapping[str, float]
) -> tuple[np.ndarray, np.ndarray]:
    """`mix` sets every `mix[TYPE]`, the more specific name wins, and a fixed value wins over a bound."""
    ranges = [family.default_bounds(slot.field) for slot in family.slots]
    given = {**bounds, **{name: (value, value) for name, value in _by_entry(family, fix).items()}}
    for name in sorted(given, key=lambda name: name in names):
        chosen = [i for i, full in enumerate(names) if name in (full, split_name(full)[0])]
        if not chosen and name in bounds and name in widest(family).pins:
            continue  # The model itself gives it a value, as renewal gives `repair` 0, so a bound on it is moot.
        if not chosen:
            raise InputError(f"{family.name} has no parameter {name!r}. It has: {', '.join(names)}.")
        try:
            low, high = (float(edge) for edge in given[name])
        except (TypeError, ValueError):
            raise InputError(f"Give {name} a pair of numbers as its bounds, or one number to fix it.") from None
        if not low <= high:
            raise InputError(f"The bounds of {name}, {low:g}:{high:g}, must be numbers with the lower first.")
        default, domain = family.default_bounds(family.slots[chosen[0]].field), family.declared[chosen[0]].domain
        unlimited = math.isinf(default[1]) and low < high
        for edge, usual in zip((low, high), default, strict=True):
            if not (unlimited and edge == usual):
                domain.check(split_name(name)[0], edge)
        for i in chosen:
            ranges[i] = (low, high)
    lower, upper = np.array(ranges, float).T.copy()
    return lower, upper
