"""Plots. Each takes optional Matplotlib axes and returns them."""

from jaxgrp.report.plots import *  # noqa: F403
from jaxgrp.report.plots import __all__ as __all__
