"""The samples' sex, from the file's own list of people or from the sheet."""

import numpy as np

from gosf_dist.arrays import Floats, Mask
from gosf_dist.io.ids import plain_name
from gosf_dist.io.matrix.features import as_labels, chromosome_name
from gosf_dist.io.matrix.labelled import LabelledMatrix

SEX = "sex"
_MALE, _FEMALE = ("1", "m", "male", "man"), ("2", "f", "female", "woman")


def on_sex_chromosomes(matrix: LabelledMatrix, names: tuple[str, ...] = ("X", "Y")) -> Mask | None:
    """None unless the features are variants with known chromosomes."""
    if not {"chromosome", "effect_allele"} <= set(matrix.features):
        return None
    labels = as_labels(matrix.features["chromosome"])
    return np.asarray(labels.categories.map(chromosome_name).isin(names)[labels.codes])


def maleness(matrix: LabelledMatrix) -> Floats:
    """1, 0, or NaN where it is not known."""
    sheet = matrix.sheet
    column = next(
        (name for name in (() if sheet is None else sheet) if plain_name(name) in (SEX, "gender")), None
    )
    if sheet is None or column is None:
        return np.full(matrix.shape[0], np.nan)
    labels = as_labels(sheet[column])
    words = labels.categories.str.casefold()
    # PLINK's 0 is unknown, but among nothing else than 0 and 1 it is the other sex.
    female = words.isin(_FEMALE) if words.isin(_FEMALE).any() or "1" not in words else words == "0"
    return np.asarray(np.select([words.isin(_MALE), female], [1.0, 0.0], np.nan)[labels.codes])
