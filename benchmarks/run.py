"""Measure jaxgrp beside its peers. Prints Markdown tables, and exits non-zero if a target is missed."""

import argparse
import importlib
import importlib.metadata
import os
import platform
import sys
from pathlib import Path

USUAL = (
    "commands",
    "speed",
    "searches",
    "reliability",
    "peer_models",
    "shortcuts",
    "profiles",
    "growth",
    "long_logs",
    "rates",
    "traffic",
    "crews",
    "classes",
)
PARTS = (*USUAL, "long_study", "own_study", "device", "gpu-compile", "beside")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; default: all but the last five"
    )
    parser.add_argument("--allow-cpu", action="store_true", help="let `device` run with no accelerator")
    parser.add_argument("--commit", default="HEAD", help="what `beside` compares the working tree with")
    parser.add_argument(
        "--only", default="", metavar="TEXT", help="limit `beside` or `gpu-compile` to names that match this"
    )
    parser.add_argument("--short", action="store_true", help="limit `gpu-compile` to the part that CI runs")
    given = parser.parse_args()
    parts = given.parts or USUAL
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    arguments = {"device": (given.allow_cpu,), "beside": (given.commit, given.only)}
    arguments["gpu-compile"] = (given.only, given.short)
    # This checkout is what is measured, here and in child processes, whether or not jaxgrp is installed.
    root = str(Path(__file__).resolve().parents[1])
    sys.path.insert(1, root)
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
    os.environ["JAXGRP_CACHE"] = "off"  # So that compile times are real.
    installed = {d.name.lower(): d.version for d in importlib.metadata.distributions()}
    names = ("jax", "numpy", "scipy", "surpyval", "farofa", "wgrp", "pyswarms")
    versions = ", ".join(f"{name} {installed[name]}" for name in names if name in installed)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {versions}")
    # A part with no targets gives None.
    verdicts = {
        part: importlib.import_module(part.replace("-", "_")).report(*arguments.get(part, ())) for part in parts
    }
    if missed := [part for part, met in verdicts.items() if met is not None and not met]:
        sys.exit(f"\nChecks failed or targets missed in: {', '.join(missed)}")


if __name__ == "__main__":
    main()
