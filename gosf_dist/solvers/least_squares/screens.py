"""Choosing how features are screened, from the correlations of a few of them with all the others.

The plain screen ranks features by their product with the residual. A near twin of a chosen feature has
almost no product left, yet what sets it apart is a direction like any other, and may fit noise best.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from gosf_dist.arrays import Array, Indices
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.linkage import WINDOW
from gosf_dist.solvers.matrix import LazyVectors, Matrix

PLAIN, LOCAL, BY_GAIN = "plain", "local", "by gain"
TWINS = 0.7  # the correlation from which the plain screen sees less than half of a feature's gain
LINKED = 0.5  # and that from which neighbours crowd a pool that has to last
PROBES = 64
# Overlooked directions for each one in view. The exchanges make up for this many, up to so many samples. Beyond
# that they gain less and less, and the share shrinks to a quarter.
TOLERABLE, TOLERANT_SAMPLES = 0.2, 1000


@dataclass(frozen=True)
class _Likeness:
    hidden: float  # the twins that one chosen feature hides, for each family of features that stays in view
    hidden_afar: float  # those that are not its neighbours
    linked: float  # the share of features with a neighbour that is much like them
    background: float  # the mean squared correlation of features that are not much alike


_probed: WeakKeyDictionary[Matrix, _Likeness] = WeakKeyDictionary()


def screen_for(matrix: Matrix, max_size: int, pool: int) -> tuple[str, float]:
    """The cheapest screen that will do, and the features' `background` likeness. Each matrix is probed once."""
    if len(matrix.usable) <= pool or max_size == 1:
        return PLAIN, 0.0
    if matrix not in _probed:
        _probed[matrix] = _probe(matrix)
    found, tall = _probed[matrix], matrix.n_samples >= TALL
    tolerable = TOLERABLE * min(1, max(TOLERANT_SAMPLES / matrix.n_samples, 0.25)) / (max_size - 1)
    if found.hidden_afar > tolerable:
        return BY_GAIN, found.background
    return LOCAL if found.hidden > tolerable or (tall and found.linked > 0.1) else PLAIN, found.background


def _probe(matrix: Matrix) -> _Likeness:
    usable = matrix.usable
    probes = usable[np.unique(np.linspace(0, len(usable) - 1, PROBES).astype(int))][:, None]
    # Families larger than this, beside the neighbours, are far beyond what is tolerable and need no exact count.
    keep = min(math.isqrt(len(usable)) + 2 + WINDOW // 2, len(usable) // 2)
    ranked = matrix.shortlist(LazyVectors(_columns, probes), keep, squares=True)
    assert ranked.squares is not None
    distances, twins = np.abs(ranked.features - probes), ranked.scores > TWINS
    near = distances <= WINDOW // 2

    def family(among: Array) -> float:
        return float(1 / np.mean(1 / np.maximum(among.sum(axis=1), 1)))

    whole, afar = family(twins), family(twins & (~near | (distances == 0)))
    close = np.where(ranked.scores > LINKED, ranked.scores, 0).astype(np.float64)
    return _Likeness(
        (whole - 1) * whole / len(usable),
        (afar - 1) * whole / len(usable),
        float((near & (distances > 0) & (ranked.scores > LINKED)).any(axis=1).mean()),
        # Rounded, so that the order of the sums, which follows the layout, changes no decision.
        float(f"{max(np.mean(ranked.squares - (close**2).sum(axis=1)), 0) / len(usable):.2g}"),
    )


def _columns(columns: Columns, features: Indices) -> tuple[Array]:
    return (columns.standardised(features[:, 0], np.float32),)
