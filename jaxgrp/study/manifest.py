"""What a study's folder says that it holds, and whether a design may go on with it."""

import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxgrp.errors import InputError
from jaxgrp.files import write_text
from jaxgrp.study.code.fingerprint import FIRST_RELEASE, Fingerprint, Verdict
from jaxgrp.study.design import SETTINGS, Design, normalised
from jaxgrp.study.grid import cells_of, digest
from jaxgrp.study.storage import Holds

FORMAT = 2


class Remark(NamedTuple):
    part: str
    words: str


class Manifest:
    """`cells` is in the order in which they came, and a chunk's file has its cell's place there."""

    def __init__(self, file: Path, design: Design) -> None:
        self.file = file
        self.design: dict[str, Any] = design.document
        self.salt = digest([design.settings.seed, [cell.key for cell in design.cells]])
        """In every chunk's checksum, so that another study's chunk is not taken for one of these."""
        self.cells: dict[str, dict[str, Any]] = {}
        self.code: dict[str, Fingerprint] = {}
        self.environments: list[dict[str, Any]] = []
        self.remarks: list[Remark] = []
        if file.exists():
            self._read()

    def _read(self) -> None:
        try:
            stored = json.loads(self.file.read_bytes())
            if (version := stored["format"]) in (1, FORMAT):
                self._take(_from_format_1(stored) if version == 1 else stored)
        except InputError as error:
            raise InputError(
                f"{self.file.parent} holds a different design, which cannot be read here. {error}"
            ) from None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(
                f"{self.file} is damaged or is not a study's. Restore it, or choose another folder."
            ) from None
        if version not in (1, FORMAT):
            raise InputError(f"{self.file} has format {version!r}, and this jaxgrp reads {FORMAT}. Upgrade jaxgrp.")

    def _take(self, stored: dict[str, Any]) -> None:
        self.design = {name: stored["design"][name] for name in (*SETTINGS, "replications", "estimator")}
        self.design |= stored["design"]
        self.salt, self.cells = str(stored["salt"]), dict(stored["cells"])
        self.code = {part: Fingerprint(**record) for part, record in stored["code"].items()}
        self.environments, self.remarks = list(stored["environments"]), [Remark(*one) for one in stored["remarks"]]

    def write(self) -> None:
        stored = {"format": FORMAT, "seed": self.design["seed"], "replications": self.design["replications"]}
        stored |= {"design": self.design, "environments": self.environments, "remarks": self.remarks}
        code = {part: record._asdict() for part, record in self.code.items()}
        write_text(
            self.file, json.dumps(stored | {"salt": self.salt, "cells": self.cells, "code": code}, indent=2) + "\n"
        )

    def check(self, design: Design, cells: Collection[str], holds: Holds) -> None:
        """Refuse a design that would give other replicates than those held, or has no place for some of them."""
        changed = [name for name in SETTINGS if digest(self.design[name]) != digest(design.document[name])]
        future = design.settings.future
        if digest(self.design.get("future")) != digest(design.document.get("future")) and (
            self.design.get("future")
            or (future and any(name in kinds for name in future.names for kinds in holds.values()))
        ):
            changed.append("future")
        if changed:
            self._refuse(f"its `{changed[0]}` is {self.design.get(changed[0])!r}", "Use a new folder.")
        if lacking := set(cells) - {cell.key for cell in design.cells}:
            values = self.cells[min(lacking, key=list(self.cells).index)]
            self._refuse(
                f"it has the cell {values}",
                "Cells can be added, but they cannot change or gain a name. Keep it, or use a new folder.",
            )
        for cell in (cell for cell in design.cells if cell.truth is None and cell.key in cells):
            for name, value in self.cells[cell.key].items():
                if type(value) is not type(cell.values[name]):
                    self._refuse(
                        f"its `{name}` is {value!r}", f"Write it so: {cell.values[name]!r} is traced differently."
                    )
        before, now = (_tables(document) for document in (self.design, design.document))
        for label in holds:
            if label not in design.methods:
                self._refuse(f"it has the estimator {label!r}", f"Keep it, or {_discarding(label)}")
            if digest(before.get(label)) != digest(now.get(label)):
                self._refuse(
                    f"its estimator {label!r} has other settings", f"Give this one a new name, or {_discarding(label)}"
                )

    def _refuse(self, difference: str, remedy: str) -> None:
        raise InputError(f"{self.file.parent} holds a different design: {difference}. {remedy}")

    def compare(self, code: Mapping[str, Fingerprint], held: Collection[str]) -> list[Remark]:
        """Refuse changed code. Gives remarks on what is not known to be the same."""
        remarks = []
        for part in ("generator", *(f"estimator {label}" for label in held)):
            label = part.removeprefix("estimator ")
            subject = "generator" if part == "generator" else f"estimator {label!r}"
            if part not in self.code:
                raise InputError(f"{self.file} has no record of the {subject}. Restore it, or choose another folder.")
            verdict = code[part].against(self.code[part])
            if verdict is Verdict.CHANGED:
                remedy = "use a new folder." if part == "generator" else f"give it a new name, or {_discarding(label)}"
                raise InputError(
                    f"The code of the {subject}, or a value or model that it uses, has changed since the replicates in "
                    f"{self.file.parent} were made. They cannot be mixed. Restore it, or {remedy}"
                )
            if verdict is not Verdict.SAME:
                remarks.append(Remark(part, f"The {subject} {verdict.value}."))
        return remarks


def _discarding(label: str) -> str:
    return f'throw its replicates away, in one run only, with discard=["{label}"] or --discard "{label}".'


def _tables(document: Mapping[str, Any]) -> dict[str, Any]:
    """Of the built-in estimators. A function is known by its code, wherever it is kept."""
    return {table["name"]: table for table in document["estimator"] if "function" not in table}


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """That had one design, whose digest salted the checksums, and no record of any code."""
    design = normalised(stored["design"], False, False)
    parts = ["generator", *(f"estimator {table['name']}" for table in design["estimator"])]
    return stored | {
        "design": design,
        "salt": digest({key: value for key, value in stored["design"].items() if key != "replications"}),
        "cells": {cell.key: cell.values for cell in cells_of(design["truth"], False)},
        "code": {part: Fingerprint("built in", FIRST_RELEASE, {}, {}, recorded=False)._asdict() for part in parts},
        "remarks": [],
    }
