"""Features that reach a high score more easily than others for one outcome: rare ones, and those with gaps."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from gosf_dist.arrays import Floats, Indices, Mask
from gosf_dist.inference.null.discounts import LEVEL_OF_THE_CHECKS, LEVEL_OF_THE_TAIL, SMALLEST_DISCOUNT
from gosf_dist.solvers.genotypes import Stored, of_samples
from gosf_dist.solvers.single.missingness import DOUBTFUL, doubtful_among, variance_ratios
from gosf_dist.solvers.single.tails import Tails
from gosf_dist.stats.families import Gaussian
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.normal_scores import Scored, Scorer, normal_scores
from gosf_dist.stats.null_model import NullModel

# Residuals that vary less among a feature's known values raise its score, but only so far: they may be skewed there.
LEAST_RATIO = 0.8


def discounts_of(values: Stored, rows: Mask, scorer: Scorer, y: Floats, blocks: Indices) -> Floats:
    """For an outcome with heavy ties. The scorer and the blocks are those of the samples in `rows`."""
    tails = _tails(scorer, normal_scores(y[rows], Labels(np.zeros(rows.sum(), np.int64))), blocks)
    own = of_samples(values, None if rows.all() else np.flatnonzero(rows))
    return np.maximum(
        tails.by_class.discounts(tails.histograms(own), _threshold(len(values))), SMALLEST_DISCOUNT
    )


def factors_for_gaps(
    gaps: Any, genotypes: Stored | None, rows: Mask, scorer: Scorer, scored: Scored, fits: Floats
) -> Floats:
    """Each feature is judged on the samples that have it, and a variant loses what its missing calls could explain."""
    gaps = gaps if rows.all() else gaps[:, rows]
    residuals, blocks = scorer.geometry.normalise(scored.values), Labels.of(scored.blocks)
    if not residuals.any():
        return np.ones(len(fits))
    ratios = variance_ratios(gaps, residuals, (blocks.sums(residuals**2) / blocks.sizes)[blocks.codes])
    factors = 1 / np.maximum(ratios, 1 if scored.is_tied else LEAST_RATIO)
    if genotypes is None:
        return factors
    counts, threshold = np.diff(gaps.indptr), _threshold(len(fits))
    follow = (gaps @ residuals) ** 2 > DOUBTFUL * counts * (1 - counts / len(residuals))
    if not (follow & (fits * factors > threshold / 4)).any():
        return factors
    own = of_samples(genotypes, None if rows.all() else np.flatnonzero(rows))
    doubtful = doubtful_among(own, gaps, _tails(scorer, scored.values, scored.blocks), ratios)
    named = doubtful.missingness > chdtri(1, LEVEL_OF_THE_CHECKS / np.count_nonzero(counts))
    suspect = doubtful.suspects(named, threshold)
    factors[doubtful.places[suspect]] *= doubtful.certain[suspect]
    return factors


def _tails(scorer: Scorer, scores: Floats, blocks: Indices) -> Tails:
    model = NullModel.of(Gaussian(scores), scorer.covariates, np.zeros(len(scores)), scorer.strata)
    return Tails.of(model, blocks)


def _threshold(n_features: int) -> float:
    return float(chdtri(1, LEVEL_OF_THE_TAIL / n_features))
