"""The words of a heading, so that none that changes its meaning is passed over."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

from . import units
from .tables import Column, in_two_units

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_OWN = re.compile(r"([A-Za-z][\w/ ]*?) ?\[(.+)\]", re.S)  # as in head_m[J1], whatever the name
_WORD = re.compile(r"[^\s_,/:;]+")
_SCALED = re.compile(
    r"(?i)(?<![a-z\d])[x×*÷] ?(?:10|0[.,]0*1)|/ ?10+(?!\d)|10 ?[\^*⁻¹²³⁴⁵⁶]|"
    r"(?<![\w.-])(?:1e[-+]?\d|0[.,]0*1 ?[a-z])|"
    r"(?<![a-z\d])(?:[kmhµμ]|kilo|mega|milli|micro) +(?:pa|bar|psi|s|sec)[ag]?(?![a-z])|"
    r"(?<![a-z])(?:thousands?|hundreds?|tenths?|hundredths?|scaled|normali[sz]ed)(?![a-z])"
)
_LONGEST = 4  # words, of a name or a unit


class Words(NamedTuple):
    """A heading's `names` of nodes, its `units`, and the `rest`."""

    names: list[str]
    units: list[str]
    rest: list[str]

    @property
    def text(self) -> str:
        return " ".join(self.rest).lower()


def words_of(column: Column, kinds: Collection[units.Kind], names: Collection[str] = ()) -> Words:
    """Its units are those of the `kinds`. A word that is both a unit and a name is the unit, if one is
    lacking."""
    heading, found = column.heading.lstrip("# '"), Words([], [], [])
    if (own := _OWN.fullmatch(heading)) and (name := _name(own[2], names)):
        stem = words_of(column._replace(heading=own[1]), kinds)
        if stem.units and len(stem.rest) == 1:
            return stem._replace(names=[name])
        if stem.units or not _is_unit(own[2], kinds):
            stem = words_of(column._replace(heading=own[1]), kinds, names)
            return stem._replace(names=list(dict.fromkeys([name, *stem.names])))
    doubtful = []
    bracketed = [a or b for a, b in _BRACKETS.findall(heading)]
    for part in (*bracketed, _BRACKETS.sub(" ", heading)):
        for phrase, name, is_unit in _phrases(part, kinds, names):
            if name and is_unit:
                doubtful.append((name, phrase))
            elif name or is_unit:
                (found.names if name else found.units).append(name or phrase)
            else:
                found.rest.append(phrase)
    found.units.extend([column.below] if column.below else [])
    for name, phrase in doubtful:
        (found.names if found.units else found.units).append(name if found.units else phrase)
    return found._replace(names=list(dict.fromkeys(found.names)))


def _name(text: str, names: Collection[str]) -> str | None:
    if (text := unicodedata.normalize("NFC", text)) in names:
        return text
    return next((x for x in names if len(text) > 1 and x.casefold() == text.casefold()), None)


def _is_unit(text: str, kinds: Collection[units.Kind]) -> bool:
    return text not in ("", "1", "-") and any(units.fits(text.replace("_", " "), kind) for kind in kinds)


def _phrases(
    text: str, kinds: Collection[units.Kind], names: Collection[str]
) -> Iterator[tuple[str, str | None, bool]]:
    """Each longest run of words that is a name or a unit, and each other word."""
    words, at = list(_WORD.finditer(text)), 0
    while at < len(words):
        for last in range(min(at + _LONGEST, len(words)) - 1, at - 1, -1):
            phrase = text[words[at].start() : words[last].end()]
            name = _name(phrase, names)
            linking = phrase.lower() == "in" and last < len(words) - 1  # as in "time in ms"
            is_unit = not linking and _is_unit(phrase, kinds)
            if name or is_unit or last == at:
                if not (name or is_unit) and (parts := [x for x in phrase.split("-") if x]) != [phrase]:
                    if any(_name(x, names) for x in parts if not x.isdigit()):  # as in "Logger-J10"
                        yield from _phrases(" ".join(parts), kinds, names)
                    else:
                        yield phrase, None, False
                else:
                    yield phrase.replace("_", " "), name, is_unit
                at = last + 1
                break


def one_unit(source: str, column: Column, found: list[str]) -> str:
    for other in found[1:]:
        if units.differ(found[0], other) or not units.is_unit(other):
            raise in_two_units(source, column, found[0], other)
    return found[0] if found else ""


def check_unscaled(source: str, column: Column, names: Collection[str] = ()) -> None:
    text = column.heading
    for name in names:
        text = text.replace(name, " ")
    if scaled := _SCALED.search(text):
        raise ValueError(
            f'{source}: "{column.heading}" seems to be scaled ("{scaled[0]}"), which could mean either way. '
            "Give the values in a plain unit."
        )
