"""The commands on a line."""
