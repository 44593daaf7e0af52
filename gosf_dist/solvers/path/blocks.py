"""Penalised fits of thousands of columns, at several lambdas abreast, by descent on one block of columns at a time.

A block's step comes from its Gram matrix, which serves as the curvature of a LAMM step (the paper's Section 2.3).
Gradients are exact, and made from the stored values. So no table grows with the square of the columns.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.genotypes import Genotypes, Stored
from gosf_dist.solvers.gram import lengths_in, products_of
from gosf_dist.solvers.path.descent import minimise_quadratic, violation
from gosf_dist.solvers.path.fits import Problem, Step
from gosf_dist.solvers.standardise import means_and_lengths
from gosf_dist.stats.fitting import HALVINGS
from gosf_dist.stats.geometry import orthonormal
from gosf_dist.stats.multipliers import generator

BLOCK_WIDTH = 256
ORDERED_DESCENTS, MOST_DESCENTS = 30, 1000
PLAIN_CYCLES, INNER_SHARE = (
    40,
    0.02,
)  # a block is solved to this share of its violation: the others will move too
STEEPER = 1.5  # than the Gram matrix says, from which a step is shortened
WATCHED = 0.95  # of its bar: a column with a smaller gradient is left out of most passes
MARKS = 2  # random vectors, whose products tell the multiples of a feature


@dataclass(frozen=True, eq=False)
class LongFit:
    step: Step
    residual: Floats


class _Block:
    """The first of these features: of variance 1, or of their discount, less their part in the unpenalised columns."""

    def __init__(self, columns: Columns, features: Indices, directions: Floats, room: float) -> None:
        self.geometry, values = columns.geometry, columns.fetch(features[:BLOCK_WIDTH])
        values = values if isinstance(values, Genotypes) else Genotypes.of(values) or values
        n = values.shape[1]
        gram = products_of(values, self.geometry, np.zeros(n), np.float32).between
        self.width = len(features) if len(features) <= BLOCK_WIDTH else _weakest_link(gram)
        features, values, gram = (
            features[: self.width],
            values[: self.width],
            gram[: self.width, : self.width],
        )
        self.size = values.nbytes
        self.fetch: Callable[[], Stored] = (
            (lambda: values) if self.size <= room else (lambda: columns.fetch(features))
        )
        roots = np.sqrt(n) * (
            np.ones(len(features)) if columns.shrinkage is None else columns.shrinkage[features]
        )
        self.means, lengths = means_and_lengths(values)
        if not self.geometry.is_plain:  # the Gram matrix may be rough, but not these
            lengths = lengths_in(values, self.geometry)
        self.factors = roots / np.where(lengths > 0, lengths, np.inf)
        self.along, marks = np.split(self.times(directions), [-MARKS], axis=1)
        self.marks = np.abs(marks) / roots[:, None]
        self.gram = gram * np.outer(roots, roots) - self.along @ self.along.T
        # Its rounding must not leave a direction without curvature.
        np.einsum("ii->i", self.gram)[:] += 1e-4 * roots**2 * (lengths > 0)

    def times(self, vectors: Floats, some: Indices | slice = slice(None)) -> Floats:
        if not self.geometry.is_plain:
            vectors = np.ascontiguousarray(self.geometry.adjoint(vectors.T).T)
        return Centred(self.fetch()[some], self.means[some], self.factors[some]).times(vectors)

    def summed(self, shares: Floats) -> Floats:
        used = np.flatnonzero(shares.any(axis=1))
        sums = Centred(self.fetch()[used], self.means[used], self.factors[used]).summed(shares[used])
        return sums if self.geometry.is_plain else self.geometry.transform(sums.T).T

    def mean_curvatures(self, curvatures: Floats) -> Floats:
        """Of each column's own samples. For a rare variant they can be far from the mean of all."""
        if not self.geometry.is_plain:
            return np.tile(curvatures.mean(axis=0), (len(self.means), 1))
        centred = Centred(self.fetch(), self.means, self.factors)
        squares = np.diag(self.gram) + np.vecdot(self.along, self.along)
        return np.asarray(centred.times(curvatures, squared=True) / np.maximum(squares, 1e-300)[:, None])


