"""The cells of a dense Zarr array."""

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.zarr.chunks import ChunkedArray


class ZarrCells(Cells):
    """A dense Zarr array of any layout. It pickles to its address, and damage raises `InputError`."""

    portable = True

    def __init__(self, array: ChunkedArray, *, samples_first: bool) -> None:
        self._array, self._samples_first = array, samples_first
        order = 1 if samples_first else -1
        self.shape, self.grain, self.dtype = array.shape[::order], array.chunks[::order], array.dtype
        self.single_reads = array.is_plain and not samples_first

    @property
    def remote_bytes(self) -> int:
        return self._array.remote_bytes

    def block(self, rows: slice, columns: slice) -> Array:
        if self._samples_first:
            return self._array.read(rows, columns)
        return self._array.read(columns, rows).T

    def peek(self, features: Indices) -> Array:
        return self._array.peek(features) if self.single_reads else self.take(features)

    def transposed(self) -> "ZarrCells":
        return ZarrCells(self._array, samples_first=not self._samples_first)
