"""Small p-values over all sizes: counted where draws reach the outcome, and from a fitted tail beyond them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.stats.rules import RULES, Candidates, by_what_is_left
from gosf_dist.stats.thresholds import ROUNDING, Chance

SMALLEST = 1e-12
PERFECT_FIT = 1 - 1e-4  # fits beyond this differ only by rounding
FEWEST_FOR_A_TAIL = 600
CAUTION = 2.0  # standard errors that are added to the tail's length
EARNING = 0.05  # the level at which a feature earns its place


@dataclass(frozen=True, eq=False)
class Evidence:
    """An entry for each outcome. `low` and `high` bound the p-value that endless replicates would give."""

    p: Floats
    low: Floats
    high: Floats
    exceedances: Indices
    extrapolated: Mask


@dataclass(frozen=True, eq=False)
class Reference:
    """The draws of one null, for the outcomes that share it."""

    draws: Floats
    n_samples: int
    least: float = 0.0  # no p-value can be smaller: the permutations are too few

    @cached_property
    def chance(self) -> Chance:
        return Chance.of(self._scaled(self.draws), adjusted=True)

    def _scaled(self, fits: Floats) -> Floats:
        return by_what_is_left(np.minimum(fits, PERFECT_FIT * self.n_samples), self.n_samples)

    def _heights(self, fits: Floats) -> Floats:
        return (self._scaled(fits * (1 - ROUNDING)) - self.chance.centre) / self.chance.spread - 1e-6

    def evidence(self, fits: Floats) -> Evidence:
        heights, ranked = self._heights(fits).max(axis=1), self.chance.ranked[:, 0]
        count = len(ranked)
        reached = count - np.searchsorted(ranked[::-1], heights)
        counted, beyond = (1 + reached) / (1 + count), reached == 0
        long, short = self._tail(heights, CAUTION), self._tail(heights, -CAUTION)
        p = np.where(beyond, np.minimum(counted, np.maximum(long, max(self.least, SMALLEST))), counted)
        low = gammaincinv(np.maximum(reached, 1), 0.025) / count
        # Where no tail can be fitted, only more draws can lower the p-value.
        low = np.where(beyond, np.where(short < 1, np.minimum(short, p), 0), low)
        high = np.where(beyond, p, gammaincinv(reached + 1, 0.975) / count)
        return Evidence(p, np.maximum(low, min(self.least, 1 / (1 + count))), high, reached, p < counted)

    def _tail(self, heights: Floats, errors: float) -> Floats:
        """The largest of many fits has an exponential tail on this scale. It is 1 if none can be fitted."""
        ranked = self.chance.ranked[:, 0]
        used = int(2.5 * np.sqrt(len(ranked)))
        excess = ranked[:used] - ranked[min(used, len(ranked) - 1)]
        if len(ranked) < FEWEST_FOR_A_TAIL or 2 * len(np.unique(excess.round(4))) < used:
            return np.ones(len(heights))
        length = excess.mean() / (1 - errors / np.sqrt(used))
        return np.asarray(
            (used + 1) / (len(ranked) + 1) * np.exp(-np.maximum(heights - ranked[used], 0) / length)
        )

    @cached_property
    def price(self) -> float:
        """What the best single feature reaches by chance."""
        return float(np.quantile(self._scaled(self.draws[:, 0]), 1 - EARNING))

    def earned_sizes(self, fits: Floats) -> list[int]:
        """Of outcomes that beat chance."""
        price, threshold = self.price, self.chance.threshold(EARNING)
        sizes = 1 + np.arange(fits.shape[1])
        return [
            1 + (RULES["earned"].pick(Candidates(row > threshold, sizes, row, threshold, price)) or 0)
            for row in self._scaled(fits)
        ]
