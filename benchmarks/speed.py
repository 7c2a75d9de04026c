"""jaxgrp and its peers on the same inputs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import peer_models
import peers
from independent import log_likelihood
from timing import Timed, alternately, batch_ratios, duration, each, header, ratio, row, timed, verdict

import jaxgrp
from jaxgrp.models.family import model_from
from jaxgrp.optimize import ParticleSwarm, minimize

THERMAL_B = (552.1272, 1.2234, 0.4974)
# Peers are timed on a sample and scaled, as their cost is the same for every fit, path and swarm.
PEER_FITS = {"SurPyval": 40, "farofa": 10, "wgrp": 3}
KIJIMA_BATCHES = (  # Title, model, true parameters, histories, target.
    ("Kijima I", "weibull/kijima1", {"shape": 2.0}, 10_000, 250),
    ("Kijima II", "weibull/kijima2", {"shape": 2.0}, 10_000, 150),
    ("gamma Kijima I", "gamma/kijima1", {"shape": 3.0}, 1000, 10),
    ("lognormal Kijima I", "lognormal/kijima1", {"sigma": 0.5}, 1000, 10),
)


class Race(NamedTuple):
    work: str
    ours: Timed
    theirs: dict[str, float]
    must: float | None
    agree: bool
    units: float = 1
    batch: Callable[[], Any] | None = None
    """Our work, if it is a batch that spreads over the cores."""


def simulated(rule: int, histories: int, events: int) -> np.ndarray:
    model = jaxgrp.Model(jaxgrp.Weibull(100.0, 2.0), (jaxgrp.KijimaI, jaxgrp.KijimaII)[rule - 1](0.3))
    return jaxgrp.simulate(model, events=events, paths=histories).gaps


def batches() -> Iterator[Race]:
    for title, model, values, count, must in KIJIMA_BATCHES:
        truth = model_from(model, {"scale": 100.0, "repair": 0.3} | values)
        gaps = jaxgrp.simulate(truth, events=50, paths=count).gaps
        ours = timed(work := partial(jaxgrp.fit_batch, gaps, model), 3)
        sizes = PEER_FITS if model.startswith("weibull") else {"SurPyval": PEER_FITS["SurPyval"]}
        theirs = {name: each(partial(peers.FITS[name], model=model), gaps[:size]) for name, size in sizes.items()}
        # The median, because peers sometimes stop at a lesser peak; the reliability table counts how often.
        agree = all(
            np.median([abs(log_likelihood(model, gaps[i], one) - ours.result.log_likelihood[i]) for i, one in found])
            < 1e-3
            for found in (enumerate(peer.result) for peer in theirs.values())
        )
        seconds = {name: peer.seconds * count for name, peer in theirs.items()}
        yield Race(f"{count:,} {title} fits of 50 gaps, each", ours, seconds, must, agree, count, work)


def batches_of_other_models() -> Iterator[Race]:
    """The histories have varied parameters. SurPyval is timed on those that it can fit."""
    count = 10_000
    for title, peer in peer_models.peers().items():
        gaps = np.concatenate([peer_models.simulated(peer, seed, 50, count // 40) for seed in range(40)])
        ours = timed(work := partial(jaxgrp.fit_batch, gaps, peer.model), 3)
        tried = np.arange(0, count, count // 40)
        fitted = [i for i in tried if peer.attempt(np.cumsum(gaps[i]))]
        theirs = each(peer.attempt, np.cumsum(gaps[fitted], axis=1))
        leads = ours.result.log_likelihood[fitted] - [found.log_likelihood for found in theirs.result]
        agree = leads.min() > -1e-3 and np.median(leads) < 1e-3
        seconds = {"SurPyval": theirs.seconds * count}
        yield Race(f"{count:,} fits of {title}, each", ours, seconds, 50, agree, count, work)


def single_fits() -> Iterator[Race]:
    model = "weibull/kijima1"
    cases = (
        (
            "One fit, thermal plant",
            jaxgrp.example("thermal_plant").gaps,
            101,
            {"SurPyval": 7, "farofa": 1, "wgrp": 1},
            10,
        ),
        ("One fleet, 1,000 systems of 20", simulated(1, 1000, 20), 9, {"SurPyval": 3}, 3),
    )
    for work, gaps, repeats, rivals, must in cases:
        ours = timed(lambda gaps=gaps: jaxgrp.fit(jaxgrp.History.from_gaps(gaps)).log_likelihood, repeats)
        theirs = {name: timed(partial(peers.FITS[name], gaps, model), count) for name, count in rivals.items()}
        reached = sum(log_likelihood(model, system, theirs["SurPyval"].result) for system in np.atleast_2d(gaps))
        seconds = {name: peer.seconds for name, peer in theirs.items()}
        yield Race(work, ours, seconds, must, abs(ours.result - reached) < 1e-3)


def q_weibull(x: Any, history: jaxgrp.History) -> Any:
    return -jaxgrp.log_likelihood(jaxgrp.Model(jaxgrp.QWeibull(*x[:3]), jaxgrp.KijimaI(x[3])), history)


def swarms() -> Iterator[Race]:
    history, algorithm = jaxgrp.example("thermal_plant"), ParticleSwarm(steps=3147, patience=None)
    lower, upper = np.array([0.1, 0.1, -10, 0]), np.array([history.ends[0], 10, 1.9, 1])
    np.random.seed(0)
    search = partial(minimize, q_weibull, lower, upper, algorithm, runs=30, args=(history,))
    exact, rough = partial(search, precision="float64"), partial(search, precision="float32")
    one_run = partial(peers.pyswarms_run, history.gaps, lower, upper, 3147)
    in_float64, in_float32, peer = alternately([exact, rough, one_run], 11)
    best_of_peer = min(peer.result, *(one_run() for _ in range(4)))
    for title, work, ours, must in (
        ("30 swarms of 30, 3,147 steps, q-Weibull", exact, in_float64, None),
        ("The same, exploring in float32", rough, in_float32, 15),
    ):
        agree = np.allclose(peers.q_weibull_objective(history.gaps)(ours.result.points), ours.result.values, rtol=1e-9)
        agree &= ours.result.values.min() <= best_of_peer + 1e-3 and bool(np.all(ours.result.steps == 3147))
        yield Race(title, ours, {"PySwarms": 30 * peer.seconds}, must, agree, batch=work)


def paths() -> Iterator[Race]:
    horizon, count = jaxgrp.example("thermal_plant").ends[0], 100_000
    model = jaxgrp.Model(jaxgrp.Weibull(*THERMAL_B[:2]), jaxgrp.KijimaI(THERMAL_B[2]))

    def drawn(kept: str) -> np.ndarray:
        return getattr(jaxgrp.simulate(model, horizon=horizon, paths=count), kept)

    counting, keeping = partial(drawn, "counts"), partial(drawn, "times")
    counts, times, numpy = alternately([counting, keeping, partial(peers.numpy_counts, *THERMAL_B, horizon, count)], 21)
    runs = {"SurPyval": (peers.surpyval_counts, count), "farofa": (peers.farofa_counts, 2000)}
    theirs = {name: timed(partial(run, *THERMAL_B, horizon, size), 1) for name, (run, size) in runs.items()}
    seconds = {name: peer.seconds * count / len(peer.result) for name, peer in theirs.items()}
    agree = all(
        abs(peer.result.mean() - counts.result.mean()) < 6 * peer.result.std() / len(peer.result) ** 0.5
        for peer in (*theirs.values(), numpy)
    )
    events = counts.result.sum()
    whole = np.sum(times.result > 0) == events
    yield Race("100,000 paths, counts, each event", counts, {"NumPy": numpy.seconds}, 2, agree, events, counting)
    yield Race("The same, keeping every time", times, seconds, 15, agree and whole, events, keeping)
    yield Race("The same, against counting alone", times, {"jaxgrp": counts.seconds}, 0.5, whole, events)


def report() -> bool:
    ratios = ("Ratio to the fastest", "On one core", "With compiling", "Target")
    header("Speed", "Work", "jaxgrp", "Compiling", "Peers", *ratios, "Answers")
    passed = True
    for races in (batches, batches_of_other_models, single_fits, swarms, paths):
        for work, ours, theirs, must, agree, units, batch in races():
            fastest = min(theirs.values())
            lead = fastest / ours.seconds
            row(
                work,
                duration(ours.seconds / units),
                f"{ours.compiling:.1f} s",
                ", ".join(f"{name} {duration(seconds / units)}" for name, seconds in theirs.items()),
                ratio(lead),
                *(batch_ratios(batch, ours, fastest) if batch else ("", "")),
                "" if must is None else verdict(must, lead >= must),
                "agree" if agree else "DISAGREE",
            )
            passed &= bool(agree) and lead >= (must or 0)
    return passed
