"""A labelled matrix as a lazy DataArray."""

from typing import Any

import xarray as xr

from gosf_dist.errors import InputError
from gosf_dist.io.blocks.dask_arrays import dask_array_of
from gosf_dist.io.matrix.labelled import LabelledMatrix
from gosf_dist.io.sheets.columns import typed_cells

_RESERVED = ("sample", "feature", "symbol")


def to_data_array(matrix: LabelledMatrix) -> xr.DataArray:
    ids = matrix.feature_ids.rename("feature")
    coordinates: dict[str, Any] = {"feature": ids if ids.dtype.kind in "iu" else ids.astype(object)}
    if matrix.sample_ids is not None:
        coordinates["sample"] = matrix.sample_ids.rename("sample")
    taken = () if matrix.sheet is None else matrix.sheet.columns.difference(_RESERVED)
    coordinates |= {
        name: ("feature", cells.to_numpy()) for name, cells in matrix.features.items() if name not in taken
    }
    for label, column in () if matrix.sheet is None else matrix.sheet.items():
        try:
            cells = typed_cells(column)
        except InputError:
            # Left as text: it matters, and is reported, only if the column is used.
            cells = column.to_numpy(dtype=object)
        coordinates[f"{label}_" if label in _RESERVED else str(label)] = ("sample", cells)
    described = {"origin": matrix.origin, "layer": matrix.layer, "cautions": list(matrix.cautions)}
    attributes = {name: value for name, value in described.items() if value}
    return xr.DataArray(
        dask_array_of(matrix.cells), coordinates, ("sample", "feature"), name="X", attrs=attributes
    )
