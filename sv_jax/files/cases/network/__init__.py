"""A network's case file."""
