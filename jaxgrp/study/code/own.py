"""A user's function in one run of a study."""

import contextlib
import dataclasses
import threading
import traceback
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxgrp.errors import InputError
from jaxgrp.study.code.loading import describe_error
from jaxgrp.study.code.source import is_users

T = TypeVar("T")

_MOST_TRACES = 256
_traces: OrderedDict[Hashable, Any] = OrderedDict()
_tracing = threading.RLock()


@dataclasses.dataclass(frozen=True, eq=False)
class Own:
    function: Callable[..., Any]
    role: str
    """As in "The generator", to begin a message."""
    usage: str
    """How it is called, to end one."""
    token: str = dataclasses.field(default_factory=lambda: uuid.uuid4().hex)
    """Its traces are kept under this, and not under the function, whose global values may change between runs."""

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def traced(self, shapes: Hashable, trace: Callable[[], T]) -> T:
        """The result of `trace`, made once in each process."""
        with _tracing:
            if (self.token, shapes) not in _traces:
                with self._blamed():
                    _traces[self.token, shapes] = trace()
                if len(_traces) > _MOST_TRACES:
                    _traces.popitem(last=False)
            return _traces[self.token, shapes]  # type: ignore[no-any-return]

    @contextlib.contextmanager
    def _blamed(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else describe_error(error)
            untraceable = isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError) or "host" in cause
            remedy = " If it uses NumPy, SciPy or jaxgrp's host functions, mark it with jaxgrp.on_host." * untraceable
            raise InputError(
                f"{self.role} failed{_place_of(error)}. {cause.rstrip('.')}.{remedy} {self.usage}"
            ) from error


@dataclasses.dataclass(frozen=True)
class OwnPart:
    """A generator or an estimator that is a user's function."""

    own: Own
    release = None

    @property
    def name(self) -> str:
        return self.own.name

    @property
    def own_code(self) -> list[Any]:
        return [self.own.function]


def _place_of(error: Exception) -> str:
    """The last line of the user's own that it passed through."""
    own = [step for step in traceback.walk_tb(error.__traceback__) if is_users(step[0].f_globals.get("__name__"))]
    return f" at line {own[-1][1]} of {Path(own[-1][0].f_code.co_filename).name}" if own else ""
