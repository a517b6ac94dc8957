"""Valve closures that keep water hammer smallest, by differentiable simulation in JAX."""

import lazy_loader

__version__ = "0.4.0"

# Names load on first use, so that importing the package loads neither JAX nor the file and plot libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
