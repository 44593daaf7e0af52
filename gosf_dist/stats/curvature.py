"""Finding the curves and products of covariates that the null model's residuals still follow.

Features that curve with age in the way that the outcome does would otherwise pass for discoveries.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from gosf_dist.arrays import STRIP_CELLS, Floats
from gosf_dist.stats.geometry import orthonormal
from gosf_dist.stats.null_model import NullModel

LEVEL = 0.03  # the chance that a straight design gets a term
MOST_TERMS, SAMPLES_FOR_A_TERM = 40, 6
# The quantiles at which a broken line bends: first a few, and then those between them.
KNOTS = ((0.04, 0.22, 0.41, 0.59, 0.78, 0.96), (0.01, 0.11, 0.32, 0.5, 0.68, 0.89, 0.99))
SPANNED = 1e-3  # the share of a term's length that must be new to the model


class Term(NamedTuple):
    factors: tuple[int, ...]  # those that are multiplied
    knot: float | None = None  # or else a single factor, which counts only beyond this


@dataclass(frozen=True, eq=False)
class Factors:
    """Centred columns. Those of one source, such as the levels of a batch, are not multiplied together."""

    values: Floats
    sources: list[int]

    def column(self, term: Term) -> Floats:
        product = np.prod(self.values[list(term.factors)], axis=0)
        return np.asarray(product if term.knot is None else np.maximum(product - term.knot, 0))

    def products(self) -> Iterator[Term]:
        for first, second in combinations(range(len(self.sources)), 2):
            if self.sources[first] != self.sources[second]:
                yield Term((first, second))
        yield from (Term((factor, factor)) for factor in self._measurements())

    def bends(self, fineness: int) -> Iterator[list[Term]]:
        for factor in self._measurements():
            yield self.bends_of(factor, fineness)

    def bends_of(self, factor: int, fineness: int) -> list[Term]:
        knots = np.unique(np.quantile(self.values[factor], KNOTS[fineness], method="nearest"))
        return [Term((factor,), float(knot)) for knot in knots]

    def _measurements(self) -> list[int]:
        return [
            factor
            for factor, column in enumerate(self.values)
            if ((column > column.min()) & (column < column.max())).any()
        ]


def missing_terms(null_model: NullModel, factors: Factors) -> list[Term]:
    """Take the strongest product, or broken line, while it passes Bonferroni's bound over all of them."""
    products, lines = list(factors.products()), list(factors.bends(0))
    level = LEVEL / max(len(products) + len(lines), 1)
    residuals, taken = null_model.target, np.empty((0, null_model.n_samples))
    found: list[Term] = []

    def new_parts(terms: list[Term]) -> Floats:
        parts = np.array([factors.column(term) for term in terms])
        parts -= parts.mean(axis=1, keepdims=True)
        null_model.geometry.parts(parts, out=parts)
        parts -= parts @ taken.T @ taken
        lengths = np.linalg.norm(parts, axis=1, keepdims=True)
        parts /= np.where(lengths > SPANNED, lengths, np.inf)
        return parts

    step = max(1, STRIP_CELLS // null_model.n_samples)
    room = min(MOST_TERMS, null_model.freedom // SAMPLES_FOR_A_TERM)
    while products and len(found) < room:
        freedom = null_model.freedom - len(found)
        lines = [line for line in lines if len(line) <= room - len(found)]
        batches = (products[start : start + step] for start in range(0, len(products), step))
        leverage = null_model.geometry.leverages() + np.sum(taken**2, axis=0)
        p_values = [_p_of_each(new_parts(batch), residuals, freedom, leverage) for batch in batches]
        p_values += [_p_of_all(orthonormal(new_parts(line)), residuals, freedom, leverage) for line in lines]
        p = np.concatenate(p_values)
        if p[best := int(p.argmin())] > level:
            break
        terms = [products[best]] if best < len(products) else lines.pop(best - len(products))
        if terms[0].knot is not None and not any(term.factors == terms[0].factors for term in found):
            lines.append(factors.bends_of(terms[0].factors[0], 1))
        for term in terms:
            if (part := new_parts([term])).any():
                found.append(term)
                taken, residuals = np.vstack([taken, part]), residuals - (part @ residuals) @ part
    return found


def _p_of_each(parts: Floats, residuals: Floats, freedom: int, leverage: Floats) -> Floats:
    """With the larger of two variances: the usual one, and White's, for noise that grows where a term is large."""
    effects = parts @ residuals
    squares = (residuals - effects[:, None] * parts) ** 2
    variances = np.maximum(
        squares.sum(axis=1) / (freedom - 1),
        np.sum(parts**2 * _restored(squares, leverage + parts**2), axis=1),
    )
    return np.asarray(fdtrc(1, freedom - 1, effects**2 / np.maximum(variances, 1e-12)))


def _p_of_all(span: Floats, residuals: Floats, freedom: int, leverage: Floats) -> Floats:
    if not (count := len(span)):
        return np.ones(1)
    effects = span @ residuals
    squares = (residuals - effects @ span) ** 2
    own = np.sum(span**2, axis=0)
    variance = max(squares.sum() / (freedom - count), own @ _restored(squares, leverage + own) / count, 1e-12)
    return np.atleast_1d(fdtrc(count, freedom - count, effects @ effects / count / variance))


def _restored(squares: Floats, leverage: Floats) -> Floats:
    """Undo the shrinking of residuals by the fit, which follows the few samples at the end of a range closely."""
    return np.asarray(squares / np.maximum(1 - leverage, 0.1))
