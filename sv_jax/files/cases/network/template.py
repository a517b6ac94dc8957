"""A starting case for an EPANET file."""

import json
import os
import re
from pathlib import Path

from ..epanet.imported import read_epanet
from ..epanet.links import Record

_LISTED = 60


def relative_path(path: Path, folder: Path) -> str:
    """As a case file in `folder` names it."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return path.resolve().as_posix()


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def starting_case(epanet: Path, folder: Path) -> str:
    links = read_epanet(epanet).links
    lines = [
        "[network]",
        f"epanet = {_quoted(relative_path(epanet, folder))}",
        'wave_speed = "1000 m/s"   # a guess: steel and iron give 1000 to 1300 m/s, plastics 250 to 500',
        'horizon = "60 s"',
        "",
        "# Nothing happens until you add an event, such as one of those below.",
    ]
    for kind in ("valve", "pump"):
        names = sorted((x for x in links if links[x]["kind"] == kind), key=lambda x: -abs(links[x]["flow"]))
        lines += ["", f"# The {kind}s, by their flow at the start:" if names else f"# It has no {kind}s."]
        lines += [f"#   {_described(name, links[name])}" for name in names[:_LISTED]]
        lines += [f"#   and {len(names) - _LISTED} more"] * (len(names) > _LISTED)
        running = [name for name in names[:_LISTED] if links[name]["flow"] > 0]
        offered = _closure(names[0]) if kind == "valve" and names else _trips(running or names[:1])
        lines += [f"# {line}".rstrip() for line in offered]
    return "\n".join([*lines, "", "# [limits]", '# max_pressure = "16 bar"', '# min_pressure = "0 bar"', ""])


def _described(name: str, link: Record) -> str:
    kind = f" ({link['type']})" if "type" in link else ""
    return f"{_quoted(name)}{kind} from {link['from']} to {link['to']}, {1e3 * link['flow']:.4g} L/s"


def _closure(name: str) -> list[str]:
    return ["", "[[event]]", f"link = {_quoted(name)}", "times = [1, 6]", "opening = [1, 0]"]


def _trips(pumps: list[str]) -> list[str]:
    """A load case for each, and one for all at once."""
    lines = (
        [
            "",
            "[[event]]",
            f"link = {_quoted(pumps[0])}",
            'trip = "1 s"              # or times = [1, 6] and speed = [1, 0]',
        ]
        if len(pumps) == 1
        else []
    )
    for name in pumps:
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)
        lines += [
            "",
            f"[link.{key}]",
            'inertia = "2 kg m2"       # of pump and motor; left out, it is estimated',
        ]
        lines += ['rated_speed = "1450 rpm"']
    if len(pumps) < 2:
        return lines
    for title, tripped in (*((f"{name} trips", [name]) for name in pumps), ("power failure", pumps)):
        lines += ["", "[[scenario]]", f"name = {_quoted(title)}"]
        for name in tripped:
            lines += ["[[scenario.event]]", f"link = {_quoted(name)}", 'trip = "1 s"']
    return lines
