"""The thorough search: exchanges with every feature of the matrix, until none improves a model."""

from collections.abc import Iterator

import numpy as np

from gosf_dist.solvers.least_squares.forward import advance
from gosf_dist.solvers.least_squares.state import SearchState
from gosf_dist.solvers.least_squares.strides import POOL
from gosf_dist.solvers.least_squares.targets import Targets

MOST_ROUNDS = 50  # models settle in a handful; at a perfect fit, rounding could keep them moving


def polish(state: SearchState, targets: Targets) -> Iterator[None]:
    """Take each size's models to a local optimum, pausing after each round of sweeps."""
    state.polished = max(state.polished, 1)  # size 1 is exact already
    while (size := state.polished + 1) <= state.max_size:
        rows = np.flatnonzero(state.unsettled)
        members = state.members[rows, size, :size].astype(np.int64)
        candidates, coefficients, residuals = targets.exchanges(rows, members, POOL)
        state.coefficients[rows, size, :size] = coefficients
        stay = np.zeros(len(rows), np.int64)
        advance(state, targets, rows, stay + size, residuals, candidates, stay, stay.astype(np.float32))
        state.unsettled[rows] = (np.sort(members) != np.sort(state.members[rows, size, :size])).any(axis=1)
        state.rounds += 1
        if not state.unsettled.any() or state.rounds == MOST_ROUNDS:
            state.polished, state.rounds, state.unsettled[:] = size, 0, True
        yield
