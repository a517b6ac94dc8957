"""Writes a design as a case of its own, with nothing left to choose."""

import copy
from pathlib import Path

from ...design.choosing.free import device_of, left_out
from ...design.study.design import Design
from ...model.network.parts import BUILT_IN
from .case import Case
from .network.options import with_options, without
from .network.template import relative_path
from .ranges import ranged, with_values
from .source import FILE_KEYS, Keys, Source, flattened

SCHEDULE = "schedule.csv"


def design_text(case: Case, design: Design, folder: Path) -> str:
    """Gives the case for use from `folder`, where its schedule must lie too."""
    import tomlkit

    source, placed = with_options(case.source)
    (ranges, keys), sizes = ranged(source), design.sizes
    keys = with_values(keys, {one.path: one.as_written(sizes[one.key]) for one in ranges if one.key in sizes})
    absent = left_out(case.free.lists, sizes) if case.free else set()
    keys = relocated(source.with_keys(without(keys, absent, placed)), folder)
    for key, size in sizes.items():
        if device_of(key) not in absent and design.kernel.is_size(key):
            _size(keys, key, size)
    for moved in [keys["closure"]] if "closure" in keys else keys.get("control", ()):
        if str(moved["duration"]).strip().lower() == "shortest":
            seconds = design.durations[str(moved["link"])] if "link" in moved else design.duration
            moved["duration"] = f"{seconds!r} s"
    heading = f"# The design that sv-jax optimize chose for {case.name!r}. Bare numbers are in SI.\n"
    return heading + tomlkit.dumps(keys | ({"schedule": SCHEDULE} if design.durations else {}))


def _size(keys: Keys, key: str, size: float) -> None:
    """Puts it in the place of "smallest", beside the defaults that its device had for being sized."""
    (section, _, rest), field = device_of(key).partition("."), key.rpartition(".")[2]
    table = keys[section].get(rest, {})
    for device in (one for one in BUILT_IN if section == "node" and rest.endswith(f".{one.key}")):
        table = keys[section][rest.removesuffix(f".{device.key}")][device.key]
        table |= device.when_sized | table
    if str(table.get(field)).strip().lower() == "smallest":
        table[field] = size


def relocated(source: Source, folder: Path) -> Keys:
    """Gives its keys with each file that they name as it is reached from that folder."""
    keys = copy.deepcopy(source.keys)
    tables = [keys, keys.get("valve"), keys.get("network"), *keys.get("link", {}).values()]
    for scenario in keys.get("scenario", ()):
        if any(key.endswith(FILE_KEYS) for key in flattened(scenario.get("set", {}))):
            scenario["set"] = flattened(scenario["set"])
            tables.append(scenario["set"])
    for table in filter(None, tables):
        for key, name in table.items():
            if key.endswith(FILE_KEYS) and isinstance(name, str) and (source.folder / name).is_file():
                table[key] = relative_path(source.folder / name, folder)
    return keys
