"""The spurious fit's limit as the samples grow: the square of the paper's (3.4)."""

from typing import Any

import numpy as np
from scipy.special import chdtri

from gosf_dist.arrays import Floats
from gosf_dist.errors import InputError
from gosf_dist.stats.multipliers import MULTIPLIER_STREAM, generator

STORED_PRECISION = 1e-6  # of a correlation matrix that was stored in float32


def largest_squares(p: int, max_size: int, replicates: int, seed: int) -> Floats:
    """Renyi's form of the order statistics gives the largest few without drawing the other p."""
    spacings = [
        generator(seed, MULTIPLIER_STREAM, b).standard_exponential(max_size) for b in range(replicates)
    ]
    tails = -np.expm1(-np.cumsum(np.array(spacings) / (float(p) - np.arange(max_size)), axis=1))
    return np.asarray(np.cumsum(chdtri(1, tails), axis=1))


def square_root(covariance: Any) -> Floats:
    """A matrix whose columns' products are the correlations, with as few rows as their rank."""
    try:
        matrix = np.asarray(
            covariance.toarray() if hasattr(covariance, "toarray") else covariance, np.float64
        )
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if (
        matrix.ndim != 2
        or matrix.shape[0] != matrix.shape[1]
        or not matrix.size
        or not np.isfinite(matrix).all()
    ):
        raise InputError(
            "covariance must be a square matrix of finite numbers, or a whole number p for the identity. For a "
            "data matrix, use null_quantiles."
        )
    variances = np.diag(matrix)
    if variances.min() <= 0:
        raise InputError(
            f"covariance gives feature {variances.argmin()} the variance {variances.min():g}, but each must be "
            "positive. Leave out constant features."
        )
    correlation = matrix / np.sqrt(variances) / np.sqrt(variances)[:, None]
    if np.abs(correlation - correlation.T).max() > STORED_PRECISION:
        raise InputError(
            "covariance is not symmetric. Give the whole matrix, not one triangle or a factor of it."
        )
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -STORED_PRECISION * values[-1]:
        raise InputError(
            f"covariance is not positive semidefinite: its correlations have the eigenvalue {values[0]:.3g}. "
            "Estimate it from complete samples, and do not round it."
        )
    # Negative eigenvalues show how much of the small positive ones is rounding too.
    kept = values > max(1e-12 * values[-1], -2 * values[0])
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T)


def as_centred_samples(root: Floats, n: int) -> Floats:
    """The same columns, reflected into n dimensions so that each sums to zero and centring changes nothing."""
    samples = np.vstack([root, np.zeros((n - len(root), root.shape[1]))])
    mirror = np.full(n, 1 / np.sqrt(n))
    mirror[-1] -= 1
    return np.asarray(samples - np.outer(mirror, 2 * (mirror @ samples) / (mirror @ mirror)))
