"""Testing one more feature, given some that are already in the null model."""

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from gosf_dist.arrays import Floats, Indices
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.any_loss.moves import Pool, Subset
from gosf_dist.solvers.any_loss.refit import holding
from gosf_dist.solvers.matrix import NONE, Matrix, Ranked
from gosf_dist.stats.exchange import permutations_of
from gosf_dist.stats.multipliers import Permutations
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.thresholds import ROUNDING, Chance, significant

CELLS_AT_ONCE = 1 << 22
SEPARATED = 1e-3  # the share of the loss that is left
OVERWHELMING = 2.0  # times the threshold, in the score and the likelihood ratio alike
FIRST_DRAWS = 199


@dataclass(frozen=True, eq=False)
class Given:
    """The null model with some features put into it."""

    subset: Subset

    @cached_property
    def null_model(self) -> NullModel:
        return holding(self.subset) if self.subset.size else self.subset.null_model

    @property
    def leaves_nothing(self) -> bool:
        """Whether the features separate the outcome, or fit it perfectly."""
        before, family = self.subset.null_model, self.null_model.family
        left = self.subset.fit.loss / before.fit.loss
        spent = self.null_model.freedom - (~self.null_model.informative).sum() < 3
        return bool(self.subset.size and (spent or left < (SEPARATED if family.can_separate else 1e-9)))

    def vector(self) -> Floats:
        """Its products with features that were standardised without the given ones rank them roughly."""
        before = self.subset.null_model.geometry
        return before.normalise(
            self.null_model.target
            * np.minimum(self.null_model.geometry.root_weights / before.root_weights, 10)
        )

    def scores(self, columns: Floats) -> Floats:
        """Each column's score, on the scale that it would have if no dimension had gone to the given features."""
        null_model, n = self.null_model, self.null_model.n_samples
        parts = null_model.geometry.parts(columns)
        lengths = np.einsum("ij,ij->i", parts, parts)
        return self.on_the_first_scale(
            (parts @ null_model.target) ** 2 / np.where(lengths > 1e-10, lengths, np.inf) / n
        )

    def on_the_first_scale(self, shares: Floats) -> Floats:
        kept = self.null_model.freedom / self.subset.null_model.freedom
        return np.asarray(self.null_model.n_samples * (1 - np.maximum(1 - shares, 0) ** kept))


