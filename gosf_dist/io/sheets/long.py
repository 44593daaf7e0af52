"""A biobank's sheet, whose measurements would take eight times the memory as text.

While such a sheet is read, one shared cell stands for most of a column's plain numbers. They come back as float64.
"""

import re
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.io.text.lines import Line, Row

FEWEST_LINES = 100_000
HEAD = 1000  # lines that stay as they are, so that the header and the ids are found as in any sheet

_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_MEASURED = re.compile(r"-?\d+\.\d{4,}([eE][-+]?\d+)?", re.ASCII)  # no id, and no thousands separator
_GAPS = ("", "NA")


class _SetAside(str):
    """Looks like a measurement to whatever works out the sheet's layout."""

    numbers: "array[float]"  # by line


def with_numbers_set_aside(lines: list[Line], split: Callable[[str], list[str]], delimiter: str) -> list[Row]:
    """Many `lines` are used up, so that the rows can take their memory."""
    if len(lines) < FEWEST_LINES or delimiter == ";":
        return [(number, split(line)) for number, line in lines]
    rows = [(number, split(line)) for number, line in lines[:HEAD]]
    below = [cells for _, cells in rows[HEAD // 2 :]]
    width, marks = len(below[0]), {}
    for at in range(1, width) if all(len(cells) == width for cells in below) else ():
        known = [cells[at] for cells in below if cells[at] not in _GAPS]
        measured = sum(bool(_MEASURED.fullmatch(cell)) for cell in known)
        if all(map(_PLAIN.fullmatch, known)) and 2 * measured > len(known):
            marks[at] = _SetAside("0.1234")
            marks[at].numbers = array("d", [np.nan]) * (lines[-1][0] + 1)
    del lines[:HEAD]
    lines.reverse()
    while lines:
        number, line = lines.pop()
        cells = split(line)
        for at, mark in marks.items() if len(cells) == width else ():
            if _PLAIN.fullmatch(cells[at]):
                mark.numbers[number], cells[at] = float(cells[at]), mark
        rows.append((number, cells))
    return rows


def as_written(cells: Array, lines: Sequence[int]) -> Any:
    """A column as text. A number that was set aside has its value, if not always its spelling."""
    if len(cells) < HEAD or not any(type(cell) is _SetAside for cell in cells):
        return cells
    return [
        repr(cell.numbers[line]) if type(cell) is _SetAside else cell
        for cell, line in zip(cells, lines, strict=True)
    ]


def with_numbers_restored(sheet: pd.DataFrame, lines: Sequence[int]) -> pd.DataFrame:
    """A column with a cell that is no plain number becomes text again, to be read by the usual rules."""
    if sheet.empty or lines[-1] < FEWEST_LINES:
        return sheet
    columns = {}
    for name in sheet.columns:
        cells = sheet[name].to_numpy()
        aside = np.array([type(cell) is _SetAside for cell in cells])
        if aside.any() and all(cell in _GAPS or _PLAIN.fullmatch(cell) for cell in cells[~aside]):
            values = np.frombuffer(cells[aside.argmax()].numbers)[np.asarray(lines)]
            values[~aside] = [np.nan if cell in _GAPS else float(cell) for cell in cells[~aside]]
        else:
            values = np.array(_moved(as_written(cells, lines)), object)
        columns[name] = pd.Series(values, dtype=values.dtype)
    restored = pd.DataFrame(columns, copy=False)
    restored.index = pd.Index(_moved(sheet.index), dtype=object, name=sheet.index.name)
    return restored


def line_numbers(lines: list[int]) -> Sequence[int]:
    """For a sheet's attrs, which pandas copies at every step and keeps with every column."""
    return lines if len(lines) < HEAD else _Shared("q", lines)


class _Shared(array):  # type: ignore[type-arg]
    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self


def _moved(texts: Any) -> list[str]:
    """Equal strings in fresh memory. Those that were read lie among their rows, and would keep all of it in use."""
    copies: dict[str, str] = {}
    return [copies.get(text) or copies.setdefault(copy := f"{text}."[:-1], copy) for text in texts]
