"""The matrix, or the sample sheets, among whatever an .rds or .RData file holds."""

import logging
import math
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gosf_dist.errors import InputError
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import check_shape, slices
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.formats.delimited import read_delimited
from gosf_dist.io.ids import as_text, some, text_index
from gosf_dist.io.matrix.labelled import (
    FEATURES_IN_ROWS,
    SAMPLES_IN_ROWS,
    Axis,
    StoredMatrix,
    axis_kind,
    refuse_layer,
)
from gosf_dist.io.r.containers import Assay, assays_of
from gosf_dist.io.r.serialised import NULL, Kind, RValue, read_r
from gosf_dist.io.r.tables import (
    column_of,
    frame_of,
    ids_of,
    is_frame,
    is_matrix,
    is_wide,
    matrix_of,
    shape_of,
)
from gosf_dist.io.text.layout import names_annotation, names_ids
from gosf_dist.io.text.lines import Line, Row
from gosf_dist.io.text.numbers import looks_numeric

log = logging.getLogger("gosf_dist")

_DEEPEST_LIST = 3
_FORMATTED_AT_ONCE = 2**21  # cells


@dataclass(frozen=True, eq=False)
class _Found:
    path: str
    """The names that lead to it, with / between them."""
    value: RValue
    parent: RValue
    assay: Assay | None = None
    is_usual: bool = True
    """False for all but the first assay of a container."""


def read_r_matrix(location: Location, layer: str | None, named: Container[str] | None) -> StoredMatrix:
    whole = read_r(location)
    with reading(location, "an R data file"):
        found = list(_tables(whole, "", NULL))
        if not found:
            raise InputError(
                f"{location} holds {_description(whole)}, but no matrix or data frame of numbers. In R, save "
                "the matrix with saveRDS(as.matrix(x), file)."
            )
        matrices = [each for each in found if not is_frame(each.value) or each.assay]
        frames = [each for each in found if each not in matrices]
        if len(found) == 1 and frames:  # there --layer may name a measure, as it does in a text file
            return _from_frame(frames[0], location, None if layer == frames[0].path else layer, named)
        chosen = _named(found, layer, location) if layer else _usual(matrices, frames, location)
        if chosen in frames:
            return _from_frame(chosen, location, None, named)
        return _from_assay(chosen, chosen.assay, location) if chosen.assay else _from_matrix(chosen, location)


def read_r_pages(location: Location) -> tuple[list[list[Row]], set[str]]:
    """Each data frame, and each container's table of samples, as the rows of a sheet; and the names of the factors."""
    whole = read_r(location)
    with reading(location, "an R data file"):
        pages, factors = [], set[str]()
        for found in _tables(whole, "", NULL):
            if found.is_usual and (found.assay or is_frame(found.value)):
                frame = found.assay.samples if found.assay else frame_of(found.value)
                frame = frame if _has_no_ids(frame) else frame.reset_index(names="", allow_duplicates=True)
                factors.update(frame.select_dtypes("category"))
                columns = [text_index(column) for _, column in frame.items()]
                pages.append(
                    list(enumerate([list(frame.columns), *map(list, zip(*columns, strict=True))], 1))
                )
    if not pages:
        raise InputError(f"{location} holds {_description(whole)}, but a sample sheet must be a data frame.")
    return pages, factors


def _tables(value: RValue, path: str, parent: RValue) -> Iterator[_Found]:
    if assays := assays_of(value):
        for at, (name, assay) in enumerate(assays.items()):
            yield _Found(f"{path}/{name}".lstrip("/"), assay.values, value, assay, is_usual=not at)
        return
    if is_matrix(value) or is_frame(value):
        yield _Found(path, value, parent)
    if value.kind is not Kind.ENVIRONMENT and path.count("/") < _DEEPEST_LIST:
        for name, member in value.members().items():
            if not is_frame(value) or is_wide(member):
                yield from _tables(member, f"{path}/{name}".lstrip("/"), value)


def _description(value: RValue) -> str:
    if value.classes:
        return f"an object of class {value.classes[0]!r}"
    if value.kind is Kind.ENVIRONMENT:
        return "an environment"
    if members := value.members():
        return some(members, 6)
    if (axes := len(value["dim"].content)) > 2:
        return f"an array of {axes} dimensions"
    return "a matrix of text" if value.kind is Kind.TEXT and value["dim"] else "a vector or a function"


