"""Small p-values over all sizes: counted where draws reach the outcome, and from a fitted tail beyond them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaincinv, stdtr

from gosf_dist.arrays import Array, Floats, Indices, Mask
from gosf_dist.stats.rules import RULES, Candidates, by_what_is_left
from gosf_dist.stats.thresholds import ROUNDING, Chance

SMALLEST, FINEST = 1e-12, 1e-300  # p-values: over several sizes, and in a window
PERFECT_FIT = 1 - 1e-4  # fits beyond this differ only by rounding
FEWEST_FOR_A_TAIL = 600
CAUTION = 2.0  # standard errors that are added to the tail's length
ANCHOR = 10  # beyond the draw of this rank, a fitted tail is steadier than a count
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
    smallest: float = SMALLEST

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
        p = np.where(beyond, np.minimum(counted, np.maximum(long, max(self.least, self.smallest))), counted)
        low = gammaincinv(np.maximum(reached, 1), 0.025) / count
        # Where no tail can be fitted, only more draws can lower the p-value.
        low = np.where(beyond, np.where(short < 1, np.minimum(short, p), 0), low)
        high = np.where(beyond, p, gammaincinv(reached + 1, 0.975) / count)
        return Evidence(p, np.maximum(low, min(self.least, 1 / (1 + count))), high, reached, p < counted)

    def origins(self, evidence: Evidence) -> list[str]:
        falls = evidence.extrapolated & (evidence.p > max(self.least, self.smallest))
        return list(
            np.where(evidence.exceedances > 0, "counted", np.where(falls, "extrapolated", "floor")).tolist()
        )

    def p_value(self, fit: float) -> tuple[float, str]:
        """Of one fit against draws of size 1, and where it comes from."""
        evidence = self.evidence(np.array([[fit]]))
        return float(evidence.p[0]), self.origins(evidence)[0]

    @cached_property
    def _fitted(self) -> tuple[int, float] | None:
        return _fitted_tail(self.chance.ranked[:, 0])

    def _tail(self, heights: Floats, errors: float) -> Floats:
        """It is 1 if none can be fitted."""
        ranked = self.chance.ranked[:, 0]
        if self._fitted is None:
            return np.ones(len(heights))
        used, length = self._fitted[0], _lengthened(*self._fitted, errors)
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


@dataclass(frozen=True, eq=False)
class SmoothReference:
    """The best single feature's null for normal scores. Its p-values have no steps, so they rank many outcomes."""

    draws: Array
    n_samples: int
    freedom: int  # of the residuals
    n_features: int
    least: float

    @cached_property
    def _ranked(self) -> Floats:
        return np.sort(by_what_is_left(self.draws.astype(np.float64), self.n_samples))[::-1]

    @cached_property
    def _length(self) -> float | None:
        fitted = _fitted_tail(self.freedom * self._ranked)  # on about the scale of a chi-square
        return None if fitted is None else _lengthened(*fitted, CAUTION) / self.freedom

    def p_value(self, fit: float) -> tuple[float, str]:
        """And where it comes from."""
        ranked, count = self._ranked, len(self.draws)
        # Products in float32 differ by about this much from their own ties.
        height = float(by_what_is_left(np.array(fit * (1 - 10 * ROUNDING)), self.n_samples))
        reached = count - int(np.searchsorted(ranked[::-1], height))
        if reached == count:
            return 1.0, "counted"
        if reached >= ANCHOR or self._length is None:
            above, below = ranked[max(reached - 1, 0)], ranked[reached]
            # Where the draws take few values, a tie counts in full.
            is_tie = not reached or above - height < 100 * ROUNDING * height
            between = 1.0 if is_tie else (above - height) / (above - below)
            return float(reached + between) / (count + 1), "counted" if reached else "floor"
        anchor = ANCHOR / (count + 1)
        p = anchor * np.exp(-(height - ranked[ANCHOR - 1]) / self._length)
        # Far out the cautious tail overshoots Bonferroni's bound, which holds whatever the linkage.
        bound = 2 * self.n_features * stdtr(self.freedom - 1, -np.sqrt((self.freedom - 1) * np.expm1(height)))
        floor = max(min(self.least, (1 + reached) / (count + 1)), FINEST)
        return (float(p), "extrapolated") if (p := min(p, bound)) > floor else (floor, "floor")


def _fitted_tail(ranked: Floats) -> tuple[int, float] | None:
    """The largest of many fits has an exponential tail on this scale: the draws that lie in it, and its length."""
    used = int(2.5 * np.sqrt(len(ranked)))
    excess = ranked[:used] - ranked[min(used, len(ranked) - 1)]
    if len(ranked) < FEWEST_FOR_A_TAIL or 2 * len(np.unique(excess.round(4))) < used:
        return None
    return used, float(excess.mean())


def _lengthened(used: int, length: float, errors: float) -> float:
    return float(length / (1 - errors / np.sqrt(used)))
