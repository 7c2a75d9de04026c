"""The process itself: baselines, age rules, histories and the likelihood."""
