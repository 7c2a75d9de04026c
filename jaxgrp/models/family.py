"""A model without its values: its name, and the order of its parameters in a vector."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.history.spans import Spans
from jaxgrp.models.baselines.baseline import BASELINES, Baseline, register_built_in
from jaxgrp.models.baselines.weibull import Exponential
from jaxgrp.models.coordinates import Axis, Context, Range
from jaxgrp.models.declaration import Declaration
from jaxgrp.models.extras.bursts import Burst
from jaxgrp.models.extras.calendar import Months
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.extras.known import EXTRAS
from jaxgrp.models.glossary import BASELINE, GLOSSARY, MODEL, RULE, key_of
from jaxgrp.models.intensity_reduction import ARI
from jaxgrp.models.model import HETEROGENEITY, SPEEDUP, Model
from jaxgrp.models.part import is_network
from jaxgrp.models.rules import MOST_MEMORY, RULES, AgeRule, KijimaI
from jaxgrp.numerics.arrays import AnyArray

register_built_in()
_BY_TYPE = ("repair", "speedup")
"""What `repair_by_type` applies to."""


class Field(NamedTuple):
    owner: str
    attribute: str
    name: str
    """As users see it: the attribute's, or its key where the other part has the same attribute.

    An extra's has the extra's name in front."""
    declared: Declaration

    @property
    def key(self) -> str:
        return key_of(self.owner, self.attribute)


class Slot(NamedTuple):
    """One number of a model."""

    field: str
    """The key of its field."""
    member: int | None = None
    """Its type or covariate, if the field has a value for each."""
    entry: int | None = None
    """Its place in a vector."""


@dataclasses.dataclass(frozen=True)
class ModelFamily:
    """Labels are left out, so that one compiled kernel serves every history of the same structure."""

    baseline: type[Baseline]
    rule: type[AgeRule]
    types: int = 1
    covariates: int = 0
    repair_by_type: bool = False
    memory: int | None = None
    heterogeneous: bool = False
    quickens: bool = False
    extras: tuple[type[Extra], ...] = ()

    @classmethod
    def parse(cls, name: str, types: int = 1, covariates: int = 0, repair_by_type: bool = False) -> "ModelFamily":
        if not isinstance(name, str) or name.count("/") != 1:
            raise InputError(f"Write a model as BASELINE/RULE, such as weibull/kijima1, not {name!r}.")
        baseline, rule = (part.strip() for part in name.lower().split("/"))
        rule, *additions = (part.strip() for part in rule.split("+"))
        additions = [f"+{addition}" for addition in additions]
        if rule == "geometric" and rule not in RULES:
            rule, additions = "renewal", [SPEEDUP, *additions]
        for addition in additions:
            require_choice("addition to a model", addition, (SPEEDUP, HETEROGENEITY, *(f"+{one}" for one in EXTRAS)))
        extras = tuple(extra for extra in EXTRAS.values() if f"+{extra.name}" in additions)
        require_choice("baseline", baseline, BASELINES)
        memory = None
        if rule != "ari" and (match := re.fullmatch(r"(ar[ai])([0-9]{0,9})", rule)):
            rule, memory = match[1], int(match[2] or 0)
            require_count(f"The memory in {rule}2, {rule}3 and so on", memory, MOST_MEMORY)
        require_choice("age rule", rule, RULES)
        if repair_by_type and SPEEDUP not in additions and "repair" not in RULES[rule].parameter_names():
            raise InputError(f"The rule {rule} has no `repair` to estimate by type. Use kijima1 or kijima2.")
        if not (repair_by_type or RULES[rule].per_type):
            types = 1
        return _shared_family(
            BASELINES[baseline],
            RULES[rule],
            types,
            covariates,
            repair_by_type,
            memory,
            HETEROGENEITY in additions,
            SPEEDUP in additions,
            extras,
        )

    @property
    def name(self) -> str:
        additions = SPEEDUP * self.quickens + HETEROGENEITY * self.heterogeneous
        additions += "".join(f"+{extra.name}" for extra in self.extras)
        return f"{self.baseline.name}/{self.rule.name}{self.memory or ''}{additions}"

    @property
    def dated(self) -> bool:
        return any(extra.dated for extra in self.extras)

    @property
    def shares_luck(self) -> bool:
        """Whether failures share gamma factors: one for each system, or one for each month."""
        return self.heterogeneous or Months in self.extras

    @property
    def age_alone(self) -> bool:
        """Whether the intensity is always the baseline's hazard at the age, apart from a factor for each system."""
        return self.rule.age_alone and not self.quickens

    @property
    def constant_hazard(self) -> bool:
        return self.baseline is Exponential and self.age_alone

    @property
    def plain_rule(self) -> bool:
        """Whether the rule only sets the age, and does not look at the baseline to do so."""
        return self.rule.age_alone and self.rule.with_baseline is AgeRule.with_baseline

    @property
    def proportional(self) -> bool:
        """Whether the first parameter is a scale that is a mere factor on the intensity."""
        adds_a_term = any(issubclass(extra, Burst) for extra in self.extras)
        return self.baseline.is_proportional() and (self.plain_rule or self.rule is ARI) and not adds_a_term

    def scale_power(self, vector: Sequence[Any] | AnyArray) -> Any:
        """In a `proportional` family, the intensity goes as the scale to minus this power."""
        power = self.baseline.scale_power
        return vector[self.positions(key_of(BASELINE, power))[0]] if isinstance(power, str) else power

    @functools.cached_property
    def fields(self) -> dict[str, Field]:
        """By key, in the order of the vector."""
        own = {"speedup": self.quickens, "coefficient": True, "heterogeneity": self.heterogeneous}
        found = [
            *((BASELINE, *item) for item in self.baseline.declarations().items()),
            *((RULE, *item) for item in self.rule.declarations().items()),
            *((MODEL, name, GLOSSARY[name]) for name, present in own.items() if present),
        ]
        attributes = [attribute for _, attribute, _ in found]
        fields = [
            Field(
                owner, attribute, attribute if attributes.count(attribute) == 1 else key_of(owner, attribute), declared
            )
            for owner, attribute, declared in found
        ]
        for extra in self.extras:
            for attribute, declared in extra.declarations().items():
                name = extra.public_name(attribute)
                name = key_of(extra.name, attribute) if name in attributes else name
                fields.append(Field(extra.name, attribute, name, declared))
        return {field.key: field for field in fields}

    @property
    def effects(self) -> tuple[str, ...]:
        """The keys of the parameters that say what an intervention does."""
        return tuple(key for key, field in self.fields.items() if field.owner == RULE or key == "speedup")

    @property
    def of_baseline(self) -> tuple[str, ...]:
        """The keys of the baseline's parameters, which come first."""
        return tuple(key for key, field in self.fields.items() if field.owner == BASELINE)

    def _members(self, field: Field) -> Sequence[int | None]:
        if field.key == "coefficient":
            return range(self.covariates)
        always = field.owner == RULE and field.attribute in self.rule.per_type
        return range(self.types) if always or (self.repair_by_type and field.key in _BY_TYPE) else [None]

    @functools.cached_property
    def slots(self) -> tuple[Slot, ...]:
        return tuple(
            Slot(key, member, entry)
            for key, field in self.fields.items()
            for member in self._members(field)
            for entry in (range(field.declared.size) if field.declared.size else [None])
        )

    @functools.cached_property
    def declared(self) -> tuple[Declaration, ...]:
        """For each slot."""
        return tuple(self.fields[slot.field].declared for slot in self.slots)

    def positions(self, *keys: str) -> list[int]:
        return [i for i, slot in enumerate(self.slots) if slot.field in keys]

    def has(self, name: str) -> bool:
        """Whether it has the field that a public name, such as `mix[PM]`, belongs to."""
        return any(self.fields[slot.field].name == split_name(name)[0] for slot in self.slots)

    @property
    def repairs(self) -> list[int]:
        """The positions of the shares of age that interventions leave."""
        return self.positions("repair")

    @property
    def coefficients(self) -> list[int]:
        return self.positions("coefficient")

    @property
    def variances(self) -> list[int]:
        """The position of the heterogeneity, if there is one."""
        return self.positions("heterogeneity")

    @property
    def can_differ_by_type(self) -> bool:
        """Whether `repair_by_type` would change it."""
        return bool(self.positions(*_BY_TYPE))

    @property
    def derived(self) -> np.ndarray:
        """A mask of the parameters that follow from the ages, and so are not estimated."""
        return np.array([declared.from_ages is not None for declared in self.declared], bool)

    def names(self, types: Sequence[str], covariates: Sequence[str]) -> tuple[str, ...]:
        """The public names of the parameters, such as `shape`, `mix[PM]` and `bends[0]`."""
        names = []
        for key, member, entry in self.slots:
            label = None if member is None else (covariates if key == "coefficient" else types)[member]
            names.append(self.fields[key].name + "".join(f"[{one}]" for one in (label, entry) if one is not None))
        return tuple(names)

    def default_bounds(self, key: str) -> Range:
        field = self.fields[key]
        for part in (self.rule, self.baseline):  # A part may set the bounds of a field that is not its own.
            if field.attribute in part.bounds and field.attribute not in part.parameter_names():
                return part.bounds[field.attribute]
        if field.declared.bounds is None:
            raise InputError(
                f"{self.name} gives no search range for {field.name}. Declare it with jaxgrp.parameter(bounds=...). "
                "A network cannot be searched: train it by the gradient of jaxgrp.pure.log_likelihood."
            )
        if field.declared.coordinate is None and field.declared.from_ages is None:
            raise InputError(f"{self.name} gives {field.name} an endless search range. Make its `bounds` finite.")
        return field.declared.bounds

    def context(self, position: int, spans: Spans) -> Context:
        return Context(spans, self.slots[position].member, compounds=self.rule is not KijimaI)

    def axis(self, position: int, spans: Spans) -> Axis:
        """The coordinate of a parameter, for one history."""
        coordinate = self.declared[position].coordinate
        return coordinate.axis(self.context(position, spans)) if coordinate else Axis(lambda x: x, lambda u: u)

    def _part_values(self, owner: str, values: Mapping[str, Any]) -> dict[str, Any]:
        return {field.attribute: values[key] for key, field in self.fields.items() if field.owner == owner}

    def build_rule(self, values: Mapping[str, Any]) -> AgeRule:
        settings = {} if self.memory is None else {"memory": self.memory}
        return self.rule(**self._part_values(RULE, values), **settings)

    def _assemble(self, values: Mapping[str, Any]) -> Model:
        baseline = self.baseline(**self._part_values(BASELINE, values))
        coefficients, heterogeneity, speedup = map(values.get, ("coefficient", "heterogeneity", "speedup"))
        extras = tuple(extra(**self._part_values(extra.name, values)) for extra in self.extras)
        return Model(baseline, self.build_rule(values), coefficients, heterogeneity, speedup, extras)

    def _shape(self, key: str) -> tuple[int, ...]:
        """That of a field's value in the kernels' form."""
        field = self.fields[key]
        members = self._members(field)
        return (*[len(members)] * (list(members) != [None]), *filter(None, [field.declared.size]))

    def grouped(self, vector: Sequence[Any]) -> dict[str, Any]:
        """A vector's entries by key. Fields with entries that are None, or with no entries, are left out."""
        values = {}
        for key in self.fields:
            entries = [vector[i] for i in self.positions(key)]
            if entries and all(entry is not None for entry in entries):
                values[key] = jnp.stack(entries).reshape(self._shape(key)) if self._shape(key) else entries[0]
        return values

    def build(self, vector: Any) -> Model:
        """The model in the form that kernels take, from a traced vector or a list of its entries."""
        return self._assemble({"coefficient": jnp.zeros(0, vector[0].dtype)} | self.grouped(list(vector)))

    def completed(self, vector: Any, spans: Spans, lower: Any, upper: Any) -> Any:
        """The vector with its `derived` entries worked out, and kept within their bounds."""
        if not self.derived.any():
            return vector
        course = self.build(vector).ageing.courses(spans)
        ages = jnp.where(spans.observed, course.age_after(spans.gap), 0)
        entries = list(vector)
        for i, declared in enumerate(self.declared):
            if declared.from_ages:
                entries[i] = jnp.clip(declared.from_ages(ages, spans.failed), lower[i], upper[i])
        return jnp.stack(entries)

    def stacked(self, vectors: np.ndarray) -> Model:
        """Models in the kernels' form along a first axis, one for each row, as NumPy arrays."""
        values = {key: vectors[:, self.positions(key)].reshape(len(vectors), *self._shape(key)) for key in self.fields}
        model = self._assemble(values)
        return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else np.full(len(vectors), leaf), model)

    def labelled(self, vector: AnyArray, types: Sequence[str], covariates: Sequence[str]) -> Model:
        """The model in the form that users see."""
        values: dict[str, Any] = {}
        for key, field in self.fields.items():
            by_member: dict[int | None, list[Any]] = {member: [] for member in self._members(field)}
            for i in self.positions(key):
                by_member[self.slots[i].member].append(vector[i])
            labels = covariates if key == "coefficient" else types
            table = {
                None if member is None else labels[member]: entries if field.declared.size else entries[0]
                for member, entries in by_member.items()
            }
            values[key] = table.get(None, table)
        return self._assemble(values)


