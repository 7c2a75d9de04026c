"""What a study judges: a user's estimators, and ours."""
