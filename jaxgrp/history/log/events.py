"""A maintenance log as plain columns: what every way of building a history first produces."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from jaxgrp.errors import InputError
from jaxgrp.history.spans import END, FAILURE

EVENTS = ("failure", "planned", "end", "start", "new")
START, NEW = EVENTS.index("start"), EVENTS.index("new")
JOB_DETAILS: dict[str, Any] = {"finished": np.nan, "cost": np.nan, "mode": "", "meter": np.nan}
"""What a log may say of each job, with the value for an entry that does not."""


@dataclasses.dataclass(frozen=True)
class Log:
    value: np.ndarray
    cumulative: bool
    """Whether `value` holds times since new, or gaps."""
    system: np.ndarray
    kind: np.ndarray
    """Indices into EVENTS."""
    type: np.ndarray
    """Text, empty where the row has none."""
    row: np.ndarray
    """Where the user will find each entry; 0 for an end that was given apart from the rows."""
    covariates: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """Numbers, or text for a category."""
    resolution: float | None = None
    """The smallest step that the records can show, if known."""
    finished: np.ndarray | None = None
    """When each job ended, as a time since the system's origin."""
    cost: np.ndarray | None = None
    mode: np.ndarray | None = None
    meter: np.ndarray | None = None
    """The system's use so far, in a dated log that gives it."""
    age_unknown: np.ndarray | None = None
    """Whether the system's time 0 is only where its record begins."""
    origin: np.ndarray | None = None
    """In a dated log, the date of the system's time 0, in seconds since 1970."""

    def where(self, index: int) -> str:
        place = f"row {self.row[index]}" if self.row[index] else "the given end"
        return f"System {str(self.system[index])!r}, {place}"

    def refuse(self, index: int, problem: str) -> NoReturn:
        raise InputError(f"{self.where(index)}: {problem}")

    def check(self, wrong: np.ndarray, problem: str) -> None:
        """Refuse the first wrong row. `{}` in the problem stands for its value."""
        if wrong.any():
            index = int(np.argmax(wrong))
            self.refuse(index, problem.replace("{}", f"{self.value[index]:g}"))

    def take(self, indices: np.ndarray) -> "Log":
        columns = {name: column[indices] for name, column in self._columns().items()}
        covariates = {name: column[indices] for name, column in self.covariates.items()}
        return dataclasses.replace(self, **columns, covariates=covariates)

    def _columns(self) -> dict[str, Any]:
        return {name: column for name, column in vars(self).items() if isinstance(column, np.ndarray)}

    def edges_like(self, indices: np.ndarray, kind: int, values: np.ndarray) -> "Log":
        """Starts or ends for the systems of the given entries, which keep their rows and any constant covariates."""
        edges, size = self.take(indices), len(values)
        edges = edges.without_covariates({name: varies[indices] for name, varies in self.varying().items()})
        blanks: dict[str, Any] = {
            name: np.full(size, blank) for name, blank in JOB_DETAILS.items() if getattr(self, name) is not None
        }
        return dataclasses.replace(edges, value=values, kind=np.full(size, kind), type=np.full(size, ""), **blanks)

    def gives(self, covariate: str) -> np.ndarray:
        """Which entries have a value of it."""
        column = self.covariates[covariate]
        return column != "" if column.dtype.kind == "U" else ~np.isnan(column)

    def varying(self) -> dict[str, np.ndarray]:
        """For each covariate, whether each entry's system has several values of it."""
        if not self.covariates:
            return {}
        system, found = np.unique(self.system, return_inverse=True)[1], {}
        for name, column in self.covariates.items():
            given = self.gives(name)
            any_value = np.empty(system.max() + 1, column.dtype)
            any_value[system[given]] = column[given]
            found[name] = np.bincount(system, given & (column != any_value[system]))[system] > 0
        return found

    def without_covariates(self, blanked: Mapping[str, np.ndarray]) -> "Log":
        kept = {name: np.where(blanked[name], _blank_of(column), column) for name, column in self.covariates.items()}
        return dataclasses.replace(self, covariates=kept)

    def followed_by(self, other: "Log") -> "Log":
        columns: dict[str, Any] = {
            name: np.concatenate([column, getattr(other, name)]) for name, column in self._columns().items()
        }
        covariates = {name: np.append(column, other.covariates[name]) for name, column in self.covariates.items()}
        return dataclasses.replace(self, **columns, covariates=covariates)

    @classmethod
    def of(cls, values: Any, cumulative: bool, end: Any, system: Any, event: Any, type: Any, covariates: Any) -> "Log":
        """From the arguments of `History.from_gaps` and `History.from_times`."""
        labels = None
        if _is_nested(values):
            if system is not None:
                raise InputError("Give either one sequence for each system or a `system` column, not both.")
            labels = np.arange(1, len(values) + 1).astype(str)
            system = np.repeat(labels, [len(one) for one in values])
            values = _flat(values)
        value = _numbers(values, "times" if cumulative else "gaps")
        size = len(value)
        words = np.char.lower(np.char.strip(_column(event, "event", size, "failure")))
        kind = np.full(size, FAILURE)
        for word in np.unique(words):
            if word not in EVENTS:
                row = np.argmax(words == word) + 1
                raise InputError(f"Row {row}: unknown event {str(word)!r}. Use one of: {', '.join(EVENTS)}.")
            kind[words == word] = EVENTS.index(word)
        columns = {str(name): _covariate(column, name, size) for name, column in (covariates or {}).items()}
        system, type = _column(system, "system", size, "1"), _column(type, "type", size, "")
        log = cls(value, cumulative, system, kind, type, np.arange(1, size + 1), columns)
        if end is None and labels is not None and (idle := np.setdiff1d(labels, system)).size:
            raise InputError(f"System {idle[0]} has no events. Give `end`, the time for which it was observed.")
        return log if end is None else log.ending_at(end, labels)

    def ending_at(self, end: Any, labels: np.ndarray | None) -> "Log":
        """Add an end for every system, in their order of appearance. Ends count from new."""
        seen, first, system = np.unique(self.system, return_index=True, return_inverse=True)
        if labels is None:
            labels = seen[np.argsort(first)] if len(seen) else np.array(["1"])
        ends = _numbers(np.atleast_1d(end), "end")
        if len(ends) not in (1, len(labels)):
            raise InputError(f"Give one end, or one for each of the {len(labels)} systems, not {len(ends)}.")
        ends = np.broadcast_to(ends, len(labels))
        known = np.isin(labels, seen)
        place = np.searchsorted(seen, labels[known])
        if not self.cumulative:
            used = np.zeros(len(labels))
            used[known] = np.bincount(system, self.value)[place]
            ends = np.where(np.isclose(ends, used, rtol=1e-12, atol=0), 0, ends - used)
        if self.covariates and not known.all():
            raise InputError("A system with no rows has no covariates. Give it an `end` row instead.")
        if not known.all():
            added = Log(ends, True, labels, np.full(len(ends), END), np.full(len(ends), ""), np.zeros(len(ends), int))
            return self.followed_by(added)
        added = self.edges_like(first[place], END, ends)
        return self.followed_by(dataclasses.replace(added, row=np.zeros(len(ends), int)))


