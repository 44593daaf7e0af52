"""Cells in which one code stands for another value."""

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells


class Recoded(Cells):
    """Either the `code` or its `meaning` is NaN."""

    def __init__(self, source: Cells, code: float, meaning: float) -> None:
        self.source, self.code, self.meaning = source, code, meaning
        self.shape, self.grain, self.dtype = (
            source.shape,
            source.grain,
            np.promote_types(source.dtype, np.float32),
        )
        # An array in memory would travel with every copy.
        self.portable = source.portable and not isinstance(source, ArrayCells)

    @property
    def remote_bytes(self) -> int:
        return self.source.remote_bytes

    def block(self, rows: slice, columns: slice) -> Array:
        return self._recoded(self.source.block(rows, columns))

    def take(self, features: Indices) -> Array:
        return self._recoded(self.source.take(features))

    def check_unchanged(self) -> None:
        self.source.check_unchanged()

    def _recoded(self, values: Array) -> Array:
        coded = np.isnan(values) if np.isnan(self.code) else values == self.code
        return np.where(coded, self.dtype.type(self.meaning), values)
