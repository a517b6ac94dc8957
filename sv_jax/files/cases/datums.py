"""Pressures that a case file gives from the other datum, as in "3 bara" for a limit.

A unit alone converts them at sea level. The atmosphere at their own place is known only once the system is
built, so such a case is built again, with those values rewritten.
"""

import contextlib
from collections.abc import Callable
from typing import cast

from ...model.fluid import ATMOSPHERE
from ..reading import units
from .source import Keys

Path = tuple[str | int, ...]
# The least and the most pressure of the atmosphere, over the part that a path in the keys leads to.
Atmospheres = Callable[[Path], tuple[float, float]]


def rewritten(keys: Keys, atmospheres: Atmospheres) -> Keys:
    """Where one value stands for many places, it is converted at the one that makes it strictest."""

    def walk(given: object, path: Path) -> object:
        if isinstance(given, dict):  # a load case is rewritten as a case of its own
            return {key: x if key == "scenario" else walk(x, (*path, key)) for key, x in given.items()}
        if isinstance(given, list):
            return [walk(x, (*path, i)) for i, x in enumerate(given)]
        key = next(
            str(x) for x in reversed(path) if x not in ("between", "among", "value") and isinstance(x, str)
        )
        if not (isinstance(given, str) and key.endswith(("pressure", "precharge"))):
            return given
        kind = units.ABSOLUTE if key == "vapour_pressure" else units.GAUGE
        with contextlib.suppress(ValueError):  # which the schema says
            if units.datum_of(units.split(given, kind)[1]) not in (None, kind.datum):
                least, most = atmospheres(path)
                lack = ATMOSPHERE - (least if key == "min_pressure" else most)
                return f"{units.quantity(given, kind) + (lack if kind is units.GAUGE else -lack)!r} Pa"
        return given

    return cast(Keys, walk(keys, ()))