@dataclass(eq=False)
class ConditionalTest:
    """The best of all features is set against the best on permuted residuals.

    `first_draws` are those without any given feature. They serve every step whose residuals have no heavier
    tails than the first, which spares a pass over the matrix.
    """

    placed: PlacedData
    first_draws: Floats | None
    alpha: float
    replicates: int
    seed: int
    _given: dict[tuple[int, ...], Given] = field(default_factory=dict)
    _columns: dict[int, Floats] = field(default_factory=dict)
    _draws: dict[Given, Floats] = field(default_factory=dict)

    @cached_property
    def draws(self) -> Floats:
        return (
            self._permuted(self.given([]), self.replicates) if self.first_draws is None else self.first_draws
        )

    @cached_property
    def threshold(self) -> float:
        return float(Chance.of(self.draws[:, None], adjusted=False).threshold(self.alpha)[0])

    def columns(self, features: Indices) -> Floats:
        """Centred and of variance 1. They are kept while they take little room."""
        n = self.placed.samples.n_samples
        if len(self._columns) * n > 2 * CELLS_AT_ONCE:
            self._columns.clear()
        if absent := [feature for feature in features.tolist() if feature not in self._columns]:
            self._columns.update(zip(absent, np.sqrt(n) * self.placed.columns(np.array(absent)), strict=True))
        return np.array([self._columns[feature] for feature in features.tolist()]).reshape(len(features), n)

    def given(self, features: list[int]) -> Given:
        key = tuple(sorted(features))
        if key not in self._given:
            subset = Subset.empty(self.placed.samples.null_model)
            if key:
                nearest = max(
                    (each.subset for each in self._given.values()),
                    key=lambda each: -len(set(key) ^ set(each.members.features)),
                    default=subset,
                )
                subset = nearest.refit(Pool(np.array(key), self.columns(np.array(key))))
            if len(self._given) * len(key) * subset.null_model.n_samples > CELLS_AT_ONCE:
                del self._given[next(iter(self._given))]
            self._given[key] = Given(subset)
        return self._given[key]

    def scores(self, given: list[int], features: Indices) -> Floats:
        step, model = max(1, CELLS_AT_ONCE // self.placed.samples.n_samples), self.given(given)
        strips = (features[start : start + step] for start in range(0, len(features), step))
        return np.concatenate([np.zeros(0), *(model.scores(self.columns(strip)) for strip in strips)])

    def sweep(self, vectors: Floats, keep: int) -> list[tuple[Indices, Floats]]:
        """For each vector its best features, the best first, and their squared products."""
        standardisation = self.placed.standardised_in(self.placed.samples.null_model.geometry)
        ranked: Ranked = self.placed.placement.solve(partial(_sweep, vectors, keep), standardisation)
        orders = np.lexsort((ranked.features, -ranked.scores))
        found = zip(
            *(np.take_along_axis(part, orders, 1) for part in (ranked.features, ranked.scores)), strict=True
        )
        return [
            (features[features != NONE], products[features != NONE].astype(np.float64) ** 2)
            for features, products in found
        ]

    def p_value(self, given: list[int], feature: int, score: float) -> float:
        p = p_values(np.array([score]), self.draws)[0]
        model = self.given(given)
        if not given or not significant(p, self.alpha) or not self._has_heavier_tails(model):
            return float(p)
        drop = model.subset.fit.loss - self.given([*given, feature]).subset.fit.loss
        if min(score, 2 * drop / model.null_model.scale) > OVERWHELMING * self.threshold:
            return float(p)
        count = min(self.replicates, max(FIRST_DRAWS, math.ceil(4 / self.alpha)))
        own = p_values(np.array([score]), self._permuted(model, count))[0]
        if abs(own - self.alpha) < 2 * math.sqrt(self.alpha / count):
            own = p_values(np.array([score]), self._permuted(model, count := self.replicates))[0]
        return float(max(p, own) if own * (count + 1) > 1.5 else p)

    def _has_heavier_tails(self, model: Given) -> bool:
        before, now = (float(np.mean(each.target**4)) for each in (model.subset.null_model, model.null_model))
        # The tails' effect on a score fades as the samples grow.
        return now > 1.25 * before + model.null_model.n_samples / 5000

    def _permuted(self, model: Given, count: int) -> Floats:
        have, null_model, samples = self._draws.get(model, np.zeros(0)), model.null_model, self.placed.samples
        if len(have) < count:
            noise = permutations_of(null_model, samples.compartments, self.seed)
            step = self.placed.placement.plan.batch_replicates
            parts: dict[int, Floats] = {}
            batches = [(start, min(start + step, count)) for start in range(len(have), count, step)]
            standardisation = self.placed.standardised_in(null_model.geometry)
            self.placed.placement.solve_each(
                partial(_best_scores, noise), standardisation, batches, parts.__setitem__
            )
            new = np.concatenate([parts[index] for index in range(len(batches))])
            have = self._draws[model] = np.append(have, model.on_the_first_scale(new / null_model.n_samples))
        return have[:count]


def p_values(scores: Floats, draws: Floats) -> Floats:
    reached = len(draws) - np.searchsorted(np.sort(draws), scores * (1 - ROUNDING))
    return np.asarray((1 + reached) / (1 + len(draws)))


def _sweep(vectors: Floats, keep: int, matrix: Matrix) -> Ranked:
    return matrix.sweep(vectors, min(keep, len(matrix.usable)))


def _best_scores(noise: Permutations, matrix: Matrix, start: int, stop: int) -> Floats:
    return np.asarray(matrix.sweep(noise.draw(start, stop), 1).scores[:, 0].astype(np.float64) ** 2)
