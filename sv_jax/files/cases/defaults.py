"""The values that a case file left out and that bear on its result, in words."""

from collections.abc import Iterator, Mapping, Sequence

from ...model.devices.fields import declarations
from ...model.network.parts import BUILT_IN
from . import sections
from .line import schema
from .network import schema as network_schema

_NAMED = 6


def _left_out(section: sections.Section, *keys: str) -> bool:
    return not section.model_fields_set.intersection(keys)


def _with_cv(*keys: str) -> list[str]:
    return [*keys, *(key.replace("kv", "cv") for key in keys)]


def _shared(
    fluid: sections.Fluid, model: sections.Model, walls: Sequence[sections.Walls], imported: bool = False
) -> Iterator[str]:
    viscous = model.friction == "unsteady" or any(one.roughness is not None for one in walls)
    if _left_out(fluid, "density", "specific_gravity") and not imported:
        yield f"fluid.density: {fluid.density:g} kg/m³."
    if _left_out(fluid, "vapour_pressure"):
        yield f"fluid.vapour_pressure: {fluid.vapour_pressure:g} Pa absolute, as of water at 20 °C."
    if viscous and _left_out(fluid, "viscosity", "kinematic_viscosity") and not imported:
        yield f"fluid.viscosity: {fluid.viscosity:g} Pa·s."
    if any(one.youngs_modulus for one in walls) and _left_out(fluid, "bulk_modulus"):
        yield f"fluid.bulk_modulus: {fluid.bulk_modulus / 1e9:g} GPa."
    if _left_out(model, "friction"):
        yield "model.friction: steady."


def of_line(given: schema.Document) -> tuple[str, ...]:
    found = list(_shared(given.fluid, given.model, given.pipe))
    if _left_out(given.fluid, "altitude", "atmosphere"):
        found.append("fluid.altitude: the inlet is at sea level, with the air of the line's highest point.")
    if any(_left_out(pipe, "rise") for pipe in given.pipe):
        found.append("pipe.rise: 0 m, where it is not given.")
    if given.valve is None:
        found.append("There is no [valve], so the flow is taken to follow the schedule at any pressure.")
    else:
        found += ["valve.characteristic: linear."] * _left_out(given.valve, "characteristic")
        found += ["valve.outlet_pressure: 0 kPa gauge."] * _left_out(
            given.valve, "outlet_pressure", "outlet_head"
        )
    return tuple(found)


def of_network(
    given: network_schema.Document, imported: Mapping[str, Mapping[str, object]], curves: Sequence[str]
) -> tuple[str, ...]:
    """`imported` are the links of its EPANET file, and `curves` the valves that have a characteristic."""
    found = list(_shared(given.fluid, given.model, list(given.link.values()), bool(imported)))
    if _left_out(given.fluid, "altitude", "atmosphere"):
        found.append("fluid.altitude: the elevations are above sea level, each with its standard atmosphere.")
    for kind in BUILT_IN:
        parts = {
            name: node.devices()[kind.key] for name, node in given.node.items() if kind.key in node.devices()
        }
        for key, field in declarations(kind).items():
            names = [name for name, part in parts.items() if _left_out(part, *_with_cv(key, *field.instead))]
            found += _each(names, f"node.{{}}.{kind.key}.{key}", field.assumed) if field.assumed else []

    def has(name: str | None, key: str) -> bool:
        return key in imported.get(name or "", ()) or (
            name in given.link and not _left_out(given.link[name], key)
        )

    tripped = [
        x.link
        for x in given.event
        if x.trip is not None and x.link and not (has(x.link, "efficiency") or has(x.link, "power"))
    ]
    stroked = [x.link for x in given.event if x.opening is not None and x.link]
    stroked += [x.link for x in given.control if not has(x.link, "curve") and not has(x.link, "head")]
    linear = [name for name in stroked if name not in curves and not has(name, "characteristic")]
    found += _each(tripped, "link.{}.efficiency", "75%") + _each(linear, "link.{}.characteristic", "linear")
    return tuple(found)


def _each(names: Sequence[str], key: str, value: str) -> list[str]:
    names = list(dict.fromkeys(names))
    if len(names) > _NAMED:
        return [f"{key.format(names[0])}: {value}; and so at {', '.join(names[1:])}."]
    return [f"{key.format(name)}: {value}." for name in names]
