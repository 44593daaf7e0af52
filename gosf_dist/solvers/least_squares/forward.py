"""Screened forward selection for many vectors at once: sweep, search each one's pool, and sweep again."""

from collections.abc import Iterator

import numpy as np

from gosf_dist.arrays import Indices, Singles
from gosf_dist.solvers.least_squares import strides
from gosf_dist.solvers.least_squares.pool import Pools
from gosf_dist.solvers.least_squares.screens import BY_GAIN, LOCAL, PLAIN, screen_for
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.least_squares.targets import Targets
from gosf_dist.solvers.matrix import Matrix


def grow(matrix: Matrix, state: SearchState, targets: Targets) -> Iterator[None]:
    """Extend every vector's models to the largest size, pausing after each sweep."""
    n, pool = matrix.n_samples, strides.pool_size(matrix.n_samples, len(matrix.usable), state.max_size)
    if state.screen is None:
        state.screen, state.background = screen_for(matrix, state.max_size, pool)
    patience = strides.PATIENCE if state.screen == PLAIN else strides.PATIENCE_AMONG_TWINS
    if state.screen == BY_GAIN and n >= strides.TALL:
        patience = strides.PATIENCE_AMONG_TALL_TWINS
    while len(rows := np.flatnonzero(state.sizes < state.max_size)):
        sizes, residuals = state.sizes[rows], state.residuals[rows]
        # Exchanging a feature for an empty place in the model is adding it, so one place is left empty.
        members = state.members[rows, sizes, : sizes.max() + 1].astype(np.int64)
        floors = np.full(len(rows), np.inf, np.float32)
        if state.screen == BY_GAIN and state.sweeps:
            candidates = targets.exchanges(rows, members, pool)[0]
        else:
            vectors = targets.residuals(rows, members, state.coefficients[rows, sizes], residuals)
            ranked = matrix.shortlist(
                vectors, pool, members if state.screen == LOCAL else None, not state.sweeps
            )
            candidates = ranked.features
            if ranked.leaders is not None:
                candidates = np.hstack([candidates, ranked.leaders.features])
            if state.screen != BY_GAIN:
                floors = np.maximum(ranked.scores.min(axis=1), 0)
            if ranked.squares is not None:
                state.squares = ranked.squares
        most = np.minimum(strides.longest_stride(state.sweeps, n), state.max_size - sizes)
        rules = (
            strides.stride(state.sweeps),
            patience,
            strides.MARGIN**2 * state.background,
            strides.ROUGH_ERROR**2 / n,
        )
        steps, state.residuals[rows] = advance(
            state, targets, rows, sizes, residuals, candidates, most, floors, rules
        )
        state.sizes[rows] += steps
        state.sweeps += 1
        yield


def advance(
    state: SearchState,
    targets: Targets,
    rows: Indices,
    sizes: Indices,
    residuals: Singles,
    candidates: Indices,
    most: Indices,
    floors: Singles,
    rules: tuple[int, float, float, float] = (0, 0.0, 0.0, 0.0),
) -> tuple[Indices, Singles]:
    """Improve and grow these rows' models among their candidates. Returns the steps taken and the residuals."""
    width = int(sizes.max())
    # A sweep's order follows the layout, and must not decide a tie.
    features = np.hstack([state.members[rows, sizes, :width], np.sort(candidates, axis=1)])
    coefficients = np.ascontiguousarray(state.coefficients[rows, sizes, :width])
    pools = Pools(int(most.max()), int((sizes + most).max()), *rules)
    found, fitted, steps, residuals, *measured = targets.search(
        pools, rows, features, coefficients, residuals, most, floors
    )
    row, step = np.nonzero(np.arange(found.shape[1]) <= steps[:, None])
    place = rows[row], sizes[row] + step, slice(found.shape[2])
    state.members[place], state.coefficients[place] = found[row, step], fitted[row, step]
    if measured:
        fits, state.lengths[rows] = measured
        row, step = row[place[1] > 0], step[place[1] > 0]
        np.maximum.at(state.fits, (rows[row], sizes[row] + step - 1), fits[row, step])
    return steps, residuals
