"""Numbers as people write them."""

import functools
import re
import unicodedata
from collections.abc import Iterable

_NUMBER = re.compile(
    r"([+-]?(?:\d{1,3}(?:[ '’_]\d{3})+(?!\d)[\d.,]*|[.,]?\d[\d.,]*))([eE][+-]?\d{1,4})?\s*(.*)", re.S | re.A
)
_MIXED = re.compile(r"(\d{1,4})[ -]+(\d{1,2})/(2|4|8|16|32|64)(?!\d)\s*(.*)", re.S | re.A)  # 12 3/4 in
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+") for mark in ".,"}


@functools.lru_cache(maxsize=1024)  # every row of a sweep reads the whole case again
def split(text: str) -> tuple[str, str, str] | None:
    """The digits, the exponent and the rest, if the text starts with a number."""
    # Folding a superscript would turn 10² into 102.
    text = re.sub("⁻?[¹²³⁴]", lambda power: "^" + power[0], text)
    text = unicodedata.normalize("NFKC", re.sub("(?=[¼-¾⅐-⅞])", " ", text))
    text = text.replace("−", "-").replace("–", "-").replace("⁄", "/").strip()
    if (mixed := _MIXED.fullmatch(text)) and int(mixed[2]) < int(mixed[3]):
        return repr(int(mixed[1]) + int(mixed[2]) / int(mixed[3])), "e0", mixed[4]
    match = _NUMBER.fullmatch(text)
    if match is None:
        return None
    digits, rest = re.sub("[ '’_]", "", match[1]), match[3]
    if text[match.start(3) - 1].isdigit() and re.match(r"-(\s|$)", rest) and digits[0] not in "+-":
        digits, rest = f"-{digits}", rest[1:].strip()  # as accounting software writes a negative number
    return digits, match[2] or "", rest


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that the numbers among `texts` prove to be in use."""
    parts = (split(text) for text in texts)
    return {mark for part in parts if part and (mark := _proven_mark(part[0], part[1]))}


def _proven_mark(digits: str, exponent: str) -> str | None:
    marks = re.findall("[.,]", digits)
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return "," if marks[0] == "." else "."
    return marks[0] if marks and (exponent or not _GROUPED[marks[0]].fullmatch(digits)) else None


def value(digits: str, exponent: str, marks: set[str]) -> float:
    """The number. `marks` are the file's decimal marks, which settle whether 1,200 is over a thousand."""
    mark = _proven_mark(digits, exponent)
    if mark is None and re.search("[.,]", digits):
        if len(marks) != 1:
            whole = re.sub("[.,]", "", digits)
            raise ValueError(
                f"it could mean {whole} or {float(digits.replace(',', '.')):g}. Write {whole}, or "
                f"{digits.replace(',', '.')}0"
            )
        (mark,) = marks
    mark = mark or "."
    whole, _, fraction = digits.partition(mark)
    grouping = "," if mark == "." else "."
    if (grouping in whole and not _GROUPED[grouping].fullmatch(whole)) or re.search("[.,]", fraction):
        raise ValueError("it is not a number. Write it like 1234.5")
    return float(f"{whole.replace(grouping, '')}.{fraction}{exponent}")
