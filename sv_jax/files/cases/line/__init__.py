"""A line's case file."""
