"""Lining up what is known about samples with the matrix's rows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gosf_dist.arrays import Indices, Mask
from gosf_dist.errors import InputError, warn
from gosf_dist.io.ids import is_row_numbers, match_ids, text_index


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
        return given
    if np.isscalar(given):
        raise InputError(
            f"Give {what} as values, one for each sample, such as a column of a DataFrame; not {given!r}."
        )
    try:
        return pd.DataFrame(given.compute() if hasattr(given, "compute") else given)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot read {what} as one row for each sample: {error}") from None


def blank_cells(frame: pd.DataFrame) -> Mask:
    """Those that are missing, or hold only spaces."""
    spaces = frame.map(lambda cell: isinstance(cell, str) and not cell.strip()).astype(bool)
    return np.asarray(frame.isna() | spaces, bool)


def ids_of(frame: pd.DataFrame) -> pd.Index | None:
    return None if is_row_numbers(frame.index) else frame.index


def positions(frame: pd.DataFrame, sample_ids: pd.Index | None, n_samples: int, what: str) -> Indices:
    """Each sample's row of `frame`, or -1: by id if both sides have ids, else by position."""
    ids = ids_of(frame)
    if (
        sample_ids is not None
        and isinstance(ids, pd.RangeIndex)
        and ids.name is None
        and len(ids) == n_samples
    ):
        # These are consecutive ids, or else the row numbers that a slice has left.
        shared = int(text_index(ids).isin(sample_ids).sum())
        ids = ids if shared else None
        if 0 < shared < n_samples:
            warn(
                f"The index of {what} ({frame.index[0]} to {frame.index[-1]}) is taken for sample ids, of which the "
                f"matrix has {shared:,}. If it is only row numbers, pass the values alone, with .to_numpy()."
            )
    if sample_ids is not None and ids is not None:
        return match_ids(sample_ids, ids, what=what)
    if len(frame) != n_samples:
        raise InputError(
            f"The matrix has {n_samples:,} samples, but {what} has {len(frame):,} rows. Without ids on both "
            "sides they are joined by position: check that samples are in the matrix's rows, or add ids."
        )
    return np.arange(n_samples)
