"""Collecting batches of draws into the quantile table, here or on the scheduler."""

from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats
from gosf_dist.stats.thresholds import Chance, tail_rank


@dataclass(frozen=True)
class Quantiles:
    draws: Floats  # (replicate, size)
    thresholds: Floats  # (alpha, size); NaN where the draws are too few for alpha
    errors: Floats

    @classmethod
    def of(cls, draws: Floats, alphas: tuple[float, ...], adjusted: bool) -> "Quantiles":
        thresholds, errors = np.full((2, len(alphas), draws.shape[1]), np.nan)
        chance = Chance.of(draws, adjusted=adjusted)
        for row, alpha in enumerate(alphas):
            if tail_rank(alpha, len(draws)):
                thresholds[row], errors[row] = chance.threshold(alpha), chance.threshold_error(alpha)
        return cls(draws, thresholds, errors)


class Tally:
    def __init__(self, replicates: int, max_size: int, alphas: tuple[float, ...], adjusted: bool) -> None:
        self.alphas, self.adjusted = tuple(alphas), adjusted
        self.draws = np.empty((replicates, max_size))
        self.have = np.zeros(replicates, bool)

    def add(self, start: int, draws: Floats) -> None:
        """A replicate that arrives again, as after the loss of a worker, is ignored."""
        new = np.flatnonzero(~self.have[start : start + len(draws)])
        self.draws[start + new] = draws[new]
        self.have[start + new] = True

    def quantiles(self) -> Quantiles:
        """Of the replicates so far."""
        return Quantiles.of(self.draws[self.have.copy()], self.alphas, self.adjusted)
