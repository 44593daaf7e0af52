"""`--covariates all`: the columns of the sheets that have no other role."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.io.ids import find_ids, heads_row_numbers, some, text_index
from gosf_dist.io.sheets.several import Sheets
from gosf_dist.study.covariates import LEAST_NEW_SHARE, is_numeric

log = logging.getLogger("gosf_dist")


def all_covariates(sheets: Sheets, ids: pd.Index | None, beside: Sequence[pd.Series]) -> list[pd.Series]:
    """Without those that add nothing among these samples, or to the covariates `beside`, as `sex` in one tissue."""
    columns = [*beside, *sheets.remaining()]
    if not columns:
        raise InputError(
            "--covariates all finds no column that has no other role. Give the covariates with --samples."
        )
    frame = pd.concat(columns, axis=1, ignore_index=True)
    if ids is not None and (found := find_ids(ids, text_index(frame.index))).max(initial=-1) >= 0:
        frame = frame.iloc[found[found >= 0]]
    filled = frame.dropna(axis=1, how="all")
    complete, kept, idle = filled.dropna(), [], dict[str, list[object]]()
    basis = np.ones((1, len(complete))) / np.sqrt(max(len(complete), 1))
    for at, column in enumerate(columns):
        distinct = frame[at].nunique()
        if distinct < 2:
            reason = "constant or empty"
        elif not is_numeric(column) and distinct == frame[at].count() > 3:
            reason = "names"
        elif _numbers_the_rows(column):
            reason = "row numbers"
        # With too few samples anything follows from the rest, and the analysis says what is wrong.
        elif len(basis) + 3 < len(complete) and (is_numeric(column) or distinct < len(complete) / 2):
            added = _beyond(basis, complete[at], is_numeric(column))
            basis, reason = np.vstack([basis, added]), "" if len(added) else "determined by the others"
        else:
            reason = ""
        if at >= len(beside) and reason:
            idle.setdefault(reason, []).append(column.name)
        elif at >= len(beside):
            kept.append(column)
    for reason, names in idle.items():
        log.info("--covariates all leaves out columns that are %s: %s.", reason, some(names, 8))
    return kept


def _numbers_the_rows(column: pd.Series) -> bool:
    is_unnamed = heads_row_numbers(column.name) or column.name == "column1"
    return is_unnamed and is_numeric(column) and bool((np.diff(column) == 1).all())


def _beyond(basis: Floats, column: pd.Series, is_number: bool) -> Floats:
    """Orthonormal rows for what it adds."""
    rows = np.atleast_2d((column if is_number else pd.get_dummies(column)).to_numpy(np.float64).T)
    rows = rows - rows.mean(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    _, lengths, directions = np.linalg.svd(rows - rows @ basis.T @ basis, full_matrices=False)
    return np.asarray(directions[lengths > LEAST_NEW_SHARE])
