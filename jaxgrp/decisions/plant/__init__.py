"""A plant of several classes of equipment: each one's answer, their totals, and a budget by month."""
