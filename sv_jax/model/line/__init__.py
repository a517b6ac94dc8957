"""A line: pipes in series from a reservoir to a valve, and their grid."""
