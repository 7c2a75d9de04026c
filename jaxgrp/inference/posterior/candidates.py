"""The models that are weighed, each with its priors and its prior weight."""

import dataclasses
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxgrp.errors import CannotFitError, InputError, require_positive
from jaxgrp.estimation.estimator import Estimator, resolve_bounds
from jaxgrp.estimation.search.settings import SearchSettings
from jaxgrp.history.spans import Spans
from jaxgrp.models.coordinates import Range
from jaxgrp.models.declaration import Domain
from jaxgrp.models.extras.known import IMPLIED
from jaxgrp.models.family import ModelFamily, split_name
from jaxgrp.models.likelihood import require_counts_suffice
from jaxgrp.models.model import HETEROGENEITY
from jaxgrp.models.nesting import implied_repair, implied_values
from jaxgrp.models.priors import Distribution, FlatInLog, Prior, Setting, Tabulated

Belief = float | Range | Distribution
"""A parameter's value, its range, or its whole prior."""

DEFAULT_MODELS = ("exponential/renewal", "weibull/renewal", "weibull/minimal", "weibull/kijima1", "weibull/kijima2")
_DEFAULT_FOR_COUNTS = ("exponential/renewal", "weibull/minimal")


@dataclasses.dataclass(frozen=True)
class Candidate:
    """One model of a posterior, with settings of its own. Two variants of one model can stand side by side.

    Args:
        model: A name such as `weibull/kijima1`.
        label: What it is called in the results. The default is the model's name, followed by any fixed values.
        fix: Values at which to hold parameters, by name.
        priors: As for `infer`, but for this candidate alone. They win over those given for all.
        weight: Its prior weight. If any candidate has one, the weights are in these proportions, and the default is 1.
        repair_by_type: Whether each type of intervention has its own `repair`. None leaves it to `infer`.
    """

    model: str
    _: dataclasses.KW_ONLY
    label: str | None = None
    fix: Mapping[str, Any] | None = dataclasses.field(default=None, hash=False)
    priors: Mapping[str, Belief] | None = dataclasses.field(default=None, hash=False)
    weight: float | None = None
    repair_by_type: bool | None = None

    def __post_init__(self) -> None:
        if self.weight is not None:
            require_positive("A candidate's weight", self.weight)
        if not all(isinstance(table or {}, Mapping) for table in (self.fix, self.priors)):
            raise InputError('A candidate\'s fix and priors map names to values, as in fix={"shape": 2}.')
        object.__setattr__(self, "model", ModelFamily.parse(self.model).name)
        held = ", ".join(f"{name}={value}" for name, value in (self.fix or {}).items())
        object.__setattr__(self, "label", str(self.label or self.model + f" ({held})" * bool(held)))


Models = str | Candidate | Sequence[str | Candidate] | None


class Structure(NamedTuple):
    """What must be known of the data, before any of their numbers, to set up the models."""

    types: tuple[str, ...]
    covariates: tuple[str, ...]
    grouped: bool
    serviced: bool
    """Whether they may hold planned events, which never share an effect with repairs."""
    fleet: bool
    """Whether they may show that systems differ."""


