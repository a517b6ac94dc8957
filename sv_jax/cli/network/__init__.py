"""The commands on a network."""
