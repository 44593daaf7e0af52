"""Finding a sheet's ids in the columns that describe a matrix's samples, as DepMap's ModelID does."""

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.io.dialects import MAIN_ROWS
from gosf_dist.io.ids import plain_name, text_index
from gosf_dist.io.text.numbers import looks_numeric


def column_of_ids(notes: pd.DataFrame, wanted: pd.Index) -> tuple[str, Indices] | None:
    """The column that names most of the `wanted` samples, each once; and the rows that it names."""
    flags = {plain_name(name): column for name, column in notes.items()}
    best, most = None, 1
    for name, column in notes.items():
        # Numbers fit numbered samples by accident.
        if not plain_name(name).endswith("id") and all(map(looks_numeric, text_index(column.iloc[:100]))):
            continue
        ids = text_index(column)
        kept = np.asarray(ids != "")
        if (main := MAIN_ROWS.get(plain_name(name))) in flags:
            kept &= ~ids.duplicated(keep=False) | text_index(flags[main]).str.lower().isin(["yes", "true"])
        found = int(ids[kept].isin(wanted).sum())
        if found > most and 2 * found >= min(len(wanted), kept.sum()) and ids[kept].is_unique:
            best, most = (name, np.flatnonzero(kept)), found
    return best
