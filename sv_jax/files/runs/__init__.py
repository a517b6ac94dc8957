"""Runs of a case, as tasks."""
