"""Ranking features whose twins are their neighbours, as in linkage.

Within each window of features, forward selection runs on the products and the window's Gram matrix alone. So a
run of twins offers one candidate, and then whatever its others add to that one or to a member of the model.
"""

from itertools import pairwise

import numpy as np

from gosf_dist.arrays import Indices, Singles
from gosf_dist.solvers.compiled import kernel

WINDOW = 256  # features, counted from the matrix's first, so that no cut of the work moves a window
MOST_PICKS = 64  # in one window, members included
LEAST_IN_A_GRAM = np.float32(
    2e-5
)  # of a feature's squared length, for a float32 Gram matrix to judge its gain


def windows(features: Indices) -> list[slice]:
    """The runs of these sorted features that share a window."""
    edges = [0, *(np.flatnonzero(np.diff(features // WINDOW)) + 1).tolist(), len(features)]
    return [slice(start, stop) for start, stop in pairwise(edges) if stop > start]


def keep_local_gains(
    products: Singles,
    gram: Singles,
    features: Indices,
    members: Indices,
    best: Singles,
    best_features: Indices,
) -> None:
    """Merge each vector's picks in one window into its `best` scores, which are the roots of their gains."""
    scratch = np.empty((MOST_PICKS + 3, len(features)), np.float32)
    _pick(products, gram, np.ascontiguousarray(features), members, best, best_features, scratch)


@kernel
def _pick(
    products: Singles,
    gram: Singles,
    features: Indices,
    members: Indices,
    best: Singles,
    best_features: Indices,
    scratch: Singles,
) -> None:
    left, lengths, gains, width = scratch[-1], scratch[-2], scratch[-3], len(features)
    for r in range(len(products)):
        for j in range(width):
            left[j], lengths[j] = products[r, j], gram[j, j]
        picks, member, score = 0, 0, np.float32(np.inf)
        while picks < MOST_PICKS:
            new = -1
            while new < 0 and member < members.shape[1]:
                for j in range(width if features[0] <= members[r, member] <= features[-1] else 0):
                    if features[j] == members[r, member] and lengths[j] > LEAST_IN_A_GRAM:
                        new = j
                member += 1
            if new < 0:
                for j in range(width):
                    gains[j] = (
                        left[j] * left[j] / lengths[j] if lengths[j] > LEAST_IN_A_GRAM else np.float32(0)
                    )
                gain, worst = np.float32(0), 0
                for j in range(width):
                    if gains[j] > gain:
                        new, gain = j, gains[j]
                for k in range(best.shape[1]):
                    tied = best[r, k] == best[r, worst] and best_features[r, k] > best_features[r, worst]
                    if best[r, k] < best[r, worst] or tied:
                        worst = k
                # A pick is worth no more than those that it rests on. So the first that fails ends the window.
                score = min(score, np.sqrt(gain))
                if new < 0 or score < best[r, worst]:
                    break
                if score > best[r, worst] or features[new] < best_features[r, worst]:
                    best[r, worst], best_features[r, worst] = score, features[new]
            direction = scratch[picks]
            for j in range(width):
                direction[j] = gram[new, j]
            for k in range(picks):
                earlier, overlap = scratch[k], scratch[k, new]
                for j in range(width):
                    direction[j] -= overlap * earlier[j]
            share = np.float32(1) / np.sqrt(lengths[new])
            step = left[new] * share
            for j in range(width):
                direction[j] *= share
                left[j] -= step * direction[j]
                lengths[j] -= direction[j] * direction[j]
            lengths[new] = 0
            picks += 1
