"""Linux limits a process's memory mappings. Each compiled kernel takes hundreds, and XLA crashes if they run out."""

from pathlib import Path

_CROWDED = 0.6


def crowded() -> bool:
    """Whether most of them are in use. False on other systems."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") > _CROWDED * limit
    except (OSError, ValueError):
        return False
