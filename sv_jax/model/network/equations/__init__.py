"""A network's algebra: its steady state, and the flows at the end of a step."""
