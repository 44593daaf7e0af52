"""Sparse matrices that stay on disk and are made dense a block at a time."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import scipy.sparse

from gosf_dist.arrays import Array
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells, bands, check_dtype, check_shape
from gosf_dist.io.blocks.scratch import ScratchFile


class Stored(Protocol):
    """An array in an HDF5 file or a Zarr store."""

    shape: Any
    chunks: Any
    dtype: np.dtype[Any]

    def read(self, *selection: slice) -> Array: ...


class CompressedCells(Cells):
    """CSR (`by_rows`) or CSC, from its three arrays."""

    is_sparse = True

    def __init__(
        self, data: Stored, indices: Stored, pointers: Array, shape: Any, *, by_rows: bool, where: str
    ) -> None:
        self.shape, self.dtype = (int(shape[0]), int(shape[1])), data.dtype
        check_shape(self.shape, where)
        check_dtype(self.dtype, where)
        self._data, self._indices, self._pointers = data, indices, pointers.astype(np.int64)
        self._by_rows, self._where = by_rows, where
        self._n_major, self._n_minor = self.shape if by_rows else self.shape[::-1]
        self.grain = (1, self._n_minor) if by_rows else (self._n_minor, 1)
        if (
            pointers.shape != (self._n_major + 1,)
            or pointers[0] != 0
            or (np.diff(self._pointers) < 0).any()
            or pointers[-1] > min(data.shape[0], indices.shape[0])
        ):
            raise self._damaged()

    @property
    def remote_bytes(self) -> int:
        return (
            sum(getattr(part, "remote_bytes", 0) for part in (self._data, self._indices))
            or super().remote_bytes
        )

    def _damaged(self) -> InputError:
        return InputError(
            f"{self._where} is damaged: the index of its sparse matrix does not fit its shape. Copy or write "
            "it again."
        )

    def _lines(self, start: int, stop: int) -> Any:
        """Rows of CSR, or columns of CSC, as the rows of a sparse array."""
        pointers = self._pointers[start : stop + 1]
        entries = slice(int(pointers[0]), int(pointers[-1]))
        indices = self._indices.read(entries)
        # SciPy trusts the indices, and would write outside the block.
        if indices.dtype.kind not in "iu" or (
            indices.size and not 0 <= indices.min() <= indices.max() < self._n_minor
        ):
            raise self._damaged()
        data = self._data.read(entries)
        data = data.astype(np.float32) if data.dtype == np.float16 else data
        return scipy.sparse.csr_array(
            (data, indices, pointers - pointers[0]), shape=(stop - start, self._n_minor)
        )

    def block(self, rows: slice, columns: slice) -> Array:
        major, minor = (rows, columns) if self._by_rows else (columns, rows)
        dense: Array = self._lines(major.start, major.stop).toarray()[:, minor].astype(self.dtype, copy=False)
        return dense if self._by_rows else dense.T

    def transposed(self) -> "CompressedCells":
        parts = (self._data, self._indices, self._pointers, self.shape[::-1])
        return CompressedCells(*parts, by_rows=not self._by_rows, where=self._where)

    def whole(self) -> Any:
        lines = self._lines(0, self._n_major)
        return lines if self._by_rows else lines.T

    def pieces(self) -> Iterator[tuple[slice, slice, Any]]:
        for start, stop in bands(self._pointers):
            major, minor, lines = slice(start, stop), slice(0, self._n_minor), self._lines(start, stop)
            yield (major, minor, lines) if self._by_rows else (minor, major, lines.T)

    def by_columns(self, progress: Callable[[float], None]) -> Cells | None:
        if not self._by_rows:
            return self
        runs = SparseRuns(self.shape, self.dtype)
        for start, stop in bands(self._pointers):
            runs.add(self._lines(start, stop), first_row=start)
            progress(stop / self._n_major)
        return runs


class SparseRuns(Cells):
    """A sum of sparse pieces in a scratch file, each sorted by column, so that columns are quick to read."""

    is_sparse = True

    def __init__(self, shape: tuple[int, int], dtype: np.dtype[Any]) -> None:
        self.shape, self.dtype, self.grain = shape, dtype, (shape[0], 1)
        self._file = ScratchFile()
        self._runs: list[tuple[int, int, int, np.dtype[Any]]] = []

    def add(self, piece: Any, first_row: int = 0) -> None:
        piece = piece.tocsc()
        piece.sum_duplicates()
        parts = (piece.indptr.astype(np.int64), piece.indices.astype(np.int32) + first_row, piece.data)
        pointers, indices, data = map(self._file.append, parts)
        self._runs.append((pointers, indices, data, piece.dtype))

    def block(self, rows: slice, columns: slice) -> Array:
        values = np.zeros((columns.stop - columns.start, self.shape[0]), self.dtype)
        starts = np.arange(len(values)) * self.shape[0]
        for pointers_at, indices_at, data_at, dtype in self._runs:
            pointers = self._file.read(pointers_at, np.dtype(np.int64), columns.start, columns.stop + 1)
            entries = int(pointers[0]), int(pointers[-1])
            places = np.repeat(starts, np.diff(pointers)) + self._file.read(
                indices_at, np.dtype(np.int32), *entries
            )
            values.reshape(-1)[places] += self._file.read(data_at, dtype, *entries).astype(
                self.dtype, copy=False
            )
        return values.T[rows]