class Resolved(NamedTuple):
    """A candidate, set up for data of one structure."""

    label: str
    family: ModelFamily
    names: tuple[str, ...]
    lower: np.ndarray
    upper: np.ndarray
    priors: tuple[Prior | None, ...]
    """None for a parameter that is fixed, or follows from the ages."""
    weight: float = 1.0
    """Its prior probability."""
    twin: bool = False
    """Whether it is in the set only in case the data can show that systems differ."""

    @classmethod
    def of(
        cls, label: str, estimator: Estimator, beliefs: Mapping[str, Belief], taken: Collection[float] = ()
    ) -> "Resolved":
        family, lower, upper = estimator.settings.family, estimator.lower.copy(), estimator.upper.copy()
        if estimator.settings.grouped:
            require_counts_suffice(family)
        priors: list[Prior | None] = [None] * len(lower)
        for i in np.flatnonzero(estimator.free).tolist():
            name, declared = estimator.names[i], family.declared[i]
            assert declared.prior and declared.bounds
            if isinstance(given := beliefs.get(name, beliefs.get(split_name(name)[0])), Distribution):
                # Its tails are cut where the parameter cannot follow them, as a normal's is at a shape of 0.
                priors[i] = table = Tabulated.of(given)
                lower[i], upper[i] = table.extent(declared.domain.holds)
            else:
                bounds = float(lower[i]), float(upper[i])
                priors[i] = declared.prior.for_bounds(
                    name, bounds, declared.bounds, taken if family.repairs == [i] else ()
                )
        return cls(label, family, estimator.names, lower, upper, tuple(priors))

    @classmethod
    def like(cls, label: str, family: ModelFamily, names: tuple[str, ...], draws: np.ndarray) -> "Resolved":
        """With the usual priors, over bounds that hold these draws. What they all agree on is fixed."""
        lower, upper = resolve_bounds(family, names, {}, {})
        least, most = draws.min(axis=0), draws.max(axis=0)
        # A share with much of its mass at an end may have every draw there, and fixing it would compile a new kernel.
        held = (least == most) & ~family.derived & ~np.isin(np.arange(len(names)), family.repairs)
        bounds = np.where(held, least, np.minimum(lower, least)), np.where(held, most, np.maximum(upper, most))
        return cls.of(label, Estimator(SearchSettings(family, "ml", "auto"), names, *bounds, seed=0), {})

    @property
    def free_parameters(self) -> int:
        return sum(prior is not None for prior in self.priors)

    @property
    def flat_range(self) -> Range | None:
        """The bounds of its improper prior, if it has one."""
        at = next((i for i, prior in enumerate(self.priors) if isinstance(prior, FlatInLog)), None)
        return None if at is None else (self.lower[at], self.upper[at])

    def prior_words(self, rows: Spans) -> dict[str, str]:
        words = {}
        for name, prior, low, high, slot in zip(
            self.names, self.priors, self.lower, self.upper, self.family.slots, strict=True
        ):
            held = f"fixed at {low:g}" if low == high else "set by the ages in the log"
            words[name] = prior.words(Setting(low, high, rows, slot.member)) if prior else held
        return words


def names_the_defaults(name: object) -> bool:
    """As `default` does, and `plain`, and `default+season`."""
    return isinstance(name, str) and name.partition("+")[0] in ("default", "plain")


def default_models(structure: Structure, name: str = "default") -> tuple[str, ...]:
    added = name.removeprefix("default").removeprefix("plain")
    alike = [model + added for model in (_DEFAULT_FOR_COUNTS if structure.grouped else DEFAULT_MODELS)]
    can_differ = structure.fleet and not ModelFamily.parse(alike[0]).shares_luck
    return (*alike, *(model + HETEROGENEITY for model in alike if can_differ))


def as_list(models: Models) -> list[str | Candidate]:
    given: Any = models or "default"
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    return [one if names_the_defaults(one) or isinstance(one, Candidate) else Candidate(one) for one in given]


def tells_types_apart(models: Models) -> bool:
    """Whether one of them needs the types of intervention as they are."""
    chosen = (one for one in as_list(models) if isinstance(one, Candidate))
    return any(one.repair_by_type or ModelFamily.parse(one.model).rule.per_type for one in chosen)


def _listed(models: Models, structure: Structure) -> list[Candidate]:
    found: dict[str | None, Candidate] = {}
    for given in as_list(models):
        for one in [given] if isinstance(given, Candidate) else map(Candidate, default_models(structure, given)):
            if found.setdefault(one.label, one) is not one and repr(found[one.label]) != repr(one):
                raise InputError(f"Two different candidates are called {one.label!r}. Give each its own label.")
    return list(found.values())


def _prior_weights(candidates: Sequence[Candidate], families: Sequence[ModelFamily]) -> np.ndarray:
    """Unless they are given, half goes to a constant hazard, and the other models share the rest equally."""
    if any(one.weight for one in candidates):
        weights = np.array([one.weight or 1.0 for one in candidates])
    else:
        constant = np.array([family.constant_hazard for family in families])
        weights = 1 / np.where(constant, constant.sum(), (~constant).sum())
    return weights / weights.sum()


def _as_range(name: str, belief: Belief, domain: Domain | None) -> Range:
    if isinstance(belief, Distribution):
        low, high = Tabulated.of(belief).central(0.99)
        if not (domain or Domain()).holds(np.array([low, high])).all():
            raise InputError(
                f"The prior of {name} has its central 99% from {low:.4g} to {high:.4g}, which holds values that "
                f"{name} cannot take. Narrow it, or use a distribution with the right support."
            )
        return low, high
    try:
        low, high = (belief, belief) if isinstance(belief, numbers.Real) else belief  # type: ignore[misc]
        return float(low), float(high)
    except (TypeError, ValueError):
        raise InputError(
            f"The prior of {name} must be a number, a range such as (2, 3), or a SciPy distribution, not {belief!r}."
        ) from None


