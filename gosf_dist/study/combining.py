"""Making one sample of those that agree in some labels, such as the cells of each donor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.engine import progress
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.combined import CombinedCells
from gosf_dist.io.ids import as_text, some, text_index, told_apart
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.options import NOUNS
from gosf_dist.stats.labels import Labels
from gosf_dist.study.covariates import is_numeric
from gosf_dist.study.joining import AVERAGED
from gosf_dist.study.outcomes import numbers


@dataclass(frozen=True, eq=False)
class Combination:
    by: list[str]
    source: LabelledMatrix
    n_combined: int  # the samples that went into a combination
    cells: CombinedCells

    def summary(self) -> dict[str, Any]:
        missing = {"missing": self.cells.missing} if self.cells.missing else {}
        return {"by": self.by, "samples": self.n_combined, "summed": self.cells.summed, **missing}


def labels_of(frame: pd.DataFrame) -> Labels:
    """Samples that agree in every column share a label. Labels are numbered as they first appear."""
    codes = np.zeros(len(frame), np.int64)
    for _, column in frame.items():
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return Labels(np.asarray(codes, np.int64))


def row_labels(frame: pd.DataFrame) -> pd.Index:
    return text_index(list(frame.itertuples(index=False, name=None)))


def combine(
    matrix: LabelledMatrix, rows: Indices, frames: dict[str, pd.DataFrame], summed: bool | None
) -> tuple[LabelledMatrix, dict[str, pd.DataFrame], Combination]:
    """By the frame "combine". Each has a row for each of the matrix's `rows`. No value of the matrix is read yet."""
    by = frames["combine"]
    labels = labels_of(by)
    ids = told_apart(row_labels(by.iloc[labels.first]))
    into = np.full(matrix.shape[0], -1)
    into[rows] = labels.codes
    cells = CombinedCells(
        matrix.cells, into, summed, partial(progress.advance, "Combining the samples", total=1)
    )
    sheet = None
    if matrix.sheet is not None:
        own = matrix.sheet.iloc[rows]
        agreeing = [labels.hold_constant(pd.factorize(column)[0]) for _, column in own.items()]
        sheet = own.iloc[labels.first, agreeing].set_axis(ids)
    combined = {
        what: _one_row_each(frame, what, labels, ids) for what, frame in frames.items() if what != "combine"
    }
    names = ["label"] * by.shape[1] if isinstance(by.columns, pd.RangeIndex) else list(map(str, by.columns))
    return (
        replace(matrix, cells=cells, sample_ids=ids, sheet=sheet, excluded=None),
        combined,
        Combination(names, matrix, len(rows), cells),
    )


def _one_row_each(frame: pd.DataFrame, what: str, labels: Labels, ids: pd.Index) -> pd.DataFrame:
    result = frame.iloc[labels.first].set_axis(ids).copy()
    for place, (name, column) in enumerate(frame.items()):
        codes = pd.factorize(column)[0]
        if labels.hold_constant(codes):
            continue
        subject = NOUNS[what].capitalize() + (
            "" if isinstance(frame.columns, pd.RangeIndex) else f" ({name})"
        )
        if what in AVERAGED and is_numeric(column):
            result.isetitem(place, labels.sums(numbers(column, subject)) / labels.sizes)
            continue
        mixed = labels.codes[(codes != codes[labels.first][labels.codes]).argmax()]
        raise InputError(
            f"{subject} cannot be combined: it varies within {ids[mixed]!r}, whose samples have "
            f"{some(map(as_text, column[labels.codes == mixed].unique()))}. Add that column to combine, or keep "
            "one of its values with --where. For a paired analysis, combine by subject and outcome, and give the "
            "subject as strata."
        )
    return result
