"""A study on one self-contained page: its design, failures, results and versions."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from jaxgrp.display.tables import Table
from jaxgrp.errors import InputError
from jaxgrp.report import study as plots
from jaxgrp.report.figure import new_axes
from jaxgrp.report.html import figure, render
from jaxgrp.study.answers import ESTIMATE
from jaxgrp.study.finished import Study
from jaxgrp.study.methods.built_in import OPTIONS
from jaxgrp.study.tables import axis_name, paper_tables, varying_axes, with_means
from jaxgrp.text import count_of

_OF_ESTIMATES = ("bias", "empirical_se", "rmse")
_OF_INTERVALS = ("model_se", "coverage", "width")
_OF_PAIRS = ("bias", "rmse", "coverage")
_MOST_PAIRS = 3
_MOST_ROWS, _MOST_PICTURES, _MOST_INDICES, _FEW_STEMS = 1000, 18, 5, 24


def study_page(study: Study) -> str:
    design, results = study.stored.design, list[str | Table]()
    for table in _results(study):
        results += _cut(table, "summary.csv")
    scope = f"{count_of(len(design.cells), 'cell')}, {count_of(len(design.methods), 'estimator')} and "
    return render(
        "study.html",
        title=f"Study: {study.folder.resolve().name}",
        scope=scope + f"{count_of(sum(study.counts.values()), 'replicate')}.",
        notes=study.cautions,
        design=_design(study),
        failures=_failures(study),
        results=results,
        pictures=list(itertools.islice(_pictures(study), _MOST_PICTURES)),
        versions=_versions(study),
    )


def _results(study: Study) -> Iterator[Table]:
    table, (first, *others) = study.table, study.table.estimator.unique()
    estimates = table[table.kind == ESTIMATE].drop(columns=table.filter(like="chosen_by").columns)
    yield from paper_tables(estimates, study.level, with_means(table, _OF_ESTIMATES), numbered=True)
    yield from paper_tables(table, study.level, _OF_INTERVALS, numbered=True)
    for other in others[:_MOST_PAIRS]:
        with contextlib.suppress(InputError):  # They may share no result.
            yield from paper_tables(study.paired(other, first), study.level, _OF_PAIRS, numbered=True)


def _cut(table: Table, rest: str) -> list[str | Table]:
    more = [f"Those are the first {_MOST_ROWS:,} rows. The rest are in {rest}."] * (len(table.rows) > _MOST_ROWS)
    return [table._replace(rows=table.rows[:_MOST_ROWS]), *more]


def _written(value: Any) -> str:
    if isinstance(value, dict):
        inner = {
            name: f"{{{_written(item)}}}" if isinstance(item, dict) else _written(item) for name, item in value.items()
        }
        return "; ".join(f"{name} = {item}" for name, item in inner.items())
    if isinstance(value, list) and not any(isinstance(item, list) for item in value):
        return ", ".join(map(_written, value))
    return value if isinstance(value, str) else json.dumps(value)


def _design(study: Study) -> list[Table]:
    design = study.stored.design
    document, code = design.document, study.stored.manifest.code
    left_out = ["truth", "estimator", "generator"] + ["mae_replications"] * ("mae" not in document["criteria"])
    left_out += ["criteria"] * study.table.filter(like="chosen_by").empty
    settings = [(name, _written(value)) for name, value in document.items() if name not in left_out]
    settings.append(("generator", _written(document.get("generator") or design.generator.name)))
    tables = [Table(("Setting", "Value"), settings)]
    for truth in document["truth"]:
        tables.append(Table(("Truth", "Values"), [(name, _written(values)) for name, values in truth.items()]))
    stated, estimators = {table["name"]: table for table in document["estimator"]}, []
    for label, method in design.methods.items():
        table = stated.get(label, {"function": method.name})
        unusual = {name: value for name, value in table.items() if name == "method" or OPTIONS.get(name) != value}
        record = code.get(f"estimator {label}")
        digest = ", ".join(record.sources.values()) if record else ""
        estimators.append((label, _written({name: unusual[name] for name in unusual if name != "name"}), digest))
    return [*tables, Table(("Estimator", "Settings", "Digest of its code"), estimators)]


def _failures(study: Study) -> list[str | Table]:
    counts: dict[tuple[int, str, str, str], int] = {}
    first: dict[tuple[int, str, str, str], list[int]] = {}
    messages: dict[tuple[int, str, str, str], str] = {}
    for table in study.failures():
        for row in table.to_pylist():
            key = row["cell"], row["estimator"], row["status"], row["error"].partition(":")[0]
            counts[key] = counts.get(key, 0) + 1
            messages.setdefault(key, row["error"])
            if len(first.setdefault(key, [])) < _MOST_INDICES:
                first[key].append(row["replicate"])
    outcomes = ", ".join(f"{count:,} {status}" for status, count in study.outcomes().items())
    if not counts:
        return [f"None: every estimator gave a result for every history ({outcomes})."]
    rows = [
        (
            str(key[0]),
            *key[1:3],
            f"{count:,}",
            f"{study.counts[key[0]]:,}",
            ", ".join(map(str, first[key])),
            messages[key],
        )
        for key, count in sorted(counts.items())
    ]
    header = ("Cell", "Estimator", "Status", "Replicates", "out of", "The first", "The first error")
    advice = "study.history(cell, replicate) gives any of these histories back."
    return [f"Results: {outcomes}. {advice}", *_cut(Table(header, rows), "study.failed()")]


def _pictures(study: Study) -> Iterator[Markup]:
    table, axes = study.table, [axis for axis in varying_axes(study.table) if axis != "cell"]
    for name, rows in table.groupby("parameter", sort=False):
        for measure in ("bias", "rmse", "coverage", "rejection", "chosen"):
            if measure not in rows or not (known := rows[rows[measure].notna()]).size:
                continue
            numeric = [axis for axis in axes if known[axis].dtype.kind in "if" and known[axis].nunique() > 2]
            if measure == "rejection" and numeric:
                along = axis_name(max(numeric, key=lambda axis: known[axis].nunique()))
                yield figure(plots.study_power(study, along, name, new_axes(6.4, 3.8)), "power", "")
            elif len(known) <= _FEW_STEMS:
                ax = new_axes(6.4, max(2.4, 1.4 + 0.2 * len(known)))
                yield figure(plots.study_lollipop(study, name, measure, ax), f"{measure} of {name}", "")
            else:
                ax = plots.study_nested_loop(study, name, measure, new_axes(6.4, 4.2))
                yield figure(ax, f"{measure} of {name}", "The thin steps show each cell's values.")
    for row in table[(table.kind == ESTIMATE) & table.coverage.notna()].drop_duplicates("parameter").itertuples():
        ax = plots.study_zip(study, row.parameter, row.estimator, row.cell, new_axes(6.4, 3.8))
        yield figure(ax, f"intervals of {row.parameter}", "Each line is one interval.", vector=False)


def _versions(study: Study) -> list[Table]:
    environments = study.stored.manifest.environments
    names = dict.fromkeys(name for one in environments for name in one.get("versions", {}))
    rows = [(name, *(one.get("versions", {}).get(name, "-") for one in environments)) for name in names]
    rows.append(("devices", *(", ".join(one.get("devices", [])) for one in environments)))
    several = [f"Machine {number}" for number in range(1, len(environments) + 1)]
    return [Table(("Computed with", *(several if len(several) > 1 else ["Version"] * len(several))), rows)]
