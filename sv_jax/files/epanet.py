"""An EPANET file and its steady state at time 0, through EPANET's own library, in SI.

Each pipe's friction and each valve's loss are those that give EPANET's head loss at EPANET's flow, whichever
formula the file uses. Where EPANET's tolerance leaves no sound factor that does, the rest is a constant
offset. So the transient starts in balance.
"""

import collections
import functools
import math
import re
import tempfile
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..model.line import GRAVITY, WATER_VISCOSITY
from ..model.network.columns import OPEN_LOSS, kv_of
from ..model.network.origin import Regulator
from ..model.unsteady import LAMINAR_BELOW
from . import hydraulics, units
from .text import read_text

_MAX_BYTES = 200_000_000
_FLOW_UNITS = ("cfs", "gpm", "mgd", "imgd", "afd", "L/s", "L/min", "mld", "m3/h", "m3/d", "m3/s")
_US_UNITS = 5  # the first so many
_WARNINGS = [1, 2, 3, 4, 5, 6]
_THINNEST = 5e-4  # m; anything less is a placeholder
_SLOW, _TYPICAL = 0.1, 0.3  # m/s: below the first, a pipe's friction is taken at the second
_MOST_LAMINAR = 1000.0  # f·Re
_CHECK_PIPE, _PUMP, _REGULATORS = 0, 2, {3: "PRV", 4: "PSV", 5: "PBV", 6: "FCV", 8: "GPV"}

Record = dict[str, Any]


class Imported(NamedTuple):
    """Nodes and links by name, each with the keys of a case file or those of `Link`'s parts."""

    nodes: dict[str, Record]
    links: dict[str, Record]
    heads: dict[str, float]
    specific_gravity: float
    viscosity: float  # kinematic
    notes: tuple[str, ...]
    regulators: tuple[Regulator, ...] = ()


def read_epanet(path: Path) -> Imported:
    """The result is shared, and must not be changed."""
    text = unicodedata.normalize("NFC", read_text(path, "EPANET file", _MAX_BYTES)[0])
    # The library splits at plain spaces only, and would take the rest of such a line for one word.
    return _read(re.sub(r"[^\S\n\t]", " ", text), path.name)


