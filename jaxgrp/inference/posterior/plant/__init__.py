"""The default models with every extra that a log can show, sampled as one model with switches."""
