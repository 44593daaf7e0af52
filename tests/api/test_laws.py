from itertools import combinations

import dask.config
import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import chi2, ks_2samp, kstest

import gosf_dist as gd

RARE = 1e-3  # the p-value below which two distributions are taken to differ


@pytest.mark.parametrize("p", [1, 50, 10**9])
def test_the_identitys_size_one_law_is_the_largest_of_p_chi_squares(p):
    law = gd.limit_law(p, max_size=1, replicates=2000, rng=0)
    assert kstest(law["draws"][:, 0], lambda t: np.exp(p * chi2.logcdf(t, 1))).pvalue > RARE
    exact = chi2.isf(-np.expm1(np.log(0.95) / p), 1)
    assert abs(law["threshold"].sel(alpha=0.05) - exact) < 4 * law["threshold_error"].sel(alpha=0.05)


@pytest.mark.parametrize("covariance", [12, np.diag(np.arange(1.0, 13))], ids=["number", "matrix"])
def test_independent_features_give_the_sums_of_the_largest_squares(covariance):
    draws = gd.limit_law(covariance, replicates=2000, rng=0)["draws"].to_numpy()
    squares = np.sort(np.random.default_rng(1).chisquare(1, (4000, 12)))[:, ::-1]
    assert ks_2samp(draws, squares.cumsum(axis=1)).pvalue.min() > RARE


def test_a_correlated_law_is_that_of_its_definition_by_enumeration():
    covariance = toeplitz(0.8 ** np.arange(8))
    normal = np.random.default_rng(1).multivariate_normal(np.zeros(8), covariance, 4000)
    draws = gd.limit_law(covariance, replicates=4000, rng=0)["draws"]
    for size in (1, 2, 3, 8):
        fits = [
            np.sum(
                normal[:, subset] @ np.linalg.inv(covariance[np.ix_(subset, subset)]) * normal[:, subset],
                axis=1,
            )
            for subset in combinations(range(8), size)
        ]
        assert ks_2samp(draws.sel(size=size), np.max(fits, axis=0)).pvalue > RARE


def test_a_singular_covariance_saturates_at_its_rank():
    factor = np.random.default_rng(1).standard_normal((3, 20)).astype(np.float32)
    draws = gd.limit_law(factor.T @ factor, max_size=6, replicates=2000, rng=0)["draws"]
    assert kstest(draws.sel(size=6), chi2(3).cdf).pvalue > RARE


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (np.ones((3, 4)), "square"),
        ("identity", "square"),
        (0, "at least 1"),
        (1, "only 1 features"),
        (np.diag([1.0, 0.0]), "feature 1 the variance 0"),
        ([[1, 0.5], [0, 1]], "not symmetric"),
        ([[1, 2], [2, 1]], "not positive semidefinite"),
    ],
)
def test_what_is_no_covariance_is_refused(covariance, message):
    with pytest.raises(gd.InputError, match=message):
        gd.limit_law(covariance, max_size=2)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "cox", "exponential"])
@pytest.mark.slow
def test_with_all_of_a_few_features_the_spurious_fit_follows_wilks(family):
    X = np.random.default_rng(1).standard_normal((300, 2))
    draws = gd.simulate_gosf(X, family=family, replicates=200, rng=0)["draws"]
    assert kstest(draws.sel(size=2), chi2(2).cdf).pvalue > RARE


@pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
@pytest.mark.parametrize("family", ["gaussian", "logistic", "lad", "hinge"])
def test_each_draw_is_the_best_subset_of_some_permutation_of_the_outcome(family):
    X = np.random.default_rng(1).standard_normal((6, 3))
    outcomes = [np.isin(range(6), cases) * 1.0 for cases in combinations(range(6), 2)]
    possible = np.array([gd.best_subset(X, y, 1, family=family).lr for y in outcomes])
    draws = gd.simulate_gosf(X, outcomes[0], family=family, max_size=1, replicates=12, rng=0)[
        "draws"
    ].to_numpy()
    assert np.abs(draws - possible).min(axis=1).max() < 1e-5
    assert np.ptp(draws) > 0


def test_a_replicate_depends_on_the_seed_alone():
    X = np.random.default_rng(1).standard_normal((60, 200))
    many = gd.simulate_gosf(X, family="logistic", max_size=3, replicates=70, rng=np.random.default_rng(2))
    with dask.config.set({"gosf.layout": "blockwise"}):
        few = gd.simulate_gosf(X, family="logistic", max_size=3, replicates=10, rng=many.attrs["seed"])
    np.testing.assert_allclose(few["draws"], many["draws"][:10], rtol=1e-6)
    assert (many["draws"].diff("size") >= 0).all()
