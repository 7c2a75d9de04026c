"""The prior of the model with switches: from a point of the unit cube to a model, all but its overall rate."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float

from jaxgrp.history.spans import Spans
from jaxgrp.inference.posterior.candidates import DEFAULT_MODELS, Resolved
from jaxgrp.models.baselines.bathtub import Bathtub
from jaxgrp.models.extras.known import EXTRAS, IMPLIED
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.priors import Prior, Setting
from jaxgrp.numerics.arrays import AnyArray

CONSTANT, RENEWAL, MINIMAL, KIJIMA_1, KIJIMA_2 = range(len(DEFAULT_MODELS))
"""The kinds of plain model, in the order of their names."""
DIFFER, EARLY, TWO_RULES = "heterogeneity", "early", "two rules"
SWITCHES = (DIFFER, EARLY, TWO_RULES, *EXTRAS)

EARLY_SHARES = (0.05, 0.9)
"""Of the failures that age explains, the range of those that are early or random."""
LEAST_EARLY_SHAPE = 0.3
AT_RANDOM = 1 / 3
"""The chance that the second term is a constant hazard."""
_LEAST_SHARE = 1e-12


def applies(switch: str, kind: AnyArray) -> AnyArray:
    """Whether the switch changes anything in a plain model of that kind."""
    least = {TWO_RULES: KIJIMA_1, EARLY: RENEWAL, "past": RENEWAL}.get(switch, CONSTANT)
    return kind >= least


class Coordinate(NamedTuple):
    name: str
    member: int | None = None
    owner: str | None = None
    """The switch that it belongs to."""
    slot: int | None = None
    """Its place among the parameters of the widest Kijima model, if it has one."""


class Drawn(NamedTuple):
    kind: Array
    on: dict[str, Bool[Array, ""]]
    values: dict[str, Array]
    """By the name of the field. An extra that is off has the values at which it does nothing."""
    moving: Bool[Array, " dimensions"] | None
    """The coordinates that are no switch, and matter as the switches stand."""


class PlantPrior(eqx.Module):
    """The chances are leaves, so one compiled sampler serves whichever extras a log can show."""

    family: ModelFamily = eqx.field(static=True)
    """Kijima I with every extra. Its parameters have the priors that they have in any model."""
    priors: tuple[Prior | None, ...]
    lower: Float[AnyArray, " parameters"]
    upper: Float[AnyArray, " parameters"]
    kinds: Float[AnyArray, " kinds"]
    chances: dict[str, Float[AnyArray, ""]]
    planned: Bool[AnyArray, " types"]

    @classmethod
    def of(
        cls, widest: Resolved, kinds: np.ndarray, chances: Mapping[str, float], planned: Sequence[bool]
    ) -> "PlantPrior":
        by_switch = {switch: np.float64(chances.get(switch, 0)) for switch in SWITCHES}
        types = np.array(planned[: widest.family.types]) & widest.family.repair_by_type
        return cls(widest.family, widest.priors, widest.lower, widest.upper, kinds / kinds.sum(), by_switch, types)

    @property
    def coordinates(self) -> list[Coordinate]:
        family = self.family
        found = [Coordinate("kind"), Coordinate("which Kijima", owner=TWO_RULES)]
        found += [Coordinate("early_share", owner=EARLY), Coordinate("early_shape", owner=EARLY)]
        found += [
            Coordinate(name, owner=name) for name in SWITCHES if name not in EXTRAS or EXTRAS[name] in family.extras
        ]
        for place, slot in enumerate(family.slots):
            field = family.fields[slot.field]
            owner = next((name for name in (field.owner, field.key) if name in SWITCHES), None)
            name = "differences" if owner == DIFFER else field.name
            found += [Coordinate(name, slot.member, owner, place)] * (name != "scale")
        return found

    def blocks(self) -> np.ndarray:
        """For each coordinate, the number of the group that is redrawn with it: a switch and what it turns on."""
        names = [
            one.owner or ("kind" if one.name == "shape" else f"{one.name}{one.member or ''}")
            for one in self.coordinates
        ]
        return np.unique(names, return_inverse=True)[1]

    def chance_of(self, kind: int, on: Mapping[str, bool]) -> float:
        """That the given switches stand so, in a plain model of that kind. On the host."""
        live = (switch for switch in on if applies(switch, np.int32(kind)))
        return float(np.prod([self.chances[switch] if on[switch] else 1 - self.chances[switch] for switch in live]))

    def limited_to(self, switches: Collection[str]) -> "PlantPrior":
        """With no chance of any other extra."""
        chances = {name: chance * (name in (DIFFER, *switches)) for name, chance in self.chances.items()}
        return dataclasses.replace(self, chances=chances)

    @property
    def extras(self) -> list[str]:
        """The switches that it allows, beyond those of the plain models."""
        return [name for name in SWITCHES if name != DIFFER and self.chances[name]]

    def nothing_drawn(self, count: int) -> Drawn:
        """Zeros in the shapes of that many draws, which lie along the last axis."""
        family = self.family
        sizes = {"repair": (family.types,), "mix": (family.types,), "coefficient": (family.covariates,)}
        names = {one.name for one in self.coordinates if one.slot is not None} | {"early_share", "early_shape", *sizes}
        values: Any = {name: np.zeros((*sizes.get(name, ()), count)) for name in names}
        return Drawn(np.zeros(count, int), dict.fromkeys(SWITCHES, np.zeros(count, bool)), values, None)  # type: ignore[arg-type]

    def _quantile(self, slot: int, share: Array, spans: Spans) -> Array:
        at = Setting(self.lower[slot], self.upper[slot], spans, self.family.slots[slot].member)
        prior = self.priors[slot]
        return prior.quantile(share, at) if prior else jnp.asarray(at.low)

    def __call__(self, point: Float[Array, " dimensions"], spans: Spans) -> Drawn:
        coordinates, point = self.coordinates, jnp.clip(point, _LEAST_SHARE, 1 - _LEAST_SHARE)
        shares = {one.name: share for one, share in zip(coordinates, point, strict=True)}
        kind = jnp.sum(shares["kind"] > jnp.cumsum(self.kinds)[:KIJIMA_1])
        # With a coordinate of its own, this can flip together with the switch for two rules.
        kind += (kind == KIJIMA_1) & (shares["which Kijima"] * self.kinds[KIJIMA_1:].sum() < self.kinds[KIJIMA_2])
        on = {name: (shares.get(name, 1) < self.chances[name]) & applies(name, kind) for name in SWITCHES}

        members: dict[str, list[Array]] = {"coefficient": []}
        for one, share in zip(coordinates, point, strict=True):
            if one.slot is not None:
                value = self._quantile(one.slot, share, spans)
                if one.owner and (one.owner == DIFFER or one.name in IMPLIED):
                    value = jnp.where(on[one.owner], value, IMPLIED.get(one.name, 0))
                members.setdefault(one.name, []).append(value)
        values = {
            name: jnp.array(all_) if name in ("repair", "coefficient") else all_[0] for name, all_ in members.items()
        }
        values |= self._rule(kind, on[TWO_RULES], values["repair"]) | _early(shares, on[EARLY], values["shape"])
        values["shape"] = jnp.where(kind == CONSTANT, 1, values["shape"])

        def matters(one: Coordinate) -> Array:
            least_kind = {"shape": RENEWAL, "repair": KIJIMA_1}.get(one.name, CONSTANT)
            is_switch = one.name in ("kind", "which Kijima", *SWITCHES)
            return (kind >= least_kind) & on.get(one.owner or "", True) & (not is_switch)

        return Drawn(kind, on, values, jnp.stack([matters(one) for one in coordinates]))

    def _rule(self, kind: Array, two_rules: Array, repair: Array) -> dict[str, Array]:
        """As the mixed rule, which holds all the others."""
        first_kind = (kind == MINIMAL) | (kind == KIJIMA_1)
        return {
            "repair": jnp.where(kind >= KIJIMA_1, repair, kind == MINIMAL),
            "mix": jnp.where(first_kind != (two_rules & self.planned), 1.0, 0.0),
        }


def _early(shares: Mapping[str, Array], on: Array, shape: Array) -> dict[str, Array]:
    """Beside a second term, the first is one of wear."""
    declared, (least, most) = Bathtub.declarations()["shape"], EARLY_SHARES
    assert declared.prior and declared.bounds
    wearing = declared.prior.quantile(shares["shape"], Setting(*map(jnp.asarray, declared.bounds), None, None))  # type: ignore[arg-type, call-arg]
    falling = LEAST_EARLY_SHAPE + (1 - LEAST_EARLY_SHAPE) * shares["early_shape"] / (1 - AT_RANDOM)
    return {
        "shape": jnp.where(on, wearing, shape),
        "early_share": jnp.where(on, least + (most - least) * shares["early_share"], 0),
        "early_shape": jnp.minimum(falling, 1),
    }
