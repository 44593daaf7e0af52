"""The state of a best-subset search over many vectors."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask, Singles
from gosf_dist.solvers.matrix import NONE


@dataclass
class SearchState:
    """The best model so far at every size, for each vector. A search can go on from this and the vectors alone."""

    members: Array  # (vector, size, member), padded with NONE; size 0 is the empty model
    coefficients: Singles  # for the vector at length 1
    sizes: Indices  # how far each vector's forward selection has come
    residuals: Singles  # of each vector's model at that size; with no columns for a tall matrix
    lengths: Floats  # of the vectors
    fits: Floats  # (vector, size), as last measured
    unsettled: Mask  # the vectors that exchanges may still improve at the size being polished
    squares: Floats | None = None  # the sum of all features' fits, which the first sweep gives
    screen: str | None = None  # how features are screened, once that is decided
    background: float = 0.0  # the features' mean squared correlation
    sweeps: int = 0
    polished: int = 0  # the largest size whose exchanges are finished
    rounds: int = 0  # of exchanges at the next size

    @classmethod
    def empty(cls, residuals: Singles, lengths: Floats, max_size: int) -> "SearchState":
        count = len(residuals)
        return cls(
            members=np.full((count, max_size + 1, max_size), NONE, np.int32),
            coefficients=np.zeros((count, max_size + 1, max_size), np.float32),
            sizes=np.zeros(count, np.int64),
            residuals=residuals,
            lengths=lengths,
            fits=np.zeros((count, max_size)),
            unsettled=np.ones(count, bool),
        )

    @property
    def max_size(self) -> int:
        return int(self.members.shape[2])
