"""Systems under a policy, simulated in NumPy with none of jaxgrp's code."""

import numpy as np

MOST_FAILURES = 60


def simulated(policy, paths, *, setting, scale, shape, repair, service, horizon, discount=0.0, kind=2, prices=(5, 2)):
    """Each path's discounted cost, failures and services. Repairs are Kijima I or II, and services Kijima II.

    The k-th failure comes when the k-th draw of hazard is used up, so nearby settings stay close.
    """
    draws = np.random.default_rng(1).exponential(size=(MOST_FAILURES, paths))
    cost, failures, services = np.zeros(paths), np.zeros(paths, int), np.zeros(paths, int)
    live, left = np.arange(paths), draws[0]
    time, age, started, since = np.zeros((4, paths))
    while len(live):
        due = {
            "periodic": started + setting,
            "restarting": time + setting,
            "age": time + setting - age,
            "intensity": time + scale * (setting * scale / shape) ** (1 / (shape - 1)) - age,
            "failure": np.where(since >= setting, time, np.inf),
        }[policy]
        stop, before = np.clip(due, time, horizon), (age / scale) ** shape
        wait = scale * (before + left) ** (1 / shape) - age
        fails = time + wait < stop
        gap, time = np.where(fails, wait, stop - time), np.where(fails, time + wait, stop)
        serviced = ~fails & (time < horizon)
        cost[live] += (prices[0] * fails + prices[1] * serviced) * np.exp(-discount * time)
        failures[live] += fails
        services[live] += serviced
        left = np.where(fails, draws[failures[live], live], left - (((age + gap) / scale) ** shape - before))
        repaired = age + repair * gap if kind == 1 else repair * (age + gap)
        age = np.where(fails, repaired, service * (age + gap))
        started, since = np.where(serviced, time, started), np.where(serviced, 0, since + fails)
        live, time, age, started, since, left = (one[time < horizon] for one in (live, time, age, started, since, left))
    return cost, failures, services
