"""Matrices with their labels: as a file lays them out, and turned so that samples are in rows."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.blocks.parts import picked
from gosf_dist.io.blocks.recoded import Recoded
from gosf_dist.io.dialects import NOT_FEATURES
from gosf_dist.io.ids import (
    count_shared,
    counts_rows,
    find_ids,
    heads_row_numbers,
    is_row_numbers,
    plain_name,
    repeated_ids,
    some,
    text_index,
    told_apart,
)
from gosf_dist.io.matrix.features import feature_table

log = logging.getLogger("gosf_dist")

SAMPLES_IN_ROWS, FEATURES_IN_ROWS = ORIENTATIONS = ("samples-in-rows", "features-in-rows")

_AXIS_WORDS = {
    "sample": ("sample", "cell", "obs", "patient", "subject", "individual", "barcode", "donor"),
    "feature": ("feature", "gene", "variable", "variant", "snp", "probe", "transcript", "protein"),
}
_AXIS_KINDS = {
    word + ending: kind
    for kind, words in _AXIS_WORDS.items()
    for word in words
    for ending in ("", "s", "id", "ids", "name", "names")
} | {"var": "feature", "varnames": "feature"}  # but not VARS, which is a gene


def axis_kind(name: object) -> str | None:
    """Whether an axis of this name holds "sample"s or "feature"s, if the name tells."""
    return _AXIS_KINDS.get(plain_name(name))


def orientation_of(dimensions: tuple[Any, ...]) -> str | None:
    """The orientation that the names of two axes imply, if they do."""
    rows, columns = map(axis_kind, dimensions)
    if rows == columns:
        return None
    return SAMPLES_IN_ROWS if rows == "sample" or columns == "feature" else FEATURES_IN_ROWS


def id_names(dimension: object) -> list[str]:
    """What the ids along a dimension may be called: xarray's own name for them, then sgkit's."""
    return list(dict.fromkeys([str(dimension), f"{dimension}_id", f"{str(dimension).removesuffix('s')}_id"]))


def chosen_matrix(where: object, arrays: Mapping[str, Any], layer: str | None) -> str:
    """Among arrays that are named by their paths. `layer` names one, or the group that holds it."""
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and array.dtype.kind in "biuf"]
    if not matrices:
        raise InputError(
            f"{where} holds no two-dimensional array of numbers, only {some(sorted(arrays), 10)}."
        )
    wanted = (layer or "").strip("/")
    own = [name for name in matrices if str(name).rpartition("/")[0] == wanted]
    for name in (wanted, f"{wanted}/X".lstrip("/"), *own * (len(own) == 1)):
        if name in matrices:
            return name
    if not wanted and len(matrices) == 1:
        return matrices[0]
    problem = f"has no matrix {layer!r}" if layer else "holds several matrices"
    raise InputError(f"{where} {problem}. Choose one of {some(matrices, 20)} with --layer.")


class NoLayersError(InputError):
    """A layer was asked of an input that holds a single matrix."""


def refuse_layer(where: object, layer: str | None) -> None:
    if layer is not None:
        raise NoLayersError(
            f"{where} holds a single matrix, so there is no layer {layer!r}. Leave out --layer."
        )


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """Samples by features."""

    cells: Cells
    sample_ids: pd.Index | None
    """Distinct text ids, or None if the input has none."""
    features: pd.DataFrame
    """The table of `features.py`, by distinct text ids, or by column number if the input has none."""
    sheet: pd.DataFrame | None = None
    """What the file itself says about its samples, in their order."""
    origin: str | None = None
    excluded: Array | None = None
    """Marks the samples that the user asked to leave out."""

    where: tuple[str, ...] = ()
    """The conditions, as COLUMN=VALUE, that they fail."""
    layer: str | None = None
    n_files: int = 1
    cautions: tuple[str, ...] = ()
    """The warnings that reading it gave, for the result to keep."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells.shape

    @property
    def feature_ids(self) -> pd.Index:
        return self.features.index

    @property
    def symbols(self) -> Array | None:
        """One for each feature, empty where there is none."""
        return np.asarray(self.features["symbol"], object) if "symbol" in self.features else None

    @cached_property
    def repeated_ids(self) -> list[str]:
        return repeated_ids(self.feature_ids)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.cells.dtype

    def load(self) -> ArrayCells:
        """The whole matrix in memory."""
        return self.cells if isinstance(self.cells, ArrayCells) else ArrayCells(self.cells.whole())

    def without_excluded(self) -> "LabelledMatrix":
        if self.excluded is None or self.sample_ids is None:
            return self
        kept = np.flatnonzero(~self.excluded)
        sheet = None if self.sheet is None else self.sheet.iloc[kept]
        return replace(
            self,
            cells=picked(self.cells, rows=kept),
            sample_ids=self.sample_ids[kept],
            sheet=sheet,
            excluded=None,
        )

    def without_zeros(self) -> "LabelledMatrix":
        """With each 0 read as a missing value."""
        return replace(self, cells=Recoded(self.cells, 0, np.nan))

    def features_only(self) -> "LabelledMatrix":
        """Without what programs list among the features but is none, such as the count of unassigned reads."""
        ids = self.feature_ids
        if ids.dtype.kind in "iu":
            return self
        # This spares building a hash table of millions of ids.
        suspects = set(
            ids[ids.isin([name for kind in NOT_FEATURES for name in kind.certain + kind.doubtful])]
        )
        aside: list[str] = []
        for kind in NOT_FEATURES:
            if found := kind.among(suspects):
                log.info("%s: set aside %s: %s.", self.origin or "The matrix", kind.name, some(found, 6))
                aside += found
        if not aside:
            return self
        if not len(kept := np.flatnonzero(~ids.isin(aside))):
            raise InputError(f"{self.origin or 'The matrix'} has no features besides {some(aside, 6)}.")
        return replace(self, cells=picked(self.cells, columns=kept), features=self.features.iloc[kept])


