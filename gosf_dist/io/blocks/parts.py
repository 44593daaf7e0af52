"""Matrices made of others: several files side by side, and a choice of one's rows or columns."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.io.blocks.arrays import ArrayCells
from gosf_dist.io.blocks.cells import Cells


class SideBySide(Cells):
    """The features of each of `parts` in turn. Those of part i start at `edges[i]`."""

    def __init__(self, parts: Sequence[Cells]) -> None:
        self.parts = tuple(parts)
        self.edges = np.cumsum([0, *(part.n_features for part in parts)])
        self.shape = (parts[0].n_samples, int(self.edges[-1]))
        self.dtype = np.result_type(*(part.dtype for part in parts))
        self.grain = (max(part.grain[0] for part in parts), max(part.grain[1] for part in parts))
        # An array in memory would travel with every copy.
        self.portable = all(part.portable and not isinstance(part, ArrayCells) for part in parts)
        self.packed = all(part.packed for part in parts)
        self.single_reads = self.packed and all(part.single_reads for part in parts)

    def block(self, rows: slice, columns: slice) -> Array:
        pieces = [
            part.block(rows, slice(max(columns.start, start) - start, min(columns.stop, stop) - start)).T
            for part, start, stop in zip(
                self.parts, self.edges[:-1].tolist(), self.edges[1:].tolist(), strict=True
            )
            if start < columns.stop and columns.start < stop
        ]
        return (pieces[0] if len(pieces) == 1 else np.concatenate(pieces)).astype(self.dtype, copy=False).T

    def take(self, features: Indices) -> Array:
        pieces = [part.take(share) for part, share in self._shares(features)]
        return np.concatenate(pieces).astype(self.dtype, copy=False)

    def take_bits(self, features: Indices) -> Array:
        return np.concatenate([part.take_bits(share) for part, share in self._shares(features)])

    def peek(self, features: Indices) -> Array:
        if not self.packed:
            return self.take(features)
        return np.concatenate([part.peek(share) for part, share in self._shares(features)])

    @property
    def remote_bytes(self) -> int:
        return sum(part.remote_bytes for part in self.parts)

    def chunk_starts(self, features: Indices) -> Indices:
        shares = zip(self._shares(features), self.edges, strict=False)
        return np.concatenate([start + part.chunk_starts(share) for (part, share), start in shares])

    def check_unchanged(self) -> None:
        for part in self.parts:
            part.check_unchanged()

    def _shares(self, features: Indices) -> Iterator[tuple[Cells, Indices]]:
        shares = np.split(np.asarray(features, np.int64), np.searchsorted(features, self.edges[1:-1]))
        for part, share, start in zip(self.parts, shares, self.edges, strict=False):
            yield part, share - start


class Picked(Cells):
    """These `rows` of `source` in the given order, and these sorted `columns`. None stands for all."""

    def __init__(self, source: Cells, rows: Indices | None, columns: Indices | None) -> None:
        self.source, self.rows, self.columns = source, rows, columns
        self.shape = (
            source.shape[0] if rows is None else len(rows),
            source.shape[1] if columns is None else len(columns),
        )
        self.dtype, self.is_sparse, self.portable = source.dtype, source.is_sparse, source.portable
        self.grain = (min(source.grain[0], self.shape[0]), min(source.grain[1], self.shape[1]))
        self.packed, self.single_reads = source.packed, source.packed and source.single_reads

    def block(self, rows: slice, columns: slice) -> Array:
        (row_span, row_picks), (column_span, column_picks) = (
            _span(self.rows, rows),
            _span(self.columns, columns),
        )
        return np.asarray(self.source.block(row_span, column_span)[row_picks][:, column_picks])

    def take(self, features: Indices) -> Array:
        values = self.source.take(self._in_source(features))
        return values if self.rows is None else values[:, self.rows]

    def take_bits(self, features: Indices) -> Array:
        return self._chosen_bits(self.source.take_bits(self._in_source(features)))

    def peek(self, features: Indices) -> Array:
        if not self.packed:
            return self.take(features)
        return self._chosen_bits(self.source.peek(self._in_source(features)))

    @property
    def remote_bytes(self) -> int:
        whole = self.source.remote_bytes or super().remote_bytes
        if not whole or self.columns is None:
            return whole
        # Genotypes are fetched by the variant or the chunk, and other values from the first wanted to the last.
        width, chunks = self.source.chunk_width, self.columns // self.source.chunk_width
        count = 1 + int(np.count_nonzero(np.diff(chunks)) if self.packed else chunks[-1] - chunks[0])
        return min(whole, -(-whole * count * width // self.source.n_features))

    def chunk_starts(self, features: Indices) -> Indices:
        starts = self.source.chunk_starts(self._in_source(features))
        return starts if self.columns is None else np.searchsorted(self.columns, starts)

    def check_unchanged(self) -> None:
        super().check_unchanged()
        self.source.check_unchanged()

    def _in_source(self, features: Indices) -> Indices:
        return features if self.columns is None else self.columns[features]

    def _chosen_bits(self, bits: Array) -> Array:
        from gosf_dist.solvers.genotypes import Genotypes  # which loads numba

        return (
            bits if self.rows is None else Genotypes(bits, self.source.n_samples).of_samples(self.rows).bits
        )

    def pieces(self) -> Iterator[tuple[slice, slice, Any]]:
        if self.rows is not None or self.columns is None:
            yield from super().pieces()
            return
        for rows, columns, piece in self.source.pieces():
            start, stop = np.searchsorted(self.columns, [columns.start, columns.stop]).tolist()
            if start < stop:
                yield rows, slice(start, stop), piece[:, self.columns[start:stop] - columns.start]

    def whole(self) -> Any:
        return _of_array(self.source.whole(), self.rows, self.columns) if self.is_sparse else super().whole()


def picked(cells: Cells, *, rows: Indices | None = None, columns: Indices | None = None) -> Cells:
    if isinstance(cells, ArrayCells):
        return ArrayCells(_of_array(cells.whole(), rows, columns))
    return Picked(cells, rows, columns)


def _of_array(array: Any, rows: Indices | None, columns: Indices | None) -> Any:
    (row_span, row_picks), (column_span, column_picks) = (
        _span(chosen, slice(0, length)) for chosen, length in zip((rows, columns), array.shape, strict=True)
    )
    return array[row_span, column_span][row_picks][:, column_picks]


def _span(chosen: Indices | None, wanted: slice) -> tuple[slice, Any]:
    """The stretch of the source that holds what is wanted, and where in that it is. A run needs no copy."""
    if chosen is None:
        return wanted, slice(None)
    places = chosen[wanted]
    span = slice(int(places.min()), int(places.max()) + 1)
    return span, slice(None) if (np.diff(places) == 1).all() else places - span.start
