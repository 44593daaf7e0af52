"""Numbers and missing values as people spell them."""

import math
import re
from collections.abc import Iterable

MISSING = frozenset(
    "|na|n/a|n.a.|n.a|nan|-nan|null|<na>|#n/a|#na|#nv|#null!|\\n|missing|.|?|--|---|'--|[not available]"
    "|[not applicable]|[not evaluated]|[unknown]|[discrepancy]|[not reported]|[not submitted]|[pending]".split(
        "|"
    )
)
"""Missing in any column, in any letter case."""

MISSING_NUMBER = MISSING | set("none|-|\u2013|\u2014|nd|n.d.|unknown|not available|not reported".split("|"))
"""Missing among numbers; among labels, "none" or "-" may be a group."""

_GROUPING = " '\xa0\u2009\u202f\u2019"
_INFINITE = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{other}{_GROUPING}]\d{{3}})+"
    return re.compile(
        rf"[+\-\u2212]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    decimal: str.maketrans({decimal: ".", "\u2212": "-", **dict.fromkeys(other + _GROUPING)})
    for decimal, other in (".,", ",.")
}


def looks_numeric(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell) or _INFINITE.fullmatch(cell))


def is_missing_number(cell: str) -> bool:
    return cell.lower() in MISSING_NUMBER


def parse_number(cell: str, decimal: str) -> float | None:
    """The value of a trimmed cell: NaN if it is missing, None if it is text."""
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    if is_missing_number(cell):
        return math.nan
    return float(cell) if _INFINITE.fullmatch(cell) else None


class AmbiguousNumberError(Exception):
    """Nothing shows whether a cell such as 1,234 is about one or about a thousand."""

    def __init__(self, cell: str) -> None:
        super().__init__(
            f"{cell!r} may have a decimal mark or a thousands separator. Save the numbers with decimal "
            "points and without thousands separators"
        )
        self.cell = cell


def find_decimal(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark that these cells use, or None if they are all whole numbers."""
    votes = {".": 0, ",": 0}
    either: dict[str, str] = {}
    has_whole = False
    for cell in cells:
        if "," not in cell and "." not in cell:
            has_whole = has_whole or cell.isdigit()
            continue
        fits = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
        if len(fits) == 1:
            votes[fits[0]] += 1
        elif fits:
            either.setdefault("," if "," in cell else ".", cell)
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    # Semicolons are the delimiter where the decimal mark is a comma.
    usual, unusual = ",." if delimiter == ";" else ".,"
    if unusual in either and (has_whole or usual in either or unusual == ","):
        raise AmbiguousNumberError(either[unusual])
    return next(iter(either), None)
