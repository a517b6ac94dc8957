"""A case file as it was written, and the settings that lines and networks share."""

import contextlib
import os
import re
import tomllib
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...design.ensemble import Uncertainty
from ...design.limits import Limits
from ...model import checks
from ...model.checks import ModelWarning, Numbers
from ...model.curves import CHARACTERISTICS
from ...model.objectives import Deviation, Peak, Trough
from ..reading import ranges, units
from ..reading.text import Location, read_text
from ..reading.valve_curves import read_valve_curve
from . import sections
from .line import schema as line_schema
from .network import schema as network_schema

EXAMPLES = Path(__file__).parent / "examples"
FILE_KEYS = ("characteristic", "epanet", "suter", "profile", "schedule")  # whose values may be paths
MAX_CASE_BYTES = 1_000_000
_OPENING_RATE = ranges.Range(units.FREQUENCY, 0, 1e4, (0, 2), ("%/s",))
_VELOCITY_RATE = ranges.Range(units.ACCELERATION, 0, 1e6)


Keys = dict[str, Any]  # as TOML holds them


class Source:
    """Its keys, for a sweep or a fit to vary. `notes` are about how it is laid out."""

    def __init__(self, path: Path, keys: Keys, notes: tuple[str, ...] = ()) -> None:
        self.path, self.name, self.folder, self.keys, self.notes = path, path.stem, path.parent, keys, notes

    def with_keys(self, keys: Keys) -> "Source":
        return Source(self.path, keys, self.notes)

    @property
    def document(self) -> type[sections.Section]:
        """The schema that it follows.

        This is the one place where a case file is asked for its kind of system.
        """
        is_network = bool({"network", "node", "link"} & set(self.keys)) and "pipe" not in self.keys
        return network_schema.Document if is_network else line_schema.Document

    def has_section(self, name: str) -> bool:
        """Whether its kind of case may have that section."""
        return name in self.document.model_fields

    @property
    def schedule(self) -> Path | None:
        """The file of the schedule that it runs unless it is given another."""
        return self.folder / self.keys["schedule"] if "schedule" in self.keys else None

    def files(self) -> list[Path]:
        """Itself, and the files that it names."""
        sections = [
            self.keys,
            self.keys.get("valve"),
            self.keys.get("network"),
            *self.keys.get("link", {}).values(),
        ]
        names = [one.get(key) for one in sections if one for key in FILE_KEYS]
        changes = (
            pair for one in self.keys.get("scenario", ()) for pair in flattened(one.get("set", {})).items()
        )
        names += [name for key, name in changes if key.endswith(FILE_KEYS)]
        return [
            self.path,
            *(path for name in names if isinstance(name, str) and (path := self.folder / name).is_file()),
        ]


def flattened(keys: Keys, prefix: str = "") -> Keys:
    """Dotted keys as one name each, whether or not they were written in quotes."""
    found = {}
    for key, value in keys.items():
        found |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return found


def examples() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def read_source(case: Location) -> Source:
    path = Path(case)
    if not os.path.isfile(path) and str(case) in examples():
        path = EXAMPLES / f"{case}.toml"
    try:
        path.stat()
    except FileNotFoundError:
        raise ValueError(
            f"There is no case file {case}.{checks.suggestion(str(case), examples())} Give a file's path "
            f"(sv-jax init writes one), or an example: {', '.join(examples())}."
        ) from None
    except OSError:
        pass  # reading it gives the reason
    if path.suffix.lower() == ".inp":
        raise ValueError(f"{case} is an EPANET file. Write a case for it with: sv-jax init --epanet {case}")
    text, _ = read_text(path, "case file", MAX_CASE_BYTES)
    try:
        keys = tomllib.loads(text.replace("\u00a0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(
            f"{case} is not valid TOML: {error}. A quantity with a unit needs straight quotes, as in length "
            '= "100 m".'
        ) from None
    return Source(path.absolute(), keys, _order_notes(text))


def _order_notes(text: str) -> tuple[str, ...]:
    order = "".join(name[0] for name in re.findall(r"(?m)^\s*\[\[?\s*(pipe|valve)\s*\]", text))
    if not re.search("pvp", order):
        return ()
    return (
        "Pipes are written on both sides of [valve]. A line's valve is taken to be at its end, so all of "
        "them are upstream of it. For a valve with a pipe on each side, write a network, with a [link] for "
        "each.",
    )


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """The texts of the `ModelWarning`s given inside the block, each once, in place of the warnings."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
        yield notes
    for warning in caught or ():
        if warning.category is not ModelWarning:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
        elif str(warning.message) not in notes:
            notes.append(str(warning.message))


def characteristic(
    name: str | None, folder: Path
) -> tuple[str | tuple[Numbers, Numbers] | None, dict[str, float]]:
    """A valve's named curve or table, and the size that a table gives it."""
    if name is None:
        return None, {}
    if (word := re.sub("[ _]", "-", name.strip().lower())) in CHARACTERISTICS:
        return word, {}
    if not (Path(name).suffix or os.path.isfile(folder / name)):
        return name, {}
    curve = read_valve_curve(folder / name)
    return (curve.openings, curve.coefficients), curve.size


def judging(given: Any, by_opening: bool, notes: list[str]) -> dict[str, Any]:
    """A case's objective, limits and uncertainty, as arguments of `optimize`."""
    asked, spread, rate = given.objective, given.uncertainty, given.limits.max_rate
    kind = checks.choice("objective.kind", asked.kind, ("deviation", "peak", "trough"))
    try:
        if rate is not None:
            rate = sections.read(
                rate, _OPENING_RATE if by_opening else _VELOCITY_RATE, "positive", "limits.max_rate", notes
            )
    except ValueError as error:
        raise ValueError(f"limits.max_rate is {sections.shown(rate)}, but {error}.") from None
    return {
        "objective": Deviation(asked.gamma, asked.scale)
        if kind == "deviation"
        else Peak()
        if kind == "peak"
        else Trough(),
        "limits": Limits(
            given.limits.max_pressure, given.limits.min_pressure, rate, margin=given.limits.margin
        ),
        "uncertainty": spread and Uncertainty(spread.wave_speed, spread.friction, spread.members),
        "aggregate": checks.choice("uncertainty.aggregate", spread.aggregate, ("mean", "worst"))
        if spread
        else "mean",
    }
