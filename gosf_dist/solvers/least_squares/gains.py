"""Screening by exact gain, and telling whether a matrix needs it.

The plain screen ranks features by their product with the residual. A near twin of a chosen feature has
almost no product left, yet what sets it apart is a direction like any other, and may fit noise best.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from gosf_dist.arrays import Array, Indices, Singles
from gosf_dist.solvers.matrix import Matrix
from gosf_dist.solvers.resident import stacked

CELLS_PER_SWEEP = 1 << 22  # a model of s features is s + 1 vectors, so few models share a sweep
TWINS = 0.7  # the correlation from which the plain screen sees less than half of a feature's gain
PROBES = 64
TOLERABLE = 0.2  # overlooked directions for each one in view; the exchanges make up for this many


_crowding: WeakKeyDictionary[Matrix, float] = WeakKeyDictionary()


def needs_gains(matrix: Matrix, max_size: int, pool: int) -> bool:
    """Whether a model of this size hides too many twins from the plain screen. Each matrix is probed once."""
    if len(matrix.usable) <= pool or max_size == 1:
        return False
    if matrix not in _crowding:
        _crowding[matrix] = _hidden_by_a_feature(matrix)
    return (max_size - 1) * _crowding[matrix] > TOLERABLE


def _hidden_by_a_feature(matrix: Matrix) -> float:
    """The twins that one chosen feature hides, for each family of features that stays in view."""
    usable = matrix.usable
    probes = usable[np.unique(np.linspace(0, len(usable) - 1, PROBES).astype(int))]
    # Families larger than this are far beyond the tolerable share, and need no exact count.
    correlations = matrix.sweep(matrix.gather(probes), math.isqrt(len(usable)) + 2).scores
    family = 1 / np.mean(1 / np.maximum((correlations > TWINS).sum(axis=1), 1))
    return float((family - 1) / (len(usable) / family))


def best_exchanges(matrix: Matrix, members: Indices, vectors: Array, keep: int) -> tuple[Array, ...]:
    """For each model, the features that gain most in place of a member; its coefficients; and its residual."""
    at_once = max(1, CELLS_PER_SWEEP // ((members.shape[1] + 1) * max(matrix.n_samples, 1024)))
    parts: list[tuple[Array, ...]] = []
    for start in range(0, len(members), at_once):
        rows = slice(start, start + at_once)
        groups, regressions = matrix.gather_into(_describe, members[rows], vectors[rows])
        ranked = matrix.sweep(groups.reshape(-1, matrix.n_samples), keep, regressions)
        parts.append((ranked.features, regressions[:, -1].copy(), groups[:, -1].copy()))
    return stacked(parts)


def _describe(table: Singles, slots: Indices, features: Indices, vectors: Array) -> tuple[Singles, Singles]:
    """Each model in the form that `sweep.rank_by_gain` takes."""
    columns = np.zeros((*slots.shape, table.shape[1]))
    columns[slots >= 0] = table[slots[slots >= 0]]
    gram = columns @ columns.transpose(0, 2, 1)
    diagonal = np.arange(slots.shape[1])
    gram[:, diagonal, diagonal] += np.where(slots >= 0, 1e-12, 1.0)
    inverse = np.linalg.inv(gram)
    coefficients = (inverse @ (columns @ vectors[:, :, None])).transpose(0, 2, 1)
    residuals = vectors[:, None] - coefficients @ columns
    return (
        np.concatenate([columns, residuals], axis=1, dtype=np.float32),
        np.concatenate([inverse, coefficients], axis=1, dtype=np.float32),
    )
