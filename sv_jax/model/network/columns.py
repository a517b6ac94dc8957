"""One array for each quantity of a network, which keeps a large one quick to trace; and their keys."""

import math
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .. import checks
from ..checks import Number, Numbers, Sign
from ..devices.fields import NOT_GIVEN
from ..devices.interface import Site, Value
from ..devices.kinds import Bank
from ..shown import Quick, text
from ..valve import KV
from .topology import LINKS, Topology

OPEN_LOSS = 0.2  # the loss coefficient that shapes the closing of a valve which has none
# No input of the user's: what another model found, and how a pipe's `friction` stands to its law.
SOLVED = ("flow", "offset", "start", "by_law", "estimated")

# Each kind's quantities: their sign, and the value in place of None.
COLUMNS: dict[str, dict[str, tuple[Sign, float]]] = {
    "nodes": {
        "elevation": ("finite", 0),
        "head": ("finite", 0),
        "demand": ("finite", 0),
        "leak": ("zero or more", 0),
        "start": ("finite", NOT_GIVEN),
    },
    "pipes": {
        **dict.fromkeys(("length", "diameter", "wave_speed"), ("positive", 0)),
        **dict.fromkeys(("friction", "minor_loss", "laminar"), ("zero or more", 0)),
        **dict.fromkeys(("flow", "offset"), ("finite", 0)),
        "roughness": ("zero or more", NOT_GIVEN),
        "hazen_williams": ("positive", NOT_GIVEN),
        "by_law": ("positive", 1),
        "estimated": ("zero or more", 0),
        "wall_thickness": ("positive", NOT_GIVEN),
        "creep": ("zero or more", NOT_GIVEN),
    },
    "valves": {
        "kv": ("positive", 0),
        "opening": ("zero or more", 1),
        "recovered": ("zero or more", 0),
        "flow": ("finite", 0),
    },
    "pumps": {
        **dict.fromkeys(("speed", "inertia", "rated_speed"), ("zero or more", 0)),
        "efficiency": ("positive", 0),
        "flow": ("finite", 0),
        "specific_speed": ("positive", NOT_GIVEN),
        "suter": ("finite", NOT_GIVEN),
        **dict.fromkeys(("power_curve", "efficiency_curve"), ("zero or more", NOT_GIVEN)),
    },
    "regulators": {
        **dict.fromkeys(("pressure", "upstream_pressure"), ("finite", NOT_GIVEN)),
        **dict.fromkeys(("flow", "rate"), ("positive", NOT_GIVEN)),
    },
    "check_valves": {"diameter": ("positive", 0), "slam": ("zero or more", NOT_GIVEN)},
}
TABLES = {"creep": 2, "suter": 3, "power_curve": 2, "efficiency_curve": 2, "slam": 2}  # and their widths


class Columns(Quick):
    """Each quantity of one kind of part, as an array: `network.pipes.wave_speed`."""

    values: dict[str, Any]  # JAX's arrays, or on the host NumPy's

    def __getattr__(self, name: str) -> Any:
        if name != "values" and name in self.values:
            return self.values[name]
        raise AttributeError(name)

    def __repr__(self) -> str:
        return ", ".join(f"{name}={text(values)}" for name, values in self.values.items())


def signs(topology: Topology, kind: str) -> dict[str, Sign]:
    if kind in topology.devices:
        return {name: one.sign for name, one in topology.devices[kind].declared.items()}
    return {name: sign for name, (sign, _) in COLUMNS[kind].items()}


def key_of(topology: Topology, kind: str, index: int, quantity: str) -> str:
    """As a sweep table names it."""
    if kind in topology.keys:
        return f"{topology.keys[kind][index]}.{quantity}"
    return f"{'node' if kind == 'nodes' else 'link'}.{topology.names[kind][index]}.{quantity}"


def whole_column(topology: Topology, key: str) -> tuple[str, str] | None:
    """The kind and the quantity, of a key such as "pipes.wave_speed"."""
    kind, _, quantity = key.partition(".")
    kind = "pipes" if kind == "pipe" else kind  # as on a line
    if kind not in topology.names:
        return None
    if quantity not in (known := signs(topology, kind)):
        raise ValueError(
            f'"{key}" is not a key. The {kind} have {", ".join(x for x in known if x not in SOLVED)}.'
        )
    return kind, quantity


def locate(topology: Topology, key: str) -> tuple[str, int, str]:
    """The kind, the index and the quantity that a key names."""
    for cut in (i for i, letter in enumerate(key) if letter == "."):
        for kind, keys in topology.keys.items():
            if key[:cut] in keys:
                if key[cut + 1 :] not in (fields := signs(topology, kind)):
                    raise ValueError(f'"{key}" is not a key. {key[:cut]} has {", ".join(fields)}.')
                return kind, keys[key[:cut]], key[cut + 1 :]
    section, _, rest = key.partition(".")
    name, _, quantity = rest.rpartition(".")
    if section not in ("node", "link") or not name:
        raise ValueError(f'"{key}" is not a key. Write it as link.P1.wave_speed or node.J1.surge_tank.area.')
    names, node = topology.links if section == "link" else topology.names["nodes"], name.rpartition(".")[0]
    if name not in names and node in names:
        raise ValueError(f'"{key}" is not a key. {node} has no such device.')
    names[name]
    held = [kind for kind in (LINKS if section == "link" else ["nodes"]) if name in topology.names[kind]]
    for kind in held:
        if quantity in COLUMNS[kind]:
            return kind, topology.names[kind][name], quantity
    options = [one for kind in held for one in COLUMNS[kind] if one not in SOLVED]
    raise ValueError(f'"{key}" is not a key. {name} has {", ".join(options)}.')


def check_value(key: str, sign: Sign, value: Number | Numbers | str, ndim: int = 0) -> None:
    """As the constructor would. A traced value is checked where the system is built."""
    if (seen := checks.known(value)) is None:
        return
    with checks.hosted():
        checks.array(key, seen, sign, ndim=ndim)
    if key.startswith(("link.", "valves.")) and key.endswith(".opening") and np.max(seen) > 1.001:
        raise ValueError(f"{key} is {np.max(seen):g}. Give a fraction from 0 to 1.")


def is_sound(parts: Iterable[tuple[Columns, dict[str, Sign]]]) -> Array:
    """Whether every value has its sign. Those of one sign are tested together, which compiles sooner."""
    signed: dict[Sign, list[Array]] = {}
    for columns, wanted in parts:
        for name, sign in wanted.items():
            signed.setdefault(sign, []).append(jnp.ravel(columns.values[name]))
    return jnp.all(jnp.array([checks.holds(jnp.concatenate(x), sign) for sign, x in signed.items()], bool))


def banks_of(
    topology: Topology,
    devices: dict[str, Columns],
    nodes: Site,
    out_of_service: dict[str, Value] | None = None,
) -> dict[str, Bank]:
    """Of the kinds that are present. `nodes` has the values of all nodes."""
    sites = {
        x: Site(nodes.density, nodes.elevation[at], nodes.pressure[at], nodes.atmosphere[at])
        for x, at in topology.starts.items()
        if x in topology.present
    }
    out = out_of_service or {}
    return {
        name: Bank(devices[name].values, sites[name], kind, out.get(name))
        for name, kind in topology.present.items()
    }


def kv_of(loss_coefficient: Number, diameter: Number) -> Number:
    return math.pi / 4 * diameter**2 * (2 / loss_coefficient) ** 0.5 / KV