def _named(found: list[_Found], layer: str, location: Location) -> _Found:
    """`layer` is a whole path, or its start or end. Within one container, the first that fits is the usual one."""
    exact = [each for each in found if each.path == layer]
    fitting = exact or [each for each in found if f"/{layer}/" in f"/{each.path}/"]
    if len(fitting) == 1 or (
        fitting and all(each.assay and each.parent is fitting[0].parent for each in fitting)
    ):
        return fitting[0]
    if len(found) == 1 and not found[0].path:
        refuse_layer(location, layer)
    problem = f"has several matrices called {layer!r}" if fitting else f"has no matrix {layer!r}"
    raise InputError(f"{location} {problem}. Choose one of {_paths(fitting or found)} with --layer.")


def _usual(matrices: list[_Found], frames: list[_Found], location: Location) -> _Found:
    """A data frame beside a matrix is taken for a sheet, unless it has as many numbers."""
    sizes = {each: _count_of_numbers(each.value) for each in (*matrices, *frames)}
    largest = max(sizes.values())
    is_sheet = {each: 2 * sizes[each] < largest or _holds_matrix(each.value) for each in frames}
    rivals = [each for each in matrices if each.is_usual] + [each for each in frames if not is_sheet[each]]
    if len(rivals) != 1:
        raise InputError(
            f"{location} holds several tables. Choose one of {_paths([*matrices, *frames])} with --layer."
        )
    if others := [each for each in matrices if each is not rivals[0]]:
        log.info("%s: %r is read. --layer chooses another of %s.", location, rivals[0].path, _paths(others))
    return rivals[0]


def _holds_matrix(frame: RValue) -> bool:
    return any(map(is_wide, frame.members().values()))


def _count_of_numbers(value: RValue) -> int:
    if is_frame(value):
        return int(frame_of(value).select_dtypes("number").size)
    return math.prod(shape_of(value))


def _paths(found: list[_Found]) -> str:
    return some((each.path for each in found if each.path), 20)


def _has_no_ids(frame: pd.DataFrame) -> bool:
    return isinstance(frame.index, pd.RangeIndex)


def _from_assay(found: _Found, assay: Assay, location: Location) -> StoredMatrix:
    where = f"{location}: the assay {found.path!r}"
    if assay.obstacle:
        raise InputError(f"{where} {assay.obstacle}.")
    if is_frame(assay.values):
        frame = frame_of(assay.values)
        values, rows, columns = frame.to_numpy(np.float64), frame.index, frame.columns
        rows = None if _has_no_ids(frame) else rows
    elif is_matrix(assay.values):
        values, rows, columns = matrix_of(assay.values)
    else:
        raise InputError(
            f"{where} is {_description(assay.values)}, which cannot be read without R. There, replace it by "
            'as(x, "dgCMatrix") or as.matrix(x), and save the object again.'
        )
    check_shape(values.shape, where)
    features, samples = map(_axis, (assay.features, assay.samples), (rows, columns), values.shape)
    return StoredMatrix(ArrayCells(values), features, samples, FEATURES_IN_ROWS, location.label, settled=True)


def _axis(frame: pd.DataFrame, own: pd.Index | None, length: int) -> Axis:
    """As in R, a container's table goes with the matrix by position."""
    if not len(frame):
        return Axis(own)
    if len(frame) != length:
        raise ValueError(f"a table of {len(frame):,} rows describes an axis of length {length:,}")
    ids = own if own is not None or _has_no_ids(frame) else frame.index
    return Axis(ids, frame.reset_index(drop=True))


def _from_matrix(found: _Found, location: Location) -> StoredMatrix:
    values, row_names, column_names = matrix_of(found.value)
    check_shape(values.shape, f"{location}: the matrix")
    if row_names is None and is_frame(found.parent) and not _has_no_ids(frame := frame_of(found.parent)):
        row_names = frame.index
    rows, columns = (
        Axis(ids, _described_beside(found, ids, length, values.shape[0] != values.shape[1]))
        for ids, length in zip((row_names, column_names), values.shape, strict=True)
    )
    # list(x, y) has its samples in rows. A table beside many rows and few columns describes genes.
    are_genes = values.shape[0] > values.shape[1] and row_names is not None and "y" not in rows.notes
    is_by_sample = is_frame(found.parent) or (not rows.notes.empty and columns.notes.empty and not are_genes)
    samples = rows if is_by_sample else columns
    if not samples.notes.empty:
        log.info("%s: %s beside the matrix make its sample sheet.", location, some(samples.notes.columns, 8))
        if samples.ids is None or not samples.ids.is_unique:
            log.info("%s: the samples have no distinct names, so they are numbered.", location)
            samples = replace(samples, ids=text_index(range(1, len(samples.notes) + 1)))
    rows, columns = (samples, columns) if is_by_sample else (rows, samples)
    convention = SAMPLES_IN_ROWS if is_by_sample else FEATURES_IN_ROWS
    return StoredMatrix(ArrayCells(values), rows, columns, convention, location.label)