def _weakest_link(gram: Floats) -> int:
    """Where a block should end. Descent is slow between blocks that share a run of linked variants."""
    ends = np.arange(len(gram) * 3 // 4, len(gram) * 15 // 16)[::-1]
    return int(ends[np.argmin([np.abs(gram[:end, end:]).max().round(1) for end in ends])])


class Descent:
    """Arrays have a column for each lambda. At most `room` bytes of the sorted features' values are held."""

    def __init__(
        self, problem: Problem, columns: Columns, features: Indices, starts: list[Step], room: float
    ) -> None:
        self.problem, self.features, self.n = problem, features, len(problem.offset)
        self.lambdas = [start.lambda_ for start in starts]
        self.basis = orthonormal(problem.unpenalised)
        self.order = generator(0)
        directions = np.vstack([self.basis, self.order.standard_normal((MARKS, self.n))]).T.copy()
        self.blocks: list[tuple[slice, _Block]] = []
        first = 0
        while first < len(features):
            block = _Block(columns, features[first:], directions, room)
            self.blocks.append((slice(first, first + block.width), block))
            first, room = first + block.width, room - block.size
        self.coefficients = np.zeros((len(features), len(starts)))
        for lane, start in enumerate(starts):
            self.coefficients[np.searchsorted(features, start.features), lane] = start.coefficients
        self.repeats = self._repeats()
        of_unpenalised = problem.unpenalised.T @ np.array([start.unpenalised for start in starts]).T
        self.levels = self.basis @ of_unpenalised  # the unpenalised part, in the basis
        self.eta = problem.offset[:, None] + of_unpenalised
        for some, block in self.blocks:
            if self.coefficients[some].any():
                self.eta += block.summed(self.coefficients[some])
        self.curvatures = np.ones(self.coefficients.shape)
        self.watched = np.ones(
            len(features), bool
        )  # the others were far from entering when they were last seen

    def fits(self, optimality: float) -> list[LongFit]:
        """Until no column violates its optimality condition by more than this share of lambda."""
        family, self.tolerances = self.problem.family, self.n * optimality * np.array(self.lambdas)
        for passes in range(MOST_DESCENTS):
            self._linearise()
            if passes in (1, 3):
                self.watched[:] = True
            sees_all = self.watched.all()
            if self.weights is not None and passes % 16 in (0, 2):
                for some, block in self.blocks:
                    self.curvatures[some] = np.maximum(block.mean_curvatures(self.weights), 1e-12)
            before, moved = (
                (self.coefficients.copy(), self.levels.copy(), self.eta.copy()),
                self._step_levels(),
            )
            # A fixed order is quicker, except among columns that share a factor.
            for index in (
                self.order.permutation(len(self.blocks))
                if passes > ORDERED_DESCENTS
                else range(len(self.blocks))
            ):
                moved |= self._step(*self.blocks[index])
            if not moved.any():
                if sees_all:
                    break
                self.watched[:] = True
            if not family.is_least_squares:
                self._retreat(before)
        unpenalised = np.linalg.lstsq(self.basis @ self.problem.unpenalised.T, self.levels)[0].astype(float)
        found = []
        for lane, eta in enumerate(self.eta.T):
            active = np.flatnonzero(own := self.coefficients[:, lane])
            fit = own[active], unpenalised[:, lane], family.loss(eta), not moved[lane]
            found.append(LongFit(Step(self.lambdas[lane], self.features[active], *fit), family.residual(eta)))
        return found

    def _retreat(self, before: tuple[Floats, Floats, Floats]) -> None:
        """Halve a pass's step wherever it made the fit worse."""
        ceiling = self._objective(before[0], before[2]) * (1 + 1e-12)
        for _ in range(HALVINGS):
            if not (worse := ~(self._objective(self.coefficients, self.eta) <= ceiling)).any():
                return
            for new, old in zip((self.coefficients, self.levels, self.eta), before, strict=True):
                new[:, worse] = (new[:, worse] + old[:, worse]) / 2

    def _repeats(self) -> Mask:
        """Multiples of one feature would share its coefficient at random, and count twice in the size."""
        marks = np.concatenate([np.zeros((0, MARKS)), *(block.marks for _, block in self.blocks)])
        order, is_idle = np.argsort(marks[:, 0]), np.count_nonzero(self.coefficients, axis=1) == 0
        kinds = np.cumsum(np.abs(np.diff(marks[order], axis=0, prepend=-1)).max(axis=1) > 1e-6)
        preferred = np.lexsort((order, is_idle[order], kinds))
        repeats = np.zeros(len(marks), bool)
        repeats[order[preferred]] = np.diff(kinds[preferred], prepend=-1) == 0
        return np.asarray(repeats & is_idle)

    def _linearise(self) -> None:
        family, etas, penalty = self.problem.family, self.eta.T.copy(), self.problem.penalty
        self.residuals = np.column_stack([family.residual(eta) for eta in etas])
        self.weights = None
        if not family.is_least_squares:
            self.weights = np.column_stack([family.sample_curvatures(eta) for eta in etas])
        self.slopes = self.n * np.column_stack(list(map(penalty.slopes, self.lambdas, self.coefficients.T)))
        self.slopes[self.repeats] = 1e300
        self.ridges = self.n * np.array([penalty.ridge(lambda_) for lambda_ in self.lambdas])

    def _objective(self, coefficients: Floats, eta: Floats) -> Floats:
        charges = (self.slopes * np.abs(coefficients) + self.ridges * coefficients**2 / 2).sum(axis=0)
        return np.asarray(charges + [self.problem.family.loss(each) for each in eta.T.copy()])

    def _move(self, change: Floats) -> None:
        self.eta += change
        self.residuals -= change if self.weights is None else change * self.weights

    def _step_levels(self) -> Mask:
        gradients = self.basis @ self.residuals
        moved = np.sqrt(self.n) * np.linalg.norm(gradients, axis=0) > self.tolerances / 2
        steps = gradients * moved
        for lane in np.flatnonzero(moved) if self.weights is not None else ():
            assert self.weights is not None
            steps[:, lane] = np.linalg.lstsq(
                self.basis * self.weights[:, lane] @ self.basis.T, steps[:, lane]
            )[0]
        self.levels += steps
        self._move(self.basis.T @ steps)
        return np.asarray(moved)

    def _step(self, some: slice, block: _Block) -> Mask:
        coefficients, roots = self.coefficients[some], np.sqrt(self.curvatures[some])
        gradients, watched = -self.ridges * coefficients, np.flatnonzero(self.watched[some])
        gradients[watched] += block.times(self.residuals, watched) - block.along[watched] @ (
            self.basis @ self.residuals
        )
        self.watched[some] = (
            coefficients.astype(bool) | (np.abs(gradients) > WATCHED * self.slopes[some])
        ).any(axis=1)
        steps, moved = np.zeros(coefficients.shape), np.zeros(len(self.lambdas), bool)
        for lane, root in enumerate(roots.T):
            gradient, own, slopes = (
                each[:, lane].copy() for each in (gradients, coefficients, self.slopes[some])
            )
            if (worst := violation(gradient, own, slopes)) <= self.tolerances[lane] / 2:
                continue
            gram = block.gram + np.diag(self.ridges[lane] / root**2) if self.ridges[lane] else block.gram
            scaled, tolerance = own * root, INNER_SHARE * worst / root.max()
            minimise_quadratic(gram, gradient / root, slopes / root, scaled, tolerance, PLAIN_CYCLES)
            steps[:, lane], moved[lane] = scaled / root - own, True
        if not steps.any():
            return moved
        levels = block.along.T @ steps
        change = block.summed(steps) - self.basis.T @ levels
        if self.weights is not None:
            expected = (block.gram @ (steps * roots) * steps * roots).sum(axis=0)
            found = np.einsum("il,il,il->l", change, change, self.weights)
            if (too_far := found > STEEPER * expected).any():
                for part in (steps, levels, change):
                    part[:, too_far] *= expected[too_far] / found[too_far]
        coefficients += steps
        self.watched[some] |= steps.any(axis=1)
        self.levels -= levels
        self._move(change)
        return moved
