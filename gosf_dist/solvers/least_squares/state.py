"""The state of a best-subset search over many vectors, and the exact fit of the models that it holds."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gosf_dist.arrays import Array, Floats, Indices, Mask, Singles
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.matrix import NONE, Matrix


@dataclass
class SearchState:
    """The best model so far at every size, for each vector. A search can go on from this alone."""

    members: Array  # (vector, size, member), padded with NONE; size 0 is the empty model
    coefficients: Singles
    sizes: Indices  # how far each vector's forward selection has come
    residuals: Singles  # of each vector's model at that size
    fits: Floats  # (vector, size), as last measured
    unsettled: Mask  # the vectors that exchanges may still improve at the size being polished
    squares: Floats | None = None  # the sum of all features' fits, which the first sweep gives
    by_gain: bool | None = None  # how features are screened, once that is decided
    sweeps: int = 0
    polished: int = 0  # the largest size whose exchanges are finished
    rounds: int = 0  # of exchanges at the next size

    @classmethod
    def empty(cls, vectors: Floats, max_size: int) -> "SearchState":
        count = len(vectors)
        return cls(
            members=np.full((count, max_size + 1, max_size), NONE, np.int32),
            coefficients=np.zeros((count, max_size + 1, max_size), np.float32),
            sizes=np.zeros(count, np.int64),
            residuals=vectors.astype(np.float32),
            fits=np.zeros((count, max_size)),
            unsettled=np.ones(count, bool),
        )

    @property
    def max_size(self) -> int:
        return int(self.members.shape[2])

    def measure(self, matrix: Matrix, vectors: Floats) -> None:
        """Raise `fits` to the squared length of each vector's projection on its models' fitted values.

        This is done in float64, and rounding in the coefficients can only lower it, to second order.
        """
        size, member = np.tril_indices(self.max_size)
        features = np.ascontiguousarray(self.members[:, size + 1, member], dtype=np.int64)
        coefficients = np.ascontiguousarray(self.coefficients[:, size + 1, member])
        measure = partial(_measure, self.max_size)
        (fits,) = matrix.gather_into(measure, features, coefficients, vectors, dtype=np.float64)
        # A model of one size is also a candidate at every larger size.
        self.fits = np.maximum.accumulate(np.maximum(self.fits, fits), axis=1)


def _measure(
    max_size: int, table: Floats, slots: Indices, features: Indices, coefficients: Singles, vectors: Floats
) -> tuple[Floats]:
    fits = np.empty((len(slots), max_size))
    _project(table, slots, coefficients, vectors, np.empty(vectors.shape[1]), fits)
    return (fits,)


@kernel
def _project(
    table: Floats, slots: Indices, coefficients: Singles, vectors: Floats, fitted: Floats, fits: Floats
) -> None:
    for r in range(len(slots)):
        for size in range(1, fits.shape[1] + 1):
            for i in range(len(fitted)):
                fitted[i] = 0.0
            for entry in range(size * (size - 1) // 2, size * (size + 1) // 2):
                slot, coefficient = slots[r, entry], np.float64(coefficients[r, entry])
                for i in range(len(fitted) if slot >= 0 else 0):
                    fitted[i] += coefficient * table[slot, i]
            product, length = 0.0, 0.0
            for i in range(len(fitted)):
                product += fitted[i] * vectors[r, i]
                length += fitted[i] * fitted[i]
            fits[r, size - 1] = product * product / length if 0 < length < np.inf else 0.0
