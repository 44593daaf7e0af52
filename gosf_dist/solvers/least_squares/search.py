"""The best fit that any s features reach on each of a stack of vectors, for every s up to a limit.

This is Fan and Zhou's (3.12), solved as their Section 2.3 proposes: forward selection, and then LAMM.
"""

from collections.abc import Callable

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.solvers.least_squares.exchange import polish
from gosf_dist.solvers.least_squares.forward import grow
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.least_squares.tall import TallTargets
from gosf_dist.solvers.least_squares.targets import FullTargets, VectorSource
from gosf_dist.solvers.matrix import Matrix

SEARCHES = ("standard", "thorough")

# Raise this whenever the draws for given vectors change. Older checkpoints' finished batches stay in use.
SEARCH_VERSION = 2


def best_models(
    matrix: Matrix,
    vectors: Floats | VectorSource,
    max_size: int,
    search: str = "standard",
    resume: SearchState | None = None,
    after_sweep: Callable[[SearchState], None] = lambda state: None,
) -> SearchState:
    """Search for each vector, which must be orthogonal to the intercept and covariates, like the columns.

    `fits` of the result holds the draws. `resume` takes a state that `after_sweep` once saw. With a
    `VectorSource` and a tall matrix, no vector is ever made in the calling process.
    """
    source = vectors if isinstance(vectors, VectorSource) else VectorSource(len(vectors), vectors.__getitem__)
    targets = TallTargets(matrix, source) if matrix.n_samples >= TALL else FullTargets(matrix, source)
    state = resume or targets.start(max_size)
    for _ in grow(matrix, state, targets):
        after_sweep(state)
    if not state.polished:
        targets.measure(state)
    if search == "thorough":
        for _ in polish(state, targets):
            after_sweep(state)
        targets.measure(state)
    # A model of one size is also a candidate at every larger size.
    state.fits = np.maximum.accumulate(state.fits, axis=1) * state.lengths[:, None] ** 2
    if state.squares is not None:
        state.squares = state.squares * state.lengths**2
    return state
