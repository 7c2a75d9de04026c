"""A command's answer: for a log of one class of equipment, or for each class of a plant."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import jaxgrp
from jaxgrp.cli.options import draw, export
from jaxgrp.cli.terminal import progress, show

if TYPE_CHECKING:
    import pandas as pd

    from jaxgrp.cli.options import Source
    from jaxgrp.decisions.plant.result import ByClass


def has_classes(source: "Source") -> bool:
    return isinstance(source, jaxgrp.History) and bool(source.classes)


class Answers(NamedTuple):
    one: Any
    plant: "ByClass | None"

    @classmethod
    def of(cls, source: "Source", work: Callable[["Source", str | None], Any], overview: Any) -> "Answers":
        """`work` takes a class's log and its name, which is None if there is only one."""
        from jaxgrp.decisions.classes import for_each_class
        from jaxgrp.decisions.plant.result import ByClass

        if not (isinstance(source, jaxgrp.History) and source.classes):
            return cls(work(source, None), None)
        with progress("Classes") as report:
            return cls(None, ByClass(source, overview(for_each_class(source, work, report))))

    def show(self, as_json: bool, **options: Any) -> None:
        show(self.plant or self.one, as_json, **options)

    def with_files(self, target: Path | None) -> Iterator[tuple[Any, Path]]:
        """Each result with a file of its own: for classes, plan.png becomes plan.Pump.png and so on."""
        if target and not self.plant:
            yield self.one, target
        taken: set[str] = set()
        for member in self.plant.overview.members if target and self.plant else ():
            name = re.sub(r"[^\w-]+", "_", member.name)[:50]
            while name.casefold() in taken:
                name += "_"
            taken.add(name.casefold())
            if target and member.result is not None:
                yield member.result, target.with_suffix(f".{name}{target.suffix}")

    def draw(self, target: Path | None, plot: str) -> None:
        for result, file in self.with_files(target):
            draw(file, plot, result)

    def export(self, target: Path | None, frame_of: "Callable[[Any], pd.DataFrame]") -> None:
        from jaxgrp.decisions.plant.result import stacked

        export(target, lambda: stacked(self.plant.overview.members, frame_of) if self.plant else frame_of(self.one))
