"""Finding the powers and products of covariates that the null model's residuals still follow.

Features that curve with age in the way that the outcome does would otherwise pass for discoveries.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import stdtrit

from gosf_dist.arrays import Floats
from gosf_dist.stats.null_model import NullModel

LEVEL = 0.03  # the chance that a straight design gets a term
HIGHEST_POWER = 4
MOST_TERMS = 20
SPANNED = 1e-6  # the share of a term's squared length that must be new to the model
CELLS_AT_ONCE = 1 << 22

Term = tuple[int, ...]  # the factors that are multiplied


@dataclass(frozen=True, eq=False)
class Factors:
    """Centred columns. Those of one source, such as the levels of a batch, are not multiplied together."""

    values: Floats
    sources: list[int]

    def product(self, term: Term) -> Floats:
        return np.asarray(np.prod(self.values[list(term)], axis=0))

    def terms(self) -> Iterator[Term]:
        for first, second in combinations(range(len(self.sources)), 2):
            if self.sources[first] != self.sources[second]:
                yield first, second
        for factor, column in enumerate(self.values):
            for power in range(2, min(HIGHEST_POWER, len(np.unique(column)) - 1) + 1):
                yield (factor,) * power


def missing_terms(null_model: NullModel, factors: Factors) -> list[Term]:
    """Take the strongest term while its t statistic passes Bonferroni's bound over all of them."""
    candidates, geometry = list(factors.terms()), null_model.geometry
    residuals, taken = null_model.target, np.empty((0, null_model.n_samples))
    found: list[Term] = []

    def new_parts(terms: list[Term]) -> Floats:
        parts = geometry.parts(np.array([factors.product(term) for term in terms]))
        parts -= parts @ taken.T @ taken
        lengths = np.einsum("ij,ij->i", parts, parts)[:, None]
        return np.asarray(parts / np.sqrt(np.where(lengths > SPANNED, lengths, np.inf)))

    step = max(1, CELLS_AT_ONCE // null_model.n_samples)
    while candidates and len(found) < min(MOST_TERMS, null_model.freedom // 8):
        freedom = null_model.freedom - len(found) - 1
        batches = (candidates[start : start + step] for start in range(0, len(candidates), step))
        t = np.concatenate([_t_statistics(new_parts(batch), residuals, freedom) for batch in batches])
        if t.max() < stdtrit(freedom, 1 - LEVEL / (2 * len(candidates))):
            break
        best = candidates[int(t.argmax())]
        # A power comes with the lower ones, so that the curve does not depend on where its factor is centred.
        for term in (best[:power] for power in range(2, len(best) + 1)):
            if (part := new_parts([term])).any():
                found.append(term)
                taken, residuals = np.vstack([taken, part]), residuals - (part @ residuals) @ part
    return found


def _t_statistics(parts: Floats, residuals: Floats, freedom: int) -> Floats:
    """With the larger of two variances: the usual one, and White's, for noise that grows where a term is large."""
    effects = parts @ residuals
    squares = (residuals - effects[:, None] * parts) ** 2
    variances = np.maximum(squares.sum(axis=1) / freedom, np.einsum("ij,ij,ij->i", parts, parts, squares))
    return np.asarray(np.abs(effects) / np.sqrt(np.maximum(variances, 1e-12)))
