"""How a network is joined up: all that is not a number, and so shapes the compiled program."""

import dataclasses
import difflib
import functools
import hashlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from ..devices.kinds import Kind

Indices = Int[np.ndarray, " parts"]
LINKS = ("pipes", "valves", "pumps")
FITTINGS = {"regulators": "regulator", "check_valves": "check_valve"}  # of links, and their keys


class Names(Sequence[str]):
    """`names["J1"]` is that name's index, and `names[0]` the first name."""

    def __init__(self, names: Sequence[str], kind: str) -> None:
        self._names, self._kind = tuple(names), kind
        self._indices = {name: i for i, name in enumerate(names)}

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self._names[key]
        if key not in self._indices:
            raise ValueError(f'There is no {self._kind} "{key}".{self.nearest(key)}')
        return self._indices[key]

    def nearest(self, name: str) -> str:
        folded = {one.casefold(): one for one in self._names}
        close = difflib.get_close_matches(name.casefold(), folded, 3, 0.4)
        if not close and not self._names:
            return f" The network has no {self._kind}s."
        listed = ", ".join(f'"{one}"' for one in [folded[x] for x in close] or self._names[:3])
        return (
            f" The nearest {self._kind}s are {listed}." if close else f" Its {self._kind}s include {listed}."
        )

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._indices

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._names == tuple(other)

    def __hash__(self) -> int:
        return hash(self._names)

    def __repr__(self) -> str:
        return repr(list(self._names[:12])).removesuffix("]") + ", …" * (len(self) > 12) + "]"


@dataclasses.dataclass(frozen=True, eq=False)
class Topology:
    """A pipe with a valve of its own has a hidden node behind that valve, after the named ones."""

    names: dict[str, Names]  # of "nodes", links and their fittings; and of devices, which go by their node's
    starts: dict[str, Indices]  # the node of each link or device
    ends: dict[str, Indices]
    fixed: Bool[np.ndarray, " nodes"]  # it keeps the head that it is given
    pinned: Bool[np.ndarray, " nodes"]  # it starts at that head, as a tank whose level moves does too
    level: Bool[np.ndarray, " nodes"]  # a reservoir with no elevation
    one_way: Bool[np.ndarray, " valves"]
    owners: Indices  # of each node: itself, or the named node that it hides behind
    positions: np.ndarray  # NaN where none is given
    devices: dict[str, Kind]  # the built-in ones first, even if there are none of them
    keys: dict[str, Names]  # of each device or fitting, as in "node.J1.air_vessel"
    checked: Bool[np.ndarray, " pumps"]  # it has a check valve
    fitted: dict[str, Indices]  # the link of each of the `FITTINGS`, among the valves and then the pumps
    surveys: dict[str, Float[np.ndarray, "rows 2"]]  # of some pipes: chainage and elevation

    @property
    def nodes(self) -> int:
        return len(self.fixed)

    @property
    def present(self) -> dict[str, Kind]:
        """The kinds of which there is any device."""
        return {name: kind for name, kind in self.devices.items() if self.names[name]}

    @property
    def has_own_devices(self) -> bool:
        """Whether any is a user's."""
        return any(kind.built_in is None for kind in self.devices.values())

    @property
    def outlets(self) -> Bool[np.ndarray, " nodes"]:
        """The fixed heads with an elevation, at which links end and none starts."""
        return self.fixed & ~self.level & ~np.isin(np.arange(self.nodes), self.joins(*LINKS)[0])

    def joins(self, *kinds: str) -> tuple[Indices, Indices]:
        """The starts and the ends of those kinds of link."""
        starts, ends = (np.concatenate([side[x] for x in kinds]) for side in (self.starts, self.ends))
        return starts, ends

    def check_unregulated(self, link: str) -> None:
        if link in self.names["regulators"]:
            raise ValueError(
                f"link.{link}.regulator moves that valve. Remove it, or put another valve in series."
            )

    def zones(self, starts: Indices, ends: Indices) -> Indices:
        """A label for each node, shared by those that these links join."""
        from scipy.sparse import coo_array, csgraph  # slow to load

        graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(self.nodes,) * 2)
        return csgraph.connected_components(graph, directed=False)[1]

    @functools.cached_property
    def links(self) -> Names:
        """Each name once: a pipe's own valve has the pipe's."""
        return Names(list(dict.fromkeys(name for kind in LINKS for name in self.names[kind])), "link")

    @functools.cached_property
    def _identity(self) -> tuple[bytes, dict[str, Kind]]:
        fields = [getattr(self, x.name) for x in dataclasses.fields(self) if x.name != "devices"]
        plain = [
            {key: list(value) if isinstance(value, Names) else value.tobytes() for key, value in x.items()}
            if isinstance(x, dict)
            else x.tobytes()
            for x in fields
        ]
        return hashlib.sha256(repr(plain).encode()).digest(), self.devices

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Topology) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity[0])

    def __getstate__(self) -> dict[str, PyTree]:
        """Without what is cached, so that it always pickles alike."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
