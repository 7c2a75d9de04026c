"""Questions asked of fits: which model, does it hold, what comes next, when to service."""
