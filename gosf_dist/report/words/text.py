"""Users' text made harmless, and numbers and lists put into words."""

import math
import unicodedata
from collections.abc import Iterable

# Controls, invisible marks that reorder text, lone surrogates, non-characters and line separators.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Cn", "Zl", "Zp"}
_JOINERS = "\u200c\u200d"  # part of ordinary spelling in Persian and Indic scripts


def printable(value: object) -> str:
    r"""`value` as one line of text, with whatever a terminal or an XML parser would act on shown as \x1b."""
    text = str(value)
    if text.isprintable():
        return text
    return "".join(
        char.encode("unicode_escape").decode()
        if unicodedata.category(char) in _UNPRINTABLE and char not in _JOINERS
        else char
        for char in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def listed(items: Iterable[object], limit: int | None = None) -> str:
    """Such as "A, B and C", or "A, B and 7 more" past the limit."""
    names = [str(item) for item in items]
    if limit is not None and len(names) > limit:
        names = [*names[:limit], f"{len(names) - limit:,} more"]
    return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else "".join(names)


def percent(share: float) -> str:
    return f"{100 * share:g}%"


def fit(value: float) -> str:
    """A statistic or threshold on the chi-square scale."""
    if not math.isfinite(value):
        return str(value)
    return f"{value:,.2f}" if abs(value) < 10 else f"{value:,.1f}"


def probability(p: float, alpha: float) -> str:
    """A p-value to two digits, or more where rounding would put it on the other side of `alpha`."""
    for digits in range(2, 17):
        text = f"{p:.{digits}g}"
        if (float(text) <= alpha) == (p <= alpha):
            return text
    return repr(p)
