"""Finding a sheet's ids in the columns that describe a matrix's samples, as DepMap's ModelID does."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Indices
from gosf_dist.io.blocks.parts import picked
from gosf_dist.io.dialects import MAIN_ROWS
from gosf_dist.io.ids import count_shared, is_row_numbers, plain_name, text_index
from gosf_dist.io.matrix.labelled import FEATURES_IN_ROWS, SAMPLES_IN_ROWS, Axis, StoredMatrix
from gosf_dist.io.text.numbers import looks_numeric

log = logging.getLogger("gosf_dist")


def with_wanted_ids(stored: StoredMatrix, orientation: str | None, sample_ids: Any) -> StoredMatrix:
    """If `sample_ids` label neither axis, but are in a column that describes one, that column gives its ids."""
    chosen = orientation or (stored.convention if stored.settled else None)
    sides = {SAMPLES_IN_ROWS: stored.rows, FEATURES_IN_ROWS: stored.columns}
    axes = {side: _repeats_as_notes(axis) for side, axis in sides.items() if chosen in (None, side)}
    if sample_ids is None or is_row_numbers(sample_ids) or all(axis.notes.empty for axis in axes.values()):
        return stored
    wanted, labels = (
        text_index(sample_ids).unique(),
        [axis.ids for axis in axes.values() if axis.ids is not None],
    )
    if any(ids.isin(wanted).any() for ids in labels):
        return stored
    for side, axis in axes.items():
        found = _column_of_ids(axis.notes, wanted)
        if found and not any(count_shared(wanted, ids.unique()) for ids in labels):
            return _named_by(stored, side == SAMPLES_IN_ROWS, axis.notes, *found)
    return stored


def _repeats_as_notes(axis: Axis) -> Axis:
    """Ids whose repeats another column can settle are tried like those in any column."""
    if (
        axis.ids is None
        or plain_name(axis.ids.name) not in MAIN_ROWS
        or axis.ids.is_unique
        or axis.notes.empty
    ):
        return axis
    return Axis(None, axis.notes.assign(**{axis.ids.name: axis.ids}))


def _column_of_ids(notes: pd.DataFrame, wanted: pd.Index) -> tuple[str, Indices] | None:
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


def _named_by(
    stored: StoredMatrix, in_rows: bool, notes: pd.DataFrame, name: str, kept: Indices
) -> StoredMatrix:
    where, cells = stored.origin or "The matrix", stored.cells
    log.info("%s: the samples are named by its column %r, which holds the sheet's ids.", where, name)
    if spare := len(notes) - len(kept):
        log.info(
            "%s: set aside %d samples that have no %s, or are not its default entry.", where, spare, name
        )
        cells = picked(cells, rows=kept) if in_rows else picked(cells, columns=kept)
        cells.stamp = stored.cells.stamp
    axis = Axis(text_index(notes[name].iloc[kept]).rename(name), notes.drop(columns=name).iloc[kept])
    return replace(stored, cells=cells, rows=axis) if in_rows else replace(stored, cells=cells, columns=axis)