@dataclass(frozen=True, eq=False)
class Axis:
    """The labels along one side of a table, and any columns that describe them."""

    ids: pd.Index | None = None
    notes: pd.DataFrame = field(default_factory=pd.DataFrame)
    distinct: bool = False
    """Whether the ids are known to be distinct, which spares hashing millions of them."""


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """A matrix as it is stored, before it is known which way round it is."""

    cells: Cells
    rows: Axis
    columns: Axis
    convention: str
    """The orientation that the format has unless the sample ids say otherwise."""
    origin: str | None = None
    settled: bool = False
    """Whether the file itself says which axis holds the samples."""
    faults: dict[str, str] = field(default_factory=dict)
    """The columns that could not be read, and why. That is an error unless they turn out not to be needed."""

    def __post_init__(self) -> None:
        for axis, length in zip((self.rows, self.columns), self.cells.shape, strict=True):
            if axis.ids is not None and len(axis.ids) != length:
                raise InputError(
                    f"{self.origin} has {len(axis.ids):,} ids for an axis of length {length:,}. "
                    "Its parts do not belong together: copy or export them again."
                )

    def oriented(self, orientation: str | None = None, sample_ids: Any = None) -> LabelledMatrix:
        if orientation not in (None, *ORIENTATIONS):
            raise InputError(f"The orientation is {' or '.join(ORIENTATIONS)}, not {orientation!r}.")
        where = self.origin or "The matrix"
        wanted = text_index(() if sample_ids is None or is_row_numbers(sample_ids) else sample_ids).unique()
        if (orientation or self._orientation(wanted)) == SAMPLES_IN_ROWS:
            if self.faults:
                raise InputError(next(iter(self.faults.values())))
            cells, samples, features = self.cells, self.rows, self.columns
            _warn_of_row_numbers(samples.ids, wanted, where)
        else:
            (cells, samples), features = self._needed_columns(wanted), self.rows
            cells.stamp = self.cells.stamp
        _check_sample_ids(samples.ids, where)
        sheet = None
        if len(samples.notes.columns) and samples.ids is not None:
            sheet = samples.notes.set_axis(samples.ids)
            sheet.attrs = {"origin": where}
        feature_ids = pd.RangeIndex(cells.shape[1]) if features.ids is None else features.ids
        if features.ids is not None and not features.distinct:
            feature_ids = told_apart(features.ids)
        if features.ids is not None and feature_ids is not features.ids:
            renamed = feature_ids[feature_ids != features.ids]
            log.info(
                "%s: %d repeated or blank feature ids are told apart as %s.",
                where,
                len(renamed),
                some(renamed),
            )
        sample_ids = None if samples.ids is None else samples.ids.rename(None)
        table = feature_table(feature_ids.rename(None), features.notes)
        return LabelledMatrix(cells, sample_ids, table, sheet, self.origin)

    def _needed_columns(self, wanted: pd.Index) -> tuple[Cells, Axis]:
        """The columns as samples, without those that are unusable and that the sheet does not name."""
        cells, ids = self.cells.transposed(), self.columns.ids
        if ids is None or (ids.is_unique and not self.faults):
            return cells, self.columns
        names = ids.append(pd.Index(list(self.faults), dtype=object)).unique()
        named = names[find_ids(names, wanted) >= 0]
        for name, message in self.faults.items():
            if named.empty or name in named:
                raise InputError(message)
        if named.empty:
            return cells, self.columns
        spare = (ids.duplicated(keep=False) | ids.isin(self.faults)) & ~ids.isin(named)
        if not spare.any():
            return cells, self.columns
        log.info(
            "%s: set aside %d columns that the sheet does not name, and that are repeated or not numbers: %s.",
            *(self.origin or "The matrix", spare.sum(), some(ids[spare].unique())),
        )
        kept, notes = np.flatnonzero(~spare), self.columns.notes
        return picked(cells, rows=kept), Axis(ids[kept], notes.iloc[kept] if len(notes.columns) else notes)

    def _orientation(self, wanted: pd.Index) -> str:
        where = self.origin or "The matrix"
        (other,) = set(ORIENTATIONS) - {self.convention}
        usual, unusual = self.axes()
        found = _count(wanted, usual.ids)
        if self.settled and (found or usual.ids is None):
            return self.convention
        found_across = _count(wanted, unusual.ids)
        # Changed spellings are slow to try, so they are tried only if the exact ones settle nothing.
        if 2 * max(found, found_across) <= min(len(wanted), *self.cells.shape):
            found = _count(wanted, usual.ids, mend=True)
            found_across = _count(wanted, unusual.ids, mend=not self.settled)
        if self.settled and found:
            return self.convention
        if not found_across:
            if not found and not self.settled:
                self._state_convention(other)
            return self.convention
        # Numbered samples can also be found among numbered genes, but make up less of that list.
        overlap, overlap_across = (
            0 if axis.ids is None else count / (len(wanted) + len(axis.ids) - count)
            for count, axis in ((found, usual), (found_across, unusual))
        )
        if overlap >= 2 * overlap_across:
            return self.convention
        if overlap_across < 2 * overlap:
            raise InputError(
                f"{where}: the sample ids ({some(wanted)}) label both its rows and its columns. Say which "
                f"are the samples with --orientation {' or '.join(ORIENTATIONS)}."
            )
        if 2 * found > found_across:
            warn(
                f"{where}: the sample ids are found along both axes. It is read as {other}, which fits them "
                "better; --orientation overrides that."
            )
        else:
            log.info("%s is read as %s, since that is where the sample ids are.", where, other)
        return other

    def axes(self) -> tuple[Axis, Axis]:
        """The samples and the features, if the convention holds."""
        return (self.rows, self.columns) if self.convention == SAMPLES_IN_ROWS else (self.columns, self.rows)

    def _state_convention(self, other: str) -> None:
        where = self.origin or "The matrix"
        statement = (
            f"{where} is read as {self.convention}, as is usual for its format. If that is wrong, add "
            f"--orientation {other}."
        )
        heading = None if self.rows.ids is None else self.rows.ids.name
        if (
            self.convention == FEATURES_IN_ROWS
            and axis_kind(heading) == "sample"
            and self.columns.notes.empty
        ):
            warn(f"{statement} Its rows are headed {heading!r}.")
        else:
            log.info("%s", statement)


