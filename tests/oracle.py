"""The process written naively in 120-digit arithmetic, and a NumPy sampler, sharing no code with jaxgrp."""

import mpmath as mp
import numpy as np

mp.mp.dps = 120


def cumulative(t, scale, shape=1, tsallis_q=1):
    z, k = (mp.mpf(t) / scale) ** shape, 1 - mp.mpf(tsallis_q)
    if k * z >= 1:
        return mp.inf
    return z if k == 0 else -(1 + k) / k * mp.log(1 - k * z)


def hazard(t, scale, shape=1, tsallis_q=1):
    t, k, shape = mp.mpf(t) / scale, 1 - mp.mpf(tsallis_q), mp.mpf(shape)
    return (1 + k) * shape / scale * t ** (shape - 1) / (1 - k * t**shape)


def log_likelihood(gaps, repair, mix=1, **baseline):
    """One system. `mix` is 1 for Kijima I, 0 for Kijima II, or one weight for each gap."""
    age, total, repair = mp.mpf(0), 0, mp.mpf(repair)
    for gap, weight in zip(gaps, np.broadcast_to(np.array(mix, object), len(gaps)), strict=True):
        gap, weight = mp.mpf(float(gap)), mp.mpf(weight)
        total += mp.log(hazard(age + gap, **baseline)) - cumulative(age + gap, **baseline) + cumulative(age, **baseline)
        age = weight * (age + repair * gap) + (1 - weight) * repair * (age + gap)
    return total


def weibull_gaps(seed, histories, events, scale=100.0, shape=2.0, repair=0.3, rule=1):
    rng, age, gaps = np.random.default_rng(seed), np.zeros(histories), np.empty((histories, events))
    for i in range(events):
        gaps[:, i] = scale * ((age / scale) ** shape + rng.exponential(size=histories)) ** (1 / shape) - age
        age = age + repair * gaps[:, i] if rule == 1 else repair * (age + gaps[:, i])
    return gaps
