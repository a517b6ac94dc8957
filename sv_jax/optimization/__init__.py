"""Feasible schedules, optax loops, the knot search, limits and ensembles."""
