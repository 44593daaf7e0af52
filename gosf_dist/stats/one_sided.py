"""The one-sided p-value of a fixed score, among permutations of the residuals."""

import numpy as np
from scipy.special import betaincinv, gammaincc, ndtr

from gosf_dist.arrays import CELLS_AT_ONCE, Floats
from gosf_dist.stats.exchange import smallest_p_value
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.multipliers import Permutations
from gosf_dist.stats.thresholds import ROUNDING

DISAGREEMENT = 0.005  # the chance, on either side, that the count rejects a curve which is right
LEAST_P = 1e-300


def one_sided_p(
    direction: Floats, noise: Permutations, replicates: int, covariates: int
) -> tuple[float, bool]:
    """For the residuals' product with this unit vector; and whether it was counted.

    A curve with the permutations' exact moments has no floor and no Monte Carlo error. It fails where the products
    take few values, as with one rare variant, so it gives way wherever a count of permutations contradicts it.
    """
    n = len(direction)
    observed, step = float(noise.geometry.normalise(noise.residuals) @ direction), max(1, CELLS_AT_ONCE // n)
    reached = sum(
        int((noise.draw(start, min(start + step, replicates)) @ direction >= observed - ROUNDING).sum())
        for start in range(0, replicates, step)
    )
    low = betaincinv(reached, replicates - reached + 1, DISAGREEMENT) if reached else 0.0
    high = betaincinv(reached + 1, replicates - reached, 1 - DISAGREEMENT) if reached < replicates else 1.0
    curve = _by_moments(direction, noise.residuals, Labels.of(noise.blocks), covariates)
    floor = max(min(smallest_p_value(noise.residuals, noise.blocks), 1 / (1 + replicates)), LEAST_P)
    if low <= curve <= high:
        return max(curve, floor), False
    return (1 + reached) / (1 + replicates), True


def _by_moments(values: Floats, residuals: Floats, blocks: Labels, covariates: int) -> float:
    """Pearson's type III, from the first three moments of a sum of products that is permuted within blocks."""
    own, theirs, sizes = blocks.centred(values), blocks.centred(residuals), blocks.sizes
    variance = (blocks.sums(own**2) * blocks.sums(theirs**2) / np.maximum(sizes - 1, 1)).sum()
    third = (
        blocks.sums(own**3) * blocks.sums(theirs**3) * sizes / np.maximum((sizes - 1) * (sizes - 2), 1)
    ).sum()
    if not variance > 1e-20 * (residuals @ residuals):
        return 1.0
    freedom, skew = len(values) - blocks.count, third / variance**1.5
    # The sum is bounded, as a correlation is. So it is made a normal deviate as Student's t would be.
    r = np.clip(own @ theirs / np.sqrt(variance * freedom), -1 + 1e-12, 1 - 1e-12)
    z = np.sign(r) * np.sqrt(-max(freedom - covariates - 1.5, 0.5) * np.log1p(-(r**2)))
    # A curve that is skewed to the left ends, and would give a p-value of 0 beyond its end.
    skewed = gammaincc(4 / skew**2, max(4 / skew**2 + 2 * z / skew, 0)) if skew > 1e-4 else 0.0
    return float(max(skewed, ndtr(-z)))
