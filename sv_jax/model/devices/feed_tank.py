"""A one-way tank. It gives water once the pressure falls below its surface: p = ρg·(level − x/A) − r·Q²."""

from typing import ClassVar

from ..checks import namespace
from .fields import NOT_GIVEN, Declared, Recorded, declared, is_given
from .interface import AbstractBuiltIn, Breach, Range, Value

_GRAIN = 1e-3  # m³, too little to matter


class FeedTank(AbstractBuiltIn):
    """An open tank behind a check valve of that `kv`, with its surface `level` (m) above the node.

    With an `area` (m²) its level falls as it gives water, and its floor is at the node. Nothing refills it.
    `area` may be `"smallest"`, for `optimize` to find.
    """

    key: ClassVar = "feed_tank"
    plural: ClassVar = "feed_tanks"
    title: ClassVar = "feed tank"
    marker: ClassVar = "<"
    one_way: ClassVar = "out"
    recorded: ClassVar = {"fed_volume": Recorded("volume", "water fed at")}

    level: Value = declared(Declared("length", role="ranked"))
    kv: Value = declared(Declared("kv", role="ranked"))
    area: Value = declared(Declared("area", role="size", limits=True), None)

    def initial(self, pressure: Value) -> Value:
        return 0 * pressure

    def residual(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        surface = self.site.weight * (self.level - state / self.area)
        return surface - self.site.resistance(self.kv) * flow**2 - pressure

    def rate(self, t: Value, state: Value, flow: Value, pressure: Value) -> Value:
        return -flow

    def records(self, state: Value) -> dict[str, Value]:
        return {"fed_volume": state}

    def ranges(self) -> dict[str, Range]:
        held = namespace(self.area, self.level).where(is_given(self.area), self.area * self.level, NOT_GIVEN)
        return {"fed_volume": Range(high=held, grain=_GRAIN)}

    def unfit(self) -> dict[str, Value]:
        return {"level": self.site.weight * self.level > self.site.pressure + 1.0}

    def why_unfit(self, key: str, field: str) -> str:
        return (
            f"{key}.level is {self.level:.4g} m, above the steady grade line, which is "
            f"{self.site.pressure / self.site.weight:.4g} m over the node. It would drain from the start. "
            "Give its surface's height over the node, below that."
        )

    def is_busy(self, state: Value, flow: Value) -> Value:
        return flow < 0

    def breach(self, record: str, reached: float, end: float) -> Breach:
        return Breach("tank_empties", f"runs empty: it holds {end:.4g} m³, and {reached:.4g} m³ would leave")

    def assumed(self, highest: dict[str, float]) -> dict[str, str]:
        words = f"so wide that its level stays, as it gives {highest['fed_volume']:.4g} m³"
        return {} if is_given(self.area) else {"area": words}
