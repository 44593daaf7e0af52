"""Is the outcome related to the matrix at all: through a few features, or a little through many?"""

import numpy as np

from gosf_dist.arrays import Floats

TIE = 1e-5  # sums of squares come from float32 products


def any_signal_p(fits: Floats, squares: Floats) -> float:
    """Row 0 is the outcome's, and the others are the replicates'. All went through the same search.

    `fits` has a column for each size, of weight 1 / size; `squares` are the sums of all features' scores, of
    weight 1. Each row counts with its smallest weighted p-value. All rows are treated alike, so the rank of
    the first is exact wherever the permutations are.
    """
    evidence = np.column_stack([squares, fits])
    penalties = np.append(1.0, np.arange(1, fits.shape[1] + 1))
    evidence = np.where(np.abs(evidence - evidence[0]) <= TIE * evidence[0], evidence[0], evidence)
    ranks = np.column_stack([len(column) - np.searchsorted(np.sort(column), column) for column in evidence.T])
    rarity = (ranks * penalties).min(axis=1)
    # Several rows can each be first in some column; how far each stands out then decides.
    spread = np.maximum(evidence.std(axis=0), TIE * np.maximum(evidence.mean(axis=0), 1e-12))
    height = ((evidence - evidence.mean(axis=0)) / spread - np.log(penalties)).max(axis=1)
    return float(np.mean((rarity < rarity[0]) | ((rarity == rarity[0]) & (height >= height[0]))))
