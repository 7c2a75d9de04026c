"""Where a study's histories come from."""
