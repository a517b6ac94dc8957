"""The result of a study's search."""

import equinox as eqx

from ...model.network.events import Event
from ...model.network.network import Network
from ...verification.conditions import Judgement
from ..outcome import JudgedDesign
from .study import Governing, Study


class StudyDesign(eqx.Module, JudgedDesign):
    """One design for all load cases.

    - `schedule`: an `Event` for each control. `sizes`: by key, each value that was "smallest" or free.
    - `governing`: by key, the load case and the limit that keep each size from being smaller.
    - `verification`: the `Study` with all of those in place. `network`: with the sizes in place.
    - `cost`: the objective in the worst load case. `evaluations` counts the runs of single load cases.
    """

    schedule: tuple[Event, ...]
    sizes: dict[str, float]
    governing: dict[str, Governing]
    network: Network
    verification: Study
    converged: bool
    evaluations: int
    interrupted: bool
    warnings: tuple[str, ...] = eqx.field(static=True)
    judgement: Judgement = eqx.field(static=True)

    @property
    def cost(self) -> float:
        return max(seen.cost for seen in self.verification.scenarios.values())

    def __repr__(self) -> str:
        def governed(key: str) -> str:
            found = self.governing.get(key)
            return (
                ""
                if found is None
                else f', by {found.margin.limit} at {found.margin.place} in "{found.scenario}"'
            )

        rows = [f"  {key} = {value:.4g}{governed(key)}" for key, value in self.sizes.items()]
        return "\n".join(
            [
                f"StudyDesign: {'converged' if self.converged else 'not converged'}",
                *rows,
                repr(self.verification),
            ]
        )
