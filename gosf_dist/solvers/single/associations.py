"""Each feature's own effect, standard error and nominal p-value, given the null model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import betaln, log_ndtr, stdtr

from gosf_dist.arrays import STRIP_CELLS, STRIP_SAMPLES, Array, Floats, Indices
from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.compiled import kernel
from gosf_dist.solvers.digits import takes_digits
from gosf_dist.solvers.genotypes import Genotypes, Stored
from gosf_dist.solvers.gram import along_the_basis
from gosf_dist.solvers.single.histograms import centred_rows, gaps_in, in_strips
from gosf_dist.solvers.single.missingness import variance_ratios
from gosf_dist.solvers.single.tails import FamilyTails, Tails
from gosf_dist.solvers.standardise import centred, means_and_lengths
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.null_model import NullModel

NEARLY_NORMAL = 2.0  # standard errors, within which no tail needs correcting
# The share of a feature's squared length below which it has no effect of its own, by the precision of the sums.
LEFT_BY_COVARIATES = {np.float32: 1e-5, np.float64: 1e-10}


@dataclass(frozen=True, eq=False)
class Associations:
    features: Indices
    beta: Floats
    standard_error: Floats
    neg_log_10_p_value: Floats
    mean: Floats
    n: Indices


@dataclass(frozen=True, eq=False)
class OneAtATime:
    """Student's t-test for least squares. Otherwise the score test, with one Newton step for the effect."""

    geometry: Geometry
    residuals: Floats  # projected, in the geometry's space
    freedom: int
    slope: float  # how far a residual falls when the predictor rises by one
    dispersion: float
    tails: list[Tails | FamilyTails]  # none for least squares

    @classmethod
    def of(cls, null_model: NullModel, tails: list[Tails | FamilyTails]) -> "OneAtATime":
        family, geometry = null_model.family, null_model.geometry
        residuals = geometry.project(null_model.residuals)
        freedom = null_model.freedom - (not family.has_intercept and null_model.strata is None)
        dispersion = float(np.sum((residuals * geometry.root_weights) ** 2)) / freedom
        share = family.conditional_share()
        if family.outcome_kind == "classes" and null_model.whitening is None:
            dispersion = 1 / share
        slope = family.response_to_eta(null_model.fit.eta) / share
        return cls(geometry, residuals, freedom, slope, dispersion, tails)

    def __call__(self, values: Stored, features: Indices) -> Associations:
        (means, lengths), gaps = means_and_lengths(values), gaps_in(values)
        products, along, squares = self._products(values, means, lengths)
        known = values.shape[1] - np.diff(gaps.indptr)
        least = LEFT_BY_COVARIATES[_precision(values)] * lengths**2
        if self.tails:
            effects = self._score_tests(values, gaps, products, squares - np.vecdot(along, along), least)
        else:
            effects = self._t_tests(gaps, products, along, squares, least)
        return Associations(features, *effects, means, known.astype(np.int64))

    def _products(self, values: Stored, means: Floats, lengths: Floats) -> tuple[Floats, Floats, Floats]:
        """With the residuals, with the basis of the covariates where that is short, and with themselves."""
        geometry, n, basis = self.geometry, values.shape[1], self.geometry.flat_basis
        if basis is None:
            moved = (geometry.transform(centred_rows(values[strip])) for strip in in_strips(values))
            products, squares = np.hstack([[rows @ self.residuals, np.vecdot(rows, rows)] for rows in moved])
            return products, np.empty((len(values), 0)), squares
        if (dtype := _precision(values)) is np.float32 and takes_digits(n):
            along, squares = along_the_basis(
                Centred(values, means, np.ones(len(means))), geometry, self.residuals
            )
            return along[:, -1], along[:, :-1], squares
        sums, is_weighted = np.zeros((len(values), len(basis) + 1)), bool(np.ptp(geometry.root_weights))
        squares = np.zeros(len(values)) if is_weighted else lengths**2
        step = max(1, STRIP_CELLS // 8 // min(n, STRIP_SAMPLES))  # it is used at once, from the cache
        for start in range(0, n, STRIP_SAMPLES):
            samples = slice(start, min(start + STRIP_SAMPLES, n))
            terms = np.vstack([self.residuals[samples], basis[:, samples]], dtype=dtype).T
            for some in (slice(first, first + step) for first in range(0, len(values), step)):
                ones = np.ones(len(means[some]))
                rows = centred(
                    values[some], samples, means[some], ones, geometry.root_weights[samples], dtype
                )
                sums[some] += rows @ terms
                if is_weighted:
                    squares[some] += np.vecdot(rows, rows)
        return sums[:, 0], sums[:, 1:], squares

    @cached_property
    def _by_sample(self) -> Floats:
        """The basis and the residuals."""
        assert self.geometry.flat_basis is not None
        return np.ascontiguousarray(np.vstack([self.geometry.flat_basis, self.residuals]).T)

    def _t_tests(
        self, gaps: Any, products: Floats, along: Floats, squares: Floats, least: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """On the samples in which the feature is known. Where samples are mixed, a gap has the feature's mean."""
        sums = np.column_stack([squares - np.vecdot(along, along), products])
        sums = np.column_stack(
            [sums, np.broadcast_to([self.residuals @ self.residuals, self.freedom - 1], sums.shape)]
        )
        if self.geometry.flat_basis is not None and gaps.nnz:
            _without_gaps(
                gaps.indptr.astype(np.int64),
                gaps.indices.astype(np.int64),
                self._by_sample,
                np.ascontiguousarray(along),
                squares,
                sums,
            )
        left, products, total, freedom = sums.T
        left = np.where((left > least) & (freedom > 0), left, np.nan)
        beta = products / left
        error = np.sqrt(np.maximum(total - beta * products, 1e-16 * total) / np.maximum(freedom, 1) / left)
        return beta, error, neg_log_10_p_of_t(beta / error, freedom)

    def _score_tests(
        self, values: Stored, gaps: Any, products: Floats, left: Floats, least: Floats
    ) -> tuple[Floats, Floats, Floats]:
        root_weights = self.geometry.root_weights
        left = np.where(left > least, left, np.nan)
        left *= variance_ratios(gaps, self.residuals * root_weights, root_weights**2)
        roots, shares = products / np.sqrt(left * self.dispersion), np.ones(len(left))
        far = np.flatnonzero(np.abs(roots) > NEARLY_NORMAL)
        for tails in self.tails if len(far) else ():
            shares[far] = np.minimum(
                shares[far], tails.by_class.corrections(tails.histograms(values[far]), roots[far])
            )
        error = np.sqrt(self.dispersion / left / np.maximum(shares, 1e-12)) / self.slope
        surprise = -(np.log(2) + log_ndtr(-np.abs(roots) * np.sqrt(shares))) / np.log(10)
        return products / left / self.slope, error, surprise + 0.0


def _precision(values: Stored) -> type[np.floating]:
    return np.float32 if isinstance(values, Genotypes) and values.n_samples > STRIP_SAMPLES else np.float64


def neg_log_10_p_of_t(t: Floats, freedom: Floats) -> Floats:
    """Two-sided. Where the p-value is too small for a float, the first term of its series serves."""
    with np.errstate(divide="ignore", invalid="ignore"):
        direct = np.log(2 * stdtr(freedom, -np.abs(t)))
        share = freedom / (freedom + t**2)
        series = (
            freedom / 2 * np.log(share)
            - np.log1p(-share) / 2
            - np.log(freedom / 2)
            - betaln(freedom / 2, 0.5)
        )
    return np.asarray(-np.where(direct < -650, series, direct) / np.log(10) + 0.0)


@kernel
def _without_gaps(
    ends: Indices, samples: Indices, terms: Array, along: Floats, squares: Floats, sums: Floats
) -> None:
    """Take the missing samples out of each feature's normal equations, and eliminate the covariates again."""
    k = along.shape[1]
    gram = np.empty((k + 2, k + 2))  # its lower triangle: the covariates, the residuals, and the feature
    most = 0  # np.diff would take seconds to compile
    for j in range(len(sums)):
        most = max(most, ends[j + 1] - ends[j])
    missing = np.empty((most, k + 1))
    for j in range(len(sums)):
        if ends[j] == ends[j + 1]:
            continue
        gram[:] = 0
        for a in range(k):
            gram[a, a], gram[k + 1, a] = 1, along[j, a]
        gram[k, k], gram[k + 1, k], gram[k + 1, k + 1] = sums[j, 2], sums[j, 1], squares[j]
        own = samples[ends[j] : ends[j + 1]]
        for i in range(len(own)):
            row, copy = terms[own[i]], missing[i]
            for a in range(k + 1):
                copy[a] = row[a]
        lost = missing[: len(own)].T @ missing[: len(own)]
        for a in range(k + 1):
            for b in range(a + 1):
                gram[a, b] -= lost[a, b]
        freedom = sums[j, 3] - len(own)
        for pivot in range(k):
            if gram[pivot, pivot] < 1e-9:  # a level that only the missing samples have
                freedom += 1
                continue
            for a in range(pivot + 1, k + 2):
                for b in range(pivot + 1, a + 1):
                    gram[a, b] -= gram[a, pivot] * gram[b, pivot] / gram[pivot, pivot]
        sums[j, 0], sums[j, 1], sums[j, 2], sums[j, 3] = (
            gram[k + 1, k + 1],
            gram[k + 1, k],
            gram[k, k],
            freedom,
        )
