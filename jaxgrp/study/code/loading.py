"""Functions that a design names as `file.py:function`. Loading one runs its file."""

import hashlib
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxgrp.errors import InputError
from jaxgrp.limits import read_limited
from jaxgrp.numerics.precision import in_float64


def describe_error(error: BaseException) -> str:
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0][:300]}" if lines else type(error).__name__


class Files:
    """The Python files in a design's folder. Each is run once."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._modules = folder.resolve(), dict[Path, types.ModuleType]()

    def function(self, reference: Any) -> Callable[..., Any]:
        file, _, name = str(reference).rpartition(":")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(f'Name a function as "file.py:function", not {reference!r}.')
        if Path(file).is_absolute() or ".." in Path(file).parts:
            raise InputError(f"{file} must be in the design's own folder, {self.folder}.")
        path = self.folder / file
        if path not in self._modules:
            self._modules[path] = _run(path)
        found = getattr(self._modules[path], name, None)
        if not callable(found):
            raise InputError(f"{path} has no function called {name}.")
        return found  # type: ignore[no-any-return]


@in_float64
def _run(path: Path) -> types.ModuleType:
    # From its text and not through `import`, whose cached bytecode can miss an edit within the same second.
    source = read_limited(path)
    module = types.ModuleType(f"_study_{hashlib.sha256(bytes(path)).hexdigest()[:8]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    if str(path.parent) not in sys.path:  # As for a script, so that it can import the files beside it.
        sys.path.append(str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"Running {path} failed, with {describe_error(error)}") from error
    return module
