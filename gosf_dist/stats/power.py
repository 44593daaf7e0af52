"""What a study could have found: one feature's correlation, on Fisher's scale, against the threshold."""

import math

POWER_QUANTILE = 0.84  # of the normal distribution, at 80%


def detectable_share(threshold: float, n_samples: int, fitted: int = 0) -> float:
    """Of the variance, that a feature must explain to pass 80% of the time. `fitted` columns are adjusted for."""
    if threshold >= n_samples or n_samples - fitted <= 3:
        return 1.0
    reached = math.atanh(math.sqrt(max(threshold, 0) / n_samples))
    return math.tanh(reached + POWER_QUANTILE / math.sqrt(n_samples - fitted - 3)) ** 2


def samples_needed(share: float, threshold: float, fitted: int = 0) -> int:
    """The fewest at which this share is detectable. The threshold barely moves with their number."""
    low, high = 1, 2
    while detectable_share(threshold, high, fitted) > share:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if detectable_share(threshold, middle, fitted) > share else (low, middle)
    return high
