"""Opening a matrix of outcomes, with the places of its genes and PLINK's code for a missing value."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError, keeping_cautions
from gosf_dist.io.blocks.recoded import Recoded
from gosf_dist.io.ids import plain_name
from gosf_dist.io.matrix.labelled import LabelledMatrix, StoredMatrix
from gosf_dist.io.open import opened_with_parts
from gosf_dist.io.positions import PLACE, begins_as_bed, places_in
from gosf_dist.io.sheets.people import MISSING_CODE, tell_of_missing_code


def open_outcomes(Y: Any, sample_ids: pd.Index | None) -> LabelledMatrix:
    """If the file says where its outcomes lie, the table of features has the `PLACE` columns."""
    if isinstance(Y, LabelledMatrix):
        return Y
    matrix, parts = opened_with_parts(Y, None, None, sample_ids, None)
    places = [each for each in map(_places, parts) if each is not None]
    if sum(map(len, places)) == matrix.shape[1]:
        joined = pd.concat(places)
        matrix = replace(
            matrix, features=matrix.features.assign(**{name: joined[name].array for name in PLACE})
        )
    matrix = matrix.features_only()
    people = parts[0].rows.ids
    if people is not None and plain_name(people.name) == "iid":
        with keeping_cautions() as cautions:
            matrix = _without_missing_code(matrix)
        matrix = replace(matrix, cautions=(*matrix.cautions, *cautions))
    return matrix


def _places(part: StoredMatrix) -> pd.DataFrame | None:
    notes = part.rows.notes
    try:
        return places_in(notes, part.origin or "The outcomes", begins_as_bed(notes.columns))
    except InputError:  # a scan without a window needs none, and one with a window says that they are missing
        return None


def _without_missing_code(matrix: LabelledMatrix) -> LabelledMatrix:
    cells, count, are_others_low = matrix.cells, 0, False
    for tile in cells.tiles():
        coded = (values := cells.block(*tile)) == MISSING_CODE
        count += int(coded.sum())
        are_others_low |= bool(np.any((values <= MISSING_CODE + 1) & ~coded & coded.any(axis=0)))
    if not count:
        return matrix
    total = matrix.shape[0] * matrix.shape[1]
    tell_of_missing_code(f"{matrix.origin or 'The outcomes'}: -9", count, total, are_others_low)
    return replace(matrix, cells=Recoded(cells, MISSING_CODE, np.nan))
