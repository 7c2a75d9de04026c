"""Handing freed memory back to the system."""

import contextlib
import ctypes
import sys
import time

_SECONDS_APART = 2.0


class Trimmer:
    """The GNU C library keeps what each thread has freed. In a long run, that grows to twice what is in use."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def now_and_then(self) -> None:
        if sys.platform == "linux" and time.monotonic() - self._last > _SECONDS_APART:
            with contextlib.suppress(OSError, AttributeError):  # Another C library.
                ctypes.CDLL(None).malloc_trim(0)
            self._last = time.monotonic()
