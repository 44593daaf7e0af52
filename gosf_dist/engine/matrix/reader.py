"""The analysed samples' values, read a block of features at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask
from gosf_dist.engine.matrix.seals import Witness
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.transforms import transformed


@dataclass(frozen=True, eq=False)
class Reader:
    """Blocks are feature-major, and may be views of the caller's array."""

    cells: Cells
    rows: Indices | None  # None for all samples
    where: str = "The matrix"
    transform: str | None = None
    sample_totals: Floats | None = None
    witness: Witness | None = None  # every read of the cells must go through it

    def read(self, start: int, stop: int) -> Array:
        return self._prepared(slice(start, stop), partial(self.cells.read, start, stop))

    def take(self, features: Indices) -> Array:
        return self._prepared(features, partial(self.cells.take, features))

    def _prepared(self, features: slice | Indices, read: Callable[[], Array]) -> Array:
        values = self.witness.see(features, read) if self.witness else read()
        return transformed(of_samples(values, self.rows), self.transform, self.sample_totals)


@dataclass(frozen=True, eq=False)
class Loaded:
    """A run of features that has been read, and serves in place of its reader."""

    values: Array
    first: int
    seal: bytes = b""  # stands for the stored values that it was made from

    @classmethod
    def of(cls, reader: Reader, blocks: list[slice]) -> "Loaded":
        first, last = blocks[0].start, blocks[-1].stop
        values = None
        for block in blocks:
            part = reader.read(block.start, block.stop)
            if len(blocks) == 1:
                return cls(np.ascontiguousarray(part), first)
            if values is None:
                values = np.empty((last - first, part.shape[1]), part.dtype)
            values[block.start - first : block.stop - first] = part
        assert values is not None
        return cls(values, first)

    def __sizeof__(self) -> int:
        return self.values.nbytes

    def read(self, start: int, stop: int) -> Array:
        return self.values[start - self.first : stop - self.first]

    def take(self, features: Indices) -> Array:
        return self.values[features - self.first]


Values = Reader | Loaded


@dataclass(frozen=True, eq=False)
class Standardisation:
    """One way to standardise the values."""

    geometry: Geometry
    usable: Mask
    rows: Indices | None = None  # a fold's samples among the analysed ones

    def take(self, values: Values, features: Indices) -> Array:
        return of_samples(values.take(features), self.rows)


def of_samples(values: Array, rows: Indices | None) -> Array:
    return values if rows is None else values.take(rows, axis=1)