def _described_beside(found: _Found, ids: pd.Index | None, length: int, by_position: bool) -> pd.DataFrame:
    """The vectors and data frames of the same list or workspace that describe one axis of the matrix."""
    if is_frame(found.parent):
        frame = frame_of(found.parent)
        return frame.reset_index(drop=True) if len(frame) == length else pd.DataFrame()
    columns: dict[str, Any] = {}
    for name, member in found.parent.members().items():
        if is_frame(member):
            frame = frame_of(member)
        elif len(member.content) == length and not member["dim"] and (cells := column_of(member)) is not None:
            frame = pd.DataFrame({name: cells}, ids_of(member["names"]))
        else:
            continue
        if (aligned := _aligned(frame, ids, length, by_position)) is not None:
            for heading, column in aligned.reset_index(drop=True).items():
                columns[f"{name}.{heading}" if heading in columns else heading] = column
    return pd.DataFrame(columns)


def _aligned(
    frame: pd.DataFrame, ids: pd.Index | None, length: int, by_position: bool
) -> pd.DataFrame | None:
    """By its row names or a column of ids. Position counts only where no names could contradict it."""
    if ids is not None and ids.is_unique:
        labels = [text_index(column) for _, column in frame.select_dtypes(exclude="number").items()]
        for keys in labels if _has_no_ids(frame) else [frame.index, *labels]:
            if 2 * (shared := ids.isin(keys).sum()) > min(length, len(keys)) and keys.is_unique:
                return frame.set_axis(keys).reindex(ids)
            if shared:
                return None
        if not _has_no_ids(frame) or len(frame.columns) > 1:
            return None
    return frame if by_position and len(frame) == length else None


def _from_frame(
    found: _Found, location: Location, layer: str | None, named: Container[str] | None
) -> StoredMatrix:
    """It is read as its text would be, so that it may have the layout of any program's table."""
    frame = frame_of(found.value)
    check_shape(frame.shape, f"{location}: the data frame")
    first = frame.iloc[:, 0]
    if not _has_no_ids(frame) or (first.dtype.kind in "if" and not names_ids(first.name)):
        ids = text_index(range(1, len(frame) + 1)) if _has_no_ids(frame) else frame.index
        frame = frame.set_axis(ids).reset_index(names="", allow_duplicates=True)
    labels = [name for name, kind in frame.dtypes.iloc[1:].items() if kind.kind == "O"]
    kind = axis_kind(frame.columns[0])
    is_by_sample = kind == "sample" or (
        kind is None and frame.shape[1] > frame.shape[0] and not all(map(names_annotation, labels))
    )
    aside = [name for name in labels if _is_label(frame[name], is_by_sample)]
    stored = read_delimited(_lines(frame.drop(columns=aside)), location.label, layer, named)
    if aside:
        log.info("%s: read as labels, not as values: %s.", location, some(aside, 8))
    if aside and stored.cells.shape[0] == len(frame):
        notes = stored.rows.notes.assign(**frame[aside].reset_index(drop=True))
        stored = replace(stored, rows=Axis(stored.rows.ids, notes))
    return replace(stored, convention=SAMPLES_IN_ROWS) if is_by_sample and not stored.settled else stored


def _is_label(column: pd.Series, is_by_sample: bool) -> bool:
    """As text, a factor of 0 and 1 would pass for a feature. Numbers that R took for words are still values."""
    distinct = text_index(column.dropna().unique())
    if 2 * sum(map(looks_numeric, distinct[:1000])) > len(distinct[:1000]):
        return column.dtype == "category" and 2 * len(distinct) <= len(column)
    return is_by_sample


def _lines(frame: pd.DataFrame) -> Iterator[Line]:
    def as_cells(column: Any) -> Any:
        if column.dtype.kind in "if":
            return pc.cast(pa.array(column.to_numpy(), from_pandas=True), pa.string()).fill_null("NA")
        return pa.array([" ".join(as_text(cell).split()) for cell in column.tolist()], pa.string())

    yield 1, "\t".join(" ".join(name.split()) for name in frame.columns)
    for rows in slices(len(frame), 1 + _FORMATTED_AT_ONCE // frame.shape[1]):
        columns = [as_cells(column) for _, column in frame.iloc[rows].items()]
        yield from enumerate(pc.binary_join_element_wise(*columns, "\t").to_pylist(), rows.start + 2)
