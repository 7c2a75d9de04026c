"""The columns of one table while their roles are being decided, and the roles that result."""

import dataclasses
import functools

import numpy as np

from jaxgrp.errors import InputError, require_choice
from jaxgrp.reading.cells.labels import labels
from jaxgrp.reading.cells.meanings import Glossary
from jaxgrp.reading.evidence.groups import Groups
from jaxgrp.reading.evidence.profile import Kind, Profile
from jaxgrp.reading.options import Options
from jaxgrp.reading.table import Table
from jaxgrp.reading.words.vocabulary import CLOCKS, ROLES

EACH_ROW = "row"
"""`--column system=row` makes every row a system of its own."""
_TAKE_SEVERAL = ("system", "event", "date", "finished")
_GIVEN = "an option, or the likeliest answer, says so"


@dataclasses.dataclass
class Roles:
    glossary: Glossary
    columns: dict[str, tuple[int, ...]] = dataclasses.field(default_factory=dict)
    """Positions in the table. There is one of gap, time and date."""
    covariates: list[int] = dataclasses.field(default_factory=list)
    reasons: dict[int, str] = dataclasses.field(default_factory=dict)
    """Why each column has its role, or none."""
    each_row_is_a_system: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)
    detected: Options = dataclasses.field(default_factory=Options)
    """What the values settled, which a saved reading keeps for a file whose values may not."""

    @property
    def clock(self) -> str:
        return next(role for role in CLOCKS if role in self.columns)

    def of(self, position: int) -> list[str]:
        roles = [role for role, positions in self.columns.items() if position in positions]
        return roles + ["covariate"] * (position in self.covariates)

    def systems(self, table: Table) -> Groups:
        if keys := [labels(table.columns[position]).codes for position in self.columns.get("system", ())]:
            return Groups.of(*keys)
        return Groups(np.arange(len(table)) if self.each_row_is_a_system else np.zeros(len(table), int))


class Survey:
    def __init__(self, table: Table, options: Options, roles: Roles) -> None:
        self.table, self.options, self.roles = table, options, roles
        self.profiles = [Profile(table, position, options) for position in range(len(table.columns))]
        for role, name in options.columns.items():
            require_choice("role of a column", role, ROLES)
            if role == "system" and name == EACH_ROW and all(p.name != name for p in self.profiles):
                roles.each_row_is_a_system = True
            elif name is not None and str(name).lower() != "none":
                self._take_given(role, name)
        if sum(role in CLOCKS for role in roles.columns) > 1:
            raise InputError("Name only one of a gap, a time and a date column.")
        roles.covariates = [position for name in options.covariates for position in table.find(name)]
        roles.reasons |= dict.fromkeys(roles.covariates, _GIVEN)
        self.clock_is_given = any(role in CLOCKS for role in roles.columns)

    def _take_given(self, role: str, name: str | int) -> None:
        positions = self.table.find(name)
        if len(positions) > 1 and role not in _TAKE_SEVERAL:
            raise InputError(f"The {role} comes from one column, not from {name}.")
        self.take(role, *(self.profiles[position] for position in positions), why=_GIVEN)

    def is_open(self, role: str) -> bool:
        return role not in self.options.columns and role not in self.roles.columns

    def spare(self, *kinds: Kind) -> list[Profile]:
        """The columns that may still be given a role by guessing."""
        return self.unused(*kinds) if self.options.reading is None else []

    def unused(self, *kinds: Kind) -> list[Profile]:
        unused = (p for p in self.profiles if not self.roles.of(p.position) and p.kind is not Kind.EMPTY)
        unused = (p for p in unused if p.position not in (*self.table.merged, *self.table.aside))
        return [profile for profile in unused if not kinds or profile.kind in kinds]

    def taken(self, role: str) -> list[Profile]:
        return [self.profiles[position] for position in self.roles.columns.get(role, ())]

    def take(self, role: str, *profiles: Profile, why: str) -> None:
        for replaced in CLOCKS if role in CLOCKS and role not in self.options.columns else (role,):
            for position in self.roles.columns.pop(replaced, ()):
                self.roles.reasons.pop(position, None)
        self.roles.columns[role] = tuple(profile.position for profile in profiles)
        self.roles.reasons |= {profile.position: why for profile in profiles}
        if role == "system":
            vars(self).pop("systems", None)

    def answer(self, **roles: Profile | list[Profile] | str) -> Options:
        """The options that give these columns these roles."""

        def reference(given: Profile | list[Profile] | str) -> str:
            if isinstance(given, str):
                return given
            return self.table.reference(*(p.position for p in (given if isinstance(given, list) else [given])))

        return Options(columns={role: reference(given) for role, given in roles.items()})

    @property
    def clock(self) -> Profile:
        return self.taken(self.roles.clock)[0]

    @property
    def dated(self) -> bool:
        return self.roles.clock == "date"

    @functools.cached_property
    def systems(self) -> Groups:
        return self.roles.systems(self.table)

    @property
    def times(self) -> np.ndarray:
        """Each row's place on its system's clock."""
        return self.systems.running(self.clock.values) if self.roles.clock == "gap" else self.clock.values

    def is_fixed(self, profile: Profile) -> bool:
        """Whether each system has one value of it, though some have several rows."""
        values = profile.labels.codes if profile.kind is Kind.TEXT else profile.values
        return self.systems.has_repeats and self.systems.constant(values)

    def rows_meaning(self, *meanings: str) -> np.ndarray:
        """As far as the event columns are understood so far."""
        marked = np.zeros(len(self.table), bool)
        for profile in self.taken("event"):
            known = [self.roles.glossary.meaning(profile.position, word) in meanings for word in profile.labels.words]
            marked |= np.array(known)[profile.labels.codes]
        return marked

    def closes(self, groups: Groups, marked: np.ndarray) -> bool:
        """Whether only the last row of a group is ever marked: last in time, or in the file for gaps."""
        if not marked.any() or groups.count(marked).max() > 1:
            return False
        values, clock = self.clock.values, self.roles.clock
        in_time = not np.any(marked & (values < groups.most(values)[groups.codes]))
        in_file = bool(np.all(groups.last_in_file[marked]))
        return in_file if clock == "gap" else in_time or (in_file and clock != "date" and not groups.is_sorted(values))
