"""From draws to thresholds and p-values, for each size alone or adjusted over all sizes."""

import math
from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask

ROUNDING = 1e-6  # a draw within this share of a statistic ties with it, and ties count against the statistic
# Size s must stand this many times log(s) standard deviations higher: about a weight of 1 / s^2 on its tail.
HANDICAP = 1.0


def tail_rank(alpha: float, replicates: int) -> int:
    """The threshold is the draw of this rank from the top; 0 if there are too few replicates for alpha."""
    return math.floor(alpha * (replicates + 1) + 1e-9)


def fewest_replicates(alpha: float) -> int:
    return math.ceil((1 - 1e-9) / alpha) - 1


def significant(p_values: Floats | float, alpha: float) -> Mask:
    """A p-value that equals alpha passes, however the two were rounded."""
    return np.asarray(p_values <= alpha * (1 + 1e-12))


def within_monte_carlo_error(p_value: float, alpha: float, replicates: int) -> bool:
    return abs(p_value - alpha) <= 2 * math.sqrt(alpha * (1 - alpha) / replicates)


@dataclass(frozen=True, eq=False)
class Chance:
    """What chance reaches at each size: a statistic is compared with `centre + spread * ranked`."""

    ranked: Floats  # (replicate, size), each column descending
    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, draws: Floats, *, adjusted: bool, handicap: float = HANDICAP) -> "Chance":
        """`adjusted` controls the chance that any size passes (Westfall and Young's single step).

        `handicap` spends the level on the small sizes, where a Lasso model comes close to the best subset.
        """
        replicates, sizes = draws.shape
        if not adjusted or replicates < 3:
            return cls(np.sort(draws, axis=0)[::-1], np.zeros(sizes), np.ones(sizes))
        centre = draws.mean(axis=0)
        # With rare variants all draws at a size can be equal.
        least = ROUNDING * np.maximum(centre, 1e-12)
        spread = np.maximum(draws.std(axis=0, ddof=1), least)
        deviation = draws - centre
        # The observed statistic has no say in the centre and spread, so a high draw gets none in its own.
        apart = deviation * replicates / (replicates - 1)
        others = ((replicates - 1) * spread**2 - apart * deviation) / (replicates - 2)
        standardised = np.maximum(deviation / spread, apart / np.sqrt(np.maximum(others, least**2)))
        extra = handicap * np.log(np.arange(1, sizes + 1))
        worst = np.sort((standardised - extra).max(axis=1))[::-1]
        return cls(np.broadcast_to(worst[:, None], draws.shape), centre + spread * extra, spread)

    def continued(self, sizes: int, alpha: float) -> "Chance":
        """Up to so many sizes, by the threshold's mean step over the last ten. Its real steps only get smaller."""
        if (more := sizes - len(self.centre)) <= 0:
            return self
        last = np.append(0, self.threshold(alpha))[-11:]
        centre = np.append(self.centre, self.centre[-1] + np.diff(last).mean() * np.arange(1, more + 1))
        return Chance(self.ranked, centre, np.pad(self.spread, (0, more), "edge"))

    def _rank(self, rank: int | slice, columns: Indices | None = None) -> Floats:
        columns = np.arange(len(self.centre)) if columns is None else columns
        return np.asarray(self.ranked[rank, np.minimum(columns, self.ranked.shape[1] - 1)])

    def threshold(self, alpha: float) -> Floats:
        return np.asarray(self.centre + self.spread * self._rank(tail_rank(alpha, len(self.ranked)) - 1))

    def threshold_error(self, alpha: float) -> Floats:
        """The threshold's Monte Carlo standard error, from the draws one binomial deviation either side."""
        replicates = len(self.ranked)
        rank, deviation = tail_rank(alpha, replicates) - 1, math.sqrt(replicates * alpha * (1 - alpha))
        high, low = max(rank - math.ceil(deviation), 0), min(rank + math.ceil(deviation), replicates - 1)
        per_rank = (self._rank(high) - self._rank(low)) / max(low - high, 1)
        return np.asarray(self.spread * per_rank * deviation)

    def p_values(self, statistics: Floats, columns: Indices) -> Floats:
        """`columns` gives each statistic's column of the draws."""
        lowered = statistics - ROUNDING * np.abs(statistics)
        reached = self.centre[columns] + self.spread[columns] * self._rank(slice(None), columns) >= lowered
        return np.asarray((1 + reached.sum(axis=0)) / (1 + len(self.ranked)))
