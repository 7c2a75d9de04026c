"""A study's folder: a manifest, and chunks whose names say what they hold and vouch for their content."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from jaxgrp.errors import InputError
from jaxgrp.files import replacing, write_text
from jaxgrp.study.design import Design, fingerprint

FORMAT = 1
_CHUNK = re.compile(r"cell(\d+)-(\d+)-(\d+)-(\w+)\.parquet")
_TEMPORARY = re.compile(r"\.[0-9a-f]{32}\.tmp")


class Chunk(NamedTuple):
    cell: int
    replicates: range
    path: Path


class Folder:
    def __init__(self, path: Path, design: Design) -> None:
        self.path, self.design, self.replicates = path, design, path / "replicates"
        self.fingerprint = fingerprint(design.document)
        self.manifest: dict[str, Any] = {"format": FORMAT, "environments": []}
        self.chunks: list[list[Chunk]] = [[] for _ in design.cells]
        self.damaged = 0

    @contextlib.contextmanager
    def claimed(self) -> Iterator["Folder"]:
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
            self._open_manifest()
            self._take_stock()
            yield self
        finally:
            lock.release()

    def _open_manifest(self) -> None:
        file = self.path / "manifest.json"
        if file.exists():
            self.manifest = self._checked(file)
        elif any((self.path / name).exists() for name in ("replicates", "summary.csv", "cells.csv")):
            raise InputError(f"{self.path} holds results but no manifest.json. Choose an empty folder.")
        document = self.design.document
        self.manifest.update(seed=document["seed"], replications=document["replications"], design=document)
        self._write_manifest()
        try:
            self.replicates.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot write {self.replicates}: {error.strerror}.") from None

    def _checked(self, file: Path) -> dict[str, Any]:
        try:
            manifest = json.loads(file.read_bytes())
            version = manifest["format"]
            if version == FORMAT:
                same, before = fingerprint(manifest["design"]) == self.fingerprint, int(manifest["replications"])
                manifest["environments"] = list(manifest["environments"])
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{file} is damaged or is not a study's. Restore it, or choose another folder.") from None
        if version != FORMAT:
            raise InputError(f"{file} has format {version!r}, and this jaxgrp reads {FORMAT}. Upgrade jaxgrp.")
        if not same:
            raise InputError(f"{self.path} holds a different design. Only `replications` may change; use a new folder.")
        wanted = self.design["replications"]
        if wanted < before and any(chunk.replicates.stop > wanted for chunk in self._listed()):
            raise InputError(
                f"{self.path} already holds more replications. Ask for {before:,} or more, or use a new folder."
            )
        return manifest

    def _write_manifest(self) -> None:
        write_text(self.path / "manifest.json", json.dumps(self.manifest, indent=2) + "\n")

    def _name(self, cell: int, replicates: range, content: bytes) -> str:
        stem = f"cell{cell:04}-{replicates.start:010}-{replicates.stop:010}"
        return f"{stem}-{hashlib.sha256((self.fingerprint + stem).encode() + content).hexdigest()[:16]}.parquet"

    def _listed(self) -> Iterator[Chunk]:
        for path in sorted(self.replicates.glob("*.parquet")):
            if match := _CHUNK.fullmatch(path.name):
                yield Chunk(int(match[1]), range(int(match[2]), int(match[3])), path)

    def _take_stock(self) -> None:
        for path in (*self.path.iterdir(), *self.replicates.iterdir()):
            if _TEMPORARY.fullmatch(path.name):
                path.unlink()
        for chunk in self._listed():
            sound = chunk.path.name == self._name(chunk.cell, chunk.replicates, chunk.path.read_bytes())
            earlier = self.chunks[chunk.cell] if sound else []
            if not sound or (earlier and chunk.replicates.start < earlier[-1].replicates.stop):
                chunk.path.unlink()
                self.damaged += 1
            else:
                earlier.append(chunk)

    def missing(self, cell: int) -> list[range]:
        held = sorted((chunk.replicates for chunk in self.chunks[cell]), key=lambda r: r.start)
        starts, stops = [0, *(r.stop for r in held)], [*(r.start for r in held), self.design["replications"]]
        return [range(start, stop) for start, stop in zip(starts, stops, strict=True) if start < stop]

    def store(self, cell: int, replicates: range, content: bytes, environment: dict[str, Any]) -> None:
        if environment not in self.manifest["environments"]:
            self.manifest["environments"].append(environment)
            self._write_manifest()
        path = self.replicates / self._name(cell, replicates, content)
        try:
            with replacing(path) as temporary:
                temporary.write_bytes(content)
        except InputError as error:
            raise InputError(
                f"{error} Finished chunks are safe: put that right, and the same command resumes."
            ) from None
        self.chunks[cell].append(Chunk(cell, replicates, path))
