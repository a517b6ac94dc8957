"""The reversible adjoint."""
