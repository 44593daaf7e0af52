"""The outcomes of a scan: a matrix of them, or columns that may hold classes, lined up with the samples."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.errors import InputError, keeping_cautions
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.ids import as_text, some, text_index, told_apart
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.matrix.several import files_named
from gosf_dist.io.open import as_matrix
from gosf_dist.io.outcomes import open_outcomes
from gosf_dist.options import DECLARED, NOUNS, Options
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.transforms import OUT_OF_RANGE
from gosf_dist.study.combining import labels_of
from gosf_dist.study.covariates import is_numeric
from gosf_dist.study.joining import as_columns, as_frame, blank_cells, ids_of, join, understood
from gosf_dist.study.outcome_scale import OutcomeScale, as_meant, doubt_raw_counts, seen_among
from gosf_dist.study.preparation import analysed, complete_rows
from gosf_dist.study.samples import AnalysedSamples
from gosf_dist.study.windows import Windows

# Outcomes that are scored together. A wave's place seeds the breaking of its ties, so these decide the result.
WAVE_CELLS, FEWEST_AT_ONCE, MOST_AT_ONCE = 1 << 21, 16, 8192
SHEET_WIDTH = 200  # a frame of numbers with more columns is read as a matrix
MOST_CLASSES = 200


@dataclass(frozen=True, eq=False)
class Outcomes:
    source: LabelledMatrix
    samples: AnalysedSamples
    unreadable: dict[int, str]
    classes: list[int]  # those that set one class against the rest
    rows: Indices  # each sample's row in `source`; or those of the samples that were combined
    into: Labels | None  # and into which
    scale: OutcomeScale
    windows: Windows | None

    @property
    def names(self) -> pd.Index:
        ids = self.source.feature_ids
        return ids if ids.dtype.kind in "iu" else ids.astype(object)

    @property
    def waves(self) -> list[range]:
        return _waves(self.source)

    def read(self, outcomes: range | Indices) -> Floats:
        """A row for each of these sorted outcomes, and a column for each analysed sample."""
        cells = self.source.cells
        stored = (
            cells.read(outcomes.start, outcomes.stop) if isinstance(outcomes, range) else cells.take(outcomes)
        )
        values = self.scale(np.asarray(stored[:, self.rows], np.float64), self.rows)
        if self.scale.name in OUT_OF_RANGE and len(wrong := np.flatnonzero(np.isinf(values).any(axis=1))):
            raise InputError(
                f"The outcome {self.names[outcomes[wrong[0]]]!r} has a value that is infinite "
                f"{OUT_OF_RANGE[self.scale.name]}. Correct it, or choose another --outcome-transform."
            )
        if (into := self.into) is None:
            return values
        first = values[:, into.first]
        spread = first[:, into.codes]
        differs = (values != spread) & ~(np.isnan(values) & np.isnan(spread))
        if differs.any():
            outcome, cell = np.argwhere(differs)[0]
            raise InputError(
                f"The outcome {self.names[outcomes[outcome]]!r} cannot be combined: it varies within "
                f"{self.samples.sample_id(into.codes[cell])!r}. Add a column that tells them apart to combine."
            )
        return first

    def sizes(self) -> tuple[Indices, Floats]:
        """Each outcome's samples with a value; and for one of two values, those with the higher."""
        counts, higher = [], []
        for wave in self.waves:
            values = self.read(wave)
            low, high = (
                values == extreme.reduce(values, axis=1, keepdims=True) for extreme in (np.fmin, np.fmax)
            )
            counts.append(np.count_nonzero(~np.isnan(values), axis=1))
            is_binary = ((low ^ high).sum(axis=1) == counts[-1]) & (counts[-1] > 0)
            higher.append(np.where(is_binary, high.sum(axis=1), np.nan))
        return np.concatenate(counts), np.concatenate(higher)


def refuse(options: Options) -> None:
    for name, declared in DECLARED.items():
        if (reason := declared.scan_refuses) and getattr(options, name) is not None:
            raise InputError(
                f"A scan cannot take {name}: its outcomes share one null, and {reason}. Use select for each outcome, "
                "or give what you can as covariates or strata."
            )


