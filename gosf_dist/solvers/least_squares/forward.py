"""Screened forward selection for many vectors at once: sweep, search each one's pool, and sweep again."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Indices, Singles
from gosf_dist.solvers.least_squares.gains import best_exchanges, needs_gains
from gosf_dist.solvers.least_squares.pool import empty_tableau, search_pools
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.matrix import NONE, Matrix

POOL = 64

# A pool is used up once its best gain falls below this share of what it offered when fresh. That happens
# at once where features come in correlated families, and late where they are nearly independent.
PATIENCE, PATIENCE_AMONG_TWINS = 0.7, 0.85

# The most steps per sweep, the last entry repeating. The first steps change the residual most.
STRIDES = (1, 1, 2, 4, 6, 8)


def grow(matrix: Matrix, state: SearchState) -> Iterator[None]:
    """Extend every vector's models to the largest size, pausing after each sweep.

    The screen ranks features by their product with the residual or, among near twins, at far
    greater cost by their exact gain.
    """
    if state.by_gain is None:
        state.by_gain = needs_gains(matrix, state.max_size, POOL)
    patience = PATIENCE_AMONG_TWINS if state.by_gain else PATIENCE
    while len(rows := np.flatnonzero(state.sizes < state.max_size)):
        sizes, residuals = state.sizes[rows], state.residuals[rows]
        most = np.minimum(STRIDES[min(state.sweeps, len(STRIDES) - 1)], state.max_size - sizes)
        if state.by_gain and state.sweeps:
            # Exchanging a feature for an empty place in the model is adding it.
            members = state.members[rows, sizes, : sizes.max() + 1].astype(np.int64)
            candidates = best_exchanges(matrix, members, residuals, POOL)[0]
        else:
            ranked = matrix.sweep(residuals, POOL, squares=not state.sweeps)
            candidates = ranked.features
            if ranked.squares is not None:
                state.squares = ranked.squares
        steps, state.residuals[rows] = advance(
            matrix, state, rows, sizes, residuals, candidates, most, patience
        )
        state.sizes[rows] += steps
        state.sweeps += 1
        yield


def advance(
    matrix: Matrix,
    state: SearchState,
    rows: Indices,
    sizes: Indices,
    residuals: Singles,
    candidates: Indices,
    most: Indices,
    patience: float = PATIENCE,
) -> tuple[Indices, Singles]:
    """Improve and grow these rows' models among their candidates. Returns the steps taken and the residuals."""
    width = int(sizes.max())
    features = np.hstack([state.members[rows, sizes, :width], candidates])
    coefficients = np.ascontiguousarray(state.coefficients[rows, sizes, :width])
    search = partial(_search, (int(most.max()) + 1, int((sizes + most).max())), patience)
    found, fitted, steps, residuals = matrix.gather_into(search, features, coefficients, residuals, most)
    row, step = np.nonzero(np.arange(found.shape[1]) <= steps[:, None])
    place = rows[row], sizes[row] + step, slice(found.shape[2])
    state.members[place], state.coefficients[place] = found[row, step], fitted[row, step]
    return steps, residuals


def fewest_sweeps(max_size: int) -> int:
    reach = np.cumsum([*STRIDES, *STRIDES[-1:] * max_size])
    return int(np.searchsorted(reach, max_size)) + 1


def _search(
    shape: tuple[int, int],
    patience: float,
    table: Singles,
    slots: Indices,
    features: Indices,
    coefficients: Singles,
    residuals: Singles,
    most: Indices,
) -> tuple[Array, ...]:
    count = len(slots)
    results = (
        np.full((count, *shape), NONE, np.int32),
        np.zeros((count, *shape), np.float32),
        np.zeros(count, np.int64),
        np.empty_like(residuals),
    )
    tableau = empty_tableau(table.shape[1], slots.shape[1], shape[1])
    search_pools(tableau, table, slots, features, coefficients, residuals, most, patience, *results)
    return results
