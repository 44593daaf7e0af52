"""The vectors of a search among many samples, which exist only inside the tasks that need them.

A task makes its vectors from the source, and a residual from the vector and its model. A pool is searched in
coordinates with the same Gram matrix, one for each column, so only that matrix costs time in proportion to n.
"""

from functools import partial

import numpy as np
from scipy.linalg.lapack import dpstrf

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.solvers.columns import Columns, stacked
from gosf_dist.solvers.least_squares.pool import Pools
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.least_squares.targets import VectorSource, regressions_of, units
from gosf_dist.solvers.matrix import NONE, LazyVectors, Matrix

FEWEST_PER_SWEEP = 64  # vectors of a sweep by gain, which otherwise has as many as the search


class TallTargets:
    def __init__(self, matrix: Matrix, source: VectorSource) -> None:
        self.matrix, self.source = matrix, source

    def start(self, max_size: int) -> SearchState:
        count = self.source.count
        return SearchState.empty(np.zeros((count, 0), np.float32), np.zeros(count), max_size)

    def residuals(self, rows: Indices, members: Indices, coefficients: Singles, kept: Singles) -> LazyVectors:
        return LazyVectors(
            partial(_combine, self.source), members, (-coefficients[:, : members.shape[1]], rows)
        )

    def exchanges(self, rows: Indices, members: Indices, keep: int) -> tuple[Array, ...]:
        (regressions,) = self.matrix.visit(partial(_regress, self.source), members, rows)
        width, found = members.shape[1], []
        at_once = max(1, max(self.source.count, FEWEST_PER_SWEEP) // (width + 1))
        for start in range(0, len(rows), at_once):
            some = slice(start, start + at_once)
            # Each model's columns and then its residual, all as sums of its members.
            shares = np.concatenate(
                [np.tile(np.eye(width), (len(rows[some]), 1, 1)), -regressions[some, -1:]], 1
            )
            features = np.where(shares != 0, members[some, None], NONE).reshape(-1, width)
            owners = np.where(np.arange(width + 1) == width, rows[some, None], NONE).ravel()
            groups = LazyVectors(
                partial(_combine, self.source), features, (shares.reshape(-1, width), owners)
            )
            found.append(self.matrix.sweep(groups, keep, regressions[some]).features)
        return np.concatenate(found), regressions[:, -1], np.zeros((len(rows), 0), np.float32)

    def search(self, pools: Pools, rows: Indices, features: Indices, *more: Array) -> tuple[Array, ...]:
        return self.matrix.visit(partial(_search, self.source, pools), features, rows, *more)

    def measure(self, state: SearchState) -> None:
        """Each pool's search has measured its models."""


def _distinct(features: Array) -> tuple[Indices, Indices]:
    """The features that are named, and each entry's place among them."""
    distinct = np.unique(features[features != NONE]).astype(np.int64)
    return distinct, np.where(features == NONE, NONE, np.searchsorted(distinct, features))


def _combine(
    source: VectorSource, columns: Columns, features: Indices, shares: Array, rows: Indices
) -> tuple[Floats]:
    """Each row's vector, unless it is NONE, plus these shares of its features."""
    vectors = np.zeros((len(rows), len(columns.geometry.root_weights)))
    if (rows != NONE).any():
        vectors[rows != NONE] = units(source.make(rows[rows != NONE]))[0]
    for vector, own, share in zip(vectors, features, shares, strict=True):
        order = np.argsort(own)[np.count_nonzero(own == NONE) :]
        if len(order):
            vector += columns.combined(own[order], share[order])
    return (vectors,)


def _regress(source: VectorSource, columns: Columns, members: Indices, rows: Indices) -> tuple[Singles]:
    grams = np.zeros((len(rows), members.shape[1] + 1, members.shape[1] + 1))
    for gram, own, row in zip(grams, members, rows, strict=True):
        distinct, slots = _distinct(own)
        found = columns.gram(distinct, units(source.make(np.array([row])))[0][0], np.float32)
        places, present = np.append(slots, len(distinct)), np.append(slots != NONE, True)
        gram[np.ix_(present, present)] = found[np.ix_(places[present], places[present])]
    return (regressions_of(grams[:, :-1, :-1], grams[:, -1, :-1], members != NONE).astype(np.float32),)


def _search(source: VectorSource, pools: Pools, columns: Columns, *rows: Array) -> tuple[Array, ...]:
    return stacked(
        [
            _search_one(source, pools, columns, *(row[at : at + 1] for row in rows))
            for at in range(len(rows[0]))
        ]
    )


def _search_one(
    source: VectorSource,
    pools: Pools,
    columns: Columns,
    features: Indices,
    row: Indices,
    coefficients: Singles,
    kept: Singles,
    *limits: Array,
) -> tuple[Array, ...]:
    (vector,), length = units(source.make(row))
    distinct, slots = _distinct(features)
    table = _coordinates(columns.gram(distinct, vector, np.float32))
    members = slots[0, : coefficients.shape[1]]
    residual = table[-1:] - coefficients[:, members != NONE] @ table[members[members != NONE]]
    found, fitted, steps, _ = pools(table, slots, features, coefficients, residual, *limits)

    distinct, slots = _distinct(found[0])
    gram, shares = columns.gram(distinct, vector, np.float64), np.zeros((found.shape[1], len(distinct) + 1))
    step, member = np.nonzero(slots != NONE)
    shares[step, slots[step, member]] = fitted[0, step, member]
    products, squares = shares @ gram[-1], np.vecdot(shares @ gram, shares)
    fits = products**2 / np.where(squares > 0, squares, np.inf)
    return found, fitted, steps, kept, fits[None], length


def _coordinates(gram: Floats) -> Singles:
    """Rows with these products. The pivoted factorisation allows for columns that depend on others."""
    factor, pivots, rank, _ = dpstrf(gram, tol=1e-7, lower=1)
    table = np.zeros(gram.shape, np.float32)
    table[pivots - 1, :rank] = np.tril(factor)[:, :rank]
    return table
