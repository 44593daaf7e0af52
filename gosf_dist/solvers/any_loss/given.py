"""The null model with some features put into it, and the scores of further features beside them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gosf_dist.arrays import CELLS_AT_ONCE, Array, Floats, Indices
from gosf_dist.solvers.any_loss.moves import Pool, Subset
from gosf_dist.solvers.any_loss.refit import holding
from gosf_dist.solvers.columns import Columns
from gosf_dist.stats.null_model import NullModel

SEPARATED = 1e-3  # the share of the loss that is left


@dataclass(frozen=True, eq=False)
class FitStart:
    """Sorted features, and where their fit begins. That fixes every bit of it, wherever it is made."""

    features: tuple[int, ...]
    coefficients: Floats  # of the null model's columns, and then of the features


@dataclass(frozen=True, eq=False)
class FitSummary:
    """What a search needs to know of a `ConditionalFit`, without its columns."""

    start: FitStart
    coefficients: Floats
    loss: float
    scale: float
    kurtosis: float
    leaves_nothing: bool  # the features separate the outcome, or fit it perfectly

    def start_for(self, features: tuple[int, ...]) -> FitStart:
        free = len(self.coefficients) - len(self.start.features)
        known = dict(zip(self.start.features, self.coefficients[free:], strict=True))
        return FitStart(
            features, np.append(self.coefficients[:free], [known.get(each, 0) for each in features])
        )


@dataclass(frozen=True, eq=False)
class ConditionalFit:
    start: FitStart
    subset: Subset

    @cached_property
    def null_model(self) -> NullModel:
        return holding(self.subset) if self.subset.size else self.subset.null_model

    def summary(self) -> FitSummary:
        null_model, fit = self.null_model, self.subset.fit
        left = fit.loss / self.subset.null_model.fit.loss
        spent = null_model.freedom - (~null_model.informative).sum() < 3
        nothing = self.subset.size and (
            spent or left < (SEPARATED if null_model.family.can_separate else 1e-9)
        )
        kurtosis = 0.0 if nothing else float(np.mean(null_model.target**4))
        return FitSummary(self.start, fit.coefficients, fit.loss, null_model.scale, kurtosis, bool(nothing))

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


Fetch = Callable[[Indices], Floats]  # centred columns of variance 1
Question = Callable[[ConditionalFit, Fetch], Any]


class ConditionalFitter:
    """Answers questions about a `ConditionalFit`, here or as a visitor of the matrix. The latest few are kept."""

    def __init__(self, null_model: NullModel) -> None:
        self.null_model = null_model
        self._kept: dict[tuple[int, ...], ConditionalFit] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        # What the model has worked out is quicker to work out again than to send.
        return ConditionalFitter, (replace(self.null_model),)

    def given(self, start: FitStart, fetch: Fetch) -> ConditionalFit:
        if start.features not in self._kept:
            cells = (len(start.coefficients) + 4) * self.null_model.n_samples
            while len(self._kept) * cells > CELLS_AT_ONCE:
                del self._kept[next(iter(self._kept))]
            subset = Subset.empty(self.null_model)
            if len(features := np.array(start.features, np.int64)):
                subset = Subset.fitted(self.null_model, Pool(features, fetch(features)), start.coefficients)
            self._kept[start.features] = ConditionalFit(start, subset)
        return self._kept[start.features]

    def __call__(self, columns: Columns, features: Indices, asked: Iterable[Any]) -> tuple[Array]:
        """`asked` holds a `FitStart` and a `Question`, and `features` names all that they need."""
        ((start, question),), answers = asked, np.empty(1, object)
        answers[0] = question(self.given(start, columns.of_variance_one), columns.of_variance_one)
        return (answers,)
