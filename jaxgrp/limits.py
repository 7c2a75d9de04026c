"""Limits on input, far above real use, so that a wrong file is refused quickly."""

import os
import sys

from jaxgrp.errors import InputError
from jaxgrp.files import PathLike

MOST_BYTES = 256 * 2**20
MOST_UNPACKED_BYTES = 512 * 2**20
MOST_ROWS = 2_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 50_000_000
LONGEST_LABEL = 200
LONGEST_LINE = 2**20


def require_within(what: str, size: float, limit: int) -> None:
    if size > limit:
        raise InputError(f"The input has more than {limit:,} {what}, which is the limit. Export only what is needed.")


def read_limited(path: PathLike) -> bytes:
    """The content of a file, or of standard input for `-`."""
    try:
        if str(path) == "-":
            content = sys.stdin.buffer.read(MOST_BYTES + 1)
        else:
            require_within("bytes", os.stat(path).st_size, MOST_BYTES)
            with open(path, "rb") as file:
                content = file.read(MOST_BYTES + 1)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from None
    require_within("bytes", len(content), MOST_BYTES)
    return content
