"""Genotype files that their libraries cannot read in parts: those at a URL, and BGEN files without an index.

The wanted variants' records are fetched by ranges, and put behind a header of their own in a scratch file.
"""

from abc import abstractmethod

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.blocks.cells import Cells, check_shape, slices
from gosf_dist.io.blocks.scratch import shared_copy
from gosf_dist.io.files.locations import reading
from gosf_dist.io.files.ranges import RemoteFile

EXCERPT_VARIANTS = 2**12  # with those that they refer to, they must fit into one block of a .pgen's header


class Excerpts(Cells):
    """Samples by variants. Variant j's record runs from `offsets[j]` to `offsets[j + 1]`."""

    portable = True
    kind: str

    def __init__(self, file: RemoteFile, n_samples: int, offsets: Indices) -> None:
        self.shape, self.dtype, self.grain = (
            (n_samples, len(offsets) - 1),
            np.dtype(np.float32),
            (n_samples, 1),
        )
        check_shape(self.shape, str(file.location))
        self.file, self.offsets = file, offsets

    @property
    def remote_bytes(self) -> int:
        return 0 if self.file.location.is_local else self.file.size

    def needed_for(self, variants: Indices) -> Indices:
        """With any others whose records theirs refer to."""
        return variants

    @abstractmethod
    def header(self, variants: Indices) -> bytes:
        """Of a file that holds only these."""

    @abstractmethod
    def decode(self, path: str, variants: Indices) -> Array:
        """All of that file, as (variants, samples)."""

    def take(self, features: Indices) -> Array:
        values = np.empty((len(features), self.n_samples), self.dtype)
        for run in slices(len(features), EXCERPT_VARIANTS):
            variants = self.needed_for(np.asarray(features[run], np.int64))
            with reading(self.file.location, self.kind):
                records = self.file.records(self.offsets[variants], self.offsets[variants + 1])
                with shared_copy(self.header(variants), records.data) as path:
                    decoded = self.decode(path, variants)
            if np.array_equal(variants, features):
                return decoded
            values[run] = decoded[np.searchsorted(variants, features[run])]
        return values

    def block(self, rows: slice, columns: slice) -> Array:
        return self.take(np.arange(columns.start, columns.stop)).T[rows]
