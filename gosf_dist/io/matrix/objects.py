"""Matrices that are already Python objects."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.errors import InputError
from gosf_dist.io.blocks.arrays import ArrayCells, array_cells, is_instance
from gosf_dist.io.blocks.cells import check_shape
from gosf_dist.io.dialects import PLINK_PEOPLE
from gosf_dist.io.ids import as_text, is_row_numbers, some, text_index
from gosf_dist.io.matrix.features import alleles_in_ids
from gosf_dist.io.matrix.labelled import (
    FEATURES_IN_ROWS,
    SAMPLES_IN_ROWS,
    Axis,
    StoredMatrix,
    chosen_matrix,
    id_names,
    orientation_of,
    refuse_layer,
)
from gosf_dist.io.matrix.packing import packing_in, unpacked
from gosf_dist.io.sheets.people import people_of

log = logging.getLogger("gosf_dist")


def stored_matrix_of(value: Any, layer: str | None) -> StoredMatrix:
    if is_instance(value, "anndata", "AnnData"):
        from gosf_dist.io.formats.annotated import from_anndata

        return from_anndata(value, layer)
    if is_instance(value, "xarray", "Dataset"):
        return from_dataset(value, layer, "The Dataset")
    if is_instance(value, "xarray", "DataTree"):
        arrays = {
            f"{node.relative_to(value)}/{name}".removeprefix("./"): array
            for node in value.subtree
            for name, array in node.data_vars.items()
        }
        group, _, name = chosen_matrix("The DataTree", arrays, layer).rpartition("/")
        return from_dataset((value[group] if group else value).to_dataset(), name, "The DataTree")
    refuse_layer("The input", layer)
    if is_instance(value, "xarray", "DataArray"):
        return _from_data_array(value)
    if isinstance(value, pd.DataFrame):
        return _from_frame(value)
    if hasattr(value, "columns"):
        raise InputError(
            f"A {type(value).__module__} table cannot be used as it is. Convert it to pandas first."
        )
    return StoredMatrix(array_cells(value), Axis(), Axis(), SAMPLES_IN_ROWS, settled=True)


def from_dataset(dataset: Any, layer: str | None, where: str) -> StoredMatrix:
    """Its other variables along the matrix's dimensions describe them, as they do in a store."""
    name = chosen_matrix(where, dict(dataset.items()), layer)
    return _from_data_array(dataset.set_coords([key for key in dataset if dataset[key].ndim == 1])[name])


def _sample_ids(index: pd.Index | None) -> pd.Index | None:
    """Text ids; pandas' default row numbers are none."""
    return None if index is None or is_row_numbers(index) else text_index(index)


def _feature_ids(index: pd.Index | None) -> pd.Index | None:
    """Text ids, unless they are just the column numbers."""
    return None if index is None or index.equals(pd.RangeIndex(len(index))) else text_index(index)


def _from_frame(frame: pd.DataFrame) -> StoredMatrix:
    check_shape(frame.shape, "The DataFrame")
    found = PLINK_PEOPLE.found_in([str(name) for name in frame.columns[:12]])
    if found and found[1] < frame.shape[1]:
        described = frame.iloc[:, : found[1]]
        log.info("The DataFrame's columns %s describe its samples, as in PLINK's tables.", some(described, 8))
        people = people_of(described.map(as_text).rename(columns=str))
        # An index that was set on purpose still names the samples.
        people = (
            people
            if frame.index.dtype.kind in "iu" and not frame.index.name
            else Axis(text_index(frame.index), people.notes)
        )
        rest = _from_frame(frame.iloc[:, found[1] :])
        return replace(
            rest, rows=people, columns=Axis(rest.columns.ids, alleles_in_ids(frame.columns[found[1] :]))
        )
    kinds = set(frame.dtypes)
    if all(isinstance(kind, pd.SparseDtype) and kind.fill_value == 0 for kind in kinds):
        values = frame.sparse.to_coo()
    elif all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in kinds) or kinds == {
        np.dtype(bool)
    }:
        values = frame.to_numpy()
    else:
        values = np.empty(frame.shape, order="F")
        for at, (name, column) in enumerate(frame.items()):
            try:
                if column.dtype.kind in "mMc":
                    raise TypeError(f"it holds {column.dtype}")
                values[:, at] = column.astype(object).where(column.notna(), np.nan).to_numpy(np.float64)
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"The DataFrame's column {name!r} is not numeric ({error}). Drop it; or, if it holds the "
                    "ids, make it the index."
                ) from error
    features = Axis(_feature_ids(frame.columns))
    return StoredMatrix(
        ArrayCells(values), Axis(_sample_ids(frame.index)), features, SAMPLES_IN_ROWS, settled=True
    )


def _from_data_array(array: Any) -> StoredMatrix:
    check_shape(array.shape, "The DataArray")
    named = orientation_of(array.dims)
    readers = (_feature_ids, _sample_ids) if named == FEATURES_IN_ROWS else (_sample_ids, _feature_ids)
    rows, columns = (_axis(array, *each) for each in zip(array.dims, readers, strict=True))
    # Asking a lazily opened array for its data would load all of it.
    is_lazy = array.chunks is None and not array.variable._in_memory
    values = (array.chunk("auto") if is_lazy else array).data
    # xarray takes these attributes away once it has applied them.
    cells = array_cells(unpacked(values, packing) if (packing := packing_in(array.attrs)) else values)
    return StoredMatrix(
        cells, rows, columns, named or SAMPLES_IN_ROWS, array.attrs.get("origin"), settled=named is not None
    )


def _axis(array: Any, dimension: object, ids_in: Callable[[pd.Index | None], pd.Index | None]) -> Axis:
    ids, notes = ids_in(array.indexes.get(dimension)), coordinates_along(array, dimension)
    if ids is None and (name := next((name for name in id_names(dimension) if name in notes), None)):
        named = text_index(notes[name])
        if named.is_unique and "" not in named:  # else it is a label, such as each cell's sample
            return Axis(named, notes.drop(columns=name))
    return Axis(ids, notes)


def coordinates_along(array: Any, dimension: object) -> pd.DataFrame:
    along = {name: values for name, values in array.coords.items() if values.dims == (dimension,)}
    return pd.DataFrame({str(name): values.to_numpy() for name, values in along.items() if name != dimension})
