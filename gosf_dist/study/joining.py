"""Lining up what is known about samples with the matrix's rows."""

import logging
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.arrays import Indices, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.dialects import SHEETS, has_header_of, is_type_line
from gosf_dist.io.ids import as_text, count_shared, is_row_numbers, match_ids, plain_name, text_index
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.open import as_matrix
from gosf_dist.io.sheets.columns import typed_cells
from gosf_dist.io.sheets.people import PAIR, families_of, paired, without_missing_code
from gosf_dist.io.text.numbers import MISSING, is_missing_number
from gosf_dist.options import NOUNS
from gosf_dist.study.row_numbers import doubt_row_numbers

log = logging.getLogger("gosf_dist")

# What pandas does not itself read as missing, and nobody means as a label: TCGA's [Not Available] and its like.
_PLACEHOLDERS = {word for word in MISSING if re.match(r"\[|'?--", word)} | {""}
_MOST_CODES = 12
AVERAGED = ("covariates", "offset")  # beside the outcome, only these may be measurements


@dataclass(frozen=True, eq=False)
class Joined:
    """A matrix, and values by sample under their options' names. Each frame has a row for each of its samples."""

    matrix: LabelledMatrix
    ids: pd.Index | None  # beside a matrix without ids, labelled inputs are still joined to each other by id
    frames: dict[str, pd.DataFrame]  # rows that are not `listed` hold any values
    listed: dict[str, Mask]
    not_in_matrix: int
    joined_by: str | None  # "id" or "position"
    id_column: str | None

    def blank(self, name: str) -> Mask:
        return np.asarray(~self.listed[name][:, None] | blank_cells(self.frames[name]))


def join(
    X: Any,
    given: Mapping[str, Any],
    opened: Callable[..., LabelledMatrix] = as_matrix,
    labelled: Container[str] = (),
    as_outcome: Callable[[pd.DataFrame], pd.DataFrame] = pd.DataFrame,
) -> Joined:
    """For fitting and predicting alike. The `labelled` covariates hold labels, even if those look like numbers."""
    given = {name: as_columns(value) for name, value in given.items() if value is not None}
    frames = {name: as_frame(value, NOUNS[name]) for name, value in given.items()}
    matrix = opened(X, sample_ids=_lead_ids(frames))
    for name, frame in frames.items():
        labels = list(map(str, frame.columns)) if name not in ("y", *AVERAGED) else labelled
        frame = understood(frame, matrix, NOUNS[name], labels)
        frames[name] = as_outcome(frame) if name == "y" else frame
    n, ids, lead_ids = matrix.shape[0], matrix.sample_ids, _lead_ids(frames)
    if ids is None and lead_ids is not None and len(lead_ids) == n and lead_ids.is_unique:
        ids = text_index(lead_ids)
    rows = {name: positions(frame, ids, n, NOUNS[name]) for name, frame in frames.items()}
    doubt_row_numbers(X, matrix.sample_ids, n, {NOUNS[name]: value for name, value in given.items()})
    not_in_matrix, joined_by, id_column = 0, None, None
    if (first := next(iter(frames), None)) is not None:
        not_in_matrix = len(frames[first]) - int((rows[first] >= 0).sum())
        joined_by = "id" if are_joined_by_id(frames[first], matrix.sample_ids, n) else "position"
    if joined_by == "id":
        names = (str(name) for frame in frames.values() for name in frame.index.names if name is not None)
        id_column = ", ".join(dict.fromkeys(part for name in names for part in name.split(", "))) or None
    labels_of_rows = pd.RangeIndex(n) if matrix.sample_ids is None else matrix.sample_ids
    frames = {name: frame.iloc[rows[name]].set_axis(labels_of_rows) for name, frame in frames.items()}
    return Joined(
        matrix, ids, frames, {name: at >= 0 for name, at in rows.items()}, not_in_matrix, joined_by, id_column
    )


def _lead_ids(frames: dict[str, pd.DataFrame]) -> pd.Index | None:
    return next((ids for frame in frames.values() if (ids := ids_of(frame)) is not None), None)


def as_columns(value: Any) -> Any:
    """A list of Series is several columns, where pandas would take it for rows."""
    several = isinstance(value, list | tuple) and value and all(isinstance(item, pd.Series) for item in value)
    return pd.concat(value, axis=1) if several else value


def as_frame(given: Any, what: str) -> pd.DataFrame:
    """Columns that had no name are numbered from 0, in a RangeIndex."""
    if isinstance(given, xr.Dataset):
        return pd.concat([as_frame(column, what) for column in given.data_vars.values()], axis=1)
    if isinstance(given, xr.DataArray):
        array = given.T if given.dims[1:] == ("sample",) else given
        given = array.to_pandas()
        if array.ndim and array.dims[0] not in array.coords:
            given = given.reset_index(drop=True)
    if isinstance(given, pd.Series):
        return given.to_frame()
    if isinstance(given, pd.DataFrame):
        is_plinks = [plain_name(name) for name in given.columns[:2]] == ["fid", "iid"] and given.shape[1] > 2
        return given.set_index(list(given.columns[:2])) if is_plinks else given
    if np.isscalar(given):
        raise InputError(
            f"Give {what} as values, one for each sample, such as a column of a DataFrame; not {given!r}."
        )
    try:
        return pd.DataFrame(given.compute() if hasattr(given, "compute") else given)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot read {what} as one row for each sample: {error}") from None


