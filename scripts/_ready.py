"""Prints this interpreter's path if it can run the checkout as it is. Arguments name further modules that it needs."""

import importlib.metadata
import importlib.util
import re
import sys
import tomllib  # Absent before Python 3.11, which is the oldest that will do.
from pathlib import Path

DISPENSABLE = {"platformdirs", "openpyxl", "defusedxml", "python-calamine", "loky", "cloudpickle", "tomli-w"}


def numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)]


def main() -> None:
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    floors = dict(line.split(">=") for line in project["dependencies"] if ";" not in line)
    modules = [name.replace("-", "_") for name in floors.keys() - DISPENSABLE]
    if not all(map(importlib.util.find_spec, modules + sys.argv[1:])):
        sys.exit(1)
    if numbers(importlib.metadata.version("jax")) < numbers(floors["jax"]):
        sys.exit(1)
    print(sys.executable)


if __name__ == "__main__":
    main()
