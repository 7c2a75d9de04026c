"""Optimisers for any JAX objective. They know nothing of repair."""

from jaxgrp.optimize.annealing import Annealing
from jaxgrp.optimize.evolution import DifferentialEvolution
from jaxgrp.optimize.pso import ParticleSwarm
from jaxgrp.optimize.runs import minimize

__all__ = ["Annealing", "DifferentialEvolution", "ParticleSwarm", "minimize"]
