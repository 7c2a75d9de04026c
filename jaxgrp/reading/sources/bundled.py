"""The data sets of the three papers, and simulated ones. `examples/README.md` credits their sources."""

from importlib import resources

from jaxgrp.errors import require_choice

UNITS: dict[str, str | None] = {
    "angiograph": "days",
    "thermal_plant": "hours",
    "offshore": None,
    "windshield": None,
    "transformers": None,
    "halfbeak24": "hours",
    "simulated_compressors": None,
    "simulated_plant_old": None,
    "simulated_plant_new": None,
}
LABELS = {"simulated_compressors": {"Inspection": "ignore"}}
"""The answers to what a raw export leaves open."""


def example_bytes(name: str) -> bytes:
    require_choice("example", name, UNITS)
    return (resources.files("jaxgrp") / "examples" / f"{name}.csv").read_bytes()
