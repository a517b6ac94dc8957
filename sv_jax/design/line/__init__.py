"""A line's closure: its checks, its search and its result."""
