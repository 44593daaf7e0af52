"""Genotype files at a URL, for libraries that read only from disk.

The wanted variants' records are fetched by ranges, and put behind a header of their own in a scratch file.
"""

from abc import abstractmethod

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.blocks.cells import Cells, check_shape, slices
from gosf_dist.io.blocks.scratch import ScratchFile
from gosf_dist.io.files.locations import Location, reading
from gosf_dist.io.files.ranges import RemoteFile

EXCERPT_VARIANTS = 2**15  # with those that they refer to, they fit into one block of a .pgen's header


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
        return self.file.size

    def needed_for(self, variants: Indices) -> Indices:
        """With any others whose records theirs refer to."""
        return variants

    @abstractmethod
    def header(self, variants: Indices) -> bytes:
        """Of a file that holds only these."""

    @abstractmethod
    def cells_in(self, excerpt: Location, variants: Indices) -> Cells:
        """The usual reader of that file."""

    def take(self, features: Indices) -> Array:
        values = np.empty((len(features), self.n_samples), self.dtype)
        for run in slices(len(features), EXCERPT_VARIANTS):
            variants, scratch = self.needed_for(np.asarray(features[run], np.int64)), ScratchFile()
            with reading(self.file.location, self.kind):
                scratch.append(np.frombuffer(self.header(variants), np.uint8))
                scratch.append(self.file.records(self.offsets[variants], self.offsets[variants + 1]))
            cells = self.cells_in(Location(self.file.location.label, scratch.path()), variants)
            values[run] = cells.take(np.searchsorted(variants, features[run]))
        return values

    def block(self, rows: slice, columns: slice) -> Array:
        return self.take(np.arange(columns.start, columns.stop)).T[rows]
