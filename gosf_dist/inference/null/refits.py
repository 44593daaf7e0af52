"""The spurious fit by its definition, the paper's (2.6) and (2.8): best subsets of unrelated outcomes."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.solvers.any_loss.search import best_subsets
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.matrix import Matrix
from gosf_dist.stats.families import Family
from gosf_dist.stats.multipliers import MULTIPLIER_STREAM, SUBGRADIENT_STREAM, generator
from gosf_dist.stats.null_model import NullModel


@dataclass(frozen=True, eq=False)
class Refit:
    """The solver of a batch of replicates. Replicate b's outcome depends on the seed and b alone."""

    kind: type[Family]
    given: Family | None
    n_samples: int
    max_size: int
    seed: int

    def __call__(self, matrix: Matrix, replicates: range) -> Floats:
        none, offset = np.empty((0, self.n_samples)), np.zeros(self.n_samples)
        null_models = [NullModel.of(self.outcome(replicate), none, offset) for replicate in replicates]
        if self.kind.is_least_squares:
            return best_models(
                matrix, np.array([null_model.target for null_model in null_models]), self.max_size
            ).fits
        rngs = [generator(self.seed, SUBGRADIENT_STREAM, replicate) for replicate in replicates]
        found = best_subsets(matrix, null_models, rngs, self.max_size, "standard")
        return np.array(
            [
                null_model.likelihood_ratio(best.losses)
                for null_model, best in zip(null_models, found, strict=True)
            ]
        )

    def outcome(self, replicate: int) -> Family:
        rng = generator(self.seed, MULTIPLIER_STREAM, replicate)
        if self.given:
            return self.given.subset(rng.permutation(self.n_samples))
        while True:
            y = self.kind.draw(np.zeros(self.n_samples), rng)
            # A few samples can all draw the same outcome, or no event, and that leaves nothing to fit.
            if np.ptp(y) and (y.ndim == 1 or y[y[:, 0] < y[:, 0].max(), 1].any()):
                return self.kind(y)
