"""The command line: arguments in, one library call, output out.

Commands import the library inside their bodies, so that `--help` does not wait for JAX.
"""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

import jaxgrp
from jaxgrp.cli.compare import compare
from jaxgrp.cli.fit import fit
from jaxgrp.cli.forecast import forecast
from jaxgrp.cli.infer import infer
from jaxgrp.cli.inspect import inspect
from jaxgrp.cli.maintain import maintain
from jaxgrp.cli.options import grouped
from jaxgrp.cli.report import report
from jaxgrp.cli.simulate import simulate
from jaxgrp.cli.study import study
from jaxgrp.cli.terminal import COMMAND, command_line, say, warnings_as_notes
from jaxgrp.errors import InputError
from jaxgrp.numerics import store
from jaxgrp.reading.questions import OpenQuestions, as_command

_INTERRUPTED = 130

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (inspect, infer, fit, compare, simulate, forecast, maintain, report, study):
    app.command()(grouped(command))


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxgrp {jaxgrp.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
    cache: Annotated[
        bool, typer.Option(help="Keep compiled code between runs. JAXGRP_CACHE names the folder, or is off.")
    ] = True,
) -> None:
    """Fit, check and simulate repairable systems. Try: jaxgrp compare example:thermal_plant"""
    if not cache:
        os.environ[store.VARIABLE] = "off"
    elif not os.environ.get(store.VARIABLE):
        os.environ[store.VARIABLE] = store.default_folder()


def main(arguments: list[str] | None = None) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments is None:  # The process is the command's own, so its settings may change.
        # Importing JAX makes a million objects that live to the end; collecting them is a third of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
    given = sys.argv[1:] if arguments is None else arguments
    COMMAND.set(as_command(["jaxgrp", *given]))
    try:
        with warnings_as_notes():
            app(arguments, prog_name="jaxgrp")
    except SystemExit as stop:
        if stop.code == _INTERRUPTED and arguments is None:
            sys.stdout.flush()
            os._exit(_INTERRUPTED)  # An ordinary exit would wait for the kernels that are running.
        raise
    except OpenQuestions as asked:
        closing = "If those answers are right, run this" + (", with the same input piped in:" if "-" in given else ":")
        remedy = [closing, command_line(given, asked.answers)] if asked.work else []
        for line in (f"Error: {asked.lines[0]}", *asked.lines[1:], *remedy):
            say(line)
        sys.exit(2)
    except InputError as error:
        say(f"Error: {error}")
        sys.exit(2)
