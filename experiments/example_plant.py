"""Writes the bundled examples `simulated_plant_old` and `simulated_plant_new`: two exports that overlap."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from worlds import FIVE_YEARS, World, weibull

OUT = Path(__file__).parents[1] / "jaxgrp" / "examples"
NEW_FROM, OLD_UNTIL = "2023-11-01", "2024-01-01"


class Equipment(NamedTuple):
    world: World
    """Repairs are minimal, and a service leaves a system as good as new."""
    repair_hours: float
    service_hours: float


def _world(scale: float, shape: float, systems: int, every: float, failure: float, service: float) -> World:
    costs = {"failure_cost": failure, "service_cost": service}
    record = {"systems": systems, "life": FIVE_YEARS, "usual": every, "first_service": (1, every), "dated": True}
    return World(weibull(scale, shape), **costs, **record)


CLASSES = {
    "Crusher": Equipment(_world(330, 3.0, systems=6, every=365, failure=40_000, service=6000), 30, 12),
    "Pump": Equipment(_world(300, 2.4, systems=14, every=365, failure=5000, service=2000), 9, 5),
    "Fan": Equipment(_world(150, 1.0, systems=12, every=182, failure=800, service=450), 3, 2),
}


def orders_of(name: str, equipment: Equipment, seed: int) -> pd.DataFrame:
    world, rng = equipment.world, np.random.default_rng(seed)
    log = world.log(seed)
    failed, start = (log.event == "failure").to_numpy(), pd.to_datetime(log.date)
    cost = np.where(failed, world.failure_cost * rng.gamma(8, 1 / 8, len(log)), world.service_cost)
    hours = np.where(failed, equipment.repair_hours * rng.gamma(5, 1 / 5, len(log)), equipment.service_hours)
    return pd.DataFrame(
        {
            "Asset": [f"{name[0]}-{int(label[1:]) + 1:02d}" for label in log.system],
            "Class": name,
            "Work Type": np.where(failed, "Corrective", "Preventive"),
            "Start Date": start,
            "End Date": start + pd.to_timedelta(hours, "h"),
            "Cost": cost.round().astype(int),
        }
    )


def main() -> None:
    orders = pd.concat(orders_of(*item, seed) for seed, item in enumerate(CLASSES.items())).sort_values("Start Date")
    orders.insert(0, "Work Order", [f"SIM-{2001 + row}" for row in range(len(orders))])
    exports = {"old": orders[orders["Start Date"] < OLD_UNTIL], "new": orders[orders["Start Date"] >= NEW_FROM]}
    for name, export in exports.items():
        export.to_csv(OUT / f"simulated_plant_{name}.csv", index=False, date_format="%Y-%m-%d %H:%M")


if __name__ == "__main__":
    main()
