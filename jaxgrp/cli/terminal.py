"""Results go to standard output; notes and progress go to standard error."""

import contextlib
import functools
import json
import os
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

from jaxgrp.text import printable

if TYPE_CHECKING:
    from jaxgrp.reading.options import Options

_SECONDS_BETWEEN_LINES = 5.0
COMMAND: ContextVar[str | None] = ContextVar("command", default=None)
"""The command that is running, which reports and saved files record."""
_SHOWING: ContextVar[bool] = ContextVar("showing", default=False)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def command_line(arguments: Sequence[str], options: "Options") -> str:
    """A command to paste, naming this program as the user's shell can find it."""
    from jaxgrp.reading.questions import as_command

    if launcher := os.environ.get("JAXGRP_LAUNCHER"):
        program = [launcher]
    elif shutil.which("jaxgrp"):
        program = ["jaxgrp"]
    else:
        program = [sys.argv[0]] if os.path.basename(sys.argv[0]) == "jaxgrp" else [sys.executable, "-m", "jaxgrp"]
    split = arguments.index("--") if "--" in arguments else len(arguments)
    return as_command([*program, *arguments[:split], *options.flags(), *arguments[split:]])


def show(result: Any, as_json: bool, **options: Any) -> None:
    """Print anything that has `summary` and `to_dict`, which take the options."""
    if as_json:
        document = result.to_dict(**options)
        text, notes = json.dumps(document, indent=2, allow_nan=False), document.get("notes", ())
    else:
        summary = result.summary(**options)
        text, notes = summary.body, summary.notes
    print(text, flush=True)
    for note in notes:
        say(f"Note: {note}")


@contextlib.contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Say each warning at once, and once only, without the line of source that raised it."""
    note = functools.cache(say)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"Note: {message}")
        yield


@contextlib.contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal, and an occasional line anywhere else."""
    if threading.current_thread().name.startswith("jaxgrp") or _SHOWING.get():  # One class among several.
        yield lambda done, total: None
        return
    token = _SHOWING.set(True)
    try:
        yield from _progress(description)
    finally:
        _SHOWING.reset(token)


def _progress(description: str) -> Iterator[Callable[[int, int], None]]:
    started = time.monotonic()
    first: tuple[int, float] | None = None

    def status(done: int, total: int) -> str:
        nonlocal first  # The rate counts from the first report, which leaves out compilation and resumed work.
        first = first or (done, time.monotonic())
        seconds, made = time.monotonic() - first[1], done - first[0]
        text = f"{done:,} of {total:,}"
        if made > 0 and seconds > 0.5 and done < total:
            rate = made / seconds
            text += f", {rate:,.{0 if rate > 10 else 2}f} a second, about {(total - done) / rate:,.0f} s left"
        return text

    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, SpinnerColumn, TimeElapsedColumn

        columns = (SpinnerColumn(), description, BarColumn(), TimeElapsedColumn(), "{task.fields[status]}")
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(description, total=None, status="")
            yield lambda done, total: bar.update(task, completed=done, total=total, status=status(done, total))
        return

    def line(done: int, total: int) -> None:
        nonlocal started
        text = status(done, total)
        if time.monotonic() - started > _SECONDS_BETWEEN_LINES:
            say(f"{description}: {text}")
            started = time.monotonic()

    yield line
