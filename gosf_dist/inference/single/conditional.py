"""Testing one more feature, given some that are already in the null model."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE, Array, Floats, Indices
from gosf_dist.engine.draws.checkpoint import Checkpoint, fingerprint
from gosf_dist.engine.draws.replicates import ONE_SWEEP, Search
from gosf_dist.inference.null.noise import draw, permutations
from gosf_dist.inference.placed import PlacedData
from gosf_dist.solvers.any_loss.given import (
    ConditionalFit,
    ConditionalFitter,
    Fetch,
    FitStart,
    FitSummary,
    Question,
)
from gosf_dist.solvers.matrix import NONE, Matrix, Ranked
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.thresholds import ROUNDING, Chance, significant

SIGNALS_IN_TASKS_FROM = 100_000  # from which few columns could be kept here, so they stay where the tasks run
OVERWHELMING = 2.0  # times the threshold, in the score and the likelihood ratio alike
FIRST_DRAWS = 199  # enough unless the p-value comes out near the level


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
    checkpoint: Checkpoint
    _summaries: dict[tuple[int, ...], FitSummary] = field(default_factory=dict)
    _columns: dict[int, Floats] = field(default_factory=dict)
    _draws: dict[FitSummary, Floats] = field(default_factory=dict)

    @cached_property
    def draws(self) -> Floats:
        return (
            self._permuted(self.given([]), self.replicates) if self.first_draws is None else self.first_draws
        )

    @cached_property
    def threshold(self) -> float:
        return float(Chance.of(self.draws[:, None], adjusted=False).threshold(self.alpha)[0])

    def _fetch(self, features: Indices) -> Floats:
        """Centred and of variance 1. They are kept while they take little room."""
        n = self.placed.samples.n_samples
        if len(self._columns) * n > 2 * CELLS_AT_ONCE:
            self._columns.clear()
        if absent := [feature for feature in features.tolist() if feature not in self._columns]:
            self._columns.update(zip(absent, np.sqrt(n) * self.placed.columns(np.array(absent)), strict=True))
        return np.array([self._columns[feature] for feature in features.tolist()]).reshape(len(features), n)

    def given(self, features: list[int]) -> FitSummary:
        key = tuple(sorted(features))
        if key not in self._summaries:
            start = FitStart((), self.placed.samples.null_model.fit.coefficients)
            if key:
                self.given([])
                nearest = min(self._summaries, key=lambda other: len(set(key) ^ set(other)))
                start = self._summaries[nearest].start_for(key)
            self._summaries[key] = self._ask(start, _summary)
        return self._summaries[key]

    def scores(self, given: list[int], features: Indices) -> Floats:
        scores, roots = (
            self._ask(self.given(given).start, partial(_scores, features), features.tolist()),
            self.placed.shrinkage(features),
        )
        return np.asarray(scores if roots is None else scores * roots.astype(np.float64) ** 2)

    def vector(self, given: list[int]) -> Floats:
        return np.asarray(self._ask(self.given(given).start, _vector))

    def least_correlation(self, features: Indices) -> float:
        return float(
            self._ask(self.given([]).start, partial(_least_correlation, features), features.tolist())
        )

    @cached_property
    def _fitter(self) -> ConditionalFitter:
        return ConditionalFitter(self.placed.samples.null_model)

    @cached_property
    def _visit(self) -> Callable[..., tuple[Array, ...]]:
        return self.placed.placement.visits_of(self._fitter, self.placed.standardisation)

    def _ask(self, start: FitStart, question: Question, features: Sequence[int] = ()) -> Any:
        needed, asked = np.array([[*start.features, *features]], np.int64), np.empty(1, object)
        if (
            self.placed.placement.resident
            or self.placed.samples.n_samples < SIGNALS_IN_TASKS_FROM
            or not needed.size
        ):
            return question(self._fitter.given(start, self._fetch), self._fetch)
        asked[0] = start, question
        return self._visit(needed, asked)[0][0]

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
        if not given or not significant(p, self.alpha) or not self.has_heavier_tails(model.kurtosis):
            return float(p)
        drop = model.loss - self.given([*given, feature]).loss
        if min(score, 2 * drop / model.scale) > OVERWHELMING * self.threshold:
            return float(p)
        if any(other.kurtosis >= model.kurtosis and score > own.max() for other, own in self._draws.items()):
            return float(p)  # it is beyond all the draws of residuals with tails at least as heavy
        count = min(self.replicates, max(FIRST_DRAWS, math.ceil(4 / self.alpha)))
        own = p_values(np.array([score]), self._permuted(model, count))[0]
        if abs(own - self.alpha) < 2 * math.sqrt(self.alpha / count):
            own = p_values(np.array([score]), self._permuted(model, count := self.replicates))[0]
        return float(max(p, own) if own * (count + 1) > 1.5 else p)

    def has_heavier_tails(self, kurtosis: float) -> bool:
        # The tails' effect on a score fades as the samples grow.
        return kurtosis > 1.25 * self.given([]).kurtosis + self.placed.samples.n_samples / 5000

    def _permuted(self, summary: FitSummary, count: int) -> Floats:
        if len(self._draws.get(summary, ())) < count:
            model = self._fitter.given(summary.start, self._fetch)
            draws = self.drawn_from(
                model.null_model, model.null_model.residuals, summary.start.features, count
            )
            self._draws[summary] = model.on_the_first_scale(draws / self.placed.samples.n_samples)
        return self._draws[summary][:count]

    def drawn_from(
        self, null_model: NullModel, residuals: Floats, given: tuple[int, ...], count: int
    ) -> Floats:
        """The best feature's score on permutations of the residuals that the `given` features leave."""
        placed = self.placed
        noise = replace(permutations(placed.samples, self.checkpoint.seed, null_model), residuals=residuals)
        kept = self.checkpoint.within(f"given-{fingerprint(placed.identity, *given)}")
        found = draw(placed, Search(noise, 1, ONE_SWEEP), count, kept, "Permuting given the other signals")
        return found.quantiles.draws[:, 0]


def p_values(scores: Floats, draws: Floats) -> Floats:
    reached = len(draws) - np.searchsorted(np.sort(draws), scores * (1 - ROUNDING))
    return np.asarray((1 + reached) / (1 + len(draws)))


def _summary(given: ConditionalFit, fetch: Fetch) -> FitSummary:
    return given.summary()


def _vector(given: ConditionalFit, fetch: Fetch) -> Floats:
    return given.vector()


def _scores(features: Indices, given: ConditionalFit, fetch: Fetch) -> Floats:
    step = max(1, CELLS_AT_ONCE // given.null_model.n_samples)
    strips = (features[start : start + step] for start in range(0, len(features), step))
    return np.concatenate([np.zeros(0), *(given.scores(fetch(strip)) for strip in strips)])


def _least_correlation(features: Indices, given: ConditionalFit, fetch: Fetch) -> float:
    columns = fetch(features)
    return float(np.abs(columns @ columns.T).min(initial=np.inf) / columns.shape[1])


def _sweep(vectors: Floats, keep: int, matrix: Matrix) -> Ranked:
    return matrix.sweep(vectors, min(keep, len(matrix.usable)))
