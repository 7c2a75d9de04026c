"""Optimisers for any JAX objective. They know nothing of repair."""

from jaxgrp.optimize.pso import ParticleSwarm
from jaxgrp.optimize.runs import minimize

__all__ = ["ParticleSwarm", "minimize"]
