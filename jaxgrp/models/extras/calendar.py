"""Factors on the intensity that the whole fleet shares, each constant within a month."""

import abc
import math
from typing import ClassVar

import equinox as eqx
import numpy as np

from jaxgrp.models import coordinates, priors
from jaxgrp.models.declaration import POSITIVE, Declaration, Domain
from jaxgrp.models.extras.extra import Extra
from jaxgrp.models.fields import Parameter, as_parameter
from jaxgrp.numerics.arrays import AnyArray, namespace

_SUDDENNESS = 3.0
"""A change at a month's end leaves 5% of itself for the second month, and shows 5% in the month before."""

_WAVE = Declaration(bounds=(-5.0, 5.0), coordinate=coordinates.Linear(4.0), prior=priors.Normal(0.7))


class Factor(Extra):
    dated = True

    @abc.abstractmethod
    def log_factor(self, month: AnyArray) -> AnyArray:
        """In the month of that number, on the host or in a kernel."""


class Season(Factor):
    """A yearly cycle: the intensity is multiplied by exp(cos * cos(a) + sin * sin(a)).

    The angle a runs once round from 1 January, and is taken at the middle of each month.

    Args:
        cos: Positive for a peak in January, and negative for one in July.
        sin: Positive for a peak in April, and negative for one in October.
    """

    cos: Parameter = eqx.field(converter=as_parameter)
    sin: Parameter = eqx.field(converter=as_parameter)
    declared: ClassVar = {"cos": _WAVE, "sin": _WAVE}
    absent: ClassVar = {"cos": 0.0, "sin": 0.0}
    single_peaked = True
    does = "failures have a season"

    def log_factor(self, month: AnyArray) -> AnyArray:
        xp, angle = namespace((self, month)), math.pi / 6 * (month % 12 + 0.5)
        return self.cos * xp.cos(angle) + self.sin * xp.sin(angle)


class Change(Factor):
    """A lasting step in the intensity of every system, as after a change of supplier.

    It is smoothed over about a month, so that its date can be estimated like any other number.

    Args:
        factor: What the intensity is multiplied by from then on.
        year: When it came, as a year with a fraction: 2023.5 is the start of July 2023.
    """

    factor: Parameter = eqx.field(converter=as_parameter)
    year: Parameter = eqx.field(converter=as_parameter)
    declared: ClassVar = {
        "factor": Declaration(
            domain=POSITIVE,
            bounds=(0.01, 100.0),
            coordinate=coordinates.Log(),
            prior=priors.Lognormal(1.0, 0.9),
            if_flat="the change lies outside the record",
        ),
        "year": Declaration(
            bounds=(-math.inf, math.inf),
            coordinate=coordinates.Year(),
            prior=priors.WithinRecord(),
            if_flat="the rate did not change",
        ),
    }
    absent: ClassVar = {"factor": 1.0}
    does = "the rate changed once"

    def log_factor(self, month: AnyArray) -> AnyArray:
        xp = namespace((self, month))
        return xp.log(self.factor) * (1 + xp.tanh(_SUDDENNESS * (month + 0.5 - 12 * self.year))) / 2


class Months(Extra):
    """Good and bad months: in each, every system's intensity is multiplied by one gamma variable of mean 1.

    Args:
        variance: That of the variable. Months are independent of each other.
    """

    variance: Parameter = eqx.field(converter=as_parameter)
    declared: ClassVar = {
        "variance": Declaration(
            domain=Domain(low=0.0, words="cannot be negative"),
            bounds=(0.0, 20.0),
            coordinate=coordinates.Variance(),
            prior=priors.Lognormal(0.15, 1.0),
            on_bound={("lower", 0): ": the months differ no more than chance would make them."},
        )
    }
    absent: ClassVar = {"variance": 0.0}
    dated = True
    does = "some months are worse for the whole fleet"


def mean_factor(factors: tuple[Factor, ...], first_month: float) -> np.ndarray | float:
    """Over the year from that month on, for one model or for each of a stack."""
    months = np.floor(first_month) + np.arange(12)
    return np.mean([np.exp(sum(one.log_factor(month) for one in factors)) for month in months], axis=0)
