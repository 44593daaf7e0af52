"""Samples made one, such as the cells of each donor, in one pass that keeps sparse data sparse."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gosf_dist.arrays import Array, Floats, Indices
from gosf_dist.io.blocks import scratch
from gosf_dist.io.blocks.cells import Cells, slices

LARGEST_GENOTYPE = 2


class CombinedCells(Cells):
    """`into` gives each sample of `cells` its combination, or -1. The pass is made when a value is first wanted.

    Raw counts are summed and other values averaged, over those that are not missing. Where `are_counts` is
    None, counts are known by being whole numbers from zero up, beyond the range of genotypes.
    """

    def __init__(
        self, cells: Cells, into: Indices, are_counts: bool | None, progress: Callable[[float], None]
    ) -> None:
        self._cells, self._into, self._are_counts, self._progress = cells, into, are_counts, progress
        self.shape, self.dtype = (int(into.max()) + 1, cells.n_features), np.dtype(np.float64)
        self.grain = (self.shape[0], 1)
        self._values: Floats | None = None
        self._missing, self.first_missing = 0, (0, 0)  # and its sample and feature in `cells`
        self._lock = threading.Lock()

    @property
    def summed(self) -> bool:
        self._combined()
        return bool(self._are_counts)

    @property
    def missing(self) -> int:
        self._combined()
        return self._missing

    @property
    def remote_bytes(self) -> int:
        return self._cells.remote_bytes

    def block(self, rows: slice, columns: slice) -> Array:
        return np.asarray(self._combined()[rows, columns])

    def _combined(self) -> Floats:
        with self._lock:
            if self._values is None:
                self._values = self._combine()
        return self._values

    def _combine(self) -> Floats:
        sums, gaps = self._zeros(), None
        whole, largest, done = True, 0.0, 0
        for rows, columns, piece in self._cells.pieces():
            done += piece.shape[0] * piece.shape[1]
            into = self._into[rows]
            piece = (sparse.csr_array(piece) if sparse.issparse(piece) else piece)[into >= 0].astype(
                np.float64
            )
            values = piece.data if sparse.issparse(piece) else piece
            if (missing := np.isnan(values)).any():
                marks = _with_values(piece, missing.astype(np.float64))
                if gaps is None:
                    gaps, (row, column) = self._zeros(), (side[0] for side in marks.nonzero())
                    self.first_missing = rows.start + np.flatnonzero(into >= 0)[row], columns.start + column
                self._missing += int(missing.sum())
                _add(gaps[:, columns], into[into >= 0], marks)
                values[missing] = 0
            whole = whole and values.min(initial=0) >= 0 and bool((values == np.rint(values)).all())
            largest = max(largest, values.max(initial=0))
            _add(sums[:, columns], into[into >= 0], piece)
            self._progress(done / (self._cells.n_samples * self.n_features))
        if self._are_counts is None:
            self._are_counts = bool(whole and largest > LARGEST_GENOTYPE)
        sizes = np.bincount(self._into[self._into >= 0])[:, None]
        for columns in slices(self.n_features, self.tile_shape()[1]):
            present = sizes if gaps is None else sizes - gaps[:, columns]
            present = np.where(present > 0, present, np.nan)
            sums[:, columns] /= present / sizes if self._are_counts else present
        return sums

    def _zeros(self) -> Floats:
        if 8 * self.n_samples * self.n_features <= scratch.MEMORY_BYTES:
            return np.zeros(self.shape, order="F")
        return scratch.ScratchFile().zeros(self.shape[::-1]).T


def _with_values(piece: Any, values: Floats) -> Any:
    return (
        sparse.csr_array((values, piece.indices, piece.indptr), piece.shape)
        if sparse.issparse(piece)
        else values
    )


def _add(totals: Floats, into: Indices, piece: Any) -> None:
    present, places = np.unique(into, return_inverse=True)
    members = sparse.csr_array(
        (np.ones(len(into)), (places, np.arange(len(into)))), (len(present), len(into))
    )
    added = members @ piece
    if sparse.issparse(added):
        added = added.tocoo()
        totals[present[added.row], added.col] += added.data
    else:
        totals[present] += added
