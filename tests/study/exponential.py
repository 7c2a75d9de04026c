"""The mean of exponential gaps, for which every measure has a closed form."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc

import jaxgrp
from jaxgrp import Estimate, Test, pure

DESIGN = {"replications": 300, "truth": {"scale": [10.0, 13.0], "events": 10}}


def generator(key, cell):
    return pure.from_gaps(cell["scale"] * jax.random.exponential(key, (cell["events"],)))


def mean(key, sample):
    value, count = sample.gaps.mean(), len(sample.gaps)
    exact = Test(1 - gammainc(count, count * value / 10))
    return {"scale": Estimate(value, se=value / count**0.5), "scale is 10": exact, "above 10": value > 10}


def shrunk(key, sample):
    return {"scale": sample.gaps.sum() / (len(sample.gaps) + 1)}


def resampled(key, sample):
    return {"scale": jnp.mean(jax.random.choice(key, sample.gaps, sample.gaps.shape))}


@jaxgrp.on_host
def median(key, sample):
    assert isinstance(sample.gaps, np.ndarray)
    if sample.gaps[0] > 30:
        raise ZeroDivisionError("a long first gap")
    return {"scale": np.median(sample.gaps) / np.log(2), "draw": np.random.default_rng(key).random()}


def run(folder, design=DESIGN, estimators=None, **options):
    return jaxgrp.run_study(design, folder, generator=generator, estimators=estimators or {"mean": mean}, **options)
