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
        shares = np.split(np.asarray(features, np.int64), np.searchsorted(features, self.edges[1:-1]))
        pieces = [
            part.take(share - start)
            for part, share, start in zip(self.parts, shares, self.edges, strict=False)
        ]
        return np.concatenate(pieces).astype(self.dtype, copy=False)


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

    def block(self, rows: slice, columns: slice) -> Array:
        (row_span, row_picks), (column_span, column_picks) = (
            _span(self.rows, rows),
            _span(self.columns, columns),
        )
        return np.asarray(self.source.block(row_span, column_span)[row_picks][:, column_picks])

    def take(self, features: Indices) -> Array:
        values = self.source.take(features if self.columns is None else self.columns[features])
        return values if self.rows is None else values[:, self.rows]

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
