"""An EPANET file's text, rewritten so that the bundled library reads all that EPANET 2.2 or 2.3 would."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....model.network.equations.elimination import plan_elimination
from ....model.network.network import MAX_NODES, MAX_PIPES
from ...reading.text import decoded, read_bytes

_MAX_BYTES = 200_000_000
_NODES, _LINKS = ("JUNC", "RESE", "TANK"), ("PIPE", "PUMP", "VALV")  # sections go by their first letters
# These have no bearing on the hydraulics, and some could make the library refuse the file or write others.
_UNUSED = ("TITL", "VERT", "LABE", "BACK", "TAGS", "QUAL", "SOUR", "REAC", "MIXI", "REPO", "COOR")
_UNUSED_OPTIONS = ("HYDR", "MAP", "QUAL")
_WORD = re.compile(r'"[^"]*"?|[^ \t]+')
_ODD_SPACE = re.compile(r"[^\S \t]+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ALIAS = "~sv"
_NAMED = 6


class Line(NamedTuple):
    section: str
    words: list[str]


class Script(NamedTuple):
    """`text` is ASCII: each other word is an alias of one of the `names`, since ids are limited in bytes."""

    file: str
    text: str
    names: tuple[str, ...]
    positions: dict[str, tuple[float, float]]
    guessed: bool  # the encoding

    def restored(self, text: str) -> str:
        return re.sub(rf"{_ALIAS}(\d+)~", lambda alias: self.names[int(alias[1])], text)


def read_file(path: Path) -> tuple[str, bool]:
    """Its text up to [END], and whether the encoding was guessed."""
    data = read_bytes(path, "EPANET file", _MAX_BYTES)
    if not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = re.split(rb"(?im)^[ \t]*\[END\]", data, maxsplit=1)[0]
    text, guessed = decoded(data, path, "EPANET file")
    return unicodedata.normalize("NFC", text), guessed


def script_of(file: str, text: str, guessed: bool) -> Script:
    lines = _with_plain_spaces(list(_lines(text)))
    _check_graph(file, lines)
    positions = {
        words[0].strip('"'): (float(words[1]), float(words[2]))
        for section, words in lines
        if section == "COOR" and len(words) > 2 and all(map(_NUMBER.fullmatch, words[1:3]))
    }
    aliases: dict[str, int] = {}

    def spelt(word: str) -> str:
        if word.isascii() and _ALIAS not in word and not word.startswith('"'):
            return word
        bare = word.strip('"')
        plain = bare.isascii() and _ALIAS not in bare and " " not in bare
        return bare if plain else f"{_ALIAS}{aliases.setdefault(bare, len(aliases))}~"

    written, section = [], None
    for line in _modernised(lines):
        written += [f"[{_FULL_NAMES.get(line.section, line.section)}]"] * (line.section != section)
        written.append(" ".join(map(spelt, line.words)))
        section = line.section
    return Script(file, "\n".join([*written, "[END]", ""]), tuple(aliases), positions, guessed)


_SECTIONS = (
    "JUNCTIONS RESERVOIRS TANKS PIPES PUMPS VALVES CONTROLS RULES DEMANDS EMITTERS LEAKAGE PATTERNS CURVES "
    "STATUS ROUGHNESS ENERGY TIMES OPTIONS"
)
_FULL_NAMES = {name[:4]: name for name in _SECTIONS.split()}


def _lines(text: str) -> Iterator[Line]:
    section = "TITL"
    for line in text.split("\n"):
        if not (line := line.partition(";")[0].strip()):
            continue
        if not line.startswith("["):
            yield Line(section, _WORD.findall(line))
        elif (name := line[1:].partition("]")[0].upper()) == "END":
            return
        else:
            known = name[:4] in _FULL_NAMES or name[:4] in _UNUSED
            section = name[:4] if known else name.encode("ascii", "replace").decode()


def _with_plain_spaces(lines: list[Line]) -> list[Line]:
    """A no-break space is legal in an id. Anywhere else it was pasted in for a plain one."""
    odd = [line for line in lines if _ODD_SPACE.search(" ".join(line.words))]
    if not odd:
        return lines
    nodes = {words[0] for section, words in lines if section in _NODES}
    named = {word for section, words in lines if section not in _UNUSED for word in words[1:]}
    ids = {
        words[0]
        for section, words in odd
        if words[0] in named or (section in _LINKS and len(words) > 3 and nodes.issuperset(words[1:3]))
    }
    return [
        Line(section, [part for word in words for part in ([word] if word in ids else _parted(word))])
        for section, words in lines
    ]


def _parted(word: str) -> list[str]:
    return [word] if word.startswith('"') else word.split()


def _modernised(lines: list[Line]) -> Iterator[Line]:
    """Without what is unused, and with the forms that version 2.3 dropped put into today's."""
    for count, (section, words) in enumerate(lines):
        first = words[0].upper()
        if section in _UNUSED or (section == "OPTI" and first.startswith(_UNUSED_OPTIONS)):
            continue
        if section == "DEMA" and first == "MULTIPLY":
            yield Line("OPTI", ["DEMAND", "MULTIPLIER", *words[1:]])
        elif section == "PUMP" and len(words) > 3 and all(map(_NUMBER.fullmatch, words[3:])):
            yield from _old_pump(words[:3], words[3:], f"~curve{count}")
        else:
            yield Line(section, words)


def _old_pump(link: list[str], numbers: list[str], curve: str) -> Iterator[Line]:
    """A power; a head and a flow; or the shut-off head and two such pairs."""
    if len(numbers) == 1:
        yield Line("PUMP", [*link, "POWER", *numbers])
        return
    pairs = numbers if len(numbers) < 5 else [numbers[0], "0", *numbers[1:5]]
    for head, flow in zip(pairs[::2], pairs[1::2], strict=False):
        yield Line("CURV", [curve, flow, head])
    yield Line("PUMP", [*link, "HEAD", curve])


def listed(names: list[str], most: int = _NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _check_graph(file: str, lines: list[Line]) -> None:
    """What would make EPANET run for minutes, or stop without naming a place."""
    from scipy.sparse import coo_array, csgraph

    fixed = {words[0].strip('"'): section != "JUNC" for section, words in lines if section in _NODES}
    joins = [[x.strip('"') for x in words[1:3]] for section, words in lines if section in _LINKS]
    for what, count, most in (("nodes", len(fixed), MAX_NODES), ("links", len(joins), MAX_PIPES)):
        if count > most:
            raise ValueError(f"{file} has {count:,} {what}, and the limit is {most:,}. Skeletonise it.")
    if not any(section == "PIPE" for section, _ in lines):
        raise ValueError(
            f"{file} has no pipes, so no wave could travel. Give an EPANET .inp file with a [PIPES] section."
        )
    index = {name: i for i, name in enumerate(fixed)}
    if not any(fixed.values()) or any(
        len(x) < 2 or not index.keys() >= set(x) or x[0] == x[1] for x in joins
    ):
        return  # EPANET names these
    starts, ends = np.array([[index[name] for name in join] for join in joins]).T
    graph = coo_array((np.ones(len(starts)), (starts, ends)), shape=(len(index),) * 2)
    groups, held = csgraph.connected_components(graph, directed=False)[1], np.array(list(fixed.values()))
    if island := [name for name, fed in zip(fixed, np.isin(groups, groups[held]), strict=True) if not fed]:
        raise ValueError(
            f"No link of {file} joins {listed(island)} to a reservoir or tank, so nothing sets the head "
            f"there. Join or delete them in EPANET."
        )
    plan_elimination(starts, ends, held)
