"""How often identical systems are said to differ, and how often a bad one is ranked first."""

import argparse
import dataclasses
from pathlib import Path
from typing import Any

from plants import HELD
from replication import replicated

import jaxgrp

FLEETS = {"identical": 1.0, "one bad actor": 4.0}
"""How many times as often the first of twelve overhauled systems fails."""


def replicate(name: str, seed: int) -> list[dict[str, Any]]:
    world = dataclasses.replace(HELD["Overhaul"], first_multiplier=FLEETS[name])
    posterior = jaxgrp.infer(jaxgrp.read(world.log(seed)))
    systems = posterior.systems().set_index("system")
    named = systems.index[systems.chance_worse > 0.95]
    return [
        {
            "fleet": name,
            "its failures": systems.observed_failures["0"],
            "said to differ": posterior.verdicts["systems_differ"].answer == "yes",
            "ranked first": systems.index[0] == "0",
            "named": "0" in named,
            "another named": bool(set(named) - {"0"}),
        }
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("results"))
    given = parser.parse_args()
    cases = [(name, seed) for name in FLEETS for seed in range(given.fleets)]
    means = replicated(replicate, cases, given.out / "bad_actors.csv").groupby("fleet").mean()
    print(means.to_string(float_format="{:.3f}".format))
    if means.loc["identical", "said to differ"] > 0.05 or means.loc["one bad actor", "ranked first"] < 0.9:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
