"""A matrix that is read a rectangle at a time, whatever holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.files.stamps import Stamp

TILE_BYTES = 32 * 2**20
MAX_AXIS = 500_000_000


class Cells(ABC):
    """The values of a matrix. `grain` is the smallest rectangle that has to be decoded as a whole.

    What is read may be a view of the caller's array, so it must not be written to. The engine's methods,
    `read` and `take`, are for cells with samples in rows.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    grain: tuple[int, int] = (1, 1)
    is_sparse = False
    portable = False  # they can be pickled, and read by features where they land
    packed = False  # they are genotypes, which `take_bits` gives as they are stored
    single_reads = False  # `peek` costs no more than the features that it is asked for
    stamp: Stamp | None = None  # of the file, where values are read from it after it was opened

    @abstractmethod
    def block(self, rows: slice, columns: slice) -> Array:
        """A dense rectangle, NaN where missing. Both slices have a start and a stop inside the matrix."""

    @property
    def n_samples(self) -> int:
        return self.shape[0]

    @property
    def n_features(self) -> int:
        return self.shape[1]

    @property
    def chunk_width(self) -> int:
        return self.grain[1]

    @property
    def remote_bytes(self) -> int:
        """About what one pass fetches from a server; 0 if the values are on this machine."""
        return self.stamp.remote_bytes if self.stamp else 0

    def chunk_starts(self, features: Indices) -> Indices:
        """For each of these sorted features, the first one that has to be fetched with it."""
        return features // self.chunk_width * self.chunk_width

    def check_unchanged(self) -> None:
        if self.stamp:
            self.stamp.check()

    def read(self, start: int, stop: int) -> Array:
        """The features from `start` up to `stop`, as (features, samples)."""
        return self.block(slice(0, self.n_samples), slice(start, min(stop, self.n_features))).T

    def take(self, features: Indices) -> Array:
        """These features, which are sorted and distinct, as (features, samples)."""
        features = np.asarray(features, np.int64)
        taken = np.empty((len(features), self.n_samples), self.dtype)
        height, width = self.tile_shape()
        chunk = features // self.chunk_width
        # Neighbouring chunks are fetched together, up to a tile at a time.
        breaks = np.flatnonzero((np.diff(chunk) > 1) | (np.diff(features // width) > 0)) + 1
        for run in np.split(np.arange(len(features)), breaks) if len(features) else ():
            wanted = features[run]
            columns = slice(int(wanted[0]), int(wanted[-1]) + 1)
            for top in range(0, self.n_samples, height):
                rows = slice(top, min(top + height, self.n_samples))
                taken[run[0] : run[-1] + 1, rows] = self.block(rows, columns).T[wanted - wanted[0]]
        return taken

    def take_bits(self, features: Indices) -> Array:
        """These sorted features of `packed` cells, as the rows of `Genotypes.bits`."""
        raise NotImplementedError

    def peek(self, features: Indices) -> Array:
        """`take_bits` or `take`, for a caller that checks the result itself: checksums may be skipped."""
        return self.take_bits(features) if self.packed else self.take(features)

    def transposed(self) -> "Cells":
        return _Transposed(self)

    def tile_shape(self) -> tuple[int, int]:
        """Whole grains, as tall as memory allows and then as wide."""
        (n_rows, n_columns), (height, width) = self.shape, self.grain
        room = TILE_BYTES // self.dtype.itemsize
        height = min(n_rows, height * max(1, room // (height * width)))
        return height, min(n_columns, width * max(1, room // (height * width)))

    def tiles(self) -> Iterator[tuple[slice, slice]]:
        height, width = self.tile_shape()
        for rows in slices(self.shape[0], height):
            for columns in slices(self.shape[1], width):
                yield rows, columns

    def pieces(self) -> Iterator[tuple[slice, slice, Any]]:
        """Rectangles that cover the matrix, each read once, and sparse where it is stored so."""
        for rows, columns in self.tiles():
            yield rows, columns, self.block(rows, columns)

    def by_columns(self, progress: Callable[[float], None]) -> "Cells | None":
        """A copy whose columns are quick to read, if one can be made without dense tiles."""
        return None

    def whole(self) -> Any:
        """Everything in memory: a NumPy array, or a SciPy sparse one if it is stored so."""
        values = np.empty(self.shape, self.dtype, order="F" if self.grain[0] >= self.grain[1] else "C")
        for rows, columns in self.tiles():
            values[rows, columns] = self.block(rows, columns)
        return values


class _Transposed(Cells):
    def __init__(self, cells: Cells) -> None:
        self._cells, self.is_sparse = cells, cells.is_sparse
        self.shape, self.dtype, self.grain = cells.shape[::-1], cells.dtype, cells.grain[::-1]

    @property
    def remote_bytes(self) -> int:
        return self._cells.remote_bytes or super().remote_bytes

    def block(self, rows: slice, columns: slice) -> Array:
        return self._cells.block(columns, rows).T

    def transposed(self) -> Cells:
        return self._cells

    def whole(self) -> Any:
        return self._cells.whole().T


def slices(length: int, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def bands(pointers: Array) -> Iterator[tuple[int, int]]:
    """Runs of a compressed matrix's rows or columns that hold about a tile's worth of entries."""
    start = 0
    while start < len(pointers) - 1:
        fits = int(np.searchsorted(pointers, int(pointers[start]) + TILE_BYTES // 8, side="right")) - 1
        stop = max(fits, start + 1)
        yield start, stop
        start = stop


def check_shape(shape: tuple[int, ...], where: str) -> None:
    if len(shape) != 2:
        raise InputError(f"{where} has the shape {shape}, but a matrix has two axes: samples and features.")
    if min(shape) <= 0:
        raise InputError(f"{where} is empty: its shape is {shape[0]:,} x {shape[1]:,}.")
    if max(shape) > MAX_AXIS:
        raise InputError(
            f"{where} claims {shape[0]:,} x {shape[1]:,} cells, but the limit is {MAX_AXIS:,} along either "
            "axis. Check that the file is not damaged."
        )


def check_dtype(dtype: np.dtype[Any], where: str) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"{where} holds values of type {dtype}, but a matrix must hold real numbers.")
