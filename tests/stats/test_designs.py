import numpy as np
import pytest

from gosf_dist.stats.designs import DESIGNS, FEATURES_AT_ONCE, feature_tiles


def features(design, n, p):
    return np.vstack(list(feature_tiles(design, n, p, np.random.default_rng(0))))


@pytest.mark.parametrize(
    ("design", "covariance"),
    [
        ("independent", lambda lag: lag == 0),
        ("ar-0.5", lambda lag: 0.5**lag),
        ("ar-0.8", lambda lag: 0.8**lag),
        ("long-memory", lambda lag: ((lag + 1) ** 1.6 + abs(lag - 1) ** 1.6 - 2 * lag**1.6) / 2),
    ],
)
def test_the_papers_designs_have_its_covariances_within_and_across_tiles(design, covariance):
    n, p = 40_000, 4 * FEATURES_AT_ONCE
    columns = features(design, n, p)
    error = columns @ columns.T / n - covariance(np.abs(np.subtract.outer(range(p), range(p))))
    assert np.abs(error).max() < 5 * np.sqrt(2 / n)
    assert abs(error[:FEATURES_AT_ONCE, -FEATURES_AT_ONCE:].mean()) < 0.005


@pytest.mark.parametrize("design", DESIGNS)
def test_a_feature_does_not_depend_on_how_many_follow_it(design):
    np.testing.assert_array_equal(features(design, 7, 70), features(design, 7, 200)[:70])


def test_genes_correlate_within_modules_and_share_global_factors():
    correlation = np.corrcoef(features("genes", 2000, 320))
    same_module = np.equal.outer(np.arange(320) // 16, np.arange(320) // 16)
    assert correlation[same_module & ~np.eye(320, dtype=bool)].mean() > 0.2
    assert abs(correlation[~same_module].mean()) < 0.02
    assert correlation[~same_module].std() > 2 / np.sqrt(2000)
