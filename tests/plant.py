"""A plant with every extra, written out by hand with none of jaxgrp's code."""

import dataclasses
import itertools
import math

import numpy as np
import pandas as pd
from scipy import integrate, special

import jaxgrp

MONTH = 365.25 / 12
START = "2021-03-10"
FIRST_MOMENT = 12 * 1970 + (np.datetime64(START) - np.datetime64("1970-01-01")).astype(float) / MONTH


@dataclasses.dataclass(frozen=True)
class Plant:
    """Weibull (300, 2.5) under Kijima II, in days from START."""

    repair: float = 0.8
    service: float = 0.1
    repeats: tuple = (0.4, 5.0)
    teething: tuple = (0.3, 12.0)
    season: tuple = (-0.6, 0.3)
    change: tuple = (1.8, 2022.1)

    def model(self, *more):
        extras = [jaxgrp.Repeats(*self.repeats), jaxgrp.Teething(*self.teething)]
        extras += [jaxgrp.Season(*self.season), jaxgrp.Change(*self.change), *more]
        rule = jaxgrp.KijimaII({"failure": self.repair, "planned": self.service})
        return jaxgrp.Model(jaxgrp.Weibull(300.0, 2.5), rule, extras=extras)

    def factor(self, month):
        angle, after = 2 * np.pi * (month + 0.5) / 12, special.expit(6 * (month + 0.5 - 12 * self.change[1]))
        return np.exp(self.season[0] * np.cos(angle) + self.season[1] * np.sin(angle)) * self.change[0] ** after

    def intensity(self, time, age, since, last):
        """`age` is what the `last` intervention left, `since` ago."""
        size, decay = (
            np.select([last == "failure", last == "planned"], pair, otherwise)
            for pair, otherwise in zip(zip(self.repeats, self.teething, strict=True), (0.0, 1.0), strict=True)
        )
        hazard = 2.5 / 300 * ((age + since) / 300) ** 1.5 + size / decay * np.exp(-since / decay)
        return self.factor(np.floor(FIRST_MOMENT + time / MONTH)) * hazard

    def by_month(self, events, end, watched_from=0.0):
        """The log intensities of one system's failures, and its failures and integrated intensity in each month."""
        age, then, last, logs, months = 0.0, 0.0, np.array(""), 0.0, {}
        for time, kind in [*events, (end, "end")]:
            edges = (np.arange(math.ceil(FIRST_MOMENT), FIRST_MOMENT + time / MONTH) - FIRST_MOMENT) * MONTH
            opened = max(then, watched_from)
            for low, high in itertools.pairwise([opened, *edges[edges > opened], time] if time > opened else []):
                totals = months.setdefault(math.floor(FIRST_MOMENT + (low + high) / 2 / MONTH), np.zeros(2))
                given = (age, then, last)
                totals[1] += integrate.quad(lambda t, v, s, k: self.intensity(t, v, t - s, k), low, high, given)[0]
                totals[0] += kind == "failure" and high == time
            if kind == "failure" and time > watched_from:
                logs += math.log(self.intensity(time, age, time - then, last))
            age = (age + time - then) * (self.repair if kind == "failure" else self.service)
            then, last = time, np.array(kind)
        return logs, months

    def counts(self, paths, horizon, every, now=0.0, age=0.0, since=0.0, last="", step=0.05):
        """Failures after `now`, by tossing a coin for each short step. Services come at multiples of `every`."""
        rng, counts = np.random.default_rng(1), np.zeros(paths)
        age, since, last = np.full(paths, age), np.full(paths, since), np.full(paths, last, "U7")
        for tick in range(round(now / step), round((now + horizon) / step)):
            if tick and tick % round(every / step) == 0:
                age, since, last[:] = self.service * (age + since), 0 * since, "planned"
            failed = rng.random(paths) < step * self.intensity((tick + 0.5) * step, age, since + step / 2, last)
            counts, since = counts + failed, since + step
            age[failed], since[failed], last[failed] = self.repair * (age + since)[failed], 0, "failure"
        return counts


def date_of(days):
    return pd.Timestamp(START) + pd.to_timedelta(days, "D")


def dated_history(fleet, end, starts=None):
    """From each system's list of times and kinds."""
    rows = []
    for system, events in enumerate(fleet):
        edges = [(starts[system], "start")] if starts and starts[system] else []
        rows += [(system, *event) for event in sorted([*edges, *events, (end, "end")])]
    frame = pd.DataFrame(rows, columns=["system", "time", "event"]).assign(in_service=START)
    return jaxgrp.read(frame.assign(time=date_of(frame.time)), unit="days")
