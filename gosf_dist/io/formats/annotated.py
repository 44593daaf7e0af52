"""AnnData in memory, in HDF5 and in Zarr; and Cell Ranger's HDF5 matrices."""

import math
import os
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError, warn
from gosf_dist.io.blocks.arrays import array_cells
from gosf_dist.io.blocks.cells import Cells, check_dtype, check_shape
from gosf_dist.io.blocks.sparse import CompressedCells, Stored
from gosf_dist.io.dialects import BIOM
from gosf_dist.io.files.faults import retried
from gosf_dist.io.files.limits import STORED_CHUNK
from gosf_dist.io.files.locations import Location, reading, require
from gosf_dist.io.ids import as_text, some, text_index
from gosf_dist.io.matrix.labelled import SAMPLES_IN_ROWS, Axis, StoredMatrix, refuse_layer
from gosf_dist.io.native.hdf5 import try_hdf5
from gosf_dist.io.native.helpers import in_helper
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray

TRIAL_SECONDS, TRIAL_BYTES_PER_SECOND = 10, 500_000


def from_anndata(data: Any, layer: str | None) -> StoredMatrix:
    layers = [name for name in data.layers if name is not None]
    path = _matrix_path(
        "The AnnData", layer, layers, has_x=data.isbacked or data.X is not None, has_raw=data.raw is not None
    )
    var = data.raw.var if path == "raw/X" else data.var
    if data.isbacked and not path.startswith("layers/"):
        if data.is_view:
            raise InputError(
                "A subset of a backed AnnData cannot be read lazily. Call .to_memory() on it first."
            )
        cells = read_h5ad(Location.of(data.filename), layer).cells
    else:
        cells = array_cells(data.X if path == "X" else data.raw.X if path == "raw/X" else data.layers[layer])
    return StoredMatrix(cells, _axis(data.obs), _axis(var), SAMPLES_IN_ROWS, settled=True)


def read_h5ad(location: Location, layer: str | None) -> StoredMatrix:
    matrix = "raw/X" if layer == "raw" else "X" if layer in (None, "X") else f"layers/{layer}"
    check_hdf5(location, ["matrix", "obs", "var", "raw/var", matrix])
    with reading(location, "an HDF5 file"), _open_hdf5(location) as file:
        if "matrix/barcodes" in file:
            refuse_layer(location, layer)
            return _read_cell_ranger(location, file["matrix"])
        if "observation/matrix" in file:
            raise InputError(f"{location} is {BIOM.name}, and cannot be read as a matrix. {BIOM.remedy}")
        if "obs" not in file or "var" not in file:
            raise InputError(
                f"{location} is an HDF5 file, but neither AnnData nor Cell Ranger's: it holds "
                f"{some(file, 8)}. Export it as .h5ad."
            )
        return _read(location, file, layer, partial(_Dataset, location), _DenseCells)


def read_anndata_zarr(location: Location, group: Any, layer: str | None) -> StoredMatrix:
    stored_matrix = _read(
        location, group, layer, partial(ChunkedArray, location), partial(ZarrCells, samples_first=True)
    )
    _warn_of_absent_labels(location, group["obs"])
    return stored_matrix


def _warn_of_absent_labels(location: Location, obs: Any) -> None:
    from gosf_dist.io.zarr.absent import absent_chunks

    arrays = {name: node for name, node in obs.members(max_depth=1) if hasattr(node, "shape")}
    absent = {name: absent_chunks(array)[0] for name, array in arrays.items() if not name.endswith("/mask")}
    if any(absent.values()):
        warn(
            f"{location}: obs lacks {sum(absent.values()):,} chunks, in "
            f"{some(sorted(name for name in absent if absent[name]))}, which are read as 0 or as the first "
            "category. Zarr leaves out chunks that hold only that value, but an incomplete copy looks the "
            "same."
        )


def _matrix_path(where: object, layer: str | None, layers: list[str], *, has_x: bool, has_raw: bool) -> str:
    paths = {"X": "X"} if has_x else {}
    paths |= {"raw": "raw/X"} if has_raw else {}
    paths |= {name: f"layers/{name}" for name in layers}
    if (layer or "X") not in paths:
        raise InputError(
            f"{where} has no matrix {layer or 'X'!r}. Choose one of {some(paths, 20)} with --layer."
        )
    return paths[layer or "X"]


