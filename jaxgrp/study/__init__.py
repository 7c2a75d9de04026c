"""Replication studies: a grid of true models, simulated and fitted many times over."""
