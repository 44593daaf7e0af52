"""The cells of arrays that are already in this process."""

import sys
import threading
from collections.abc import Iterator
from itertools import starmap
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, bands, check_dtype, check_shape


class ArrayCells(Cells):
    """A NumPy or SciPy sparse array with samples in rows. A dense one is neither copied nor changed."""

    portable = True
    _conversion = threading.Lock()

    def __init__(self, array: Any) -> None:
        check_shape(array.shape, "The matrix")
        check_dtype(array.dtype, "The matrix")
        self.is_sparse = hasattr(array, "tocsc")
        if self.is_sparse and array.format not in ("csr", "csc"):
            array = array.tocsc()
        self._array: Any = array if self.is_sparse else np.asarray(array)
        self.shape, self.dtype = array.shape, array.dtype

    @property
    def nbytes(self) -> int:
        array = self._array
        parts = (array.data, array.indices, array.indptr) if self.is_sparse else (array,)
        return sum(part.nbytes for part in parts)

    def take(self, features: Indices) -> Array:
        if self.is_sparse:
            return np.asarray(self._by_feature()[:, features].T.toarray())
        return np.asarray(self._array.T[features])

    def block(self, rows: slice, columns: slice) -> Array:
        if self.is_sparse:
            return np.asarray(self._by_feature()[:, columns][rows].T.toarray()).T
        view: Array = self._array[rows, columns]
        return view

    def pieces(self) -> Iterator[tuple[slice, slice, Any]]:
        array = self._array
        if not self.is_sparse:
            yield from super().pieces()
            return
        for band in starmap(slice, bands(array.indptr)):
            rows, columns = (
                (band, slice(0, self.n_features))
                if array.format == "csr"
                else (slice(0, self.n_samples), band)
            )
            yield rows, columns, array[rows, columns]

    def transposed(self) -> "ArrayCells":
        return ArrayCells(self._array.T)

    def whole(self) -> Any:
        return self._array

    def _by_feature(self) -> Any:
        # Slicing the columns of a CSR matrix scans all of it, so it is converted once, when first read.
        with self._conversion:
            self._array = self._array.tocsc()
        return self._array


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` that imports nothing: if the module is not loaded, the value is not of its type."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def array_cells(array: Any) -> Cells:
    """The cells of a NumPy, SciPy sparse or Dask array, or of anything that NumPy can read."""
    if is_instance(array, "dask.array", "Array"):
        from gosf_dist.io.blocks.dask_arrays import cells_of

        return cells_of(array)
    if hasattr(array, "tocsc"):
        return ArrayCells(array if hasattr(array, "format") else array.tocsc())
    if np.ma.is_masked(array):
        array = array.astype(np.promote_types(array.dtype, np.float32)).filled(np.nan)
    try:
        values = np.asarray(array)
        if values.dtype == object and values.ndim == 2:
            values = np.where(pd.isna(values), np.nan, values).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"The matrix must be a rectangle of numbers: {error}.") from error
    if values.ndim == 0:
        raise InputError(
            f"A {type(array).__name__} is not a matrix. Give a path, a DataFrame, a DataArray, an AnnData, "
            "or a NumPy, Dask or SciPy sparse array."
        )
    return ArrayCells(values)
