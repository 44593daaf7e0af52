"""Cells that are stored as 2-bit genotypes."""

from abc import abstractmethod

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.solvers.genotypes import Genotypes


class PackedCells(Cells):
    """Samples by variants. They pickle to the address of their bits."""

    packed = portable = True
    dtype = np.dtype(np.float32)

    @abstractmethod
    def take_bits(self, features: Indices) -> Array: ...

    def take(self, features: Indices) -> Array:
        return np.asarray(
            Genotypes(self.take_bits(np.asarray(features, np.int64)), self.n_samples), self.dtype
        )

    def block(self, rows: slice, columns: slice) -> Array:
        return self.take(np.arange(columns.start, columns.stop)).T[rows]
