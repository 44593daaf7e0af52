"""The cells of a store that holds genotypes or dosages compactly."""

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.errors import InputError
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.io.blocks.packed import PackedCells
from gosf_dist.io.zarr.cells import ZarrCells
from gosf_dist.io.zarr.chunks import ChunkedArray
from gosf_dist.io.zarr.encodings import GENOTYPES, Encoding


def compact_cells(array: ChunkedArray, encoding: Encoding) -> Cells:
    """Samples by features."""
    if array.dtype != np.uint8 or array.shape[1:] != (encoding.width,):
        raise InputError(f"{array} does not match its attributes, so the store is damaged. Convert it again.")
    codes = ZarrCells(array, samples_first=False)
    return _Genotypes(codes, encoding) if encoding.name == GENOTYPES else _Dosages(codes, encoding)


class _Genotypes(PackedCells):
    def __init__(self, codes: ZarrCells, encoding: Encoding) -> None:
        self._codes, self.dtype, self.single_reads = codes, encoding.dtype, codes.single_reads
        self.shape, self.grain = (
            (encoding.n_samples, codes.n_features),
            (encoding.n_samples, codes.chunk_width),
        )

    @property
    def remote_bytes(self) -> int:
        return self._codes.remote_bytes

    def take_bits(self, features: Indices) -> Array:
        if len(features) and features[-1] - features[0] == len(features) - 1:
            return self._codes.read(int(features[0]), int(features[-1]) + 1)
        return self._codes.take(features)

    def peek(self, features: Indices) -> Array:
        return self._codes.peek(features)


class _Dosages(Cells):
    portable = True

    def __init__(self, codes: ZarrCells, encoding: Encoding) -> None:
        self._codes, self._levels, self.dtype = codes, encoding.levels, encoding.dtype
        self.shape, self.grain, self.single_reads = codes.shape, codes.grain, codes.single_reads

    @property
    def remote_bytes(self) -> int:
        return self._codes.remote_bytes

    def block(self, rows: slice, columns: slice) -> Array:
        return np.asarray(self._levels[self._codes.block(rows, columns).T]).T

    def peek(self, features: Indices) -> Array:
        return np.asarray(self._levels[self._codes.peek(features)])
