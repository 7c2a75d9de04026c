"""When to service: values that `simulate`, `pure`, `forecast` and `simulate_fleet` take as `policy`."""

from jaxgrp.simulation.policies import AtAge, AtFailure, AtIntensity, Periodic, Policy, Situation

__all__ = ["AtAge", "AtFailure", "AtIntensity", "Periodic", "Policy", "Situation"]