def understood(
    frame: pd.DataFrame, matrix: LabelledMatrix, what: str, labelled: Container[str] = ()
) -> pd.DataFrame:
    """The frame as the command would have read it from a file: a row for each sample, and NaN for unknown.

    The `labelled` columns are known to hold labels, even if those look like numbers.
    """
    known, frame = matrix.sample_ids, _without_type_line(frame, what)
    if known is not None and _has_samples_in_columns(frame, known):
        log.info("The samples of %s are in its columns, so it is transposed.", what)
        frame = frame.T.infer_objects()
    if [plain_name(name) for name in frame.index.names] == ["fid", "iid"]:
        family, own = (text_index(frame.index.get_level_values(level)) for level in range(2))
        pairs = text_index(frame.index).rename(PAIR)
        frame = frame.set_axis(
            pairs
            if known is None
            else paired(family, own, known, families_of(matrix.sheet), what.capitalize())
        )
    frame = frame.copy(deep=False)
    for at in range(frame.shape[1]):
        column = frame.iloc[:, at]
        column = column if str(column.name) in labelled else _as_measurements(column)
        frame.isetitem(
            at, (without_missing_code(column, what.capitalize()) if is_of_people(frame) else column).array
        )
    return frame


def _without_type_line(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """pandas reads QIIME 2's or Oxford's line of types as a sample, and every column then as text."""
    cells = [as_text(cell) for row in frame.iloc[:1].itertuples() for cell in row]
    header = [as_text(frame.index.name).replace("2", "1")]  # Oxford's ID_2 serves as well as its ID_1
    dialect = next(
        (each for each in SHEETS if is_type_line(each, cells) and has_header_of(each, header, "")), None
    )
    if dialect is None:
        return frame
    log.info("Set aside the row of %s column types in %s.", dialect.name, what)
    frame = frame.iloc[1:].copy()
    for at, kind in enumerate(cells[1:]):
        if kind.lower() != dialect.categorical:
            frame.isetitem(at, typed_cells(frame.iloc[:, at]))
    return frame


def is_of_people(frame: pd.DataFrame) -> bool:
    """Whether it comes from one of PLINK's files, whose codes for unknown values then hold."""
    return plain_name(frame.index.name) in ("iid", plain_name(PAIR))


def _has_samples_in_columns(frame: pd.DataFrame, known: pd.Index) -> bool:
    if frame.shape[1] < 4 or frame.columns.dtype.kind in "iu" or is_row_numbers(frame.index):
        return False
    across = int(text_index(frame.columns).isin(known).sum())
    return across >= 2 and not count_shared(text_index(frame.index).unique(), known)


def _as_measurements(column: pd.Series) -> pd.Series:
    """Numbers that pandas kept as text because of a word for unknown. Whole numbers that recur stay labels."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    cells = column.astype(object)
    unknown = cells.map(lambda cell: isinstance(cell, str) and is_missing_number(cell.strip())).astype(bool)
    present = cells.mask(unknown).dropna()
    if not any(isinstance(cell, str) for cell in cells) or any(isinstance(cell, bool) for cell in present):
        return column
    numbers = pd.to_numeric(present, errors="coerce")
    if present.empty or numbers.isna().any():
        return column
    many = numbers.nunique() > _MOST_CODES and (unknown.any() or 2 * numbers.nunique() > len(numbers))
    is_mixed = not any(isinstance(cell, str) for cell in present)
    if not (many or is_mixed or (numbers != np.rint(numbers)).any()):
        return column
    log.info("Column %r holds numbers as text, and is read as numbers.", column.name)
    return pd.to_numeric(cells.mask(unknown), errors="coerce")


def blank_cells(frame: pd.DataFrame) -> Mask:
    """Those that are missing, hold only spaces, or hold a placeholder."""
    blank = np.array(frame.isna(), bool)
    for at, (_, column) in enumerate(frame.items()):
        if column.dtype.kind in "OU":
            blank[:, at] |= [
                isinstance(cell, str) and cell.strip().lower() in _PLACEHOLDERS for cell in column
            ]
    return blank


def ids_of(frame: pd.DataFrame) -> pd.Index | None:
    return None if is_row_numbers(frame.index) else frame.index


def _is_slice(frame: pd.DataFrame, n_samples: int) -> bool:
    """Whether its index is consecutive ids, or else the row numbers that a slice has left."""
    return isinstance(frame.index, pd.RangeIndex) and frame.index.name is None and len(frame) == n_samples


def are_joined_by_id(frame: pd.DataFrame, sample_ids: pd.Index | None, n_samples: int) -> bool:
    if sample_ids is None or ids_of(frame) is None:
        return False
    return not _is_slice(frame, n_samples) or bool(text_index(frame.index).isin(sample_ids).any())


def positions(frame: pd.DataFrame, sample_ids: pd.Index | None, n_samples: int, what: str) -> Indices:
    """Each sample's row of `frame`, or -1: by id if both sides have ids, else by position."""
    if are_joined_by_id(frame, sample_ids, n_samples):
        ids = frame.index
        if (
            _is_slice(frame, n_samples)
            and (shared := int(text_index(ids).isin(sample_ids).sum())) < n_samples
        ):
            warn(
                f"The index of {what} ({ids[0]} to {ids[-1]}) is taken for sample ids, of which the "
                f"matrix has {shared:,}. If it is only row numbers, pass the values alone, with .to_numpy()."
            )
        return match_ids(sample_ids, ids, what=what)
    if len(frame) != n_samples:
        raise InputError(
            f"The matrix has {n_samples:,} samples, but {what} has {len(frame):,} rows. Without ids on both "
            "sides they are joined by position: check that samples are in the matrix's rows, or add ids."
        )
    return np.arange(n_samples)
