"""Related samples: the share of variance that follows their kernel, and the whitening that removes it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from gosf_dist.arrays import Floats, Indices
from gosf_dist.stats.labels import Labels

LARGEST_SHARE = 0.99  # at 1, the differences between close relatives would get all the weight
# KING's lower bounds for these degrees of relationship, with 1 for a sample and itself.
FIRST_DEGREE, THIRD_DEGREE = 2**-1.5, 2**-3.5
NOISE_MARGIN = 5  # about four standard deviations above the middle of the unrelated pairs
MIXTURES = (0.0, 0.25, 0.5, 0.75, 1.0)  # the groups' part of a kernel that also holds kinship


@dataclass(frozen=True, eq=False)
class Kernel:
    """How alike samples are, with a diagonal of 1 on average: `axes @ diag(variances) @ axes.T`."""

    axes: Any  # orthonormal columns; sparse where the samples fall into unrelated blocks
    variances: Floats
    blocks: Labels
    of_groups: bool = False

    @classmethod
    def within(cls, groups: Labels) -> "Kernel":
        axes = groups.indicators.T @ sparse.diags_array(groups.sizes**-0.5)
        return cls(sparse.csr_array(axes), groups.sizes.astype(np.float64), groups, of_groups=True)

    @classmethod
    def of(cls, matrix: Any) -> "Kernel":
        """From a symmetric array, dense or sparse. Negative eigenvalues, which estimates have, count as zero."""
        blocks = blocks_of(matrix)
        if blocks.count == 1:
            variances, axes = np.linalg.eigh(matrix.toarray() if sparse.issparse(matrix) else matrix)
        else:
            variances, axes = _by_blocks(sparse.csr_array(matrix), blocks)
        variances = np.maximum(variances, 0)
        return cls(axes, variances / variances.mean(), blocks)

    @property
    def is_dense(self) -> bool:
        return not sparse.issparse(self.axes)

    def matrix(self) -> Any:
        return self.axes @ sparse.diags_array(self.variances) @ self.axes.T

    @cached_property
    def close_pairs(self) -> Indices:
        """Enough pairs of close relatives to link their families, the closest first."""
        matrix = self.matrix()
        floor = noise = 0.0
        if not sparse.issparse(matrix):
            # The lower entries are those of unrelated pairs, and show the noise of an estimate.
            low, floor = np.quantile(matrix[:: 1 + len(matrix) // 200], [0.05, 0.25])
            noise = floor - low
        least = floor + np.clip(NOISE_MARGIN * noise, THIRD_DEGREE * (1 - floor), FIRST_DEGREE * (1 - floor))
        close = sparse.csr_array(matrix > least).multiply(matrix)
        close.data = 1 / (close.data - floor)
        tree = minimum_spanning_tree(close).tocoo()
        return np.column_stack([tree.row, tree.col])[np.argsort(tree.data, kind="stable")].astype(np.int64)

    def subset(self, rows: Indices) -> "Kernel":
        return (
            Kernel.within(self.blocks.subset(rows))
            if self.of_groups
            else Kernel.of(self.matrix()[rows][:, rows])
        )


def blocks_of(matrix: Any) -> Labels:
    """The sets of samples that no entry links to each other."""
    if not sparse.issparse(matrix) and (matrix != 0).all(axis=1).any():
        return Labels(np.zeros(len(matrix), np.int64))
    return Labels.of(connected_components(sparse.csr_array(matrix != 0), directed=False)[1])


def _by_blocks(matrix: Any, blocks: Labels) -> tuple[Floats, Any]:
    """Blocks of one size are decomposed together. A block's axes take the places of its samples."""
    n, entries = matrix.shape[0], matrix.tocoo()
    order = np.argsort(blocks.codes, kind="stable")
    starts = np.cumsum(blocks.sizes) - blocks.sizes
    place = np.empty(n, np.int64)
    place[order] = np.arange(n) - starts[blocks.codes[order]]
    variances, parts = np.empty(n), []
    for size in np.unique(blocks.sizes):
        chosen = np.flatnonzero(blocks.sizes == size)
        members = order[starts[chosen, None] + np.arange(size)]
        inside = (blocks.sizes[blocks.codes[entries.row]] == size) & (entries.data != 0)
        rows, columns = entries.row[inside], entries.col[inside]
        stack = np.zeros((len(chosen), size, size))
        stack[np.searchsorted(chosen, blocks.codes[rows]), place[rows], place[columns]] = entries.data[inside]
        variances[members], axes = np.linalg.eigh(stack)
        parts.append(
            [part.ravel() for part in np.broadcast_arrays(axes, members[:, :, None], members[:, None])]
        )
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return variances, sparse.csr_array((values, (rows, columns)), shape=(n, n))


@dataclass(frozen=True, eq=False)
class Whitening:
    """The symmetric inverse root of `share * kernel + (1 - share) * identity`.

    Being symmetric, it leaves each sample as close to itself as any whitening can.
    """

    kernel: Kernel
    share: float

    def __call__(self, vectors: Floats, power: float = -0.5) -> Floats:
        """The power 0.5 undoes it."""
        alone, axes = (1 - self.share) ** power, self.kernel.axes
        along = (self.share * self.kernel.variances + 1 - self.share) ** power - alone
        return np.asarray(alone * vectors + ((vectors @ axes) * along) @ axes.T)

    def subset(self, rows: Indices) -> "Whitening":
        return Whitening(self.kernel.subset(rows), self.share)


def fitted_whitening(kernels: list[Kernel], residuals: Floats, basis: Floats) -> Whitening:
    """By restricted maximum likelihood. `basis` spans the fixed effects, and `kernels` are one or two."""
    if len(kernels) == 1:
        return _fitted(kernels[0], residuals, basis)[1]
    first, second = (kernel.matrix() for kernel in kernels)
    mixed = (Kernel.of(part * first + (1 - part) * second) for part in MIXTURES)
    return min((_fitted(kernel, residuals, basis) for kernel in mixed), key=lambda fit: fit[0])[1]


def _fitted(kernel: Kernel, residuals: Floats, basis: Floats) -> tuple[float, Whitening]:
    deviance = _restricted_deviance(kernel, residuals, basis)
    # The likelihood can have two peaks, so a grid comes first.
    grid = np.linspace(0, LARGEST_SHARE, 12)
    best = int(np.argmin([deviance(share) for share in grid]))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    share = round(float(minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-5}).x), 4)
    if deviance(0.0) <= deviance(share) + 1e-6:
        share = 0.0
    return deviance(share), Whitening(kernel, share)


def _restricted_deviance(kernel: Kernel, residuals: Floats, basis: Floats) -> Callable[[float], float]:
    columns = np.vstack([basis, residuals / np.linalg.norm(residuals)])
    rotated = np.asarray(columns @ kernel.axes)
    apart = columns @ columns.T - rotated @ rotated.T
    n, fixed = len(residuals), len(basis)

    def deviance(share: float) -> float:
        variances = share * kernel.variances + 1 - share
        pivots = np.log(np.diag(np.linalg.cholesky(apart / (1 - share) + (rotated / variances) @ rotated.T)))
        spread = np.log(variances).sum() + (n - len(variances)) * np.log(1 - share)
        return float(spread + 2 * pivots[:fixed].sum() + 2 * (n - fixed) * pivots[fixed])

    return deviance