def _count(wanted: pd.Index, ids: pd.Index | None, *, mend: bool = False) -> int:
    """How many of the wanted ids are there."""
    if ids is None or wanted.empty:
        return 0
    return count_shared(wanted, ids.unique()) if mend else ids[ids.isin(wanted)].nunique()


def _warn_of_row_numbers(ids: pd.Index | None, wanted: pd.Index, where: str) -> None:
    """Only a file has a heading for its ids, which is then text, if perhaps empty."""
    if ids is None or wanted.empty or not isinstance(ids.name, str) or not heads_row_numbers(ids.name):
        return
    if all(map(str.isdecimal, ids)) and counts_rows(sorted(ids, key=int)):
        warn(
            f"{where}: the first column looks like row numbers, but is taken for the sample ids. That is right "
            "only if the sheet is numbered the same way; if it is, head the column 'sample'."
        )


def _check_sample_ids(ids: pd.Index | None, where: str) -> None:
    if ids is None:
        return
    if "" in ids:
        raise InputError(
            f"{where}: sample number {list(ids).index('') + 1} has no id. Give it one, or remove it."
        )
    if not ids.is_unique:
        raise InputError(
            f"{where} has more than one sample called {some(ids[ids.duplicated()].unique())}. Give each "
            "sample its own id; if these are features, set --orientation. A long table, with a row for each sample "
            "and feature, is read if it is a file with the columns 'sample', 'feature' and 'value'."
        )
