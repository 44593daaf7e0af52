"""Between cells and Dask arrays."""

import sys
import uuid
import weakref
from typing import Any

import dask.array as da
import numpy as np

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, check_dtype, check_shape


class _Reader:
    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.shape, self.dtype, self.ndim = cells.shape, cells.dtype, 2

    def __getitem__(self, key: tuple[Any, Any]) -> Array:
        # Dask may push a user's own indices down to here, with steps or as single numbers.
        picked = [
            np.arange(*k.indices(n)) if isinstance(k, slice) else np.asarray(k)
            for k, n in zip(key, self.shape, strict=True)
        ]
        if not all(index.size for index in picked):
            return np.empty([len(index) for index in picked if index.ndim], self.dtype)
        rows, columns = (slice(int(index.min()), int(index.max()) + 1) for index in picked)
        block = self.cells.block(rows, columns)
        if all(isinstance(k, slice) and k.step in (None, 1) for k in key):
            return block
        return np.asarray(block[..., picked[1] - columns.start][picked[0] - rows.start])


# Any operation gives a Dask array a new name, so a name found here proves that the values are untouched.
_OPENED: weakref.WeakValueDictionary[str, _Reader] = weakref.WeakValueDictionary()


def dask_array_of(cells: Cells) -> Any:
    if isinstance(cells, DaskCells) and not hasattr(cells.array._meta, "tocsc"):  # xarray cannot hold SciPy's
        return cells.array
    name, reader = f"gosf-matrix-{uuid.uuid4().hex}", _Reader(cells)
    _OPENED[name] = reader
    meta = np.empty((0, 0), cells.dtype)
    return da.from_array(reader, chunks=cells.tile_shape(), name=name, meta=meta, fancy=False)


def cells_of(array: da.Array) -> Cells:
    reader = _OPENED.get(array.name)
    return DaskCells(array) if reader is None else reader.cells


class DaskCells(Cells):
    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            array = array.copy().compute_chunk_sizes()
        check_shape(array.shape, "The matrix")
        check_dtype(array.dtype, "The matrix")
        self.array, self.shape, self.dtype, self.grain = array, array.shape, array.dtype, array.chunksize

    def transposed(self) -> "DaskCells":
        return DaskCells(self.array.T)

    def block(self, rows: slice, columns: slice) -> Array:
        part = self.array[rows, columns].map_blocks(_dense, meta=np.empty((0, 0), self.dtype))
        # What is not on a cluster already is computed here, where it is wanted and where its files are.
        remote = "distributed" in sys.modules and sys.modules["distributed"].futures_of(self.array)
        return np.asarray(part.compute(**({} if remote else {"scheduler": "threads"})))


def _dense(block: Any) -> Array:
    if np.ma.is_masked(block):
        if block.dtype.kind != "f":
            raise InputError("A masked Dask array must hold floats. Convert it with .astype(float).")
        return np.asarray(block.filled(np.nan))
    return np.asarray(block.todense() if hasattr(block, "todense") else block)