def _blank_of(covariate: np.ndarray) -> Any:
    return "" if covariate.dtype.kind == "U" else np.nan


def _is_nested(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and all(np.ndim(one) == 1 for one in values)
    return np.ndim(values) == 2


def _flat(nested: Any) -> list[Any]:
    return [item for one in nested for item in one]


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            raise InputError(f"{name} are dates or durations. Use History.from_frame, which takes a unit.")
        array = array.astype(float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers ({error}).") from None
    if array.ndim != 1:
        raise InputError(f"{name} must be a sequence of numbers.")
    return array


def _covariate(values: Any, name: str, size: int) -> np.ndarray:
    """Numbers, or text if no value is a number."""
    column = _column(values, name, size, "", text=False)
    if column.dtype.kind in "UO":
        text = _column(column, name, size, "")
        if not any(map(_is_number, np.unique(text))) and np.any(text != ""):
            return text
    return _numbers(column, name)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _column(values: Any, name: str, size: int, default: str, text: bool = True) -> np.ndarray:
    if values is None:
        return np.full(size, default)
    column = np.asarray(_flat(values) if _is_nested(values) else values)
    if column.shape not in ((size,), ()):
        raise InputError(f"`{name}` has {len(column)} entries, but there are {size} events.")
    if text and column.dtype.kind in "Of":
        column = np.where((column != column) | np.equal(column, None), "", column.astype(str))  # type: ignore[call-overload]
    return np.broadcast_to(column.astype(str) if text else column, size)
