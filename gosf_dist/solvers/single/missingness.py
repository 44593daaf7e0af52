"""Missing values that follow the outcome, and what they do to a feature's score."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.solvers.genotypes import Stored
from gosf_dist.solvers.single.histograms import centred_rows, in_strips
from gosf_dist.solvers.single.saddlepoint import Histograms
from gosf_dist.solvers.single.tails import Tails

DOUBTFUL = 10.83  # the chi-square of p = 0.001, from which a feature's missing values are looked into
# Among this many features with uneven gaps, a median score below this shows that the gaps are harmless.
FEWEST_ALIKE, HARMLESS_MEDIAN = 5, 2.0
MOSTLY_GAPS = 0.2  # with less of its score certain, the gaps could have made over half of a variant's effect


@dataclass(frozen=True, eq=False)
class Doubtful:
    """The features whose missing values may follow the outcome. The middle three fields are chi-squares."""

    places: Indices
    missingness: Floats
    score: Floats
    heterozygotes: Floats  # their excess or lack, beyond what the allele frequency implies
    certain: Floats  # the share of the score that no values in the gaps could account for

    def suspects(self, named: Mask, threshold: float) -> Mask:
        """The variants whose gaps may have made their score. The `named` ones' gaps surely follow the outcome."""
        # Calls that are lost at random leave the scores as they are. Losing one genotype does not, and then shows in
        # the heterozygotes too.
        harmless = named.sum() >= FEWEST_ALIKE and np.median(self.score[named]) < HARMLESS_MEDIAN
        selective = self.heterozygotes > np.maximum(DOUBTFUL, self.score / 4)
        # One in a thousand true variants has doubtful gaps by chance, and a polygenic trait has thousands.
        made_by_gaps = (self.score > threshold / 2) & (selective | (self.certain < MOSTLY_GAPS))
        return np.asarray((selective | (not harmless)) & (named | made_by_gaps))


def variance_ratios(gaps: Any, residuals: Floats, expected: Floats) -> Floats:
    """The residuals' variance among each feature's known values, over what is `expected` of those samples.

    A gap gets the feature's mean and so adds nothing to the sum. If mostly controls are missing, the rest vary more.
    """
    terms = np.column_stack([np.ones(len(residuals)), residuals, residuals**2, expected])
    count, total, squares, usual = (terms.sum(axis=0) - gaps @ terms).T
    ratios = (
        (squares - total**2 / np.maximum(count, 1))
        / np.maximum(usual, 1e-12)
        * expected.sum()
        / (residuals @ residuals)
    )
    return np.asarray(np.where(count < len(residuals), np.clip(ratios, 1e-3, 1e3), 1.0))


def uneven_gaps(gaps: Any, tails: Tails) -> tuple[Indices, Floats]:
    """The features whose gaps may follow the residuals, and the chi-squares of that."""
    residuals, weights, classes = tails.residuals, tails.weights, tails.classes
    excess, shares = gaps @ residuals, gaps @ weights / weights.sum()
    lengths = np.sqrt(np.maximum(weights.sum() * shares * (1 - shares), 1e-300))
    places = np.flatnonzero(excess**2 > DOUBTFUL * lengths**2)
    # A few gaps among rare cases are far from normal.
    missing = (gaps[places] @ classes.indicators.T).toarray()
    levels = np.column_stack([-shares[places], 1 - shares[places]]) / lengths[places, None]
    roots = excess[places] / lengths[places]
    squares = roots**2 * tails.by_class.corrections(
        Histograms(levels, np.stack([classes.sizes - missing, missing], 2)), roots
    )
    return places[squares > DOUBTFUL], squares[squares > DOUBTFUL]


def doubtful_among(values: Stored, gaps: Any, tails: Tails, ratios: Floats) -> Doubtful:
    places, squares = uneven_gaps(gaps, tails)
    own, excess = values[places], gaps[places] @ tails.residuals
    parts = [_scores(own[strip], excess[strip], tails) for strip in in_strips(own)]
    score, heterozygotes, certain = np.hstack([np.empty((3, 0)), *parts])
    return Doubtful(places, squares, score / ratios[places], heterozygotes / ratios[places], certain)


def _scores(values: Stored, excess: Floats, tails: Tails) -> Floats:
    plain, rows = np.asarray(values, np.float64), centred_rows(values)
    middle = np.abs(plain - (np.nanmin(plain, axis=1, keepdims=True) + 1)) < 0.5
    unusual = centred_rows(np.where(np.isnan(plain), np.nan, middle))
    unusual -= rows * (np.vecdot(unusual, rows) / np.vecdot(rows, rows))[:, None]
    scores = [
        (each @ tails.residuals) ** 2 / np.maximum(each**2 @ tails.weights, 1e-6) for each in (rows, unusual)
    ]
    bias = np.abs(excess) * np.abs(rows).max(axis=1) / np.maximum(np.abs(rows @ tails.residuals), 1e-300)
    return np.array([*scores, np.maximum(1 - bias, 0) ** 2])
