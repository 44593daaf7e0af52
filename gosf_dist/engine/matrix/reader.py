"""The analysed samples' values, read a block of features at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask, Singles
from gosf_dist.engine.matrix.checksums import ChecksumRecorder, Checksums
from gosf_dist.io.blocks.cells import Cells
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.genotypes import Genotypes, Stored
from gosf_dist.solvers.genotypes import of_samples as of_samples
from gosf_dist.stats.detection import with_lows
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.transforms import transformed


class _AsNumbers(ABC):
    """Blocks are feature-major, and may be views of the caller's array."""

    @abstractmethod
    def stored(self, features: slice | Indices) -> Stored:
        """A run of features, or some sorted ones. Packed genotypes stay packed."""

    def read(self, start: int, stop: int) -> Array:
        return np.asarray(self.stored(slice(start, stop)))

    def take(self, features: Indices) -> Array:
        return np.asarray(self.stored(features))


@dataclass(frozen=True, eq=False)
class Reader(_AsNumbers):
    cells: Cells
    rows: Indices | None  # None for all samples
    where: str = "The matrix"
    transform: str | None = None
    sample_totals: Floats | None = None
    lows: Floats | None = None  # each feature's value for its gaps, after the transform
    read_check: ChecksumRecorder | Checksums | None = None  # every read of the cells must go through it

    def stored(self, features: slice | Indices) -> Stored:
        cells, read = self.cells, partial(self._from_cells, features)
        found = self.read_check.see(features, read) if self.read_check else read()
        values: Stored = of_samples(Genotypes(found, cells.n_samples) if cells.packed else found, self.rows)
        if self.transform is not None:
            values = transformed(np.asarray(values), self.transform, self.sample_totals)
        return values if self.lows is None else with_lows(np.asarray(values), self.lows[features])

    def _from_cells(self, features: slice | Indices) -> Array:
        cells = self.cells
        if isinstance(features, slice):
            if not cells.packed:
                return cells.read(features.start, features.stop)
            return cells.take_bits(np.arange(features.start, features.stop))
        if isinstance(self.read_check, Checksums):  # which stand in for the store's checksums
            return cells.peek(features)
        return cells.take_bits(features) if cells.packed else cells.take(features)


@dataclass(frozen=True, eq=False)
class Loaded(_AsNumbers):
    """A run of features that has been read, and serves in place of its reader."""

    values: Stored
    first: int
    checksum: bytes = b""  # stands for the stored values that it was made from

    @classmethod
    def of(cls, reader: Reader, blocks: list[slice]) -> "Loaded":
        first, last = blocks[0].start, blocks[-1].stop
        rows = None
        for block in blocks:
            values = reader.stored(block)
            part = values.bits if isinstance(values, Genotypes) else values
            if len(blocks) == 1:
                rows = np.ascontiguousarray(part)
                break
            if rows is None:
                rows = np.empty((last - first, part.shape[1]), part.dtype)
            rows[block.start - first : block.stop - first] = part
        assert rows is not None
        return cls(Genotypes(rows, values.n_samples) if isinstance(values, Genotypes) else rows, first)

    def __sizeof__(self) -> int:
        return self.values.nbytes

    def stored(self, features: slice | Indices) -> Stored:
        if isinstance(features, slice):
            return self.values[features.start - self.first : features.stop - self.first]
        return self.values[features - self.first]


Values = Reader | Loaded


@dataclass(frozen=True, eq=False)
class Standardisation:
    """One way to standardise the values."""

    geometry: Geometry
    usable: Mask
    rows: Indices | None = None  # a fold's samples among the analysed ones
    shrinkage: Singles | None = None  # each feature's root of its discount

    def columns(self, fetch: Callable[[Indices], Stored]) -> Columns:
        return Columns(fetch, self.geometry, self.shrinkage)

    def take(self, values: Values, features: slice | Indices) -> Stored:
        stored: Stored = of_samples(values.stored(features), self.rows)
        return stored
