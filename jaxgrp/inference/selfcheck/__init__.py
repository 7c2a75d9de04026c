"""Whether a posterior describes its own log: a forecast of the last stretch, and observed against expected."""
