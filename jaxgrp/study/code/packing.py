"""Work in a form that another process can run, with the user's own code inside it."""

import abc
import dataclasses
import io
import operator
import sys
import threading
import types
import uuid
import weakref
from typing import Any

import cloudpickle
import equinox as eqx

from jaxgrp.errors import InputError
from jaxgrp.study.code.loading import describe_error
from jaxgrp.study.code.source import Source, is_users

_tokens = weakref.WeakKeyDictionary[type, str]()
_arrived: dict[str, type] = {}
"""So that a class that is sent again is the same class, and keeps its kernels."""
_NOT_COPIED = ("__dict__", "__weakref__", "__abstractmethods__", "_abc_impl")
_registering = threading.Lock()


def pack(work: Any, code: Source | None = None) -> bytes:
    """The user's code travels whole, so the other side needs no copy of its files, and knows its models by name."""
    modules, parts = (code.modules, code.parts) if code else ((), [])
    buffer = io.BytesIO()
    with _registering:
        whole = {name for name in modules if name in sys.modules} - cloudpickle.list_registry_pickle_by_value()
        try:
            for name in whole:
                cloudpickle.register_pickle_by_value(sys.modules[name])
            _Pickler(buffer).dump(_After(parts, work))
        except Exception as error:
            raise InputError(
                f"The study's functions cannot be sent to another process ({describe_error(error)}). "
                "Let them make what they need, such as an open file or a lock, when they are called."
            ) from error
        finally:
            for name in whole:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])
    return buffer.getvalue()


@dataclasses.dataclass
class _After:
    """It arrives as `work` alone, once `first` has been unpacked."""

    first: Any
    work: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, ((self.first, self.work), 1)


class _Pickler(cloudpickle.Pickler):
    """Equinox reads a class's fields when it is made, and cloudpickle would add them only afterwards."""

    def reducer_override(self, thing: Any) -> Any:
        if thing is dataclasses.MISSING:
            return getattr, (dataclasses, "MISSING")
        if not (isinstance(thing, type) and issubclass(thing, eqx.Module) and is_users(thing.__module__)):
            return super().reducer_override(thing)
        token = _tokens.setdefault(thing, uuid.uuid4().hex)
        static = {field.name: bool(field.metadata.get("static")) for field in dataclasses.fields(thing)}
        first = {name: value for name, value in vars(thing).items() if name in ("name", "__module__")}
        members = {name: value for name, value in vars(thing).items() if name not in _NOT_COPIED}
        return _outline, (token, thing.__name__, thing.__bases__, static, first), members, None, None, _fill


def _outline(token: str, name: str, bases: tuple[type, ...], static: dict[str, bool], first: dict[str, Any]) -> type:
    if token not in _arrived:
        body = first | {field: eqx.field(static=flag, kw_only=True) for field, flag in static.items()}
        body["__annotations__"] = dict.fromkeys(static, Any)
        _arrived[token] = types.new_class(name, bases, exec_body=lambda namespace: namespace.update(body))
    return _arrived[token]


def _fill(cls: type, members: dict[str, Any]) -> None:
    for name, member in members.items():
        type.__setattr__(cls, name, member)
    abc.update_abstractmethods(cls)
