"""Writing files: whole or not at all, never over the input, and with labels kept as text."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from jaxgrp.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_LONGEST_NAME = 255


def check_target(target: PathLike, *inputs: PathLike | None) -> None:
    """Refuse early, before any long work, a target that cannot or must not be written."""
    path = Path(target)
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        raise InputError(f"Cannot write {path}: its name is too long.")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")
    if path.exists() and any(source and os.path.exists(source) and path.samefile(source) for source in inputs):
        raise InputError(f"{path} is the input, and would be overwritten. Choose another name for the output.")
    if path.is_file() or not path.exists():
        try:  # Permissions alone do not show a read-only disk.
            with tempfile.TemporaryFile(dir=path.resolve().parent):
                pass
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror or error}. Choose another folder.") from None


@contextlib.contextmanager
def replacing(target: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the target's place once it is complete and on disk."""
    check_target(target)
    if Path(target).exists() and not Path(target).is_file():  # A pipe or device is written to, not replaced.
        yield Path(target)
        return
    path = Path(target).resolve()
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def write_text(target: PathLike, text: str) -> None:
    with replacing(target) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_csv(target: PathLike, frame: "pd.DataFrame") -> None:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula. The reader removes it."""

    def as_text(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip("'").startswith(FORMULA_STARTS) else cell

    frame = frame.apply(lambda column: column.map(as_text) if column.dtype.kind == "O" else column)
    with replacing(target) as temporary:
        frame.rename(columns=as_text).to_csv(temporary, index=False)
