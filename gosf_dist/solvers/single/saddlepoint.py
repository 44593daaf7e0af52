"""How much heavier than a chi-square's the tail of a feature's score is, by the saddlepoint approximation.

The score's root is a sum of terms, each a value of the feature times a residual that is drawn from its class. Its
cumulant generating function is then a sum over a small histogram of classes by values (Daniels 1954).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from gosf_dist.arrays import Array, Floats
from gosf_dist.solvers.compiled import inner, kernel

ATOMS = 256  # to which a class's residuals are rounded
KNOTS_EACH_SIDE, STEEPEST = (
    256,
    12.0,
)  # a tilt this steep, per standard deviation, draws only the extreme residual
CLOSE_ENOUGH = 0.01  # by the third and fourth cumulants, a tail this near the normal one is not worked out
TILT_GROWTH, MOST_TILTS, REFINEMENTS = 1.4, 48, 3


@dataclass(frozen=True, eq=False)
class Histograms:
    values: Floats  # (feature, level): centred, and such that the feature's score is the sum's square
    counts: Floats  # (feature, class, level)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each class's distribution, tabulated over tilts whose roots are evenly spaced."""

    table: (
        Floats  # (class, tilt, 3): the rate over the squared tilt, the mean over the tilt, and the variance
    )
    cumulants: Floats  # (class, 3): the second to the fourth
    largest: float

    @classmethod
    def of(cls, classes: Sequence[Floats]) -> "Residuals":
        knots = np.linspace(-1, 1, 2 * KNOTS_EACH_SIDE + 1)
        tilts = np.where(knots == 0, 1e-4, STEEPEST * knots * np.abs(knots))
        tables, cumulants = [], []
        for residuals in (each - each.mean() for each in classes):
            bins = ((residuals - residuals.min()) / (np.ptp(residuals) or 1) * (ATOMS - 1)).astype(np.int64)
            counts = np.bincount(bins)
            atoms, shares = (
                np.bincount(bins, residuals)[counts > 0] / counts[counts > 0],
                counts[counts > 0] / len(bins),
            )
            tilted = softmax(np.outer(tilts, atoms) + np.log(shares), axis=1)
            means, rates = (
                tilted @ atoms,
                np.sum(tilted * np.log(np.maximum(tilted, 1e-300) / shares), axis=1),
            )
            variances = np.maximum(tilted @ atoms**2 - means**2, 0)
            tables.append(np.column_stack([np.maximum(rates, 0) / tilts**2, means / tilts, variances]))
            second, third, fourth = (shares @ atoms**power for power in (2, 3, 4))
            cumulants.append([second, third, fourth - 3 * second**2])
        return cls(np.array(tables), np.array(cumulants), max(float(np.ptp(each)) for each in classes))

    def discounts(self, histograms: Histograms, threshold: float) -> Floats:
        """The factors at which each score reaches `threshold` no more often than a chi-square, on its worse side.

        Scores under half of it are never the best of all features, and need none.
        """
        sides = (self._ratios(histograms, side, threshold / 2, np.inf, threshold) for side in (1.0, -1.0))
        return np.asarray(np.minimum(*sides))

    def corrections(self, histograms: Histograms, roots: Floats) -> Floats:
        """The factors that make chi-squares of the scores with these signed roots."""
        return self._ratios(histograms, np.sign(roots), np.minimum(roots**2, 4), roots**2, np.inf)

    def _ratios(self, histograms: Histograms, *limits: Floats | float) -> Floats:
        ratios = np.ones(len(histograms.values))
        rows = np.column_stack(np.broadcast_arrays(ratios, *limits)[1:])
        _least_ratios(
            histograms.values, histograms.counts, rows, self.table, self.cumulants, self.largest, ratios
        )
        return ratios


@inner
def _tilted(tilt: float, values: Floats, counts: Floats, table: Array) -> tuple[float, float]:
    """The score at which this tilt centres the sum, and the chi-square that is as far out in its tail."""
    rate, mean, variance = 0.0, 0.0, 0.0
    for level in range(len(values)):
        value = values[level]
        own = min(max(tilt * value, -STEEPEST), STEEPEST)
        place = KNOTS_EACH_SIDE * (1 + math.copysign(math.sqrt(abs(own) / STEEPEST), own))
        knot = min(int(place), 2 * KNOTS_EACH_SIDE - 1)
        above = place - knot
        for c in range(len(counts)):
            if counts[c, level]:
                low, high = counts[c, level] * (1 - above), counts[c, level] * above
                rate += own * own * (low * table[c, knot, 0] + high * table[c, knot + 1, 0])
                mean += value * own * (low * table[c, knot, 1] + high * table[c, knot + 1, 1])
                variance += value * value * (low * table[c, knot, 2] + high * table[c, knot + 1, 2])
    surprise, root = rate - _log_mills(abs(tilt) * math.sqrt(variance)), math.sqrt(2 * rate)
    # The normal root with the same tail. Its own Mills ratio changes slowly, so a few rounds settle it.
    for _ in range(4):
        root = math.sqrt(2 * max(surprise + _log_mills(root), 0.0))
    return mean * mean, root * root


@inner
def _log_mills(z: float) -> float:
    """Of the normal tail beyond z, times exp(z^2 / 2)."""
    return (
        math.log(math.erfc(z / math.sqrt(2)) / 2) + z * z / 2
        if z < 25
        else -math.log(z * math.sqrt(2 * math.pi))
    )


@kernel
def _least_ratios(
    values: Floats,
    counts: Floats,
    limits: Floats,
    table: Array,
    cumulants: Floats,
    largest: float,
    ratios: Floats,
) -> None:
    """Of the chi-square to the score, from the score `first` until either reaches its limit.

    The least counts because a rare feature's sum has a largest value, which the others' small terms only blur.
    """
    for j in range(len(ratios)):
        side, first, last_score, last_square = limits[j, 0], limits[j, 1], limits[j, 2], limits[j, 3]
        second, third, fourth, widest = 0.0, 0.0, 0.0, 1e-100
        for level in range(values.shape[1]):
            value = values[j, level]
            for c in range(len(cumulants)):
                second += counts[j, c, level] * value**2 * cumulants[c, 0]
                third += counts[j, c, level] * value**3 * cumulants[c, 1]
                fourth += counts[j, c, level] * value**4 * cumulants[c, 2]
                widest = max(widest, abs(value) if counts[j, c, level] else 0.0)
        end = min(last_score, last_square)
        if second - 1 + side * third * math.sqrt(end) / 3 + abs(fourth) * end / 12 < CLOSE_ENOUGH and (
            abs(fourth) * end < 1 or second < 1e-12
        ):
            continue
        low, high, refined = 0.0, np.inf, 0
        tilt = min(math.sqrt(first) / max(second, 1.0), 1 / (widest * largest))
        for _ in range(MOST_TILTS):
            score, square = _tilted(side * tilt, values[j], counts[j], table)
            if score >= last_score or square >= last_square:
                high = tilt
            else:
                low = tilt
            if score >= first and (high == np.inf or tilt == low or refined == REFINEMENTS):
                ratios[j] = min(ratios[j], square / score)
            if refined == REFINEMENTS or (high == np.inf and tilt * widest > 4 * STEEPEST and score < first):
                break
            refined += high < np.inf
            tilt = tilt * TILT_GROWTH if high == np.inf else (low + high) / 2
