"""A kinship matrix lined up with the samples."""

import logging
import os
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from gosf_dist.arrays import Indices, Mask
from gosf_dist.errors import InputError
from gosf_dist.io.ids import find_ids, match_ids
from gosf_dist.io.kinship import Kinship, kinship_of, read_kinship

log = logging.getLogger("gosf_dist")

ESTIMATE = "estimate"


def is_estimate(kinship: Any) -> bool:
    return _paths(kinship) == [ESTIMATE]


def _paths(given: Any) -> list[Any]:
    """Empty unless it is a path or several."""
    several = list(given) if isinstance(given, list | tuple) else [given]
    return several if all(isinstance(each, str | os.PathLike) for each in several) else []


def kinship_among(given: Any, sample_ids: pd.Index | None, n_samples: int, rows: Indices) -> tuple[Any, Mask]:
    """The matrix among those of `rows` that it covers, and which those are."""
    kinship = read_kinship(*paths) if (paths := _paths(given)) else kinship_of(given)
    places = _places(kinship, sample_ids, n_samples)[rows]
    listed = np.flatnonzero(places >= 0)
    matrix = sparse.csr_array(kinship.matrix) if sparse.issparse(kinship.matrix) else kinship.matrix
    matrix = _checked(matrix[places[listed]][:, places[listed]]) if len(listed) else matrix[:0, :0]
    if kinship.lists_everyone:
        return matrix, places >= 0
    spread = sparse.csr_array(
        (np.ones(len(listed)), (listed, np.arange(len(listed)))), (len(rows), len(listed))
    )
    return spread @ matrix @ spread.T + sparse.diags_array(1.0 * (places < 0)), np.ones(len(rows), bool)


def _places(kinship: Kinship, sample_ids: pd.Index | None, n_samples: int) -> Indices:
    size = kinship.matrix.shape[0]
    if not size and not kinship.lists_everyone:
        return np.full(n_samples, -1)
    if sample_ids is not None and kinship.spellings:
        distinct = [ids for ids in kinship.spellings if ids.is_unique] or kinship.spellings[:1]
        best = max(distinct, key=lambda ids: int((find_ids(sample_ids, ids.unique()) >= 0).sum()))
        return match_ids(sample_ids, best, what="the kinship")
    if size != n_samples or not kinship.lists_everyone:
        raise InputError(
            f"The matrix has {n_samples:,} samples, and the kinship {size:,}. Without ids on both sides they "
            "cannot be joined: add the ids, or give a square with a row for each sample, in order."
        )
    if sample_ids is not None:
        log.info("The kinship has no ids, so its rows are taken to be in the order of the matrix's samples.")
    return np.arange(n_samples)


def _checked(matrix: Any) -> Any:
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        raise InputError("The kinship has missing or infinite values. Give 0 for unrelated pairs.")
    if matrix.diagonal().min() <= 0:
        raise InputError(
            "The kinship's diagonal is not positive, as in a table of distances. Give similarities, with each "
            "sample's kinship with itself."
        )
    if abs(matrix - matrix.T).max() > 1e-3 * matrix.diagonal().max():
        raise InputError(
            "The kinship is not symmetric. Give the whole square, with its rows and columns in the same order."
        )
    return (matrix + matrix.T) / 2
