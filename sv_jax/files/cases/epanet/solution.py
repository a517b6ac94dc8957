"""Runs EPANET's own library to an instant, and reads its solution in SI."""

import contextlib
import enum
import functools
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ....model.fluid import GRAVITY
from ....model.network.origin import Trigger
from ...reading import units
from .script import Script, listed
from .triggers import Reader

_FLOW_UNITS = ("cfs", "gpm", "mgd", "imgd", "afd", "L/s", "L/min", "mld", "m3/h", "m3/d", "m3/s")
_US_UNITS = 5  # the first so many
_LINK_TYPES = ("CV", "PIPE", "PUMP", "PRV", "PSV", "PBV", "FCV", "TCV", "GPV", "PCV")
_WARNINGS = [1, 2, 3, 4, 5, 6]
_THINNEST = 5e-4  # m; anything less is a placeholder
_ABSURD = 1e4  # m of head, which only a flow forced through a shut link reaches
_AT_LIMIT = 1e-6  # of a tank's level, in the file's unit
_MOST_TRIALS = 50  # solutions, each with one stopped pump of constant power running
_TRIALS = "What follows is not of the start."
_HORSEPOWER = 745.7  # W
_VISCOSITY = 1.1e-5 * 0.3048**2  # m²/s, EPANET's own for water

Points = tuple[tuple[float, float], ...]


class State(enum.IntEnum):
    """Of a link, as the library keeps it."""

    AT_SHUTOFF = 0  # a running pump that cannot lift
    SHUT_FOR_NOW = 1  # by a tank at its limit, or a pump of constant power with no flow
    SHUT = 2
    OPEN = 3
    ACTIVE = 4
    PAST_ITS_CURVE = 5
    SHORT_OF_FLOW = 6
    SHORT_OF_PRESSURE = 7


class NodeSolution(NamedTuple):
    kind: str  # "junction", "reservoir" or "tank"
    head: float
    elevation: float
    demand: float  # all that leaves
    leaking: float  # of that, through an emitter or the pipes' leaks
    full: bool  # a tank that can take in no more
    empty: bool
    area: float = 0.0  # of a tank, at its level
    height: float = 0.0  # of its highest level


class LinkSolution(NamedTuple):
    """`setting` is a relative speed, a pressure head, a flow, a loss coefficient or a percentage open, and 0
    for a valve that is fixed open or shut. `curve` is of head, or of head loss, against flow; or for a PCV,
    of capacity against opening. A pump of constant `power` (W) has its duty point there, if it has one."""

    kind: str  # as the file calls it
    start: str
    end: str
    state: State
    flow: float
    setting: float
    controlled: bool
    diameter: float = 0.0
    minor_loss: float = 0.0
    length: float = 0.0
    roughness: float = 0.0  # as in the file, but in m for Darcy-Weisbach
    curve: Points = ()
    power: float = 0.0
    efficiency: float | Points | None = None


class Solution(NamedTuple):
    nodes: dict[str, NodeSolution]
    links: dict[str, LinkSolution]
    formula: str  # "H-W", "D-W" or "C-M"
    specific_gravity: float
    viscosity: float  # kinematic
    counts: dict[str, int]  # of controls, rules and patterns
    emitter_exponent: float
    pressure_driven: bool
    warnings: tuple[str, ...]
    opened: tuple[str, ...]  # regulators that could not both hold their setting and pass the demand
    triggers: tuple[Trigger, ...]


def solve(script: Script, start: int) -> Solution:
    """At `start` seconds into the file's own run."""
    with _project(script) as project:
        project.check_diameters()
        project.mend_powers()
        project.run_to(start)
        return project.solution(start)


