"""Products from stored values, against the same from columns written out in full."""

import numpy as np
import pytest

from gosf_dist.solvers.centred import Centred
from gosf_dist.solvers.genotypes import Genotypes
from gosf_dist.solvers.gram import products_of, subset_fits
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.labels import Labels

N = 4099  # tall enough for the kernels, and no whole number of bytes


def calls(rng, count):
    values = rng.binomial(2, rng.uniform(0.01, 0.5, (count, 1)), (count, N)).astype(float)
    values[1::2] = np.where(rng.random(values[1::2].shape) < 0.8, values[: count - 1 : 2], values[1::2])
    values[rng.random(values.shape) < 0.02] = np.nan
    return values


@pytest.mark.parametrize("packed", [True, False])
def test_centred_features_multiply_as_their_full_table_does(packed):
    rng = np.random.default_rng(0)
    values, means, factors = calls(rng, 37), rng.random(37), rng.random(37)
    table = np.nan_to_num(values - means[:, None]) * factors[:, None]
    centred = Centred(Genotypes.of(values) if packed else values, means, factors)
    vectors, shares = rng.normal(size=(N, 11)), rng.normal(size=(37, 11))
    np.testing.assert_allclose(centred.times(vectors), table @ vectors, atol=1e-10)
    np.testing.assert_allclose(centred.times(vectors, squared=True), table**2 @ vectors, atol=1e-10)
    np.testing.assert_allclose(centred.summed(shares), table.T @ shares, atol=1e-10)


@pytest.mark.parametrize("split", [None, 0, 21])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-10)])
@pytest.mark.parametrize("design", ["covariates", "weights", "many strata", "a feature is a covariate"])
def test_products_are_those_of_the_residuals_of_a_regression(design, dtype, error, split):
    rng = np.random.default_rng(1)
    values, covariates = calls(rng, 70), rng.normal(size=(2, N))
    filled = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)
    weights = rng.uniform(0.1, 1, N) if design == "weights" else np.ones(N)
    strata = np.arange(N) % (40 if design == "many strata" else 1)
    if design == "a feature is a covariate":
        covariates[0] = filled[5] + 0.01 * covariates[0]
    geometry = Geometry.of(covariates, weights, Labels(strata) if strata.any() else None)
    root = np.sqrt(weights / weights.mean())
    known = np.vstack([covariates, np.eye(strata.max() + 1)[:, strata]]) * root
    left = filled * root - np.linalg.lstsq(known.T, (filled * root).T)[0].T @ known
    lengths, vector = np.linalg.norm(left, axis=1), geometry.project(rng.normal(size=N))
    units = left / lengths[:, None]
    found = products_of(Genotypes.of(values), geometry, vector, dtype, split)
    np.testing.assert_allclose(found.between, units[:split] @ units[split:].T, atol=error)
    np.testing.assert_allclose(found.with_vector, units @ vector, atol=error)
    np.testing.assert_allclose(found.lengths, lengths, rtol=error)


def test_a_repeated_feature_adds_nothing_to_a_subset_s_fit():
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(5, 30))
    rows[2] = -rows[0]
    rows[:4] /= np.linalg.norm(rows[:4], axis=1, keepdims=True)
    fitted = np.linalg.lstsq(rows[:2].T, rows[4])[0] @ rows[:2]
    assert subset_fits(rows @ rows.T, [np.arange(0), np.arange(3)]) == pytest.approx([0, fitted @ fitted])
