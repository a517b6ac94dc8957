"""Independent checks, which restate the physics on purpose."""
