"""`jaxgrp infer`."""

from pathlib import Path
from typing import Annotated

from jaxgrp.cli import options
from jaxgrp.cli.answers import Answers
from jaxgrp.cli.options import MODELS, Fitting, Reading, check_outputs, obtain, option, posterior_from
from jaxgrp.cli.terminal import say
from jaxgrp.errors import require_level


def infer(
    files: options.LogOrSaved,
    reading: Reading,
    model: Annotated[
        list[str] | None,
        option(f"A model to weigh, or `default` for the usual ones. Repeatable. {MODELS}", metavar="BASELINE/RULE"),
    ] = None,
    bound: options.Ranges = None,
    fix: options.Fixed = None,
    repair_by_type: options.ByType = False,
    seed: options.Seed = 0,
    level: options.Level = 0.95,
    out: Annotated[Path | None, option("Save the posterior as JSON, for the other commands.", metavar="FILE")] = None,
    plot: options.Plot = None,
    csv: options.Csv = None,
    json: options.Json = False,
) -> None:
    """Is it wearing out, do repairs and services help, and do systems differ? Weighs several models by the data."""
    from jaxgrp.decisions.plant.result import of_posteriors

    require_level(level)
    check_outputs(reading.inputs(files), plot, out, csv)
    fitting = Fitting(bound=bound, fix=fix, repair_by_type=repair_by_type, seed=seed)
    source = obtain(files, model, reading, fitting)
    answers = Answers.of(source, lambda own, _: posterior_from(own, model, fitting), of_posteriors)
    for posterior, file in answers.with_files(out):
        posterior.save(file)
        say(f"Wrote {file}")
    answers.show(json, level=level)
    answers.export(csv, lambda posterior: posterior.systems(level=level))
    answers.draw(plot, "hazard")
