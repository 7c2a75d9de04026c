"""The worlds in which advice is judged."""

import dataclasses

import numpy as np
from scipy import stats
from worlds import FIVE_YEARS, MINIMAL, RENEWAL, YEAR, Burst, Curve, World, kijima, weibull


def season(peak: float, size: float) -> Curve:
    return lambda day: np.exp(size * np.cos(2 * np.pi * (day - peak) / YEAR))


def step(factor: float) -> Curve:
    return lambda day: np.where(day > FIVE_YEARS / 2, factor, 1.0)


def _sum(*curves: Curve) -> Curve:
    return lambda age: sum(curve(age) for curve in curves)


def _dated(cumulative_hazard: Curve, **others: object) -> World:
    """Five years, in which the systems' yearly services are staggered."""
    return World(cumulative_hazard, **{"dated": True, "life": FIVE_YEARS, "first_service": (1, 365), **others})


WEAR = weibull(330, 2.4)
OLD = (-20 * YEAR, -5 * YEAR)
OVERHAUL = World(WEAR)

HELD = {
    "Overhaul": OVERHAUL,
    "Random failures": World(weibull(280, 1), service=MINIMAL),
    "Useless service": World(weibull(750, 2.4), service=MINIMAL),
    "Partial service": World(weibull(420, 3), kijima(2, 0.8), kijima(2, 0.3)),
    "Kijima I": World(weibull(450, 2.5), kijima(1, 0.5), kijima(1, 0.1)),
    "Unequal systems": World(WEAR, spread=0.5),
    "Bathtub": World(_sum(weibull(2000, 0.5), weibull(360, 4))),
    "Random beside wear": World(_sum(weibull(700, 1), weibull(350, 5))),
    "Two rules": World(weibull(330, 2.8), kijima(1, 0.4), kijima(2, 0.2)),
    "Repeats": World(WEAR, repeats=Burst(0.3, 4)),
    "Repeats, no wear": World(weibull(330, 1), repeats=Burst(0.3, 4)),
    "Teething": World(weibull(330, 2.8), teething=Burst(0.3, 10)),
    "Sharp wear": World(weibull(100, 12), RENEWAL, systems=1, life=2880.0, usual=None, service_cost=1000.0),
    "Staggered services": _dated(WEAR),
    "One shutdown": _dated(WEAR, first_service=(270, 275)),
    "Wear, no service": _dated(weibull(900, 2.4), usual=None, first_service=None),
    "Random, dated": _dated(weibull(280, 1)),
    "Chillers": _dated(weibull(150, 1), calendar=season(196, 1.2), first_service=(280, 300)),
    "Winter breaks": _dated(weibull(90, 1), calendar=season(15, 1.2), systems=8, usual=None, first_service=None),
    "Wear and a season": _dated(WEAR, calendar=season(196, 0.9)),
    "Good and bad months": _dated(WEAR, month_spread=0.4),
    "Better supplier": _dated(weibull(250, 2.4), calendar=step(0.3), systems=20),
    "Worse supplier": _dated(
        weibull(300, 1), calendar=step(2.5), systems=20, usual=None, first_service=None, service_cost=25_000.0
    ),
    "Old pumps": _dated(WEAR, born=OLD, systems=20),
    "Old pumps, no wear": _dated(
        weibull(243, 1), born=OLD, systems=20, usual=None, first_service=None, service_cost=40_000.0
    ),
    "Rework and teething": _dated(
        weibull(300, 3), repeats=Burst(0.3, 3), teething=Burst(0.36, 6), systems=20, failure_cost=12_000.0
    ),
    "Repeat calls": _dated(
        weibull(115, 3),
        repair=RENEWAL,
        repeats=Burst(0.55, 0.2),
        systems=6,
        life=1096.0,
        usual=None,
        first_service=None,
    ),
    "Running hours": _dated(WEAR, born=(-6 * YEAR, -YEAR), use=(0.17, 1.58), systems=16),
    "Growing fleet": _dated(
        weibull(450, 2.5),
        born=(0, 1400),
        systems=30,
        usual=730.0,
        first_service=None,
        idle_service=91.0,
        failure_cost=9000.0,
        service_cost=8000.0,
    ),
}
"""Worlds that the default posterior holds."""
BEYOND = {
    "Lognormal": World(lambda age: -stats.lognorm.logsf(age, 0.6, scale=260), kijima(2, 0.8)),
    "Slow drift": _dated(WEAR, calendar=lambda day: 0.5 * 4 ** np.minimum(day / FIVE_YEARS, 1)),
    "Two modes": dataclasses.replace(OVERHAUL, cumulative_hazard=weibull(450, 3), lasting=weibull(900, 2.5)),
    "Protection that ends": World(lambda age: age / 1500 + np.maximum(age - 200, 0) / 130),
}
"""Worlds that it does not."""

WITH_PLAIN_WEAR = ("Overhaul", "Partial service", "Kijima I", "Staggered services", "One shutdown", "Wear, no service")
WITH_A_CALENDAR_ALONE = ("Chillers", "Winter breaks", "Worse supplier")
