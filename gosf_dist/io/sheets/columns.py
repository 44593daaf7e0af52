"""One column of a sample sheet, as numbers or as labels."""

import difflib
import logging
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.ids import as_text, plain_name, some, without_case
from gosf_dist.io.sheets.people import without_missing_code
from gosf_dist.io.text.lines import trim
from gosf_dist.io.text.numbers import (
    MISSING,
    AmbiguousNumberError,
    find_decimal,
    is_missing_number,
    looks_numeric,
    parse_number,
)

log = logging.getLogger("gosf_dist")

_BOOKKEEPING = re.compile(r"\(\d+[.,]\d+\)|\d+[.,]\d+-")  # a spreadsheet's spellings of a negative number


def sheet_column(sheet: pd.DataFrame, name: str) -> pd.Series:
    """One value for each sample: numbers if every cell is one, else text; NaN where missing."""
    where = sheet.attrs.get("origin", "The sample sheet")
    name = _find_column(sheet, name, where)
    column = sheet[name]
    if sheet.attrs.get("of_people"):
        column = without_missing_code(column, where)
    lines = sheet.attrs.get("lines", ())

    def place(at: int) -> str:
        line = f", line {lines[at]}" if len(lines) == len(sheet) else ""
        return f"{where}{line}: sample {sheet.index[at]!r}"

    values = typed_cells(column, sheet.attrs.get("delimiter", "\t"), place)
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise InputError(
            f"{place(int(np.isinf(values).argmax()))} has an infinite {name!r}. Correct it, or write NA."
        )
    series = pd.Series(values, index=sheet.index, name=name, dtype=values.dtype)
    if series.index.is_unique:
        return series
    first = series.groupby(level=0, sort=False).first()
    expected = first.reindex(series.index).to_numpy()
    differs = series.notna().to_numpy() & (values != expected)
    if differs.any():
        at = int(differs.argmax())
        raise InputError(
            f"{place(at)} is listed again with another {name!r}: {as_text(values[at])!r} here, "
            f"{as_text(expected[at])!r} before. Correct or remove one of the rows."
        )
    return first.where(first.notna(), np.nan)


def has_column(sheet: pd.DataFrame, name: str) -> bool:
    return plain_name(name) in map(plain_name, sheet.columns)


def _find_column(sheet: pd.DataFrame, name: str, where: str) -> str:
    columns = list(sheet.columns)
    for key in (lambda text: text, lambda text: str(text).strip().casefold(), plain_name):
        matches = [column for column in columns if key(column) == key(name)]
        if len(matches) > 1:
            raise InputError(
                f"{where}: {name!r} could be any of the columns {some(matches)}. Spell it exactly."
            )
        if matches:
            twin = f"{matches[0]}#2"
            if twin in columns and not sheet[twin].equals(sheet[matches[0]]):
                raise InputError(
                    f"{where} has two different columns called {matches[0]!r}. Rename one of them."
                )
            return matches[0]  # type: ignore[no-any-return]
    if plain_name(name) == plain_name(sheet.index.name or ""):
        raise InputError(
            f"{where}: column {name!r} holds the sample ids. The other columns are {some(columns, 30)}."
        )
    raise no_such_column(where, name, columns)


def no_such_column(where: str, name: str, columns: list[str]) -> InputError:
    plain = {plain_name(column): column for column in columns}
    near = difflib.get_close_matches(plain_name(name), plain, n=5)
    near += [key for key in plain if plain_name(name) in key and key not in near]
    hint = f" Did you mean {some((plain[key] for key in near), 5)}?" if near else ""
    return InputError(f"{where} has no column {name!r}.{hint} Its columns are {some(columns, 30)}.")


def typed_cells(column: pd.Series, delimiter: str = "\t", place: Callable[[int], str] = str) -> Any:
    """A column's cells as float64 or as text, with NaN for missing. `place` describes a row for errors."""
    if pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_bool_dtype(column.dtype):
        return column.to_numpy(np.float64, na_value=np.nan)
    if column.dtype == object and delimiter != ";" and (plain := _plain_numbers(column.tolist())) is not None:
        return plain
    cells = [trim(as_text(cell)) for cell in column.tolist()]
    present = [cell for cell in cells if not is_missing_number(cell)]
    numeric = [cell for cell in present if looks_numeric(cell)]
    # Categories such as cluster "0", "1", "2" were declared to be labels.
    if isinstance(column.dtype, pd.CategoricalDtype) or not _holds_numbers(cells, present, numeric):
        return _as_labels(cells, column.name)
    try:
        decimal = find_decimal(numeric, delimiter) or "."
    except AmbiguousNumberError as error:
        raise InputError(f"{place(cells.index(error.cell))}, column {column.name!r}: {error}.") from None
    numbers = [parse_number(cell, decimal) for cell in cells]
    if None in numbers:
        at = numbers.index(None)
        raise InputError(
            f"{place(at)} has {cells[at][:60]!r} in the column {column.name!r}, which otherwise holds "
            "numbers. Correct it, or write NA for a missing value."
        )
    return np.array(numbers, np.float64)


def _plain_numbers(cells: list[Any]) -> Any:
    """The quick way for a column as programs write it, or None."""
    try:
        cells = ["nan" if cell in ("", "NA") else cell for cell in cells]
        return np.array(cells, np.float64) if re.fullmatch(r"[-+.0-9eEna]*", "".join(cells)) else None
    except (TypeError, ValueError):
        return None


def _holds_numbers(cells: list[str], present: list[str], numeric: list[str]) -> bool:
    """Among measurements a word is a slip: as labels, each value would silently become its own group.

    A few whole numbers beside words, as in stages 1, 2, 3 and 3b, are labels.
    """
    if not numeric:
        return not present and all(cell.lower() in MISSING for cell in cells)
    if all(cell.startswith("#") for cell in set(present) - set(numeric)):  # a spreadsheet's #DIV/0!
        return True
    distinct = len(set(numeric))
    varied = distinct > 12 or distinct == len(numeric) > 2 or not all(map(str.isdigit, numeric))
    return varied and 2 * (len(numeric) + sum(map(bool, map(_BOOKKEEPING.fullmatch, present)))) > len(present)


def label_key(label: str) -> str:
    """The same for "non-smoker" and "Non smoker.", but not for "ER-" and "ER"."""
    return re.sub(
        r"(?<=[^\W\d_]{2})[-_](?=[^\W\d_]{2})",
        " ",
        re.sub(r"(?<=[^\W\d_])\s?[.,;]$", "", without_case(label)),
    )


def _as_labels(cells: list[str], name: object) -> Any:
    """Labels that differ only in case, spacing or a closing period take their commonest spelling."""

    def key(cell: str) -> str:
        is_genotype = len(cell) == 2 and cell[0].lower() == cell[1].lower()  # AA, Aa and aa differ
        return cell if is_genotype else label_key(cell)

    counts = Counter(cells)
    missing = MISSING if "+" in counts else MISSING | {"-", "\u2013", "\u2014"}
    spelling: dict[str, str] = {}
    labels: dict[str, Any] = {}
    for cell, _ in counts.most_common():
        labels[cell] = np.nan if cell.lower() in missing else spelling.setdefault(key(cell), cell)
        if isinstance(labels[cell], str) and labels[cell] != cell:
            log.info("Column %r: %r is read as %r.", name, cell, labels[cell])
    return np.array([labels[cell] for cell in cells], dtype=object)
