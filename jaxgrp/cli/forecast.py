"""`jaxgrp forecast`."""

from typing import Annotated, Any

import jaxgrp
from jaxgrp.cli import options
from jaxgrp.cli.answers import Answers, has_classes
from jaxgrp.cli.options import Fitting, Reading, check_outputs, obtain, option, subject_from
from jaxgrp.cli.terminal import progress
from jaxgrp.errors import InputError


def forecast(
    files: options.LogOrSaved,
    reading: Reading,
    fitting: Fitting,
    model: options.WeighedModels = None,
    events: Annotated[int, option("How many coming failures to time.")] = 3,
    horizon: Annotated[float | None, option("Count the failures within this much more time.")] = None,
    mission: Annotated[float | None, option("Give the chance of lasting this much more time.")] = None,
    lead_time: options.LeadTime = None,
    service_level: options.ServiceLevel = 0.95,
    crews: Annotated[int | None, option("How many jobs can be under way at once. Default: no limit.")] = None,
    spares: Annotated[int | None, option("The stock of spares, with --lead-time. Default: it never runs out.")] = None,
    downtime_cost: options.DowntimeCost = None,
    modes: Annotated[bool, option("Forecast each failure mode that the log names.")] = True,
    types: options.Types = None,
    service: Annotated[bool, option("Go on with the log's planned maintenance.")] = True,
    service_every: Annotated[
        list[float] | None,
        option("Service at this interval; with a meter, in time at average use. Repeat it to compare plans."),
    ] = None,
    service_type: options.ServiceType = None,
    service_repair: options.ServiceRepair = None,
    level: options.Level = 0.95,
    uncertainty: options.Uncertainty = True,
    check: options.Check = True,
    origin: Annotated[str, option("now, or zero for the thesis's forecast that ignores the observed times.")] = "now",
    paths: Annotated[int | None, option("Monte Carlo paths. Default: up to 20,000.")] = None,
    plot: options.Plot = None,
    csv: options.Csv = None,
    json: options.Json = False,
) -> None:
    """Forecast failures from each system's present age."""
    from jaxgrp.decisions.classes import check_prices, price_for
    from jaxgrp.decisions.plant.result import of_forecasts

    check_outputs(reading.inputs(files), plot, csv)
    (hour_cost,) = options.prices(downtime_cost=downtime_cost).values()
    if isinstance(source := obtain(files, model, reading, fitting), jaxgrp.History):
        check_prices(source, hour_cost)
    if has_classes(source) and (crews, spares) != (None, None):
        raise InputError(
            "Crews and spares serve one class. Choose it with --where, --by none, and the record's --start and --end."
        )

    def work(own: Any, name: str | None) -> Any:
        subject = subject_from(own, model, fitting, one_model=origin == "zero")
        with progress("Forecasting") as report:
            return jaxgrp.forecast(
                subject,
                events=events,
                horizon=horizon,
                mission=mission,
                lead_time=lead_time,
                service_level=service_level,
                crews=crews,
                spares=spares,
                downtime_cost=price_for(hour_cost, name),
                modes=modes,
                types=options.parse_types(types),
                service=service,
                service_every=service_every or None,
                service_type=service_type,
                service_repair=service_repair,
                level=level,
                origin=origin,
                uncertainty=uncertainty,
                check=check,
                paths=paths,
                seed=fitting.seed,
                progress=report,
            )

    answers = Answers.of(source, work, of_forecasts)
    answers.show(json)
    answers.export(csv, lambda result: result.to_frame())
    answers.draw(plot, "forecast")
