"""A study's folder: a manifest, and chunks whose names say what they hold and vouch for their content.

A chunk is replaced by writing the new file first. If both are found, either is sound, and the fuller is kept.
"""

import contextlib
import hashlib
import re
import shutil
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from jaxgrp.errors import InputError, require_choice
from jaxgrp.files import replacing
from jaxgrp.study.answers import ESTIMATE, merged_kinds
from jaxgrp.study.code.fingerprint import Fingerprint
from jaxgrp.study.design import Design
from jaxgrp.study.grid import digest
from jaxgrp.study.manifest import Manifest, Remark
from jaxgrp.study.methods.fits import FitMethod
from jaxgrp.study.storage import Contents, Encoder, Holds, Rows, in_order, read_rows

_CHUNK = re.compile(r"cell(\d+)-(\d+)-(\d+)-(\w+)\.parquet")
_TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.tmp")


class Chunk(NamedTuple):
    key: str
    """Its cell's."""
    replicates: range
    path: Path
    contents: Contents

    def existing_path(self) -> Path:
        if not self.path.exists():
            raise InputError(
                f"{self.path.parents[1]} has changed since this study was run. Call run_study again, to open it."
            )
        return self.path

    def rows(self, label: str, columns: Collection[str] | None = None) -> Rows:
        return read_rows(self.existing_path(), self.contents.holds, label, columns)


