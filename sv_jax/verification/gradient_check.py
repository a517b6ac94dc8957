"""The result of `check_gradients`."""

import equinox as eqx
import numpy as np
from jaxtyping import Float

from . import differences
from .differences import TOLERANCES


class GradientCheck(eqx.Module):
    """Each method's distance from reversible autodiff, relative to that gradient's norm.

    - `blocks`: by method, then by parameter: `sigma1`, `sigma2` and `theta` of the time-scaled cost, and
      `times` and `values` of the knots in `cost`, and each kind of the system's values. Those at a bound,
      such as a leak of 0, are differenced from one side. `errors` has each method's worst.
    - `taylor`: step sizes, and the remainders J(x + εd) − J(x) − ε∇J·d, whose `taylor_slope` should be 2.
    - `refinement`: steps in a segment or in a network's run, and the costate's error at each.
    - `notes`: what did not apply, and why.
    """

    blocks: dict[str, dict[str, float]]
    taylor: tuple[Float[np.ndarray, " sizes"], Float[np.ndarray, " sizes"]]
    refinement: dict[int, dict[str, float]]
    notes: tuple[str, ...] = eqx.field(static=True)
    tolerances: dict[str, float] = eqx.field(default_factory=lambda: dict(TOLERANCES))

    @property
    def errors(self) -> dict[str, float]:
        return {method: float(np.max(list(errors.values()))) for method, errors in self.blocks.items()}

    @property
    def taylor_slope(self) -> float:
        return differences.taylor_slope(self.taylor)

    @property
    def failures(self) -> list[str]:
        failed = [method for method, error in self.errors.items() if not error <= self.tolerances[method]]
        return failed if differences.is_second_order(self.taylor) else [*failed, "taylor"]

    @property
    def passed(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return "\n".join(
            [
                "GradientCheck: " + ("passed" if self.passed else "FAILED " + ", ".join(self.failures)),
                *(
                    f"  {method:<18} {error:.1e} (at most {self.tolerances[method]:.0e})"
                    for method, error in self.errors.items()
                ),
                f"  {'Taylor slope':<18} {self.taylor_slope:.3f}",
                *(f"  note  {text}" for text in self.notes),
            ]
        )
