"""The long section: heads along a route through a network, or along a line."""
