"""A few columns at a time, from wherever their stored values are: standardised, or as their Gram matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE, STRIP_CELLS, Array, Floats, Indices, Singles
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.gram import products_of
from gosf_dist.solvers.matrix import NONE, Kernel
from gosf_dist.solvers.standardise import COSTLY_WIDTH, standardise
from gosf_dist.stats.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Columns:
    """`fetch` returns the stored values of sorted features. `ready` returns float32 columns that are at hand."""

    fetch: Callable[[Indices], Stored]
    geometry: Geometry
    shrinkage: Singles | None = None  # every feature's root of its discount
    ready: Callable[[Indices], Array] | None = None

    def standardised(self, features: Indices, dtype: type[np.floating]) -> Array:
        """Of sorted, distinct features."""
        if self.ready and self._is_ready(dtype):
            return self.ready(features).astype(dtype, copy=False)
        geometry, n = self.geometry, len(self.geometry.root_weights)
        columns = np.empty((len(features), n), dtype)
        width = max(COSTLY_WIDTH if geometry.is_costly else 1, STRIP_CELLS // n)
        for start in range(0, len(features), width):
            standardise(self.fetch(features[start : start + width]), geometry, columns[start : start + width])
        if self.shrinkage is not None:
            columns *= self.shrinkage[features, None]
        return columns

    def in_strips(self, features: Indices) -> Iterator[tuple[Indices, Floats]]:
        """A few at a time, each with its place among these distinct features. They have variance 1, in full float64."""
        n, order = len(self.geometry.root_weights), np.argsort(features)
        source, width = replace(self, ready=None), max(1, CELLS_AT_ONCE // n)
        for start in range(0, len(order), width):
            places = order[start : start + width]
            yield places, np.sqrt(n) * source.standardised(features[places], np.float64)

    def of_variance_one(self, features: Indices) -> Floats:
        table = np.empty((len(features), len(self.geometry.root_weights)))
        for places, some in self.in_strips(features):
            table[places] = some
        return table

    def gram(self, features: Indices, vector: Floats, dtype: type[np.floating]) -> Floats:
        """The products of sorted, distinct features and, in the last place, a projected vector."""
        if not len(features):
            return np.array([[vector @ vector]])
        shrinkage = None if self.shrinkage is None else self.shrinkage[features]
        if not self._is_ready(dtype):
            return gram_of(self.fetch(features), self.geometry, vector, dtype, shrinkage)
        gram = _with_vector(self.standardised(features, dtype), vector)
        if shrinkage is not None:
            np.fill_diagonal(gram[:-1, :-1], 1)
        return np.asarray(gram)

    def combined(self, features: Indices, shares: Array) -> Array:
        """The sum of these shares of sorted, distinct features."""
        return np.asarray(shares.astype(np.float32) @ self.standardised(features, np.float32))

    def run(
        self, kernel: Kernel, dtype: type[np.floating], features: Indices, *rows: Array
    ) -> tuple[Array, ...]:
        """`Matrix.gather_into`, in bounded memory."""
        results = []
        for group in row_groups(features, CELLS_AT_ONCE // len(self.geometry.root_weights)):
            distinct, slots = number(features[group])
            table = self.standardised(distinct, dtype)
            results.append(kernel(table, slots, features[group], *(row[group] for row in rows)))
        return stacked(results)

    def _is_ready(self, dtype: type[np.floating]) -> bool:
        # Whitening again would take longer than the search, and the rounding is a tenth of what counts as a tie.
        return self.ready is not None and (dtype is np.float32 or self.geometry.is_costly)


def gram_of(
    values: Stored,
    geometry: Geometry,
    vector: Floats,
    dtype: type[np.floating],
    shrinkage: Singles | None = None,
) -> Floats:
    """`Columns.gram`, from the stored values."""
    found = products_of(values, geometry, vector, dtype)
    gram = _bordered(found.between, found.with_vector, vector)
    if shrinkage is not None:
        gram *= np.outer(*[np.append(shrinkage, 1.0)] * 2)
        np.fill_diagonal(gram[:-1, :-1], 1)
    return gram


def _with_vector(columns: Array, vector: Floats) -> Floats:
    return _bordered(columns @ columns.T, columns @ vector.astype(columns.dtype), vector)


def _bordered(gram: Array, products: Array, vector: Floats) -> Floats:
    whole = np.empty((len(gram) + 1, len(gram) + 1))
    whole[:-1, :-1], whole[-1, :-1], whole[:-1, -1], whole[-1, -1] = gram, products, products, vector @ vector
    return whole


def number(features: Indices) -> tuple[Indices, Indices]:
    """The distinct features, sorted, and each entry's place among them."""
    present = np.zeros(features.max(initial=0) + 2, bool)
    present[features] = True
    distinct = np.flatnonzero(present[:-1])
    places = np.empty(len(present), np.int64)
    places[distinct], places[NONE] = np.arange(len(distinct)), NONE
    return distinct, places[features]


def row_groups(features: Indices, most: int) -> list[slice]:
    """Cut the rows into runs that each name at most `most` distinct features, or else are a single row."""
    distinct, slots = number(features)
    if len(distinct) <= most:
        return [slice(0, len(features))]
    groups: list[slice] = []
    start = count = 0
    last_group = np.full(len(distinct), -1)
    for index, row in enumerate(slots):
        named = np.unique(row[row != NONE])
        count += int((last_group[named] != len(groups)).sum())
        if count > most and index > start:
            groups.append(slice(start, index))
            start, count = index, len(named)
        last_group[named] = len(groups)
    return [*groups, slice(start, len(features))]


def stacked(results: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    return results[0] if len(results) == 1 else tuple(map(np.concatenate, zip(*results, strict=True)))
