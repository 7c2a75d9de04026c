"""A model without its values: its name, and the order of its parameters in a vector."""

import dataclasses
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxgrp.models.baselines.gamma_lognormal
import jaxgrp.models.baselines.log_linear
import jaxgrp.models.baselines.weibull  # noqa: F401  (defining a baseline registers it)
from jaxgrp.errors import InputError, require_choice, require_count
from jaxgrp.models.baselines.baseline import BASELINES, Baseline
from jaxgrp.models.model import HETEROGENEITY, SPEEDUP, Model
from jaxgrp.models.part import DEFAULT_BOUNDS, Range
from jaxgrp.models.rules import MOST_MEMORY, RULES, AgeRule
from jaxgrp.numerics.arrays import AnyArray


class Slot(NamedTuple):
    """One number of a model: a parameter, and its type or covariate if it has one for each."""

    field: str
    member: int | None = None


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
            require_choice("addition to a model", addition, (SPEEDUP, HETEROGENEITY))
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
        )

    @property
    def name(self) -> str:
        additions = SPEEDUP * self.quickens + HETEROGENEITY * self.heterogeneous
        return f"{self.baseline.name}/{self.rule.name}{self.memory or ''}{additions}"

    @property
    def age_alone(self) -> bool:
        """Whether the intensity is always the baseline's hazard at the age, apart from a factor for each system."""
        return self.rule.age_alone and not self.quickens

    @property
    def effects(self) -> tuple[str, ...]:
        """The parameters that say what an intervention does."""
        return (*self.rule.parameter_names(), *["speedup"] * self.quickens)

    def _per_type(self, field: str) -> bool:
        return field in self.rule.per_type or (field in ("repair", "speedup") and self.repair_by_type)

    @functools.cached_property
    def slots(self) -> tuple[Slot, ...]:
        slots = [Slot(field) for field in self.baseline.parameter_names()]
        for field in self.effects:
            slots += [Slot(field, i) for i in range(self.types)] if self._per_type(field) else [Slot(field)]
        slots += [Slot("coefficient", i) for i in range(self.covariates)]
        return (*slots, Slot("heterogeneity")) if self.heterogeneous else tuple(slots)

    def positions(self, *fields: str) -> list[int]:
        return [i for i, slot in enumerate(self.slots) if slot.field in fields]

    def names(self, types: Sequence[str], covariates: Sequence[str]) -> tuple[str, ...]:
        """The public names of the parameters, such as `shape` and `mix[PM]`."""
        return tuple(
            field if i is None else f"{field}[{(covariates if field == 'coefficient' else types)[i]}]"
            for field, i in self.slots
        )

    def default_bounds(self, field: str) -> Range:
        known = {**DEFAULT_BOUNDS, **self.baseline.bounds, **self.rule.bounds}
        if field not in known:
            raise InputError(f"{self.name} gives no search range for {field}. Add it to the class's `bounds`.")
        low, high = known[field]
        if field not in DEFAULT_BOUNDS and low <= 0 and not np.isfinite(high - low):
            raise InputError(
                f"{self.name} gives {field} an endless search range. Make it finite in the class's `bounds`."
            )
        return low, high

    def build_rule(self, values: Mapping[str, Any]) -> AgeRule:
        settings = {} if self.memory is None else {"memory": self.memory}
        return self.rule(**{field: values[field] for field in self.rule.parameter_names()}, **settings)

    def _assemble(self, values: Mapping[str, Any]) -> Model:
        baseline = self.baseline(**{field: values[field] for field in self.baseline.parameter_names()})
        heterogeneity = values["heterogeneity"] if self.heterogeneous else None
        speedup = values["speedup"] if self.quickens else None
        return Model(baseline, self.build_rule(values), values["coefficient"], heterogeneity, speedup)

    def fields(self, vector: Sequence[Any]) -> dict[str, Any]:
        """Group a vector's entries by parameter. Entries that are None are left out."""
        grouped: dict[str, Any] = {}
        for (field, member), value in zip(self.slots, vector, strict=True):
            if value is not None:
                grouped[field] = value if member is None else [*grouped.get(field, []), value]
        return {field: jnp.stack(v) if isinstance(v, list) else v for field, v in grouped.items()}

    def build(self, vector: Any) -> Model:
        """The model in the form that kernels take, from a traced vector or a list of its entries."""
        return self._assemble({"coefficient": jnp.zeros(0, vector[0].dtype)} | self.fields(list(vector)))

    def stacked(self, vectors: np.ndarray) -> Model:
        """Models in the kernels' form along a first axis, one for each row, as NumPy arrays."""
        fields = dict.fromkeys(slot.field for slot in self.slots)
        values = {
            f: vectors[:, at if self.slots[at[0]].member is not None else at[0]]
            for f in fields
            if (at := self.positions(f))
        }
        model = self._assemble({"coefficient": vectors[:, :0]} | values)
        return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else np.full(len(vectors), leaf), model)

    def labelled(self, vector: AnyArray, types: Sequence[str], covariates: Sequence[str]) -> Model:
        """The model in the form that users see."""
        values: dict[str, Any] = {"coefficient": {}}
        for (field, member), value in zip(self.slots, vector, strict=True):
            if member is None:
                values[field] = value
            else:
                values.setdefault(field, {})[(covariates if field == "coefficient" else types)[member]] = value
        return self._assemble(values)


_shared_family = functools.cache(ModelFamily)
"""Equal families are one object, which works out its slots once."""


def split_name(name: str) -> tuple[str, str | None]:
    """`mix[PM]` gives ("mix", "PM"), and `shape` gives ("shape", None)."""
    match = re.fullmatch(r"(\w+)\[(.*)\]", name, re.DOTALL)
    return (match[1], match[2]) if match else (name, None)


def model_from(name: str, parameters: Mapping[str, float]) -> Model:
    """A model from its name and its parameters under their public names."""
    family = ModelFamily.parse(name)
    needed = tuple(dict.fromkeys(slot.field for slot in family.slots))
    values: dict[str, Any] = {"coefficient": {}}
    for key, value in parameters.items():
        field, label = split_name(key)
        labelled = field == "coefficient" or field in family.effects
        if (field not in needed and not (labelled and label)) or (label is not None and not labelled):
            raise InputError(f"{family.name} has no parameter {key!r}. It has: {', '.join(needed)}.")
        if field in values and isinstance(values[field], dict) == (label is None):
            raise InputError(f"Give {field} either once or for each type, not both.")
        values[field] = value if label is None else values.get(field, {}) | {label: value}
    if missing := [field for field in needed if field not in values]:
        raise InputError(f"{family.name} needs a value for {' and '.join(missing)}.")
    return family._assemble(values)


def parameters_of(model: Model) -> dict[str, float]:
    """The inverse of `model_from`."""
    fields = {name: getattr(part, name) for part in (model.baseline, model.rule) for name in part.parameter_names()}
    others = {"speedup": model.speedup, "coefficient": model.coefficients, "heterogeneity": model.heterogeneity}
    fields |= {name: value for name, value in others.items() if value is not None}
    named: dict[str, float] = {}
    for field, value in fields.items():
        table = {f"{field}[{k}]": v for k, v in value.items()} if isinstance(value, dict) else {field: value}
        named |= {name: float(number) for name, number in table.items()}
    return named