def _read(
    location: Location,
    root: Any,
    layer: str | None,
    stored: Callable[[str], Stored],
    dense: Callable[[Any], Cells],
) -> StoredMatrix:
    """Only the matrix, `obs` and `var` are touched: the rest may be large, or no longer open."""
    read_element = require("anndata.io", "anndata", f"Reading {location}").read_elem
    if hasattr(root["obs"], "shape"):
        raise InputError(
            f"{location} is in the layout of anndata before 0.7. Open it with anndata and write it again."
        )
    layers = sorted(root["layers"]) if "layers" in root else []
    has_x, has_raw = (
        key in root and root[key].attrs.get("encoding-type") != "null" for key in ("X", "raw/X")
    )
    path = _matrix_path(location, layer, layers, has_x=has_x, has_raw=has_raw)
    node = root[path]
    if hasattr(node, "shape"):
        check_shape(node.shape, str(location))
        check_dtype(node.dtype, str(location))
        cells = dense(stored(path))
    else:
        by_rows = {"csr_matrix": True, "csc_matrix": False}[as_text(node.attrs["encoding-type"])]
        cells = _compressed(location, stored, path, node.attrs["shape"], by_rows=by_rows)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Element .* was written without encoding metadata")
        obs, var = read_element(root["obs"]), read_element(root["raw/var" if path == "raw/X" else "var"])
    return StoredMatrix(cells, _axis(obs), _axis(var), SAMPLES_IN_ROWS, location.label, settled=True)


def _compressed(
    location: Location, stored: Callable[[str], Stored], path: str, shape: Any, *, by_rows: bool
) -> CompressedCells:
    check_shape(tuple(map(int, shape)), str(location))
    data, indices, pointers = (stored(f"{path}/{name}") for name in ("data", "indices", "indptr"))
    return CompressedCells(data, indices, pointers.read(), shape, by_rows=by_rows, where=location.label)


def _axis(frame: Any) -> Axis:
    if not isinstance(frame, pd.DataFrame):  # anndata's read_lazy leaves the table on disk
        frame = frame.to_memory()
    return Axis(text_index(frame.index), frame.reset_index(drop=True))


def _read_cell_ranger(location: Location, group: Any) -> StoredMatrix:
    cells = _compressed(
        location, partial(_Dataset, location), "matrix", group["shape"][()][::-1], by_rows=True
    )
    barcodes, ids, symbols = (
        text_index(group[key][()]) for key in ("barcodes", "features/id", "features/name")
    )
    features = Axis(ids, pd.DataFrame({"symbol": symbols}))
    return StoredMatrix(cells, Axis(barcodes), features, SAMPLES_IN_ROWS, location.label, settled=True)


def check_hdf5(location: Location, names: list[str]) -> None:
    """Let a helper meet any damage that would crash the library. A remote file would be fetched twice for it."""
    if location.is_local:
        with reading(location, "an HDF5 file"):
            seconds = TRIAL_SECONDS + os.path.getsize(location.address) / TRIAL_BYTES_PER_SECOND
            in_helper(try_hdf5, location.address, names, seconds=seconds)


def _open_hdf5(location: Location) -> Any:
    h5py = require("h5py", "anndata", f"Reading {location}")
    return h5py.File(location.address if location.is_local else location.open(), "r")


class _Dataset:
    """An HDF5 array that pickles to its address."""

    def __init__(self, location: Location, name: str) -> None:
        self._location, self._name = location, name
        self.shape, self.dtype = self._array.shape, self._array.dtype.newbyteorder("=")
        self.chunks = self._array.chunks or (1, *self.shape[1:])
        STORED_CHUNK.check_bytes(math.prod(self.chunks) * self.dtype.itemsize, f"{location}, in each chunk,")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_array"}

    @cached_property
    def _array(self) -> Any:
        return _open_hdf5(self._location)[self._name]

    def read(self, *selection: slice) -> Array:
        with reading(self._location, "an HDF5 file"):
            return np.asarray(retried(lambda: self._array[selection], self._location), self.dtype)


class _DenseCells(Cells):
    def __init__(self, array: Stored) -> None:
        self._array, self.shape, self.dtype = array, array.shape, array.dtype
        self.grain = (min(array.chunks[0], self.shape[0]), min(array.chunks[1], self.shape[1]))

    def block(self, rows: slice, columns: slice) -> Array:
        return self._array.read(rows, columns)
