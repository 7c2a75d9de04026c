"""`jaxgrp study`."""

from pathlib import Path
from typing import Annotated

import typer

import jaxgrp
from jaxgrp.cli.options import Json, option
from jaxgrp.cli.terminal import progress, say, show


def study(
    design: Annotated[
        Path, typer.Argument(metavar="DESIGN.toml", help="The design. Any Python file that it names is run.")
    ],
    out: Annotated[Path, option("The folder for results. The same command resumes.", metavar="DIR")],
    scheduler: Annotated[str | None, option("A Dask scheduler to run on.", metavar="ADDRESS")] = None,
    chunk_size: Annotated[int | None, option("Replicates in one file. Default: from the device's memory.")] = None,
    worker_timeout: Annotated[float, option("How long a cluster may have no workers.", metavar="SECONDS")] = 60,
    discard: Annotated[
        list[str] | None, option("An estimator whose stored replicates are first thrown away.", metavar="NAME")
    ] = None,
    json: Json = False,
) -> None:
    """Simulate and analyse many histories, and tabulate bias, error, coverage and power."""
    try:
        with progress("Replicates") as report:
            result = jaxgrp.run_study(
                design,
                out,
                discard=discard or (),
                scheduler=scheduler,
                chunk_size=chunk_size,
                progress=report,
                worker_timeout=worker_timeout,
            )
    except KeyboardInterrupt:
        say(f"Stopped. Finished chunks are safe, and the same command resumes{', without --discard' * bool(discard)}.")
        raise typer.Exit(130) from None

    from jaxgrp.report.study import save_errors

    save_errors(result, out / "errors.png")
    result.to_latex(out / "summary.tex")
    result.to_markdown(out / "summary.md")
    result.to_html(out / "report.html")
    show(result, json)
