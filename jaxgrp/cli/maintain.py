"""`jaxgrp maintain`."""

from typing import Annotated

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.options import Fitting, Reading, check_outputs, draw, export, obtain_subject, option, pairs
from jaxgrp.cli.terminal import progress, show


def maintain(
    files: options.LogOrSaved,
    reading: Reading,
    fitting: Fitting,
    failure_cost: options.FailureCost = None,
    service_cost: options.ServiceCost = None,
    replacement_cost: options.ReplacementCost = None,
    downtime_cost: options.DowntimeCost = None,
    service_repair: options.ServiceRepair = None,
    service_type: options.ServiceType = None,
    horizon: Annotated[
        float | None,
        option("How long the system is kept. Default: as long as the record shows.", "--horizon", "--life"),
    ] = None,
    model: options.WeighedModels = None,
    at: options.At = None,
    level: options.Level = 0.95,
    uncertainty: options.Uncertainty = True,
    check: options.Check = True,
    plot: options.Plot = None,
    csv: options.Csv = None,
    json: options.Json = False,
) -> None:
    """Find the service interval and replacement age with the lowest expected cost, and what each system needs now."""
    check_outputs(reading.inputs(files), plot, csv)
    subject = obtain_subject(files, model, reading, fitting)
    with progress("Costing policies") as report:
        advice = jaxgrp.maintain(
            subject,
            failure_cost=failure_cost,
            service_cost=service_cost,
            replacement_cost=replacement_cost,
            downtime_cost=downtime_cost,
            service_repair=service_repair,
            service_type=service_type,
            horizon=horizon,
            covariates=pairs(at, "--at"),
            level=level,
            uncertainty=uncertainty,
            check=check,
            seed=fitting.seed,
            progress=report,
        )
    show(advice, json)
    export(csv, advice.to_frame)
    draw(plot, "costs", advice)
