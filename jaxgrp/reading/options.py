"""What the user can say about a log, as keywords in Python or as flags."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import Any

from jaxgrp.reading.words.vocabulary import CLOCKS

Moment = str | float | datetime.date


@dataclasses.dataclass(frozen=True)
class Options:
    columns: Mapping[str, str | int | None] = dataclasses.field(default_factory=dict)
    labels: Mapping[Any, str] = dataclasses.field(default_factory=dict)
    where: tuple[str, ...] = ()
    covariates: tuple[str, ...] = ()
    unit: str | None = None
    in_service: Moment | None = None
    end: Moment | None = None
    ties: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    start: Moment | None = None
    as_of: Moment | None = None
    merge_within: str | float | None = None
    assets: Any = None
    by: str | None = None
    reading: Any = None
    """The path of a saved reading. With one, nothing is guessed."""

    def given(self) -> dict[str, Any]:
        empty = [name for name, value in vars(self).items() if isinstance(value, Mapping | tuple) and not value]
        return {name: value for name, value in vars(self).items() if value is not None and name not in empty}

    def column(self, role: str) -> str | int | None:
        """The column that is named for a role, if one is."""
        return None if str(self.columns.get(role)).lower() == "none" else self.columns[role]

    def plus(self, other: "Options") -> "Options":
        """Both sets of options. Where they disagree, these win."""
        merged = other.given() | self.given()
        for name in ("columns", "labels"):
            merged[name] = {**getattr(other, name), **getattr(self, name)}
        if any(map(self.column, CLOCKS)):  # A log has one clock.
            merged["columns"] = {r: c for r, c in merged["columns"].items() if r not in CLOCKS or r in self.columns}
        merged["where"] = tuple(dict.fromkeys((*self.where, *other.where)))
        return Options(**merged)

    def flags(self) -> list[str]:
        pairs = [("--column", f"{role}={name or 'none'}") for role, name in self.columns.items()]
        pairs += [("--label", f"{value}={event}") for value, event in self.labels.items()]
        pairs += [("--where", condition) for condition in self.where]
        pairs += [("--covariate", name) for name in self.covariates]
        for name, value in self.given().items():
            if not isinstance(value, Mapping | tuple | list):
                pairs.append((f"--{name.replace('_', '-')}", str(value)))
        return [word for pair in pairs for word in pair]

    def keywords(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.given().items())
