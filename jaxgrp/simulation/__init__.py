"""Monte Carlo: sample paths, whole histories and expected counts."""
