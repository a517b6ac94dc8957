"""A network's costate, derived by hand. `docs/numerics.md` has its equations."""
