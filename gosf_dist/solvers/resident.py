"""A matrix that is held whole in one process's memory."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.solvers.matrix import NONE, Kernel, Ranked
from gosf_dist.solvers.standardise import COSTLY_WIDTH, standardise
from gosf_dist.solvers.sweep import Screen
from gosf_dist.stats.geometry import Geometry

CELLS_AT_ONCE = 1 << 19
GATHERED_CELLS = 1 << 22


class ResidentMatrix:
    """`values` returns the stored values of sorted features, feature-major; `usable` lists those to sweep."""

    def __init__(
        self, values: Callable[[Indices], Array], n_features: int, usable: Indices, geometry: Geometry
    ) -> None:
        self.values = values
        self.n_samples = len(geometry.root_weights)
        self.n_features = n_features
        self.usable = usable
        self.geometry = geometry
        self.columns = standardised(values, usable, geometry, np.float32)
        self.slots = np.full(n_features + 1, NONE)  # the spare entry sends NONE to NONE
        self.slots[usable] = np.arange(len(usable))

    @classmethod
    def of(cls, X: Array, geometry: Geometry | None = None) -> "ResidentMatrix":
        """All features of an array with samples in rows."""
        n, p = X.shape
        return cls(X.T.__getitem__, p, np.arange(p), geometry or Geometry.of(np.empty((0, n))))

    def __sizeof__(self) -> int:
        return self.columns.nbytes

    def sweep(
        self, vectors: Array, keep: int, regressions: Singles | None = None, squares: bool = False
    ) -> Ranked:
        screen = Screen(vectors, keep, regressions, squares)
        screen.add(self.columns, self.usable)
        return screen.result()

    def gather(self, features: Indices) -> Floats:
        distinct, slots = np.unique(features, return_inverse=True)
        return standardised(self.values, distinct, self.geometry, np.float64)[slots]

    def gather_into(
        self, kernel: Kernel, features: Indices, *rows: Array, dtype: type[np.floating] = np.float32
    ) -> tuple[Array, ...]:
        if dtype is np.float32:
            return kernel(self.columns, self.slots[features], features, *rows)
        if self.geometry.is_costly:
            # Whitening them again would take longer than the search. Their rounding is a tenth of what counts as a tie.
            return run_on(
                lambda some: self.columns[self.slots[some]].astype(dtype),
                self.n_samples,
                kernel,
                features,
                *rows,
            )
        return gather_and_run(self.values, self.geometry, dtype, kernel, features, *rows)


def gather_and_run(
    values: Callable[[Indices], Array],
    geometry: Geometry,
    dtype: type[np.floating],
    kernel: Kernel,
    features: Indices,
    *rows: Array,
) -> tuple[Array, ...]:
    """`Matrix.gather_into` for values that can be fetched a feature at a time, in bounded memory."""
    columns = partial(standardised, values, geometry=geometry, dtype=dtype)
    return run_on(columns, len(geometry.root_weights), kernel, features, *rows)


def run_on(
    columns_of: Callable[[Indices], Array], n_samples: int, kernel: Kernel, features: Indices, *rows: Array
) -> tuple[Array, ...]:
    results = []
    for group in row_groups(features, GATHERED_CELLS // n_samples):
        distinct, slots = number(features[group])
        results.append(kernel(columns_of(distinct), slots, features[group], *(row[group] for row in rows)))
    return stacked(results)


def standardised(
    values: Callable[[Indices], Array], features: Indices, geometry: Geometry, dtype: type[np.floating]
) -> Array:
    columns = np.empty((len(features), len(geometry.root_weights)), dtype)
    width = max(COSTLY_WIDTH if geometry.is_costly else 1, CELLS_AT_ONCE // columns.shape[1])
    for start in range(0, len(features), width):
        standardise(values(features[start : start + width]), geometry, columns[start : start + width])
    return columns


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
