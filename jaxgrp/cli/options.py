"""Options that several commands share, in groups."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxgrp
from jaxgrp.cli.terminal import COMMAND, progress, say
from jaxgrp.errors import InputError
from jaxgrp.files import check_target, write_csv
from jaxgrp.reading.options import Options

if TYPE_CHECKING:
    import pandas as pd

    from jaxgrp.estimation.result import Fit
    from jaxgrp.history.history import History
    from jaxgrp.inference.posterior.result import Posterior

    Source = History | Fit | Posterior


def option(help: str, *names: str, metavar: str | None = None, panel: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel=panel)


Log = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="A path, - for standard input, or example:NAME. Several are one log."),
]
LogOrSaved = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="A log in one or more files, or a saved posterior or fit.")
]
Json = Annotated[bool, option("Print one JSON object and nothing else.", "--json")]
Plot = Annotated[Path | None, option("Draw a picture (.png, .svg or .pdf).", metavar="FILE")]
MODELS = (
    "Baselines: exponential, weibull, q-exponential, q-weibull, gamma, lognormal, log-linear, bathtub, spline. "
    "Rules: renewal, minimal, kijima1, kijima2, mixed, geometric, ara2, ara3 and so on, ari1, ari2 and so on, ari. "
    "Add +speedup if ageing quickens, +heterogeneity if systems differ, +repeats or +teething if failures follow a "
    "repair or a service, and for a dated log +season, +change or +months."
)
DEFAULT_MODEL = "weibull/kijima1"
ModelName = Annotated[list[str] | None, option(f"{MODELS} Default: {DEFAULT_MODEL}.", metavar="BASELINE/RULE")]
WeighedModels = Annotated[
    list[str] | None,
    option(f"Keep to this model. Repeat it to weigh several, or add `default`. {MODELS}", metavar="BASELINE/RULE"),
]
Models = Annotated[list[str] | None, option(f"A candidate. Repeatable. {MODELS}", metavar="BASELINE/RULE")]
Level = Annotated[float, option("The level of the intervals.")]
Refits = Annotated[int | None, option("Bootstrap histories. Default: 1,000, or down to 100 where refits are slow.")]
Check = Annotated[bool, option("Test the models against the log, and hold back if they fail.")]
Uncertainty = Annotated[bool, option("Allow for the uncertainty of the model and its parameters.")]
ServiceRepair = Annotated[float | None, option("The share of the age that a service leaves: 0 as new, 1 no effect.")]
ServiceType = Annotated[str | None, option("Which of the log's planned actions to schedule.")]
_price = functools.partial(option, metavar="[CLASS=]COST")
FailureCost = Annotated[list[str] | None, _price("The cost of one failure with its repair. Default: the log's mean.")]
ServiceCost = Annotated[list[str] | None, _price("The cost of one planned action.", "--service-cost", "--planned-cost")]
ReplacementCost = Annotated[list[str] | None, _price("The cost of a new system.")]
DowntimeCost = Annotated[list[str] | None, _price("The cost of one hour for which one system is down.")]
LeadTime = Annotated[float | None, option("How long a spare takes to arrive. Gives the stock to hold.")]
ServiceLevel = Annotated[float, option("The chance that the stock lasts through a lead time.")]
At = Annotated[list[str] | None, option("A covariate's value. Repeatable.", metavar="NAME=VALUE")]
Types = Annotated[
    str | None, option("Types of the coming interventions: a repeating list (CM,CM,PM) or shares (CM=0.7,PM=0.3).")
]
Csv = Annotated[Path | None, option("Write a row for each system to this CSV file.", metavar="FILE")]

_data = functools.partial(option, panel="Reading the file")
_search = functools.partial(option, panel="Fitting")
Ranges = Annotated[
    list[str] | None,
    _search("A parameter's range, and so its prior's. Repeatable.", "--bound", "--prior", metavar="NAME=LO:HI"),
]
Fixed = Annotated[list[str] | None, _search("Hold a parameter at a value. Repeatable.", metavar="NAME=VALUE")]
ByType = Annotated[bool, _search("A separate repair and speedup for each type of intervention.", "--repair-by-type")]
Seed = Annotated[int, _search("The same seed gives the same result.")]


def pairs(texts: Sequence[str] | None, flag: str, name_first: bool = False) -> dict[str, str]:
    """Split at the last `=`, since a name can hold one, or with `name_first` at the first."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in (text.partition if name_first else text.rpartition)("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not {text!r}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
    return found


