"""Values below a detection limit. Nothing here looks at the outcome, so permutations stay valid."""

import numpy as np

from gosf_dist.arrays import Array, Floats

# Zeros look like gaps where a feature's least other value is beyond both of these, on the analysed scale.
FAR_FROM_ZERO, FAR_IN_SDS = 6.0, 3.0
FEWEST_MEASURED, FEWEST_WITH_ZEROS = 8, 3


def low_values(values: Array) -> Floats:
    """For each row, one standard deviation below its least value; NaN if it has none.

    That is near the mean of the hidden part of a normal feature, whether a tenth of it is hidden or most.
    """
    known = np.ma.masked_invalid(np.asarray(values, np.float64))
    least = known.min(axis=1)
    return np.asarray((least - np.where(known.max(axis=1) > least, known.std(axis=1), 1)).filled(np.nan))


def with_lows(values: Array, lows: Floats) -> Floats:
    return np.where(np.isnan(values), lows[:, None], values)


def zeros_look_missing(values: Floats) -> bool:
    """Counts come down to zero step by step. Log intensities lie far above it."""
    others = np.ma.masked_invalid(np.where(values == 0, np.nan, values))
    # Scaled counts may be far from zero too, but many genes share a sample's least value: a count of 1.
    if np.mean((others == others.min(axis=0)).filled(False).sum(axis=0) > 1) > 0.5:
        return False
    others = others[(values == 0).any(axis=1) & (others.count(axis=1) >= FEWEST_MEASURED)]
    if len(others) < max(FEWEST_WITH_ZEROS, len(values) / 50):
        return False
    least, spread = others.min(axis=1), others.std(axis=1)
    # A few fixed codes, such as 0, 10 and 20, are no measurements.
    distinct = (np.diff(np.sort(others.filled(np.nan), axis=1), axis=1) > 0).sum(axis=1) + 1
    far = (least > FAR_FROM_ZERO) & (least > FAR_IN_SDS * spread) & (distinct >= FEWEST_MEASURED)
    return bool(far.mean() > 0.5)