def ranges_of(family: ModelFamily, beliefs: Mapping[str, Belief]) -> dict[str, Range]:
    domains = {field.name: field.declared.domain for field in family.fields.values()}
    return {name: _as_range(name, belief, domains.get(split_name(name)[0])) for name, belief in beliefs.items()}


def _contradicted(family: ModelFamily, beliefs: Mapping[str, Belief]) -> str | None:
    """The parameter whose prior rules the model out, as a shape from 2 to 3 does a constant hazard."""
    implied = implied_values(family)
    for name, (low, high) in ranges_of(family, beliefs).items():
        value = None if family.has(name) else implied.get(split_name(name)[0])
        if value is not None and low <= high and not low <= value <= high:
            return name
    return None


def _but_for_rule(family: ModelFamily) -> tuple[Any, ...]:
    return family.baseline, family.quickens, family.extras


def _resolved(
    candidate: Candidate, structure: Structure, beliefs: Mapping[str, Belief], by_type: bool, others: list[ModelFamily]
) -> Resolved:
    family, own = ModelFamily.parse(candidate.model, covariates=len(structure.covariates)), candidate.priors or {}
    applicable = {name: one for name, one in beliefs.items() if family.has(name) and split_name(name)[0] not in own}
    beliefs = {**applicable, **own}
    estimator = Estimator.of(
        family.name,
        structure.types,
        structure.covariates,
        bounds=ranges_of(family, beliefs),
        fix=candidate.fix,
        repair_by_type=by_type and family.can_differ_by_type
        if candidate.repair_by_type is None
        else candidate.repair_by_type,
        grouped=structure.grouped,
    )
    siblings = (other for other in others if _but_for_rule(other) == _but_for_rule(family))
    taken = [value for other in siblings if (value := implied_repair(other)) is not None]
    return Resolved.of(str(candidate.label), estimator, beliefs, taken)


def as_beliefs(given: Mapping[str, Belief] | None) -> Mapping[str, Belief]:
    if not isinstance(beliefs := given or {}, Mapping):
        raise InputError('priors maps parameters to beliefs, as in {"shape": (2, 3)}.')
    return beliefs


def resolve(
    models: Models, structure: Structure, beliefs: Mapping[str, Belief] | None, by_type: bool, notes: list[str]
) -> list[Resolved]:
    """A belief applies to the models that have its parameter. A model that is left out gets a note."""
    beliefs = as_beliefs(beliefs)
    listed = [
        (one, ModelFamily.parse(one.model, covariates=len(structure.covariates))) for one in _listed(models, structure)
    ]
    for name in beliefs:
        implied = name not in IMPLIED and any(split_name(name)[0] in implied_values(family) for _, family in listed)
        if not implied and not any(family.has(name) for _, family in listed):
            raise InputError(f"None of the models has a parameter {name!r}.")
    conflicts = [_contradicted(family, beliefs) for _, family in listed]
    notes += [
        f"{one.label} is left out: the prior of {why} rules it out."
        for (one, _), why in zip(listed, conflicts, strict=True)
        if why
    ]
    if all(conflicts):
        raise CannotFitError("The priors rule out every model. Widen them, or add a model with --model.")
    candidates, families = zip(*(pair for pair, why in zip(listed, conflicts, strict=True) if not why), strict=True)
    named = {one.label for one in as_list(models) if isinstance(one, Candidate)}
    found = [
        _resolved(one, structure, beliefs, by_type or structure.serviced, list(families))._replace(
            weight=weight, twin=family.heterogeneous and one.label not in named
        )
        for one, family, weight in zip(candidates, families, _prior_weights(candidates, families).tolist(), strict=True)
    ]
    flat = {one.flat_range for one in found}
    own_priors = any(one.priors for one in candidates)
    if len(flat) > 1 and (None in flat or own_priors):
        raise InputError(
            "A model whose `scale` has a flat prior can be weighed only against others with the same flat prior, and "
            "not against one with no scale, or a fixed one. Infer it alone, or give the scale a distribution as its "
            "prior."
        )
    return found
