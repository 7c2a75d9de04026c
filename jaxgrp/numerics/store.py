"""Compiled kernels on disk, which spares a later process both the tracing and the compilation.

Loading one runs code, so the folder is used only if it belongs to the user and nobody else can write
to it. Windows has no such check here. Any trouble with the store just means compiling again.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import sys
import uuid
import zlib
from pathlib import Path
from typing import Any

VARIABLE = "JAXGRP_CACHE"
_MOST_BYTES = 2**28
_DIGEST_BYTES = 32
_TRACED_LIBRARIES = ("jax", "jaxlib", "equinox", "optax", "jaxtyping", "numpy", "scipy", "ml_dtypes")
_bypassed = False


def default_folder() -> str:
    try:
        from platformdirs import user_cache_dir
    except ImportError:
        return "off"
    return user_cache_dir("jaxgrp")


def bypass() -> None:
    """For the rest of the process: kernels may now hold code that the key does not cover."""
    global _bypassed
    _bypassed = True


def _is_private(status: os.stat_result) -> bool:
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _folder() -> Path | None:
    setting = os.environ.get(VARIABLE, "")
    if _bypassed or setting.lower() in ("", "off", "0", "no", "false"):
        return None
    with contextlib.suppress(OSError):
        folder = Path(setting) / "kernels"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if _is_private(folder.stat()):
            return folder
    return None


@functools.cache
def source_digest() -> str:
    """Of all of jaxgrp's code that a result can depend on."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        if path.relative_to(package).parts[0] not in ("cli", "report", "reading"):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


@functools.cache
def _context() -> bytes:
    """Everything besides its arguments that a compiled kernel depends on."""
    import jax

    processor = [platform.machine(), platform.node()]
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as info:
        processor = [next((line for line in info if line.startswith(("flags", "Features"))), platform.node())]
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("XLA_", "JAX_")))
    devices = [(device.device_kind, device.client.platform_version) for device in jax.local_devices()]
    versions = (sys.version, *map(importlib.metadata.version, _TRACED_LIBRARIES))
    return source_digest().encode() + repr((versions, processor, settings, devices)).encode()


def _path(identity: str) -> Path | None:
    import jax

    if (folder := _folder()) is None:
        return None
    config = sorted(jax.config.values.items())  # Read each time, since a program can change it.
    return folder / f"{hashlib.sha256(_context() + f'{config} {identity}'.encode()).hexdigest()}.kernel"


def fetch(identity: str, devices: list[Any]) -> Any:
    """The stored kernel, or None."""
    from jax.experimental.serialize_executable import deserialize_and_load

    if (path := _path(identity)) is None:
        return None
    with contextlib.suppress(Exception), path.open("rb") as file:
        digest, content = file.read(_DIGEST_BYTES), file.read()
        if _is_private(os.fstat(file.fileno())) and digest == hashlib.sha256(path.name.encode() + content).digest():
            code, inputs, outputs = pickle.loads(zlib.decompress(content))
            return deserialize_and_load(code, inputs, outputs, execution_devices=devices)
    return None


def keep(identity: str, compiled: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    if (path := _path(identity)) is None:
        return
    temporary = path.with_name(f"{uuid.uuid4().hex}.kernel")
    with contextlib.suppress(Exception):
        content = zlib.compress(pickle.dumps(serialize(compiled)), 1)
        with open(os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(hashlib.sha256(path.name.encode() + content).digest() + content)
        temporary.replace(path)
        _prune(path.parent)
    with contextlib.suppress(OSError):
        temporary.unlink()


def _prune(folder: Path) -> None:
    """Keep the newest kernels that fit the limit."""
    total = 0
    for status, path in sorted(((p.stat(), p) for p in folder.glob("*.kernel")), key=lambda pair: -pair[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink()
