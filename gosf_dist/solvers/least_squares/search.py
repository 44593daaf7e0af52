"""The best fit that any s features reach on each of a stack of vectors, for every s up to a limit.

This is Fan and Zhou's (3.12), solved as their Section 2.3 proposes: forward selection, and then LAMM.
"""

from collections.abc import Callable

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.solvers.least_squares.exchange import polish
from gosf_dist.solvers.least_squares.forward import grow
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.matrix import Matrix

SEARCHES = ("standard", "thorough")

# Raise this whenever the draws for given vectors change, so that older checkpoints are not mixed in.
SEARCH_VERSION = 1


def best_models(
    matrix: Matrix,
    vectors: Floats,
    max_size: int,
    search: str = "standard",
    resume: SearchState | None = None,
    after_sweep: Callable[[SearchState], None] = lambda state: None,
) -> SearchState:
    """Search for each vector, which must be orthogonal to the intercept and covariates, like the columns.

    `fits` of the result holds the draws. `resume` takes a state that `after_sweep` once saw.
    """
    # The search runs in float32, whose range is too small for vectors of just any length.
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]
    units = vectors / np.where(lengths > 0, lengths, 1.0)
    state = resume or SearchState.empty(units, max_size)
    for _ in grow(matrix, state):
        after_sweep(state)
    if not state.polished:
        state.measure(matrix, units)
    if search == "thorough":
        for _ in polish(matrix, state, units):
            after_sweep(state)
        state.measure(matrix, units)
    state.fits *= lengths**2
    if state.squares is not None:
        state.squares = state.squares * lengths[:, 0] ** 2
    return state
