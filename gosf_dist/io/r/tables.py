"""R's vectors, data frames and matrices, as pandas', NumPy's and SciPy's."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.io.ids import text_index, told_apart
from gosf_dist.io.r.serialised import NA_INTEGER, NULL, Kind, RValue

_LONGEST_SEQUENCE = 50_000_000
_NUMBERS = (Kind.LOGICAL, Kind.INTEGER, Kind.REAL)
# The Matrix package's general matrices: of numbers, logical or a pattern; by column, row or triplet, or dense.
_MATRIX_CLASSES = {f"{values}g{layout}Matrix" for values in "dln" for layout in "CRTe"}


def numbers_of(value: RValue) -> Array:
    """With NaN for NA."""
    if value.kind not in _NUMBERS:
        raise ValueError("numbers are expected where there are none")
    content = value.content
    if isinstance(content, range):
        _check_length(len(content))
    numbers = np.arange(content.start, content.stop, content.step) if isinstance(content, range) else content
    absent = NA_INTEGER
    if "integer64" in value.classes:
        numbers, absent = numbers.view(np.int64), np.iinfo(np.int64).min
    if numbers.dtype.kind == "i" and len(numbers) and numbers.min() == absent:
        return np.where(numbers == absent, np.nan, numbers)
    return np.asarray(numbers)


def _check_length(length: int) -> None:
    """Of a vector that takes a few bytes in the file, however long it is."""
    if length > _LONGEST_SEQUENCE:
        raise ValueError(f"it claims a table of {length:,} rows")


def column_of(value: RValue) -> Any:
    """A vector's cells. None if it is something else, such as a list."""
    if "Rle" in value.classes:
        runs = column_of(value["values"])
        _check_length((lengths := numbers_of(value["lengths"])).sum())
        return None if runs is None else runs.repeat(lengths)
    if value.kind is Kind.TEXT:
        return np.array(value.content, object)
    if value.kind not in _NUMBERS:
        return None
    numbers = numbers_of(value)
    if "factor" in value.classes:
        codes = np.nan_to_num(numbers).astype(np.int64)
        return pd.Categorical(np.array([None, *value["levels"].text], object)[codes])
    if value.kind is Kind.LOGICAL:
        return np.where(np.isnan(numbers), np.array(None), np.where(numbers == 0, "FALSE", "TRUE"))
    if {"Date", "POSIXct"} & set(value.classes):
        return _dates(numbers, value)
    return numbers


def _dates(numbers: Array, value: RValue) -> Array:
    is_day = "Date" in value.classes
    seconds = np.where(np.isfinite(numbers), numbers, np.nan) * (86_400 if is_day else 1)
    times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC")
    with suppress(KeyError, ValueError):  # a zone that is not known here
        times = times.tz_convert(next(filter(None, value["tzone"].text), "UTC"))
    return np.asarray(times.strftime("%Y-%m-%d" if is_day else "%Y-%m-%d %H:%M:%S"), object)


def is_frame(value: RValue) -> bool:
    """R's own, or Bioconductor's DataFrame."""
    return "data.frame" in value.classes or {"listData", "nrows"} <= value.attributes.keys()


def frame_of(value: RValue) -> pd.DataFrame:
    """Its index is the row names, or a RangeIndex. Lists are left out, and a matrix gives each of its columns."""
    if not is_frame(value):
        return pd.DataFrame()
    is_own = "data.frame" in value.classes
    names = value.attributes.get("row.names" if is_own else "rownames")
    columns: list[tuple[str, Any]] = []
    for name, member in (value if is_own else value["listData"]).members().items():
        if (cells := column_of(member)) is None:
            continue
        if not member["dim"] or member["dim"].content[0] == len(cells):
            columns.append((name, cells))
        elif is_matrix(member) and not is_wide(member):  # such as a Surv
            values, _, headings = matrix_of(member)
            headings = range(1, values.shape[1] + 1) if headings is None else headings
            columns += [
                (f"{name}.{heading}", cells) for heading, cells in zip(headings, values.T, strict=True)
            ]
    headings = told_apart(text_index(name for name, _ in columns))
    cells = {heading: cells for heading, (_, cells) in zip(headings, columns, strict=True)}
    return pd.DataFrame(cells, _row_names(names) if names else None, copy=False)


def _row_names(names: RValue) -> pd.Index | None:
    is_automatic = names.kind is Kind.INTEGER and len(names.content) == 2 and names.content[0] == NA_INTEGER
    return None if is_automatic else ids_of(names)


def ids_of(names: RValue) -> pd.Index | None:
    cells = column_of(names)
    return None if cells is None or not len(cells) else text_index(cells)


def is_matrix(value: RValue) -> bool:
    if value.kind in _NUMBERS:
        return len(value["dim"].content) == 2 and "factor" not in value.classes
    return bool(_MATRIX_CLASSES.intersection(value.classes))


def is_wide(value: RValue) -> bool:
    """Whether this column of a data frame is a matrix of features, as in data.frame(y, x = I(x))."""
    return is_matrix(value) and shape_of(value)[1] > 3


def shape_of(matrix: RValue) -> tuple[int, ...]:
    return tuple(map(int, (matrix["dim"] or matrix["Dim"]).content[:2]))


def names_of(matrix: RValue) -> tuple[pd.Index | None, pd.Index | None]:
    rows, columns = (matrix["dimnames"] or matrix["Dimnames"]).content or (NULL, NULL)
    return ids_of(rows), ids_of(columns)


def matrix_of(value: RValue) -> tuple[Any, pd.Index | None, pd.Index | None]:
    """The values, and the names of the rows and of the columns."""
    shape, (rows, columns) = shape_of(value), names_of(value)
    if min(shape) < 0:
        raise ValueError("a matrix has a negative size")
    if value.kind in _NUMBERS or value.classes[0][2] == "e":
        return numbers_of(value["x"] or value).reshape(shape, order="F"), rows, columns
    return _sparse(value, shape), rows, columns


def _sparse(value: RValue, shape: tuple[int, ...]) -> Any:
    import scipy.sparse

    layout = value.classes[0][2]
    indices = numbers_of(value["j" if layout == "R" else "i"])
    entries = numbers_of(value["x"]) if value["x"] else np.ones(len(indices), np.int8)
    if layout == "T":
        return scipy.sparse.coo_array((entries, (indices, numbers_of(value["j"]))), shape)
    compressed = scipy.sparse.csr_array if layout == "R" else scipy.sparse.csc_array
    matrix = compressed((entries, indices, numbers_of(value["p"])), shape)
    # SciPy trusts the indices, and would write outside a block.
    matrix.check_format(full_check=True)
    if (np.diff(matrix.indptr) < 0).any():
        raise ValueError("the index of a sparse matrix is out of order")
    return matrix
