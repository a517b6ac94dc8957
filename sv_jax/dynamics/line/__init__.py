"""A line's system, cost and transient, and the paper's time scaling."""