def _number(text: str, context: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{context}: {text!r} is not a number.") from None


def numbers(texts: Sequence[str] | None, flag: str) -> dict[str, float]:
    return {name: _number(value, f"{flag} {name}") for name, value in pairs(texts, flag).items()}


def _price_of(texts: Sequence[str] | None, flag: str) -> float | dict[str, float] | None:
    """A bare number is for every class that is not named. Of several, the last counts."""
    from jaxgrp.decisions.classes import OTHER_CLASSES

    named = numbers([text for text in texts or () if "=" in text], flag)
    bare = [_number(text, flag) for text in texts or () if "=" not in text]
    if not bare:
        return named or None
    return {OTHER_CLASSES: bare[-1]} | named if named else bare[-1]


def prices(**given: Sequence[str] | None) -> dict[str, float | dict[str, float] | None]:
    """By the names of their keywords."""
    return {name: _price_of(texts, f"--{name.replace('_', '-')}") for name, texts in given.items()}


def parse_types(text: str | None) -> list[str] | dict[str, float] | None:
    if text is None:
        return None
    items = [item.strip() for item in text.split(",")]
    return numbers(items, "--types") if "=" in text else items


def only_model(models: Sequence[str] | None) -> str | None:
    if models and len(set(models)) > 1:
        raise InputError(
            f"This command takes one model, and --model names {len(set(models))}. Keep one, or set them side by side "
            "with `jaxgrp compare`."
        )
    return models[0] if models else None


def check_outputs(sources: Sequence[str | Path | None], plot: Path | None = None, *others: Path | None) -> None:
    targets = [target for target in (plot, *others) if target]
    for target in targets:
        check_target(target, *("/dev/stdin" if source == "-" else source for source in sources))
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError("Two outputs have the same name. Give each its own.")
    if plot:
        from jaxgrp.report.figure import picture_format

        picture_format(plot)


def export(target: Path | None, frame: "Callable[[], pd.DataFrame]") -> None:
    if target:
        write_csv(target, frame())
        say(f"Wrote {target}")


def draw(target: Path | None, plot: str, *args: Any) -> None:
    if target:
        from jaxgrp.report import figure, plots

        figure.save(getattr(plots, plot)(*args, figure.new_axes()), target)
        say(f"Wrote {target}")


@dataclasses.dataclass
class Reading:
    column: Annotated[
        list[str] | None,
        _data(
            "Say which column is the gap, time, date, system, event, type, count, in_service, entry, exit, finished, "
            "cost, mode, meter or order. NAME can be a number, none, or several joined by +.",
            metavar="ROLE=NAME",
        ),
    ] = None
    label: Annotated[
        list[str] | None,
        _data(
            "Say what a value of the event column means: failure, planned, end, start, new, installed or ignore. "
            "VALUE can be blank.",
            metavar="VALUE=EVENT",
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        _data("Keep only some rows: COLUMN=A,B, COLUMN!=A or row!=6. Repeatable.", metavar="CONDITION"),
    ] = None
    covariate: Annotated[
        list[str] | None,
        _data("A column of numbers or text, constant for each system, that multiplies its intensity.", metavar="NAME"),
    ] = None
    unit: Annotated[str | None, _data("The unit of time. Dates are converted to it (default: days).")] = None
    in_service: Annotated[str | None, _data("The date on which the systems were new.", metavar="DATE")] = None
    start: Annotated[
        str | None, _data("When the record began, or `first` for each system's first row.", metavar="TIME|DATE")
    ] = None
    end: Annotated[
        str | None,
        _data("When it ended, for systems with no end of their own; or `last`.", metavar="TIME|DATE"),
    ] = None
    as_of: Annotated[str | None, _data("Use only what was known then.", metavar="TIME|DATE")] = None
    assets: Annotated[
        Path | None, _data("A register of the systems, which adds those with no row in the log.", metavar="FILE")
    ] = None
    merge_within: Annotated[
        str | None, _data("Failures of one system this close together are one, as in 12h or 2d.", metavar="DURATION")
    ] = None
    ties: Annotated[str | None, _data("Simultaneous failures: merge (the default), spread, grouped or error.")] = None
    date_order: Annotated[str | None, _data("dmy, mdy or ymd.")] = None
    decimal: Annotated[str | None, _data("The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _data("Such as cp1251 or shift_jis.")] = None
    sheet: Annotated[str | None, _data("The sheet of a workbook, or `all`.")] = None
    by: Annotated[
        str | None, _data("The column of each system's class of equipment, or `none` for one class.", metavar="COLUMN")
    ] = None
    saved: Annotated[
        Path | None, _data("Read as `inspect --save` wrote down, with no guessing.", "--reading", metavar="FILE")
    ] = None

    def inputs(self, files: Sequence[str] | None) -> list[str | Path | None]:
        """Every file that is read, and so must not be written."""
        return [*(files or ()), self.assets, self.saved]

    def options(self) -> Options:
        lists = ("column", "label", "where", "covariate", "saved")
        columns = pairs(self.column, "--column", name_first=True)
        labels = [
            f"blank{text}" if text.startswith("=") and text.count("=") == 1 else text for text in self.label or ()
        ]
        return Options(
            columns={role.replace("-", "_"): name for role, name in columns.items()},
            labels=pairs(labels, "--label"),
            where=tuple(self.where or ()),
            covariates=tuple(self.covariate or ()),
            reading=self.saved,
            **{name: value for name, value in vars(self).items() if name not in lists},
        )

    def read(self, files: Sequence[str], by_class: bool = False) -> "History":
        """`by_class` says that the command answers for each class, and so asks whether there are several."""
        from jaxgrp.decisions.classes import require_one_class, require_settled
        from jaxgrp.reading.sources.source import Files

        history = jaxgrp.read(Files(files), **vars(self.options()))
        history = dataclasses.replace(history, reading={**history.reading, "command": COMMAND.get()})
        (require_settled if by_class else require_one_class)(history)
        say(f"Data: {history.describe()}")
        if history.row_counts["failure"] < sum(history.row_counts.values()):
            say(history.describe_rows())
        return history


@dataclasses.dataclass
class Fitting:
    method: Annotated[str, _search("ml, kls or kls-calendar.")] = "ml"
    optimizer: Annotated[str, _search("auto, pso, de or anneal.")] = "auto"
    bound: Ranges = None
    fix: Fixed = None
    repair_by_type: ByType = False
    seed: Seed = 0

    def asks_for_a_fit(self, models: list[str] | None) -> bool:
        """Whether these options, with those of --model, call for one fitted model and not for a posterior."""
        names_one = models is not None and len(models) == 1 and not models[0].startswith(("default", "plain"))
        return names_one or (self.method, self.optimizer) != ("ml", "auto")

    def keywords(self) -> dict[str, Any]:
        bounds = {}
        for name, text in pairs(self.bound, "--bound").items():
            if text.count(":") != 1:
                raise InputError(f"--bound takes NAME=LO:HI, such as repair=0:1.5, not {name}={text}.")
            bounds[name] = tuple(_number(edge, f"--bound {name}") for edge in text.split(":"))
        plain = {name: value for name, value in vars(self).items() if name != "bound"}
        return plain | {"bounds": bounds, "fix": numbers(self.fix, "--fix")}


def _saved(files: Sequence[str], models: object, reading: Reading, fitting: Fitting) -> "Fit | Posterior | None":
    from jaxgrp.inference.load import is_saved

    if not (file := next(filter(is_saved, files), None)):
        return None
    if len(files) > 1:
        raise InputError(f"{file} is a saved result, and cannot be joined to other files. Give the logs instead.")
    saved = jaxgrp.load(file)
    if models or reading not in (Reading(), Reading(by="none")) or fitting != Fitting(seed=fitting.seed):
        kind = type(saved).__name__.lower()
        raise InputError(
            f"{file} is a finished {kind}, so reading and fitting options cannot apply. Give the log instead."
        )
    say(f"Data: {saved.history.describe()}")
    return saved


def _fit(history: "History", model: str | None, fitting: Fitting) -> "Fit":
    with progress("Fitting"):
        return jaxgrp.fit(history, model, **fitting.keywords())


def _infer(history: "History", models: Sequence[str] | None, fitting: Fitting) -> "Posterior":
    given = fitting.keywords()
    priors = given["bounds"] | given["fix"]
    with progress("Weighing models") as report:
        return jaxgrp.infer(
            history, models, priors=priors, repair_by_type=fitting.repair_by_type, seed=fitting.seed, progress=report
        )


def obtain(files: Sequence[str], models: object, reading: Reading, fitting: Fitting) -> "Source":
    """What is saved, or else the log, which may have classes."""
    from jaxgrp.history.classes import MIXED

    fitting.keywords()  # Its mistakes come before any long reading.
    if (saved := _saved(files, models, reading, fitting)) is None:
        return reading.read(files, by_class=True)
    if mixed := saved.history.reading.get(MIXED):
        if reading.by != "none":
            raise InputError(
                f"{files[0]} takes as one class systems that differ by {mixed['columns'][0]!r}, in {mixed['how']}. "
                "Give the log with --by, or add --by none to go on."
            )
        del saved.history.reading[MIXED]  # type: ignore[attr-defined]
    return saved


def obtain_fit(files: Sequence[str], model: str | None, reading: Reading, fitting: Fitting) -> "Fit":
    """Open a saved fit, or read a log and fit it."""
    from jaxgrp.estimation.result import Fit

    found = _saved(files, model, reading, fitting) or _fit(reading.read(files), model, fitting)
    if not isinstance(found, Fit):
        raise InputError(f"{files[0]} is a posterior, and this command takes one model. Give the log, or a saved fit.")
    return found


def posterior_from(source: "Source", models: Sequence[str] | None, fitting: Fitting) -> "Posterior":
    """A saved fit gives its log."""
    from jaxgrp.estimation.result import Fit

    found = _infer(source, models, fitting) if isinstance(source, jaxgrp.History) else source
    return jaxgrp.infer(found.history, seed=fitting.seed) if isinstance(found, Fit) else found


def subject_from(
    source: "Source", models: list[str] | None, fitting: Fitting, one_model: bool = False
) -> "Fit | Posterior":
    """What is saved, or from a log: the fit of one model if that was asked for, and otherwise the posterior."""
    if not isinstance(source, jaxgrp.History):
        return source
    if one_model or fitting.asks_for_a_fit(models):
        if models and len(models) > 1:
            raise InputError(
                f"--method, --optimizer and --origin zero apply to one model, and --model names {len(models)}. "
                "Name one, or leave those options out to weigh them all."
            )
        return _fit(source, models[0] if models else None, fitting)
    return _infer(source, models, fitting)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as options, and hand the command the dataclass."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)}

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        command(**values)

    flat = [p for name, p in own.items() if name not in groups]
    flat += [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    wrapper.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in flat}
    return wrapper
