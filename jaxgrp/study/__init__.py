"""Replication studies: a grid of truths, simulated and analysed many times over."""
