"""A pipe's surveyed profile, and its crests and dips between the points of a grid."""