def prepare_many(X: Any, Y: Any, options: Options) -> Outcomes:
    refuse(options)
    if Y is None:
        raise InputError("A scan needs outcomes: columns, or a file of them.")
    Y = as_columns(Y)
    with keeping_cautions() as cautions:
        given = map(as_columns, (Y, *options.by_sample().values()))
        frames = (each for each in given if isinstance(each, pd.Series | pd.DataFrame))
        matrix = as_matrix(
            X, sample_ids=next((ids for each in frames if (ids := ids_of(each)) is not None), None)
        )
        source, index, unreadable, classes = _opened(Y, matrix)
        options = as_meant(options, matrix, source)
        windows = Windows.of(matrix, source, options)
        # Joining the row numbers takes the outcomes through all that a single one goes through.
        numbers = pd.Series(np.where(_have_values(source), np.arange(source.shape[0]), np.nan), index)
        joined = join(X, {"Y": numbers, **options.by_sample()}, lambda X, sample_ids: matrix)
        rows, dropped = complete_rows(joined, options)
        samples = analysed(joined, rows, dropped, options)
    samples.cautions[:] = dict.fromkeys([*source.cautions, *matrix.cautions, *cautions])
    names, features = source.feature_ids, matrix.feature_ids
    if names.dtype.kind == "O" and len(shared := features[features.isin(names)]):
        samples.caution(
            f"The matrix has features with the names of {len(shared):,} outcomes ({some(shared)}). If those are the "
            "outcomes themselves, each will be found to predict itself."
        )
    into = labels_of(joined.frames["combine"].iloc[rows]) if "combine" in joined.frames else None
    own_rows = joined.frames["Y"].iloc[rows, 0].to_numpy(np.int64)
    scale = OutcomeScale.of(source, options.outcome_transform)
    outcomes = Outcomes(source, samples, unreadable, classes, own_rows, into, scale, windows)
    if scale.name != "log-cpm":
        doubt_raw_counts(
            samples, replace(outcomes, scale=OutcomeScale(None, None)).read(seen_among(len(names)))
        )
    return outcomes


def _waves(source: LabelledMatrix) -> list[range]:
    """They follow from the shape alone, so that neither memory nor workers change the result."""
    n, count = source.shape
    width = int(np.clip(WAVE_CELLS // n, FEWEST_AT_ONCE, MOST_AT_ONCE))
    return [range(start, min(start + width, count)) for start in range(0, count, width)]


def _have_values(source: LabelledMatrix) -> Mask:
    found = np.zeros(source.shape[0], bool)
    for wave in _waves(source):
        if (found := found | ~np.isnan(source.cells.read(wave.start, wave.stop)).all(axis=0)).all():
            break
    # If there is no value at all, each outcome's row will say so.
    return found if found.any() else ~found


def _opened(
    Y: Any, matrix: LabelledMatrix
) -> tuple[LabelledMatrix, pd.Index | None, dict[int, str], list[int]]:
    if isinstance(Y, pd.DataFrame):
        is_matrix = (
            Y.shape[1] > SHEET_WIDTH
            and all(kind.kind in "iuf" for kind in set(Y.dtypes))
            and Y.columns[0] != "FID"
        )
    else:
        is_table = len(getattr(Y, "shape", ())) == 2 and getattr(Y, "dtype", np.dtype(float)).kind in "iuf"
        is_matrix = (
            is_table or isinstance(Y, LabelledMatrix) or (not isinstance(Y, list | tuple) and files_named(Y))
        )
    if is_matrix:
        source = open_outcomes(Y, matrix.sample_ids)
        kept_index = isinstance(Y, pd.DataFrame) and len(Y) == source.shape[0] and Y.index.dtype.kind in "iu"
        return source, Y.index if kept_index else source.sample_ids, {}, []
    frame = understood(as_frame(Y, NOUNS["Y"]), matrix, NOUNS["Y"])
    if not frame.shape[1]:
        raise InputError("A scan needs outcomes, and these have no columns.")
    names: list[Any] = []
    columns: list[Floats] = []
    classes: list[int] = []
    unreadable = {}
    for name, column in frame.mask(blank_cells(frame)).items():
        try:
            found = _as_numbers(column, name, alone=frame.shape[1] == 1)
        except ValueError as reason:
            found, unreadable[len(names)] = {name: np.full(len(frame), np.nan)}, str(reason)
        if len(found) > 1:
            classes += range(len(names), len(names) + len(found))
        names += found
        columns += found.values()
    numbered = names == list(range(len(names)))
    ids = pd.RangeIndex(len(names)) if numbered else told_apart(text_index(names))
    source = LabelledMatrix(ArrayCells(np.array(columns).T), None, pd.DataFrame(index=ids))
    return source, frame.index, unreadable, classes


def _as_numbers(column: pd.Series, name: Any, alone: bool) -> dict[Any, Floats]:
    """Classes become one outcome each, against the rest. Two need only one."""
    if column.dtype.kind in "mMc":
        raise ValueError("not numbers")
    if is_numeric(column) or column.dtype.kind == "b":
        return {name: column.astype("float64").to_numpy(na_value=np.nan)}
    labels = column.astype(object).map(as_text, na_action="ignore")
    classes = sorted(labels.dropna().unique())
    if len(classes) > min(MOST_CLASSES, max(2, labels.count() / 2)):
        raise ValueError("neither numbers nor classes")
    codes = pd.Index(classes, dtype=object).get_indexer(labels.astype(object))
    if len(classes) <= 2:
        return {name: np.where(codes < 0, np.nan, codes)}
    return {
        label if alone else f"{name}={label}": np.where(codes < 0, np.nan, codes == code)
        for code, label in enumerate(classes)
    }
