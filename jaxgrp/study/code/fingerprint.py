"""What a folder records of the code that made its replicates, and whether today's code is the same."""

import enum
import importlib.metadata
import sys
import weakref
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxgrp
from jaxgrp.errors import InputError
from jaxgrp.history.spans import Spans
from jaxgrp.models.family import ModelFamily
from jaxgrp.models.likelihood import total_log_likelihood
from jaxgrp.models.part import is_built_in
from jaxgrp.numerics.execution import execution_for
from jaxgrp.study.code.program import Program, shapes_of
from jaxgrp.study.code.source import Source

FIRST_RELEASE = "0.1.0"
"""The built-in generator and fits have given the same replicates since this one. Raise it if ever they do not."""
_first_seen = weakref.WeakKeyDictionary[type, str]()
_PYTHON = "Python {}.{}".format(*sys.version_info)


class Verdict(enum.Enum):
    SAME = enum.auto()
    CHANGED = enum.auto()
    RELEASE = "was run by more than one release of jaxgrp, whose random draws may differ"
    SETTING = "has the same source as before, but compiles differently here: JAX, jaxgrp or the device has changed"
    UNKNOWN = "could not be checked against the code that made the earlier replicates"


class Fingerprint(NamedTuple):
    """Of a generator or an estimator."""

    name: str
    release: str | None
    """Of our own code in it, unless that is traced."""
    sources: dict[str, str]
    """Of the user's code in it, by version of Python."""
    programs: dict[str, dict[str, str]]
    """Of its traced program, by setting and cell."""
    recorded: bool = True
    """False for a folder of format 1, which says nothing of a user's code."""

    @classmethod
    def of(cls, name: str, release: str | None, code: Sequence[Any]) -> "Fingerprint":
        return cls(name, release, {_PYTHON: Source(*code).digest} if code else {}, {})

    def against(self, earlier: "Fingerprint") -> Verdict:
        verdict = self._of_users_code(earlier)
        if verdict is not Verdict.CHANGED and self.release != earlier.release:
            return Verdict.RELEASE if self.release and earlier.release else Verdict.CHANGED
        return verdict

    def _of_users_code(self, earlier: "Fingerprint") -> Verdict:
        """Programs decide if they are from the same setting, or agree all the same. Otherwise the sources do."""
        if not earlier.recorded:
            return Verdict.UNKNOWN if self.sources else Verdict.SAME
        if not earlier.sources:  # Any of the user's code is in new cells.
            return Verdict.SAME
        for setting, now in self.programs.items():
            if setting in earlier.programs:
                return Verdict.SAME if _agree(now, earlier.programs[setting]) else Verdict.CHANGED
            if any(_agree(now, before) for before in earlier.programs.values()):
                return Verdict.SAME
        if not self.sources:
            return Verdict.CHANGED
        if _PYTHON not in earlier.sources:
            return Verdict.UNKNOWN
        if self.sources[_PYTHON] != earlier.sources[_PYTHON]:
            return Verdict.CHANGED
        return Verdict.SETTING if self.programs else Verdict.SAME

    def after(self, earlier: "Fingerprint") -> "Fingerprint":
        return self._replace(sources=earlier.sources | self.sources, programs=earlier.programs | self.programs)


def _agree(one: Mapping[str, str], other: Mapping[str, str]) -> bool:
    return all(other.get(cell, digest) == digest for cell, digest in one.items())


def require_repeatable(code: Source) -> None:
    """Refuse code whose results would not follow from the key and from the code as it now stands."""
    if code.has_random_state:
        raise InputError(
            "A function of the study draws from a NumPy generator that was made outside it, so replicates would "
            "repeat each other. Make one inside it, with numpy.random.default_rng(key), and mark it jaxgrp.on_host."
        )
    for part in code.parts:  # JAX keeps what it traced for as long as the class lives.
        digest = Source(part).digest
        if _first_seen.setdefault(part, digest) != digest:
            raise InputError(
                f"A value that {part.__name__} uses has changed, but its compiled code has the old one. Define the "
                "class again, or make that value one of its fields."
            )


def setting() -> str:
    """What else a traced program depends on."""
    execution = execution_for()
    device = f"{execution.devices[0].device_kind}, {execution.memory >> 30} GiB" if execution.wide else "cpu"
    return f"jaxgrp {jaxgrp.__version__}; jax {importlib.metadata.version('jax')}; {_PYTHON}; {device}"


def own_parts(families: Sequence[ModelFamily]) -> tuple[type, ...]:
    """The baselines and rules that the user wrote."""
    parts = (part for family in families for part in (family.baseline, family.rule))
    return tuple(dict.fromkeys(part for part in parts if not is_built_in(part)))


def program_of_models(families: Sequence[ModelFamily]) -> str | None:
    """The digest of what those with a user's part compute and declare. None if all are built in."""
    digests = [_of_model(family) for family in families if own_parts([family])]
    return Source(digests).digest if digests else None


def _of_model(family: ModelFamily) -> str:
    def likelihood_and_draw(_: Any, given: tuple[jax.Array, Spans]) -> Any:
        vector, spans = given
        model = family.build(vector)
        return total_log_likelihood(model, spans), model.baseline.inverse_cumulative_hazard(*spans.gap[:2])

    spans = Spans.of_gaps(np.ones(4))._replace(covariates=np.zeros((4, family.covariates)))
    spans = spans._replace(month=np.zeros((4, int(family.dated))))
    program = Program(likelihood_and_draw, shapes_of((np.ones(len(family.slots)), spans)))
    flags = [
        sorted(
            (name, value) for name, value in vars(part).items() if isinstance(value, bool | tuple) and name[0] != "_"
        )
        for part in own_parts([family])
    ]
    return Source(program.digest, family.declared, flags).digest
