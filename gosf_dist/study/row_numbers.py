"""The row numbers that pandas leaves on a frame after sorting or filtering it.

They may say which row is which, or be out of date, and nothing shows which. So they are never used, nor
overruled, without a warning.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import warn
from gosf_dist.io.ids import is_row_numbers, some, text_index


def doubt_row_numbers(X: Any, sample_ids: pd.Index | None, n_samples: int, given: Mapping[str, Any]) -> None:
    """`given` holds the values by sample as the user passed them."""
    indexes = {
        what: value.index for what, value in given.items() if isinstance(value, pd.Series | pd.DataFrame)
    }
    matrix_is_numbered = isinstance(X, pd.DataFrame) and _is_bare(X.index)
    for what, index in indexes.items():
        if sample_ids is None:
            # An array that was split together with its outcome has the rows that the outcome has left.
            could_disagree = matrix_is_numbered or (_is_bare(index) and _numbers_all_rows(index))
            if could_disagree and len(index) == n_samples and _is_reordered(index):
                _warn_of_position(what, "the matrix", index)
        elif is_row_numbers(index):
            if matrix_is_numbered and len(index) == n_samples and _is_reordered(X.index):
                _warn_of_position("the matrix", what, X.index)
        elif _is_bare(index) and _may_not_be_ids(index, sample_ids, matrix_is_numbered):
            warn(
                f"The index of {what} ({some(index.tolist())}) looks like row numbers, but is taken for "
                "sample ids. If it is only row numbers, set the column of ids as the index, or pass the values "
                "alone, with .to_numpy(). If it is the ids, give it a name."
            )


def _warn_of_position(reordered: str, other: str, index: pd.Index) -> None:
    warn(
        f"The index of {reordered} ({some(index.tolist())}) looks like row numbers after sorting or shuffling, but "
        f"its rows are joined to those of {other} by position. If the index says which row is which, call "
        f".sort_index() on {reordered}; if the order is right, call .reset_index(drop=True)."
    )


def _is_bare(index: pd.Index) -> bool:
    return bool(index.name is None and index.dtype.kind in "iu" and len(index))


def _is_reordered(index: pd.Index) -> bool:
    return _is_bare(index) and index.min() < len(index) and not index.is_monotonic_increasing


def _numbers_all_rows(index: pd.Index) -> bool:
    return bool(np.array_equal(np.sort(index), np.arange(len(index))))


def _may_not_be_ids(index: pd.Index, sample_ids: pd.Index, matrix_is_numbered: bool) -> bool:
    labels = text_index(index)
    ours, theirs = sample_ids.isin(labels), labels.isin(sample_ids)
    if not ours.any() or (ours.all() and theirs.all()):
        return False
    if isinstance(index, pd.RangeIndex) and len(index) == len(sample_ids):
        return False  # `positions` has warned of a slice
    if matrix_is_numbered:
        # Two parts of one frame share its numbers. One that has all of them also has those of the other.
        return _numbers_all_rows(index) and not ours.all()
    return bool(index.min() < len(index))