_shared_family = functools.cache(ModelFamily)
"""Equal families are one object, which works out its slots once."""


def split_name(name: str) -> tuple[str, str | None]:
    """`mix[PM]` gives ("mix", "PM"), and `shape` gives ("shape", None)."""
    match = re.fullmatch(r"([\w.]+)\[(.*)\]", name, re.DOTALL)
    return (match[1], match[2]) if match else (name, None)


def _vector_from(name: str, size: int, entries: Mapping[str, float]) -> list[float]:
    if set(entries) != set(map(str, range(size))):
        raise InputError(f"{name} is a vector. Give each of {name}[0] to {name}[{size - 1}], and no others.")
    return [entries[str(place)] for place in range(size)]


def model_from(name: str, parameters: Mapping[str, float]) -> Model:
    """A model from its name and its parameters under their public names."""
    family = ModelFamily.parse(name)
    fields = {field.name: field for field in family.fields.values()}
    needed = [name for name, field in fields.items() if field.key != "coefficient"]
    given: dict[str, Any] = {"coefficient": {}}
    for full, value in parameters.items():
        stem, label = split_name(full)
        field = fields.get(stem)
        labelled = field is not None and (field.declared.size or field.key in (*family.effects, "coefficient"))
        if field is None or (label is None and stem not in needed) or (label is not None and not labelled):
            raise InputError(f"{family.name} has no parameter {full!r}. It has: {', '.join(needed)}.")
        if stem in given and isinstance(given[stem], dict) == (label is None):
            raise InputError(f"Give {stem} either once or for each type, not both.")
        given[stem] = value if label is None else given.get(stem, {}) | {label: value}
    if missing := [stem for stem in needed if stem not in given]:
        raise InputError(f"{family.name} needs a value for {' and '.join(missing)}.")
    for stem, field in fields.items():
        if size := field.declared.size:
            given[stem] = (
                _vector_from(stem, size, given[stem]) if isinstance(given[stem], dict) else [given[stem]] * size
            )
    return family._assemble({field.key: given[stem] for stem, field in fields.items()})


def family_of(model: Model) -> ModelFamily:
    """Without its types and covariates."""
    return ModelFamily(
        type(model.baseline),
        type(model.rule),
        heterogeneous=model.heterogeneity is not None,
        quickens=model.speedup is not None,
        extras=tuple(map(type, model.extras)),
    )


def parameters_of(model: Model) -> dict[str, float]:
    """The inverse of `model_from`. Networks are left out."""
    parts = {BASELINE: model.baseline, RULE: model.rule} | {extra.name: extra for extra in model.extras}
    named: dict[str, float] = {}
    for field in family_of(model).fields.values():
        if field.owner == MODEL:
            value = model.own_fields()[field.attribute]
        elif is_network(value := getattr(parts[field.owner], field.attribute)):
            continue
        table = {f"{field.name}[{k}]": v for k, v in value.items()} if isinstance(value, dict) else {field.name: value}
        for name, numbers in table.items():
            entries = (
                {f"{name}[{i}]": v for i, v in enumerate(np.ravel(numbers))} if np.ndim(numbers) else {name: numbers}
            )
            named |= {full: float(number) for full, number in entries.items()}
    return named