@contextlib.contextmanager
def _project(script: Script) -> Iterator["_Project"]:
    try:
        from epanet_plus import EpanetAPI
    except ImportError as error:
        raise ValueError(
            f"Reading {script.file} needs EPANET's library, which is not installed ({error}). Run: pip "
            f"install epanet-plus"
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        copy, report = Path(folder, "network.inp"), Path(folder, "network.rpt")
        copy.write_text(script.text, encoding="ascii")
        api = EpanetAPI(use_project=True, ignore_error_codes=_WARNINGS)
        api.createproject()
        try:
            api.open(str(copy), str(report), "")
            yield _Project(api, script, report)
        except RuntimeError as error:
            api.close()
            said = script.restored(report.read_text(errors="replace")) if report.exists() else ""
            found = re.findall(r"(?:Error (?!200)\d+:|.*ill-conditioned).*(?:\n(?! *Error).+)?", said)
            details = " ".join(" ".join(one.split()) for one in found[:3])
            raise ValueError(
                f"EPANET cannot use {script.file}: {details or error}. Correct it in EPANET."
            ) from None
        finally:
            api.deleteproject()


class _Power(NamedTuple):
    reported: float
    delivered: float  # over what the file states


@functools.cache
def _library_power(metric: bool) -> _Power:
    """What becomes of a pump's POWER 1. Some versions convert kW twice, so it is measured, not assumed."""
    text = (
        "[JUNCTIONS]\nA 0 0\nB 0 10\n[RESERVOIRS]\nR 0\n[PIPES]\nP A B 1 300 130\n[PUMPS]\nU R A POWER 1\n"
        f"[OPTIONS]\nUnits {'LPS' if metric else 'GPM'}\n[END]\n"
    )
    with _project(Script("a test of its own", text, (), {}, False)) as project:
        project.run_to(0)
        pump = project.api.getlinkindex("U")
        watts = 1000 * GRAVITY * project.link(pump, "FLOW") * project.flow * project.gain(pump)
        share = watts / (1e3 if metric else _HORSEPOWER)
        # EPANET's own water weighs 0.04% less.
        return _Power(project.link(pump, "PUMP_POWER"), 1.0 if abs(share - 1) < 0.01 else share / 1.0004)


class _Project:
    def __init__(self, api: Any, script: Script, report: Path) -> None:
        from epanet_plus import EpanetConstants

        self.api, self.script, self.report, self.codes = api, script, report, EpanetConstants
        self.metric = api.getflowunits() >= _US_UNITS
        self.flow = units.quantity(1, units.FLOW, _FLOW_UNITS[api.getflowunits()])
        self.length, self.bore = (1.0, 1e-3) if self.metric else (0.3048, 0.0254)
        self.formula = ("H-W", "D-W", "C-M")[int(self.option("HEADLOSSFORM"))]
        self.nodes = {i: script.restored(api.getnodeid(i)) for i in range(1, self.count("NODE") + 1)}
        self.links = {i: script.restored(api.getlinkid(i)) for i in range(1, self.count("LINK") + 1)}
        self.kinds = {i: _LINK_TYPES[api.getlinktype(i)] for i in self.links}
        self.watts: dict[int, float] = {}  # of the pumps of constant power
        self.opened: dict[int, float] = {}  # the settings of the regulators that had to be opened

    def code(self, name: str) -> int:
        return getattr(self.codes, f"EN_{name}")

    def count(self, name: str) -> int:
        return self.api.getcount(self.code(f"{name}COUNT"))

    def option(self, name: str) -> float:
        return self.api.getoption(self.code(name))

    def node(self, index: int, name: str) -> float:
        return self.api.getnodevalue(index, self.code(name))

    def link(self, index: int, name: str) -> float:
        return self.api.getlinkvalue(index, self.code(name))

    def gain(self, link: int) -> float:
        start, end = self.api.getlinknodes(link)
        return (self.node(end, "HEAD") - self.node(start, "HEAD")) * self.length

    def curve(self, index: float, x: float, y: float) -> Points:
        rows = range(self.api.getcurvelen(int(index)) if index else 0)
        return tuple((a * x, b * y) for a, b in (self.api.getcurvevalue(int(index), k + 1) for k in rows))

    def check_diameters(self) -> None:
        bores = {i: self.link(i, "DIAMETER") for i, kind in self.kinds.items() if kind != "PUMP"}
        if thin := [i for i, bore in bores.items() if bore * self.bore < _THINNEST]:
            raise ValueError(
                f"{self.script.file} has {len(thin)} links with a placeholder diameter, such as "
                f"{self.links[thin[0]]} with {bores[thin[0]]:g} {'mm' if self.metric else 'in'}. Give them "
                "their real diameters."
            )

    def mend_powers(self) -> None:
        for i in (i for i, kind in self.kinds.items() if kind == "PUMP"):
            if (reported := self.link(i, "PUMP_POWER")) > 0:
                library = _library_power(self.metric)
                self.watts[i] = reported / library.reported * (1e3 if self.metric else _HORSEPOWER)
                self.api.setlinkvalue(i, self.code("PUMP_POWER"), reported / library.delivered)

    def run_to(self, start: int) -> None:
        api, file = self.api, self.script.file
        if start > (duration := api.gettimeparam(self.code("DURATION"))):
            raise ValueError(
                f"network.start is {start / 3600:g} h, but the run of {file} lasts {duration / 3600:g} h. "
                f"Give an earlier time, or lengthen Duration under [TIMES]."
            )
        api.openH()
        api.initH(0)
        while (now := api.runH()) < start:
            if now + api.gettimeparam(self.code("HYDSTEP")) > start:
                api.settimeparam(self.code("HYDSTEP"), start - now)
            if api.nextH() <= 0:
                raise ValueError(
                    f"EPANET's run of {file} halts at {now / 3600:g} h, before network.start, since it "
                    f"cannot balance the network. Give an earlier time, or correct it in EPANET."
                )
            api.clearreport()
        self._open_regulators_in_the_way()

    def _open_regulators_in_the_way(self) -> None:
        """A PSV or an FCV that a demand must pass cannot hold its setting. EPANET 2.2 opens it, too."""
        while absurd := {i for i in self.nodes if not abs(self.node(i, "HEAD")) * self.length < _ABSURD}:
            border = [i for i in self.links if len(absurd.intersection(self.api.getlinknodes(i))) == 1]
            holding = [i for i in border if self.kinds[i] in ("PSV", "FCV") and self.link(i, "SETTING")]
            if not (holding := [i for i in holding if i not in self.opened]):
                worst = max(absurd, key=lambda i: (self.node(i, "DEMAND") != 0, abs(self.node(i, "HEAD"))))
                ways = listed([f"{self.kinds[i].replace('PIPE', 'pipe')} {self.links[i]}" for i in border])
                raise ValueError(
                    f"EPANET gives node {self.nodes[worst]} of {self.script.file} a head of "
                    f"{self.node(worst, 'HEAD') * self.length:.3g} m: its demand or inflow must pass {ways}, "
                    "which is shut, faces the other way or is far too narrow. Correct it in EPANET."
                )
            for i in holding:
                self.opened[i] = self.link(i, "SETTING")
                self.api.setlinkvalue(i, self.code("STATUS"), 1)
            self.api.clearreport()
            self.api.runH()

    def solution(self, start: int) -> Solution:
        nodes = {name: self._node(i) for i, name in self.nodes.items()}
        deepest = max(self.nodes, key=lambda i: abs(self.node(i, "PRESSURE")))
        depth = (self.node(deepest, "HEAD") - self.node(deepest, "ELEVATION")) * self.length
        per_pressure = depth / (self.node(deepest, "PRESSURE") or 1.0)
        links = {name: self._link(i, per_pressure) for i, name in self.links.items()}
        reader = Reader(
            self.api, self.codes, self.nodes, self.links, self.length, self.flow, per_pressure, start
        )
        triggers = tuple(
            x._replace(words=self.script.restored(x.words)) for x in reader.triggers(self.script.file)
        )
        self.api.writeline(_TRIALS)
        idle = [i for i in self.watts if not links[self.links[i]].curve]
        for i in idle[:_MOST_TRIALS]:
            links[self.links[i]] = links[self.links[i]]._replace(curve=self._tried(i))
        found = Solution(
            nodes,
            links,
            self.formula,
            self.option("SP_GRAVITY"),
            self.option("SP_VISCOS") * _VISCOSITY,
            {"control": self.count("CONTROL"), "rule": self.count("RULE"), "pattern": self.count("PAT")},
            self.option("EMITEXPON"),
            self.api.getdemandmodel()[0] == self.code("PDA"),
            (),
            tuple(self.links[i] for i in self.opened),
            triggers,
        )
        self.api.close()  # which writes its report out
        return found._replace(warnings=self._warnings())

    def _warnings(self) -> tuple[str, ...]:
        said = self.script.restored(self.report.read_text(errors="replace").partition(_TRIALS)[0])
        found = re.findall(
            r"WARNING: (.*?)(?: at \d+:\d\d:\d\d hrs)?\.?(?: EXECUTION HALTED\.)? *$", said, re.M
        )
        return tuple(dict.fromkeys(found))

    def _node(self, index: int) -> NodeSolution:
        kind = ("junction", "reservoir", "tank")[self.api.getnodetype(index)]
        head, elevation, full, empty = self.node(index, "HEAD"), self.node(index, "ELEVATION"), False, False
        if kind == "tank":
            full = head - elevation > self.node(index, "MAXLEVEL") - _AT_LIMIT
            full = full and not self.node(index, "CANOVERFLOW")
            empty = head - elevation < self.node(index, "MINLEVEL") + _AT_LIMIT
        leaking = self.node(index, "EMITTERFLOW") + self.node(index, "LEAKAGEFLOW")
        flows = (self.node(index, "DEMAND") * self.flow, leaking * self.flow)
        node = NodeSolution(kind, head * self.length, elevation * self.length, *flows, full, empty)
        if kind != "tank":
            return node
        area = self._area(index, node.head - node.elevation)
        return node._replace(area=area, height=self.node(index, "MAXLEVEL") * self.length)

    def _area(self, tank: int, level: float) -> float:
        if len(curve := self.curve(self.node(tank, "VOLCURVE"), self.length, self.length**3)) < 2:
            return np.pi / 4 * (self.node(tank, "TANKDIAM") * self.length) ** 2
        levels, volumes = np.array(curve).T
        piece = np.clip(np.searchsorted(levels, level), 1, len(levels) - 1) - 1
        return float(np.diff(volumes)[piece] / np.diff(levels)[piece])

    def _link(self, index: int, per_pressure: float) -> LinkSolution:
        kind, value = self.kinds[index], functools.partial(self.link, index)
        unit = per_pressure if kind in ("PRV", "PSV", "PBV") else self.flow if kind == "FCV" else 1.0
        start, end = (self.nodes[i] for i in self.api.getlinknodes(index))
        controlled = self.count("CONTROL") + self.count("RULE") > 0 and value("LINK_INCONTROL") > 0
        link = LinkSolution(
            kind,
            start,
            end,
            State(int(value("PUMP_STATE"))),  # which any link has
            value("FLOW") * self.flow,
            self.opened.get(index, value("SETTING")) * unit,
            controlled,
        )
        if kind == "PUMP":
            return self._pump(index, link)
        link = link._replace(diameter=value("DIAMETER") * self.bore, minor_loss=value("MINORLOSS"))
        if kind in ("PIPE", "CV"):
            roughness = value("ROUGHNESS") * (1e-3 * self.length if self.formula == "D-W" else 1)
            return link._replace(length=value("LENGTH") * self.length, roughness=roughness)
        if kind == "GPV":
            return link._replace(curve=self.curve(value("GPV_CURVE"), self.flow, self.length))
        return link._replace(curve=self.curve(value("PCV_CURVE"), 0.01, 0.01))

    def _pump(self, index: int, link: LinkSolution) -> LinkSolution:
        if index in self.watts:
            link = link._replace(power=self.watts[index], curve=self._duty(index))
        else:
            link = link._replace(curve=self.curve(self.link(index, "PUMP_HCURVE"), self.flow, self.length))
        table = self.curve(self.link(index, "PUMP_ECURVE"), self.flow, 0.01)
        # With points where the head curve has them, and where it runs, so that its power there is EPANET's.
        if any(share > 0 for _, share in table) and link.curve:
            flows = [flow for flow, _ in (*table, *link.curve)]
            flows += [link.flow / link.setting] if link.flow > 1e-6 and link.setting > 0 else []
            shares = np.interp(flows := np.unique(np.round(flows, 9)), *np.array(table).T).clip(0.01, 1)
            return link._replace(efficiency=tuple(zip(flows.tolist(), shares.tolist(), strict=True)))
        # EPANET's default of 75% is sv-jax's too, and is listed as assumed.
        overall = self.option("GLOBALEFFIC") / 100
        return link._replace(efficiency=None if overall == 0.75 else min(max(overall, 0.01), 1.0))

    def _duty(self, pump: int) -> Points:
        """At full speed, if it is lifting."""
        flow, gain, speed = self.link(pump, "FLOW") * self.flow, self.gain(pump), self.link(pump, "SETTING")
        return ((flow / speed, gain / speed**2),) if flow > 1e-6 and 0 < gain < _ABSURD and speed > 0 else ()

    def _tried(self, pump: int) -> Points:
        """Where a stopped pump of constant power would run, if it alone were started."""
        for control in range(self.count("CONTROL")):
            self.api.setcontrolenabled(control + 1, 0)
        self.api.setlinkvalue(pump, self.code("LINKPATTERN"), 0)
        self.api.setlinkvalue(pump, self.code("SETTING"), 1)
        found: Points = ()
        with contextlib.suppress(RuntimeError):
            self.api.runH()
            found = self._duty(pump)
        self.api.setlinkvalue(pump, self.code("SETTING"), 0)
        return found
