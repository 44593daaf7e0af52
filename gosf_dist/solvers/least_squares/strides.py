"""How large a pool is, and how far forward selection goes on it before the next sweep.

A chosen feature changes the others' products by its own times their correlation, which among many samples is
small. So a step is certain while it beats the best feature left out of the pool by more than that drift.
"""

import math

TALL = 4096  # samples from which pools are searched through their Gram matrices
POOL, LARGEST_POOL = 64, 256
MARGIN = 1.5  # standard deviations of the drift
ROUGH_ERROR = 0.03  # a rough sweep's error, in standard deviations of a product

# An uncertain step is still taken while the pool's best gain holds this share of what it offered when fresh. That
# ends at once where features come in correlated families, and late where they are nearly independent.
PATIENCE, PATIENCE_AMONG_TWINS = 0.7, 0.85
PATIENCE_AMONG_TALL_TWINS = 0.95  # where they are scattered, and exchanges make up for little

# The most steps per sweep, unless all are certain; the last entry repeats. The first change the residual most.
STRIDES = (1, 1, 2, 4, 6, 8)
SAMPLES_PER_STEP = 100  # with fewer, a further step is seldom certain


def stride(sweep: int) -> int:
    return STRIDES[min(sweep, len(STRIDES) - 1)]


def longest_stride(sweep: int, n_samples: int) -> int:
    return max(stride(sweep), n_samples // SAMPLES_PER_STEP)


def pool_size(n_samples: int, n_features: int, max_size: int) -> int:
    """Enough for one sweep to do, while a pool's Gram matrix costs less than another."""
    if n_samples < TALL:
        return POOL
    wanted = 1.6 * (max_size + 4) * _thinning(n_samples, n_features, max_size)
    return int(max(POOL, min(wanted, LARGEST_POOL, math.sqrt(n_features))))


def typical_sweeps(n_samples: int, n_features: int, max_size: int) -> int:
    """For nearly independent features."""
    pool = pool_size(n_samples, n_features, max_size)
    steps = range(1, max_size + 1)
    certain = sum((step + 2) * _thinning(n_samples, n_features, step) < pool for step in steps)
    sweeps = size = 0
    while size < max_size:
        size += max(stride(sweeps), min(certain, longest_stride(sweeps, n_samples)))
        sweeps += 1
    return sweeps


def _thinning(n_samples: int, n_features: int, steps: int) -> float:
    """How many more features reach a product that is lower by the margin, in the normal tail."""
    height = math.sqrt(max(2 * math.log(n_features / steps) - 3, 1))
    return math.exp(height * MARGIN * math.sqrt((steps - 1) * height**2 / n_samples + ROUGH_ERROR**2))
