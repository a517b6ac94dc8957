"""The independent solver and the costate on a line."""
