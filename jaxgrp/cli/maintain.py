"""`jaxgrp maintain`."""

from typing import Annotated, Any

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.answers import Answers
from jaxgrp.cli.options import Fitting, Reading, check_outputs, obtain, option, pairs, subject_from
from jaxgrp.cli.terminal import progress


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
    from jaxgrp.decisions.classes import check_prices, price_for, refuse_covariates
    from jaxgrp.decisions.plant.result import of_advice

    check_outputs(reading.inputs(files), plot, csv)
    prices = options.prices(
        failure_cost=failure_cost,
        service_cost=service_cost,
        replacement_cost=replacement_cost,
        downtime_cost=downtime_cost,
    )
    if isinstance(source := obtain(files, model, reading, fitting), jaxgrp.History):
        check_prices(source, *prices.values())
        refuse_covariates(source.classes and at)

    def work(own: Any, name: str | None) -> Any:
        costs: dict[str, Any] = {job: price_for(price, name) for job, price in prices.items()}
        subject = subject_from(own, model, fitting)
        with progress("Costing policies") as report:
            return jaxgrp.maintain(
                subject,
                **costs,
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

    answers = Answers.of(source, work, of_advice)
    answers.show(json)
    answers.export(csv, lambda advice: advice.to_frame())
    answers.draw(plot, "costs")
