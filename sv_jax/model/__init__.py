"""Pipes, valve, schedules, objectives, grid and the vector field: pure JAX, no I/O."""
