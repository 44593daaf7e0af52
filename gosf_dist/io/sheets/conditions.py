"""Attaching a sample sheet to its matrix, and choosing samples by it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gosf_dist.arrays import Mask
from gosf_dist.errors import InputError
from gosf_dist.io.ids import as_text, find_ids, some, text_index, without_case
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.sheets.several import Sheets


def with_sheets(matrix: LabelledMatrix, sheets: Sheets, conditions: Sequence[str]) -> LabelledMatrix:
    """The matrix with these sheets as its own, and with the samples that fail `conditions` marked as excluded."""
    ids = matrix.sample_ids
    met = meeting(sheets, ids, conditions)
    if ids is None or not sheets.sheets:
        return matrix
    if met and not np.all(list(met.values()), axis=0).any():
        raise InputError(f"No sample meets all of --where {', '.join(conditions)}. Leave one of them out.")
    joined = pd.concat([_lined_up(sheet[~sheet.index.duplicated()], ids) for sheet in sheets.all], axis=1)
    excluded = ~np.all(list(met.values()), axis=0) if met else None
    return replace(
        matrix, sheet=joined.loc[:, ~joined.columns.duplicated()], excluded=excluded, where=tuple(conditions)
    )


def _lined_up(table: pd.DataFrame | pd.Series, ids: pd.Index) -> pd.DataFrame | pd.Series:
    if table.index.equals(ids):  # as the matrix's own sheet is
        return table.set_axis(ids)
    return table.reset_index(drop=True).reindex(find_ids(ids, text_index(table.index))).set_axis(ids)


def meeting(sheets: Sheets, ids: pd.Index, conditions: Sequence[str]) -> dict[str, Mask]:
    """For each column named by a COLUMN=VALUE, the samples that have one of the values given for it."""
    by_column: dict[str, Mask] = {}
    for condition in conditions:
        name, value = split_condition(condition, sheets)
        column = _lined_up(sheets.column(name), ids)
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        labels = [as_text(label) for label in distinct]
        wanted = [label == value for label in labels]
        if not any(wanted):
            wanted = [without_case(label) == without_case(value) for label in labels]
        if not any(wanted) and column.dtype.kind == "f":
            wanted = list(distinct == pd.to_numeric(value, errors="coerce"))
        if not any(wanted):
            raise InputError(
                f"--where {condition}: no sample has that value. The column holds {some(labels, 12)}."
            )
        by_column[str(column.name)] = by_column.get(str(column.name), False) | np.array(wanted)[codes]
    return by_column


def split_condition(condition: str, sheets: Sheets) -> tuple[str, str]:
    """A column's name may itself hold the sign, as in 'age>=65'."""
    cuts = [at for at, letter in enumerate(condition) if letter == "="]
    if not cuts:
        raise InputError(f"--where takes COLUMN=VALUE, such as tissue=liver; not {condition!r}.")
    at = next((at for at in cuts if condition[:at].strip() in sheets.columns), cuts[0])
    return condition[:at].strip(), condition[at + 1 :].strip()
