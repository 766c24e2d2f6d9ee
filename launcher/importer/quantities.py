"""Numbers and durations as people write them: `1.234,5`, `1 234.5 kWh`, `(12)`, `1:30:00`, `2h 5m`.

A cell that can be read in only one way is read that way. The column's decimal mark decides only `1,234`.
"""

import re
import unicodedata
from collections.abc import Iterable

from launcher.importer.vocabulary import DURATION_S, unit_in

_BLANKS = {
    "",
    "-",
    "--",
    "—",
    "–",
    "?",
    "na",
    "n/a",
    "n/e",
    "#n/a",
    "nan",
    "nat",
    "null",
    "none",
    "nd",
    "\\n",
}
_NUMBER = re.compile(r"([+-]?)(\d[\d.,' ]*|[.,]\d+)(e[+-]?\d+)?(-?) ?([kmg]?wh?)?", re.IGNORECASE)
_TWO_WAYS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"\d{1,3}([.,' ])(?:\d{2,3}\1)*\d{3}")
_CLOCK_SPAN = re.compile(
    r"(?:(\d+)(?: ?d[a-z]*,? ?|[.:](?=\d+:\d+:)))?(\d+):([0-5]?\d)(?::([0-5]?\d(?:\.\d+)?))?"
)
_SPAN_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?(시간|[^\W\d]+|$)[ ,:]*")
_SPAN_UNITS = {
    ("d", "j", "tag", "일"): 86400,
    ("h", "t", "u", "st", "시간"): 3600,
    ("m", "분"): 60,
    ("s", "초"): 1,
}


def tidy(cell: str) -> str:
    """`cell` without padding, full-width digits, typographic signs or a spreadsheet's text marks."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").replace("’", "'")
        cell = re.sub("[\u200b-\u200f\ufeff]", "", cell)
    return cell.strip().lstrip("='").strip('"')


def is_blank(cell: str) -> bool:
    return tidy(cell).lower() in _BLANKS


def _match(cell: str) -> re.Match[str] | None:
    text = tidy(cell)
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    return _NUMBER.fullmatch(text) if len(text) < 50 else None


def _own_mark(digits: str) -> str | None:
    """The decimal mark that `digits` proves its writer to use."""
    marks = re.findall("[.,]", digits)
    if not marks or _TWO_WAYS.fullmatch(digits):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:
        return "," if marks[0] == "." else "."
    return str(marks[-1])


def number(cell: str, decimal: str = ".") -> float | None:
    """The number in `cell`, if it is one."""
    if not (found := _match(cell)):
        return None
    digits = found[2].strip()
    whole, _, fraction = digits.partition(_own_mark(digits) or decimal)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    try:
        value = float(f"{whole}.{fraction}{found[3] or ''}")
    except ValueError:
        return None
    if value >= 1e13:  # no reading, but a logger's code for an error
        return None
    return -value if "-" in (found[1], found[4]) else value


def unit_of(cell: str) -> str | None:
    found = _match(cell)
    return unit_in(found[5].lower()) if found and found[5] else None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the telling cells use."""
    marks = [
        _own_mark(found[2].strip()) for cell in cells if (found := _match(cell)) and number(cell) is not None
    ]
    points, commas = marks.count("."), marks.count(",")
    return None if points == commas else "." if points > commas else ","


def doubtful_mark(cells: Iterable[str]) -> str | None:
    """The mark in the first cell that reads two ways."""
    for cell in cells:
        if (found := _match(cell)) and (both := _TWO_WAYS.fullmatch(found[2].strip())):
            return both[1]
    return None


def groups_thousands(cells: Iterable[str]) -> bool | None:
    """Whether the cells that read two ways come closer to the plain ones as thousands, as in `950, 1,020`."""
    sizes: dict[bool, list[float]] = {True: [], False: []}
    for cell in cells:
        if (found := _match(cell)) and (size := abs(number(cell.replace(",", ".")) or 0)):
            sizes[bool(_TWO_WAYS.fullmatch(found[2].strip()))].append(size)
    if not sizes[True] or not sizes[False]:
        return None
    return max(sizes[False]) < 1000 and max(sizes[False]) / min(sizes[True]) > 100


def spelled_seconds(cell: str) -> float | None:
    """A duration that carries its own units. `1:30` is an hour and a half."""
    text = tidy(cell).lower()
    if len(text) > 50:
        return None
    if found := _CLOCK_SPAN.fullmatch(text.removesuffix("h").strip()):
        return sum(float(part or 0) * s for part, s in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
    if text.startswith("p"):  # ISO 8601
        text = text[1:].replace("t", "")
    parts = _SPAN_PART.findall(text)
    if not parts or not parts[0][1] or _SPAN_PART.sub("", text):
        return None
    total = 0.0
    for amount, unit in parts:
        size = next((s for starts, s in _SPAN_UNITS.items() if (unit or "m").startswith(starts)), None)
        if size is None:
            return None
        total += float(amount.replace(",", ".")) * size
    return total


def seconds(cell: str, unit: str, decimal: str) -> float | None:
    amount = number(cell, decimal)
    return spelled_seconds(cell) if amount is None else amount * DURATION_S[unit]
