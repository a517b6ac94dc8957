"""A case's values that are `{ between = [a, b] }` or `{ among = [...] }`, for `optimize` to choose."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ...design.choosing.free import Among, Between, among, checked_prices
from ...design.kernel import AbstractKernel
from ...model.devices.fields import declarations
from ...model.network.parts import BUILT_IN
from ..reading import numerals
from . import sections
from .source import Keys, Source

Path = tuple[str | int, ...]
_FIXED = ("network", "output", "objective", "limits", "uncertainty", "control", "closure", "format")
_ESSENTIAL = {
    (device.key, spelling)
    for device in BUILT_IN
    for name, field in declarations(device).items()
    if field.is_essential
    for spelling in (name, name.replace("kv", "cv"))
}


class Ranged(NamedTuple):
    """`values` are a range's two ends, or a list, in SI, and `written` the same as the file has them.

    `start` is for `simulate`, and for a search of a range to start from.
    """

    path: Path
    is_listed: bool
    values: tuple[float, ...]
    written: tuple[object, ...]
    prices: tuple[float, ...] | None
    start: float | None

    @property
    def key(self) -> str:
        return key_of(self.path)

    def choice(self, kernel: AbstractKernel) -> Between | Among:
        is_size = kernel.is_size(self.key) or is_essential(self.path)
        if not self.is_listed:
            return Between(
                self.key, self.values[0], self.values[1], self.start, kernel.is_size(self.key), self.prices
            )
        optional = is_essential(self.path) and 0 in self.values
        return among(self.key, Among(self.key, self.values, self.start, is_size, self.prices, optional))

    def as_written(self, value: float) -> object:
        return self.written[self.values.index(value)] if value in self.values else value


def key_of(path: Path) -> str:
    return ".".join(str(part + 1) if isinstance(part, int) else part for part in path)


def is_essential(path: Path) -> bool:
    """Whether a 0 there leaves a device out."""
    return len(path) == 4 and path[0] == "node" and path[2:] in _ESSENTIAL


def is_zero(given: object) -> bool:
    if isinstance(given, str):
        return (parts := numerals.split(given)) is not None and not parts[0].strip("+0.,")
    return given == 0 and not isinstance(given, bool)


def tables_in(keys: object, path: Path = ()) -> Iterator[tuple[Path, Keys]]:
    if isinstance(keys, dict) and any(
        isinstance(keys.get(x), list | str | int | float) for x in ("between", "among")
    ):
        yield path, keys
    elif isinstance(keys, dict | list):
        for part, inner in keys.items() if isinstance(keys, dict) else enumerate(keys):
            yield from tables_in(inner, (*path, part))


def with_values(keys: Keys, values: Mapping[Path, object]) -> Keys:
    keys = copy.deepcopy(keys) if values else keys
    for (*parts, last), value in values.items():
        section: Any = keys
        for part in parts:
            section = section[part]
        section[last] = value
    return keys


def listed_in(path: Path, table: Keys) -> list[object]:
    """Gives a table's two ends, or its list, once its form and its place are checked."""
    form = "among" if "among" in table else "between"
    listed = table[form]
    is_whole = isinstance(listed, list) and (len(listed) == 2 if form == "between" else len(listed) > 0)
    if not (is_whole and set(table) <= {form, "value", "prices"}):
        raise ValueError(
            f"{key_of(path)} is {sections.shown(table)}. Give {{ between = [a, b] }} or {{ among = [a, b, c] "
            "}, perhaps with prices and a value."
        )
    if path[0] in _FIXED or {"set", "limits", "profile", "max_pressure", "min_pressure"} & set(path[2:]):
        raise ValueError(
            f"{key_of(path)} cannot be left to choose. Give it a number; a pipe, a node, a link or an event "
            "may have a range or a list."
        )
    return listed


def ranged(source: Source) -> tuple[list[Ranged], Keys]:
    """Gives those values, and the keys with each one's `value`, or its last, in its place.

    Every device is fitted there, even if its `value` is 0.
    """
    tables = dict(tables_in(source.keys))
    if not tables:
        return [], source.keys
    written = {path: listed_in(path, table) for path, table in tables.items()}

    def is_absent(path: Path, given: object) -> bool:
        return "among" in tables[path] and is_essential(path) and is_zero(given)

    fitted = {path: [x for x in own if not is_absent(path, x)] for path, own in written.items()}
    for path in (path for path, own in fitted.items() if not own):
        raise ValueError(
            f"{key_of(path)} lists only 0, which leaves its device out. Add a size, or remove the device."
        )

    def readable(given: Mapping[Path, object]) -> Keys:
        return with_values(
            source.keys, {x: fitted[x][-1] if is_absent(x, y) else y for x, y in given.items()}
        )

    def read(given: Mapping[Path, object]) -> dict[Path, object]:
        document = sections.validate(source.document, readable(given))[0]
        return {x: 0.0 if is_absent(x, y) else value_at(document, x) for x, y in given.items()}

    columns = [
        read({path: own[min(i, len(own) - 1)] for path, own in written.items()})
        for i in range(max(map(len, written.values())))
    ]
    starts = {path: table.get("value", written[path][-1]) for path, table in tables.items()}
    first = read(starts)
    found = [
        _checked(path, table, [column[path] for column in columns[: len(written[path])]], first[path])
        for path, table in tables.items()
    ]
    return found, readable(starts)


def _checked(path: Path, table: Keys, values: list, start: Any) -> Ranged:
    """`values` and `start` are as they were read."""
    name, is_listed = key_of(path), "among" in table
    are_numbers = all(isinstance(x, float) for x in (*values, start))
    if is_listed and not (are_numbers and any(abs(x - start) <= 1e-9 * abs(x) for x in values)):
        raise ValueError(
            f"{name} is {sections.shown(table)}. Give quantities, and any value from among them."
        )
    if not is_listed and not (are_numbers and values[0] < values[1] and values[0] <= start <= values[1]):
        raise ValueError(
            f"{name} is {sections.shown(table)}. Give two quantities, the lesser first, and any value "
            "between them."
        )
    prices, written = checked_prices(name, table.get("prices"), len(values)), listed_in(path, table)
    return Ranged(path, is_listed, tuple(values), tuple(written), prices, start if "value" in table else None)


def value_at(document: Any, path: Path) -> Any:
    for part in path:
        if isinstance(document, sections.Section):
            document = (
                getattr(document, part) if isinstance(part, str) else list(dict(document).values())[part]
            )
        else:
            document = document[part]
    return document