@functools.lru_cache(maxsize=4)
def _read(text: str, name: str) -> Imported:
    try:
        from epanet_plus import EpanetAPI
    except ImportError as error:
        raise ValueError(
            f"Reading {name} needs EPANET's library, which is not installed ({error}). Run: pip install "
            "epanet-plus"
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        copy, report = Path(folder, "network.inp"), Path(folder, "network.rpt")
        copy.write_text(text + "\n", encoding="utf-8")  # the library crashes on any other encoding
        api = EpanetAPI(use_project=True, ignore_error_codes=_WARNINGS)
        api.createproject()
        try:
            api.open(str(copy), str(report), "")
            return _Reader(api, name).imported()
        except RuntimeError as error:
            api.close()
            said = report.read_text(errors="replace") if report.exists() else ""
            details = [
                " ".join(one.split()) for one in re.findall(r"Error (?!200)\d+:.*(?:\n(?! *Error).+)?", said)
            ]
            raise ValueError(
                f"EPANET cannot use {name}: {' '.join(details[:3]) or error}. Correct it in EPANET."
            ) from None
        finally:
            api.deleteproject()


class _Reader:
    def __init__(self, api: Any, name: str) -> None:
        from epanet_plus import EpanetConstants

        self.api, self.name, self.codes, self.counts = api, name, EpanetConstants, collections.Counter[str]()
        system = api.getflowunits()
        self.flow = units.quantity(1, units.FLOW, _FLOW_UNITS[system])
        self.length, self.bore = (0.3048, 0.0254) if system < _US_UNITS else (1.0, 1e-3)
        self.nu = api.getoption(self.codes.EN_SP_VISCOS) * WATER_VISCOSITY / 1000
        self.formula = int(api.getoption(self.codes.EN_HEADLOSSFORM))
        self.links = range(1, api.getcount(self.codes.EN_LINKCOUNT) + 1)

    def _of(self, getter: Callable[[int, int], float], index: int) -> Callable[[str], float]:
        return lambda name: getter(index, getattr(self.codes, f"EN_{name}"))

    def imported(self) -> Imported:
        api, codes = self.api, self.codes
        self._check_diameters()
        api.openH()
        api.initH(0)
        api.runH()
        warning = api.get_last_error_code()
        indices = range(1, api.getcount(codes.EN_NODECOUNT) + 1)
        self.names = [api.getnodeid(i) for i in indices]
        heads = {
            name: api.getnodevalue(i, codes.EN_HEAD) * self.length
            for i, name in zip(indices, self.names, strict=True)
        }
        if not min(heads.values()) > -1e4:
            worst = min(heads, key=lambda name: heads[name])
            raise ValueError(
                f"EPANET gives node {worst} of {self.name} a head of {heads[worst]:.3g} m at time 0: a "
                "demand is cut off, or a diameter is far too small. Correct it in EPANET."
            )
        nodes = {name: self._node(i, heads[name]) for i, name in zip(indices, self.names, strict=True)}
        links = {api.getlinkid(i): self._link(i, heads) for i in self.links}
        for what, count in (
            ("control", codes.EN_CONTROLCOUNT),
            ("rule", codes.EN_RULECOUNT),
            ("pattern", codes.EN_PATCOUNT),
        ):
            self.counts[what] = api.getcount(count)
        notes = _notes(self.name, self.counts, warning)
        api.setflowunits(codes.EN_LPS)
        api.setoption(codes.EN_PRESS_UNITS, codes.EN_METERS)
        regulators = tuple(filter(None, (self._regulator(i, nodes, links) for i in self.links)))
        return Imported(nodes, links, heads, api.getoption(codes.EN_SP_GRAVITY), self.nu, notes, regulators)

    def _regulator(self, index: int, nodes: dict[str, Record], links: dict[str, Record]) -> Regulator | None:
        """With EPANET in litres and metres. None for any other link, or one that is fixed open or shut."""
        name, value = self.api.getlinkid(index), self._of(self.api.getlinkvalue, index)
        kind, setting, link = links[name].get("type", "TCV"), value("SETTING"), links[name]
        if kind == "TCV" or setting == 0:
            return None
        if kind in ("PRV", "PSV"):
            setting += nodes[link["to" if kind == "PRV" else "from"]].get("elevation", 0.0)
        state = "shut" if value("STATUS") == 0 else "open" if value("STATUS") == 1 else "active"
        return Regulator(name, kind, setting / 1e3 if kind == "FCV" else setting, state)

    def _check_diameters(self) -> None:
        bores = {
            i: self.api.getlinkvalue(i, self.codes.EN_DIAMETER)
            for i in self.links
            if self.api.getlinktype(i) != _PUMP
        }
        if thin := [i for i, bore in bores.items() if bore * self.bore < _THINNEST]:
            raise ValueError(
                f"{self.name} has {len(thin)} links with a placeholder diameter, such as "
                f"{self.api.getlinkid(thin[0])} with {bores[thin[0]]:g} "
                f"{'mm' if self.length == 1 else 'in'}. Give them their real diameters."
            )

    def _node(self, index: int, head: float) -> Record:
        value, kind = self._of(self.api.getnodevalue, index), self.api.getnodetype(index)
        try:
            node: Record = {"position": tuple(self.api.getcoord(index))}
        except RuntimeError:
            node = {}
        if kind == self.codes.EN_RESERVOIR:
            return {**node, "head": head}
        node["elevation"] = value("ELEVATION") * self.length
        if kind == self.codes.EN_TANK:
            self.counts["tank"] += 1
            return {**node, "head": head}
        demand = value("DEMAND") * self.flow
        self.counts["emitter"] += value("EMITTER") > 0
        self.counts["orifice" if demand > 0 and head - node["elevation"] > 0.1 else "fixed flow"] += (
            demand != 0
        )
        return {**node, "demand": demand, "start": head}

    def _link(self, index: int, heads: dict[str, float]) -> Record:
        value, kind = self._of(self.api.getlinkvalue, index), self.api.getlinktype(index)
        start, end = (self.names[i - 1] for i in self.api.getlinknodes(index))
        shut, drop = value("STATUS") == 0, heads[start] - heads[end]
        flow = 0.0 if shut else value("FLOW") * self.flow
        link: Record = {"from": start, "to": end, "flow": flow}
        if kind == _PUMP:
            return {**link, **self._pump(index, flow, -drop, 0.0 if shut else value("SETTING"))}
        diameter = value("DIAMETER") * self.bore
        velocity = flow / (math.pi / 4 * diameter**2)
        loss = 2 * GRAVITY * drop / (velocity * abs(velocity)) if abs(velocity) > 1e-7 else 0.0
        link["diameter"] = diameter
        if kind > _PUMP:
            return {
                **link,
                **self._valve(
                    kind,
                    value,
                    diameter,
                    loss if abs(velocity) > 1e-3 or abs(drop) > 1e-3 else None,
                    shut or (not loss and abs(drop) > 1e-3),
                ),
            }
        if kind == _CHECK_PIPE:
            link["check_valve"] = True
        elif shut:
            link["opening"] = 0.0
            self.counts["shut link"] += 1
        pipe = self._pipe(value, diameter, abs(velocity), loss)
        drag = (
            (pipe["friction"] * abs(velocity) + pipe.get("laminar", 0) * self.nu / diameter)
            * pipe["length"]
            / diameter
        )
        modelled = (drag + (pipe["minor_loss"] or 0) * abs(velocity)) * velocity / (2 * GRAVITY)
        offset = 0.0 if shut or abs(drop - modelled) < 1e-7 else drop - modelled
        self.counts["unbalanced pipe"] += abs(offset) > 0.01
        return {**link, **pipe, "offset": offset}

    def _pipe(self, value: Callable[[str], float], diameter: float, speed: float, loss: float) -> Record:
        length, fittings = value("LENGTH") * self.length, value("MINORLOSS")
        pipe = {"kind": "pipe", "length": length, "minor_loss": fittings or None}
        found = (loss - fittings) * diameter / length
        usual = self._friction(value("ROUGHNESS"), diameter, max(speed, _TYPICAL))
        if 0.5 * usual < found < (3 if speed >= _SLOW else 1) * usual:
            return {**pipe, "friction": found}
        # A slow pipe's factor is large or only noise. Its excess over the usual one is linear drag.
        laminar = min(max(found - usual, 0) * speed * diameter / self.nu, _MOST_LAMINAR) * (speed < _SLOW)
        return {**pipe, "friction": usual, "laminar": laminar or False}

    def _friction(self, roughness: float, diameter: float, speed: float) -> float:
        if self.formula == self.codes.EN_HW:
            return hydraulics.hazen_williams(roughness, diameter, speed * math.pi / 4 * diameter**2)
        if self.formula == self.codes.EN_CM:
            return 8 * GRAVITY * roughness**2 / (diameter / 4) ** (1 / 3)
        relative = min(roughness * 1e-3 * self.length / diameter, 0.1)
        return hydraulics.colebrook(max(speed * diameter / self.nu, LAMINAR_BELOW), relative)

    def _valve(
        self, kind: int, value: Callable[[str], float], diameter: float, loss: float | None, shut: bool
    ) -> Record:
        if loss is None or shut:
            loss = max(value("MINORLOSS"), value("SETTING") if kind == self.codes.EN_TCV else 0.0)
        self.counts["shut link"] += shut
        self.counts["regulating valve"] += kind in _REGULATORS
        self.counts["lossless valve"] += loss < OPEN_LOSS
        return {
            "kind": "valve",
            "kv": kv_of(max(loss, OPEN_LOSS), diameter),
            "recovered": 1 - min(max(loss, 0) / OPEN_LOSS, 1),
            "opening": float(not shut),
            "check_valve": _REGULATORS.get(kind) in ("PRV", "PSV"),
            "type": _REGULATORS.get(kind, "TCV"),
        }

    def _pump(self, index: int, flow: float, gain: float, speed: float) -> Record:
        self.counts["stopped pump"] += speed == 0
        if self.api.getpumptype(index) == self.codes.EN_CONST_HP:
            self.counts["pump of constant power"] += 1
            power = self.api.getlinkvalue(index, self.codes.EN_PUMP_POWER) * (
                1e3 if self.length == 1 else 745.7
            )
            runs = flow > 0 and gain > 0
            head = gain / speed**2 if runs else max(gain, 10.0)
            curve = [(flow / speed if runs else power / (1000 * GRAVITY * head), head)]
            speed = speed if runs else 0.0
        else:
            table = self.api.getheadcurveindex(index)
            points = (self.api.getcurvevalue(table, k + 1) for k in range(self.api.getcurvelen(table)))
            curve = [(q * self.flow, h * self.length) for q, h in points]
        return {"kind": "pump", "curve": curve, "speed": speed}


_TREATMENTS = {
    "control": "ignored after time 0",
    "rule": "ignored",
    "pattern": "held at time 0",
    "regulating valve": "frozen at that opening",
    "tank": "keeping that level",
    "shut link": "shut unless an event opens them",
    "stopped pump": "shut unless an event starts them",
    "pump of constant power": "given a parabola through the duty point",
    "lossless valve": f"closing as one with a loss coefficient of {OPEN_LOSS} would",
    "unbalanced pipe": "keeping the error of over 1 cm that EPANET's accuracy leaves in their loss",
    "orifice": "",
    "emitter": "counted with the demands",
    "fixed flow": "",
}
_WORDS = {
    "orifice": "demands drawn through orifices",
    "fixed flow": "inflows, or demands with no pressure, held constant",
}


def _notes(name: str, counts: collections.Counter[str], warning: int) -> tuple[str, ...]:
    def said(what: str, how: str) -> str:
        plural = re.sub(r"^(\w+)( of.*)$|$", lambda m: f"{m[1]}s{m[2]}" if m[1] else "s", what, count=1)
        return f"{_WORDS.get(what) or f'{plural} {how}'} ({counts[what]})"

    parts = "; ".join(said(what, how) for what, how in _TREATMENTS.items() if counts[what])
    notes = [f"From {name} at time 0: {parts}."] if parts else []
    if warning in (1, 2):
        notes.append(
            f"EPANET's solution of {name} at time 0 is unbalanced or unstable, so the start may differ from "
            "it."
        )
    return tuple(notes)