class Folder:
    def __init__(self, path: Path, design: Design, code: Mapping[str, Fingerprint]) -> None:
        self.path, self.design, self.replicates, self._code = path, design, path / "replicates", code
        self.encoder = Encoder(list(design.methods), design.rivals, design.settings.criteria)
        self._chunks: dict[str, dict[int, Chunk]] = {}
        """By cell and first replicate."""
        self._remarks: list[Remark] | None = None
        """They wait, with today's code, until a replicate is added."""
        self.manifest: Manifest
        self.notes: list[str] = []
        """On what opening it changed."""

    @contextlib.contextmanager
    def claimed(self, discard: Collection[str] = ()) -> Iterator["Folder"]:
        """Hold the folder for one run. The system drops the lock if the process dies."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".lock")
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another run is using {self.path}. Wait for it, or choose another folder.") from None
        except OSError as error:
            raise InputError(f"Cannot use {self.path} as a study folder: {error.strerror}.") from None
        try:
            self._open(discard)
            yield self
        finally:
            lock.release()

    def _open(self, discard: Collection[str]) -> None:
        file = self.path / "manifest.json"
        if not file.exists() and any(
            (self.path / name).exists() for name in ("replicates", "summary.csv", "cells.csv")
        ):
            raise InputError(f"{self.path} holds results but no manifest.json. Choose an empty folder.")
        self.manifest = manifest = Manifest(file, self.design)
        unsound, superseded = self._take_stock()
        held = self._held()
        for label in discard:
            require_choice("estimator to discard", label, {**held, **self.design.methods})
        kept = {label: kinds for label, kinds in held.items() if label not in discard}
        self._remarks = self._check(kept) if held else []

        # Nothing is changed until the design is known to fit.
        for path in (*unsound, *superseded, *self._temporary_files()):
            path.unlink()
        self.notes += [f"{len(unsound):,} damaged chunk(s) were redone."] * bool(unsound)
        self.notes += [f"The earlier replicates of {label!r} were thrown away." for label in discard if label in held]
        for chunk in self._all():
            if labels := [label for label in chunk.contents.holds if label in discard]:
                self._rewrite(chunk, without=labels)
        for label in self.design.methods.keys() - kept.keys() | set(discard):
            shutil.rmtree(self.sizes(label), ignore_errors=True)
        still = {"generator", *(f"estimator {label}" for label in kept)} if kept else ()
        manifest.code = {part: record for part, record in manifest.code.items() if part in still}
        manifest.remarks = [remark for remark in manifest.remarks if remark.part in still]
        if not kept:
            manifest.cells, manifest.environments = {}, []
        manifest.cells |= {cell.key: cell.values for cell in self.design.cells}
        manifest.design = self.design.document
        manifest.write()
        try:
            self.replicates.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {self.replicates}: {error.strerror}.") from None
        self._renumber()

    def sizes(self, label: str) -> Path:
        """Where the studies of an estimator's other sizes are kept."""
        return self.path / "sizes" / digest(label)[:16]

    def _check(self, kept: Holds) -> list[Remark]:
        self.manifest.check(self.design, self._chunks, kept)
        before, wanted = self.manifest.design["replications"], self.design.replications
        if kept and wanted < before and any(chunk.replicates.stop > wanted for chunk in self._all()):
            raise InputError(
                f"{self.path} already holds more replications. Ask for {before:,} or more, or use a new folder."
            )
        return self.manifest.compare(self._code, kept) if kept else []

    def _temporary_files(self) -> list[Path]:
        return [path for path in (*self.path.iterdir(), *self.replicates.glob("*")) if _TEMPORARY.fullmatch(path.name)]

    def _name(self, place: int, replicates: range, content: bytes) -> str:
        stem = f"cell{place:04}-{replicates.start:010}-{replicates.stop:010}"
        checksum = hashlib.sha256((self.manifest.salt + stem).encode())
        checksum.update(content)
        return f"{stem}-{checksum.hexdigest()[:16]}.parquet"

    def _take_stock(self) -> tuple[list[Path], list[Path]]:
        """Gives the files that are damaged, and those that another has replaced."""
        keys, sound, unsound, superseded = list(self.manifest.cells), [], [], []
        for path in self.replicates.glob("*.parquet"):
            if match := _CHUNK.fullmatch(path.name):
                place, replicates, content = int(match[1]), range(int(match[2]), int(match[3])), path.read_bytes()
                if place < len(keys) and path.name == self._name(place, replicates, content):
                    sound.append(self._with_names(Chunk(keys[place], replicates, path, Contents.of(content))))
                else:
                    unsound.append(path)
        reached: dict[str, int] = {}
        for chunk in sorted(
            sound, key=lambda one: (one.replicates.start, -len(one.replicates), -len(one.contents.holds))
        ):
            if chunk.replicates.start < reached.get(chunk.key, 0):
                superseded.append(chunk.path)
            else:
                reached[chunk.key] = chunk.replicates.stop
                self._chunks.setdefault(chunk.key, {})[chunk.replicates.start] = chunk
        return unsound, superseded

    def _with_names(self, chunk: Chunk) -> Chunk:
        """Those of its estimators' results, which format 1 left to the design."""
        for label, kinds in chunk.contents.holds.items():
            method = self.design.methods.get(label)
            if not kinds and isinstance(method, FitMethod):
                for cell in (cell for cell in self.design.cells if cell.key == chunk.key and cell.truth):
                    kinds |= dict.fromkeys(method.estimator(cell, cell.truth).names, ESTIMATE)
        return chunk

    def _all(self) -> list[Chunk]:
        return [chunk for chunks in self._chunks.values() for chunk in chunks.values()]

    def _held(self) -> Holds:
        held: Holds = {}
        for chunk in self._all():
            for label, kinds in chunk.contents.holds.items():
                held.setdefault(label, {}).update(kinds)
        return held

    def chunks(self, cell: int, count: int | None = None) -> list[Chunk]:
        """In order: all, or those with any of the first `count` replicates."""
        chunks = self._chunks.get(self.design.cells[cell].key, {})
        return [chunks[start] for start in sorted(chunks) if count is None or start < count]

    def kinds(self, cell: int, label: str, count: int | None = None) -> dict[str, str]:
        return merged_kinds(chunk.contents.holds.get(label, {}) for chunk in self.chunks(cell, count))

    def errors(self, cell: int, label: str, count: int) -> Iterator[str]:
        """The distinct messages of each chunk."""
        for chunk in self.chunks(cell, count):
            if label in chunk.contents.holds and "error" in chunk.contents.columns:
                column = chunk.rows(label, ["error"]).columns.get("error")
                yield from filter(None, [] if column is None else column.unique().to_pylist())

    def missing(self, cell: int, count: int) -> list[range]:
        """The replicates that no chunk has."""
        held = [chunk.replicates for chunk in self.chunks(cell, count)]
        starts, stops = [0, *(one.stop for one in held)], [*(one.start for one in held), count]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def lacking(self, cell: int, count: int) -> list[Chunk]:
        """The chunks that lack an estimator."""
        return [chunk for chunk in self.chunks(cell, count) if self.design.methods.keys() - chunk.contents.holds]

    def store(self, cell: int, replicates: range, content: bytes, environment: dict[str, Any]) -> None:
        manifest = self.manifest
        if self._remarks is not None or environment not in manifest.environments:
            manifest.code |= {part: now.after(manifest.code.get(part, now)) for part, now in self._code.items()}
            manifest.remarks = list(dict.fromkeys([*manifest.remarks, *(self._remarks or ())]))
            manifest.environments += [environment] * (environment not in manifest.environments)
            manifest.write()
            self._remarks = None
        key = self.design.cells[cell].key
        self._replace(self._chunks.get(key, {}).get(replicates.start), [self._write(key, replicates, content)])

    def _write(self, key: str, replicates: range, content: bytes) -> Chunk:
        path = self.replicates / self._name(list(self.manifest.cells).index(key), replicates, content)
        try:
            with replacing(path) as temporary:
                temporary.write_bytes(content)
        except InputError as error:
            raise InputError(
                f"{error} Finished chunks are safe: put that right, and the same command resumes."
            ) from None
        return Chunk(key, replicates, path, Contents.of(content))

    def _replace(self, old: Chunk | None, new: Sequence[Chunk]) -> None:
        if old:
            del self._chunks[old.key][old.replicates.start]
            if all(old.path != chunk.path for chunk in new):
                old.path.unlink()
        for chunk in new:
            self._chunks.setdefault(chunk.key, {})[chunk.replicates.start] = chunk

    def _rewrite(
        self, chunk: Chunk, without: Collection[str] = (), columns: Sequence[str] = (), size: int | None = None
    ) -> list[Chunk]:
        rows = {label: chunk.rows(label) for label in chunk.contents.holds if label not in without}
        cell, count = [cell.key for cell in self.design.cells].index(chunk.key), len(chunk.replicates)
        pieces = []
        for start in range(0, count, size or count) if rows else ():
            places = range(start, min(count, start + (size or count)))
            replicates = chunk.replicates[places.start : places.stop]
            part = {label: own.part(places) for label, own in rows.items()}
            pieces.append(self._write(chunk.key, replicates, self.encoder.encode(cell, replicates, part, columns)))
        self._replace(chunk, pieces)
        return pieces

    def split(self, chunk: Chunk, size: int) -> list[Chunk]:
        """So that a slower estimator, added later, is saved as often as it would have been alone."""
        return self._rewrite(chunk, size=size) if len(chunk.replicates) > size else [chunk]

    def _renumber(self) -> None:
        """New cells may have moved the old ones in the grid."""
        cells = range(len(self.design.cells))
        moved = [chunk for cell in cells for chunk in self.chunks(cell) if chunk.contents.cell != cell]
        for chunk in moved:
            self._rewrite(chunk)
        self.notes += ["The grid has changed, so earlier cells have new numbers. See cells.csv."] * bool(moved)

    def tidy(self) -> None:
        """Give every chunk the same columns and order of estimators, so that the folder reads as one table."""
        cells, labels = range(len(self.design.cells)), list(self.design.methods)
        names = (name for cell in cells for label in labels for name in self.kinds(cell, label))
        present = {name for chunk in self._all() for name in chunk.contents.columns}
        columns = in_order(names, present, self.design.settings.criteria)
        for chunk in self._all():
            held = list(chunk.contents.holds)
            if chunk.contents.columns != columns or held != sorted(held, key=labels.index):
                self._rewrite(chunk, columns=columns)
