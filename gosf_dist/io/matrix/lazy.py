"""A labelled matrix as a lazy DataArray."""

from typing import Any

import xarray as xr

from gosf_dist.errors import InputError
from gosf_dist.io.blocks.dask_arrays import dask_array_of
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.sheets.columns import typed_cells

_RESERVED = ("sample", "feature", "symbol")


def to_data_array(matrix: LabelledMatrix) -> xr.DataArray:
    coordinates: dict[str, Any] = {"feature": matrix.feature_ids.rename("feature")}
    if matrix.sample_ids is not None:
        coordinates["sample"] = matrix.sample_ids.rename("sample")
    if matrix.symbols is not None:
        coordinates["symbol"] = ("feature", matrix.symbols)
    taken = () if matrix.sheet is None else matrix.sheet.columns
    if matrix.positions is not None and not any(name in taken for name in matrix.positions):
        coordinates |= {name: ("feature", column.to_numpy()) for name, column in matrix.positions.items()}
    for label, column in () if matrix.sheet is None else matrix.sheet.items():
        try:
            cells = typed_cells(column)
        except InputError:
            # Left as text: it matters, and is reported, only if the column is used.
            cells = column.to_numpy(dtype=object)
        coordinates[f"{label}_" if label in _RESERVED else str(label)] = ("sample", cells)
    attributes: dict[str, Any] = {} if matrix.origin is None else {"origin": matrix.origin}
    if matrix.cautions:
        attributes["cautions"] = list(matrix.cautions)
    return xr.DataArray(
        dask_array_of(matrix.cells), coordinates, ("sample", "feature"), name="X", attrs=attributes
    )
