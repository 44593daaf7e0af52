"""One round of the search for many signals: a sweep names candidates, and steps on their products choose among them.

A round needs only the features of the last one, and the search ends with a round that changes nothing.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.lapack import dpstrf

from gosf_dist.arrays import Array, Floats, Indices, Singles
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.columns import Columns
from gosf_dist.solvers.genotypes import joined
from gosf_dist.solvers.gram import products_of
from gosf_dist.solvers.matrix import NONE, Matrix
from gosf_dist.solvers.single.stepwise import ALIKE, Price, Stepwise
from gosf_dist.stats.geometry import Geometry

FEW = 15  # signals, which each have a vector of their own in a sweep; more share so many
RIVALS_OF_EACH = 48  # candidates for each signal, where there are many
DEPENDENT = 1e-8  # a feature with less of its squared length left repeats the others
FEWEST_IN_A_TASK, TASKS = 256, 8


@dataclass(frozen=True, eq=False)
class Round:
    chosen: Indices
    is_cut_short: bool = False  # a further feature passes, but has no room
    # Of a round that changed nothing:
    residuals: Floats | None = None
    scores: Floats | None = None
    rivals: list[tuple[Indices, Floats]] | None = (
        None  # of each chosen feature, with their scores in its place
    )


@dataclass(frozen=True, eq=False)
class Rounds:
    """A solver. `target` is projected and has a squared length of n."""

    target: Floats
    price: Price
    shrinkage: Singles | None
    weighed: int  # the most rivals of one signal
    at_once: int  # features in one task
    cells: int  # of the chosen features' products with the candidates

    def __call__(
        self, matrix: Matrix, chosen: Indices, candidates: Indices | None = None, frozen: bool = False
    ) -> Round:
        """Without `candidates` a sweep finds them. A `frozen` round only describes the chosen, which are sorted."""
        n = matrix.n_samples
        gram, products = self._products(matrix, chosen, chosen, self.target, np.float64)
        if len(chosen) and (pivoted := dpstrf(gram, tol=DEPENDENT))[2] < len(chosen):
            return Round(np.sort(chosen[pivoted[1][: pivoted[2]] - 1]))
        inverse = np.linalg.inv(gram + 1e-13 * np.eye(len(gram)))
        coefficients, shares = inverse @ products, 1 / np.diag(inverse)
        groups = np.arange(len(chosen))[:, None] % FEW == np.arange(min(len(chosen), FEW))
        # The residuals, and then those with each group of features left out.
        left_out = inverse @ (groups * (coefficients * shares)[:, None])
        vectors = self.target - self._sums(
            matrix, chosen, coefficients[:, None] - np.pad(left_out, [(0, 0), (1, 0)])
        )
        residuals, left = vectors[0], float(vectors[0] @ vectors[0])
        if candidates is None:
            candidates = self._candidates(matrix, vectors, len(chosen))
        candidates = np.union1d(candidates, chosen)
        places, is_spent = np.searchsorted(candidates, chosen), left < 1e-9 * n
        rows, beside = self._products(matrix, chosen, candidates, residuals, np.float32)
        rows[:, places], beside[places] = gram, 0
        discounts = (
            np.ones(len(candidates))
            if self.shrinkage is None
            else self.shrinkage[candidates].astype(float) ** 2
        )
        search = Stepwise(
            lambda some: self._products(matrix, candidates[some], candidates, np.zeros(n), np.float32)[0],
            dict(zip(places.tolist(), rows, strict=True)),
            # From the exact residuals, so that the rounding of the rows cancels while the chosen stay the same.
            beside + coefficients @ rows,
            max(left, 1e-9 * n) + float(coefficients @ products),
            discounts,
            self.price,
        )
        if not frozen and not is_spent:
            search.settle()
        if not np.array_equal(found := np.sort(candidates[search.chosen]), chosen):
            return Round(found)
        search.choose(places.tolist())
        gains = coefficients**2 * shares
        scores = discounts[places] * self.price.of_shares(gains / (gains + left), len(chosen) - 1)
        rivals = []
        for row, own in zip(rows, search.in_place_of_each()[0] if len(chosen) else (), strict=True):
            # Among many signals, a feature that is unlike this one would be a further signal, not its stand-in.
            near = np.setdiff1d(np.flatnonzero((np.abs(row) > ALIKE) | (len(chosen) <= FEW)), places)
            near = near[np.argsort(-own[near], kind="stable")[: self.weighed]]
            rivals.append((candidates[near], own[near]))
        is_full = len(chosen) == self.price.most and not is_spent
        return Round(
            chosen, is_full and bool(self.price.is_met(search.entering().max())), residuals, scores, rivals
        )

    def _candidates(self, matrix: Matrix, vectors: Floats, count: int) -> Indices:
        room = max(self.cells // max(count, 1), 2 * count)
        keep = self.weighed if count <= FEW else max(self.weighed, RIVALS_OF_EACH * count // FEW)
        lengths = np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-100)
        ranked = matrix.shortlist(vectors * (np.sqrt(matrix.n_samples) / lengths), min(keep, matrix.n_usable))
        wanted = (ranked.features != NONE) & (
            (ranked.scores**2 > self.price.threshold / 2.5) | (count <= FEW)
        )
        # Where there is no room for all, the best of each vector come first.
        ranks = np.argsort(np.lexsort((ranked.features, -ranked.scores)), axis=1)
        features = ranked.features[wanted][np.argsort(ranks[wanted], kind="stable")]
        return np.asarray(features[np.sort(np.unique(features, return_index=True)[1])[:room]])

    def _pieces(self, features: Indices, width: int) -> Indices:
        return np.pad(features, (0, -len(features) % width), constant_values=NONE).reshape(-1, width)

    def _width(self, features: Indices) -> int:
        return min(self.at_once, len(features), max(FEWEST_IN_A_TASK, -(-len(features) // TASKS)))

    def _products(
        self, matrix: Matrix, left: Indices, right: Indices, vector: Floats, dtype: type[np.floating]
    ) -> tuple[Floats, Floats]:
        """Of sorted features with each other, and of the right ones with a vector."""
        between, with_vector = np.empty((len(left), len(right))), np.zeros(len(right))
        for start in range(0, max(len(left), 1) if len(right) else 0, self.at_once):
            some, pieces = left[start : start + self.at_once], self._pieces(right, self._width(right))
            features = np.hstack([np.tile(some, (len(pieces), 1)), pieces])
            (found,) = matrix.visit(partial(_products, len(some), vector, dtype), features)
            between[start : start + self.at_once] = np.hstack([each.between for each in found])
            with_vector = np.concatenate([each.with_vector[len(some) :] for each in found])
        return between, with_vector

    def _sums(self, matrix: Matrix, features: Indices, shares: Floats) -> Floats:
        if not len(features):
            return np.zeros((1, matrix.n_samples))
        pieces = self._pieces(features, min(self.at_once, len(features)))
        shares = np.pad(shares, [(0, pieces.size - len(features)), (0, 0)]).reshape(*pieces.shape, -1)
        return np.asarray(matrix.visit(_sums, pieces, shares)[0].sum(axis=0))


def least_correlations(matrix: Matrix, sets: Indices) -> Floats:
    """Within each row of features."""
    return matrix.visit(_least_correlations, sets)[0]


def _products(
    split: int, vector: Floats, dtype: type[np.floating], columns: Columns, features: Indices
) -> tuple[Array]:
    found, left = np.empty(len(features), object), [columns.fetch(features[0, :split])] if split else []
    for task, row in enumerate(features[:, split:]):
        values = joined([*left, columns.fetch(row[row != NONE])])
        found[task] = products_of(values, columns.geometry, vector, dtype, split)
    return (found,)


def _sums(columns: Columns, features: Indices, shares: Floats) -> tuple[Floats]:
    geometry, total = columns.geometry, np.zeros(1)
    for row, own in zip(features, shares, strict=True):
        values = columns.fetch(row[row != NONE])
        found = products_of(values, geometry, np.zeros(values.shape[1]), np.float64, 0)
        total = total + Centred(values, found.means, 1 / found.lengths).summed(own[row != NONE])
    return (geometry.transform(total.T)[None],)


def _least_correlations(columns: Columns, features: Indices) -> tuple[Floats]:
    n = len(columns.geometry.root_weights)
    plain, least = Geometry.of(np.empty((0, n))), np.ones(len(features))
    for place, row in enumerate(features):
        if len(own := np.sort(row[row != NONE])) > 1:
            least[place] = np.abs(
                products_of(columns.fetch(own), plain, np.zeros(n), np.float32).between
            ).min()
    return (least,)
