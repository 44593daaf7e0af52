import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import correlated, enumerated, exact_forward, explained, published, residualise

import gosf_dist as gd
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.matrix import NONE, Ranked, merged
from gosf_dist.solvers.resident import ResidentMatrix
from gosf_dist.solvers.sweep import Ranking, Screen


def draws(X, noise, max_size, **options):
    return gd.null_quantiles(X, max_size=max_size, multipliers=noise, **options)["draws"].to_numpy()


def noise_for(X, count, seed=1):
    return np.random.default_rng(seed).normal(size=(count, len(X)))


@given(st.integers(0, 999), st.integers(1, 3000), st.integers(1, 80), st.integers(1, 4), st.booleans())
def test_screen_keeps_the_largest_products(seed, width, keep, blocks, ties):
    rng = np.random.default_rng(seed)
    columns = rng.integers(-2, 3, (width, 6)) if ties else rng.integers(-999, 999, (width, 6))
    vectors = rng.integers(-9, 9, (3, 6))
    screen = Screen(Ranking(len(vectors), keep))
    for block in np.array_split(np.arange(width), blocks):
        screen.add(block, lambda tile, out, own=columns[block]: np.copyto(out, vectors @ own[tile].T), None)
    products = np.abs(vectors @ columns.T)
    for row, features in zip(products, screen.result().features, strict=True):
        kept = features[features >= 0]
        assert len(set(kept)) == min(keep, width)
        np.testing.assert_array_equal(np.sort(row[kept]), np.sort(row)[-keep:])


@given(st.integers(0, 999), st.integers(1, 7), st.integers(1, 9))
def test_merging_keeps_the_best_and_gives_ties_to_the_lower_feature(seed, count, keep):
    rng = np.random.default_rng(seed)
    features = rng.choice(3 * 10**9, (count, 1, keep), replace=False)
    scores = rng.choice([-1, 0, 1e-30, 0.5, 0.5000001, 7e20], features.shape).astype("f4")
    features[scores < 0] = NONE
    found = merged(
        keep, *(Ranked(*part, np.ones(1), Ranked(*part)) for part in zip(features, scores, strict=True))
    )
    expected = sorted(zip(-scores.ravel(), features.ravel(), strict=True))[:keep]
    for ranked in (found, found.leaders):
        assert sorted(zip(-ranked.scores[0], ranked.features[0], strict=True)) == expected
    assert found.squares == [count]


def test_size_one_draw_is_the_largest_squared_correlation():
    X = correlated(50, 3000)
    noise = noise_for(X, 40)
    columns = residualise(X)
    expected = ((noise @ columns) ** 2 / (columns**2).sum(axis=0)).max(axis=1)
    np.testing.assert_allclose(draws(X, noise, 3)[:, 0], expected, rtol=1e-12)


def test_orthonormal_features_give_sums_of_the_largest_squares():
    X = np.linalg.qr(residualise(np.random.default_rng(0).normal(size=(200, 150))))[0]
    noise = noise_for(X, 30)
    expected = np.sort((noise @ X) ** 2)[:, ::-1].cumsum(axis=1)[:, :40]
    np.testing.assert_allclose(draws(X, noise, 40), expected, rtol=1e-9)


@pytest.mark.parametrize("search", ["standard", "thorough"])
def test_no_draw_exceeds_the_enumerated_optimum_and_most_reach_it(search):
    X, covariates = correlated(25, 11), correlated(25, 2, seed=5)
    noise = noise_for(X, 20)
    columns = residualise(X, covariates)
    best = np.array([[enumerated(columns, row, size) for size in range(1, 6)] for row in noise])
    found = draws(X, noise, 5, covariates=covariates, search=search)
    assert (found <= best * (1 + 1e-12)).all()
    assert (found > best * (1 - 1e-9)).mean() > 0.85


def test_each_draw_is_the_least_squares_fit_of_distinct_members():
    X = correlated(60, 500)
    X[:, 250:] = -3 * X[:, :250] + 1
    noise = residualise(noise_for(X, 10).T).T
    models = best_models(ResidentMatrix.of(X), noise, 15)
    for row, members, fits in zip(noise, models.members, models.fits, strict=True):
        for size in range(1, 16):
            chosen = members[size, :size]
            assert len(set(chosen % 250)) == size
            assert fits[size - 1] == pytest.approx(explained(residualise(X)[:, chosen], row), rel=1e-8)


def test_thorough_models_are_local_optima_over_all_features():
    X = correlated(40, 300, factors=2)
    noise = residualise(noise_for(X, 4).T).T
    models = best_models(ResidentMatrix.of(X), noise, 4, "thorough")
    columns = residualise(X)
    for row, members in zip(noise, models.members[:, 4], strict=True):
        neighbours = (columns[:, [*np.delete(members, old), new]] for old in range(4) for new in range(300))
        assert (
            max(explained(model, row) for model in neighbours) <= explained(columns[:, members], row) * 1.0001
        )


def test_a_first_choice_is_given_up_for_a_pair_that_fits_better():
    """Forward selection takes the blend first, and would keep it."""
    a, b, blur = np.linalg.qr(residualise(np.random.default_rng(0).normal(size=(30, 3))))[0].T
    X, target = np.column_stack([a, b, a + b + 0.5 * blur]), (a + b)[None]
    assert exact_forward(X, target, 2)[0, 1] < 1.9
    np.testing.assert_allclose(draws(X, target, 2)[0], [4 / 2.25, 2], rtol=1e-6)


@pytest.mark.parametrize("search", ["standard", "thorough"])
def test_draws_level_off_where_the_matrix_runs_out_of_rank(search):
    basis = correlated(30, 3)
    X = basis @ np.random.default_rng(2).normal(size=(3, 200))
    noise = noise_for(X, 10)
    found = draws(X, noise, 8, search=search)
    expected = [explained(residualise(basis), row) for row in noise]
    np.testing.assert_allclose(found[:, 2:], np.tile(expected, (6, 1)).T, rtol=1e-6)


def test_the_largest_size_all_but_exhausts_the_noise():
    X = correlated(30, 400)
    noise = noise_for(X, 20)
    found, total = draws(X, noise, 28), (residualise(noise.T) ** 2).sum(axis=0)
    assert (np.diff(found) >= 0).all()
    assert (found[:, -1] <= total * (1 + 1e-12)).all()
    np.testing.assert_allclose(found[:, -1], total, rtol=1e-6)


@pytest.mark.parametrize(("matrix_unit", "noise_unit"), [(1e-60, 1), (1e60, 1e-40), (1, 1e40)])
def test_units_do_not_matter(matrix_unit, noise_unit):
    X = correlated(30, 100)
    noise = noise_for(X, 5)
    scaled = draws((X + 1e6) * matrix_unit, noise * noise_unit, 5) / noise_unit**2
    np.testing.assert_allclose(scaled, draws(X, noise, 5), rtol=1e-7)


def test_search_matches_exact_forward_selection_on_correlated_features():
    X = correlated(120, 3000, factors=8)
    noise = noise_for(X, 100)
    assert (draws(X, noise, 30).mean(axis=0) / exact_forward(X, noise, 30).mean(axis=0)).min() >= 0.995


@pytest.mark.parametrize(("layout", "within"), [("resident", 0.9), ("blockwise", 0.99)])
def test_search_matches_exact_forward_selection_among_families_of_near_twins(layout, within):
    rng = np.random.default_rng(0)
    X = (
        np.repeat(rng.normal(size=(100, 25)), 100, axis=1) * within**0.5
        + rng.normal(size=(100, 2500)) * (1 - within) ** 0.5
    )
    noise = noise_for(X, 100)
    with dask.config.set({"gosf.layout": layout}):
        assert (draws(X, noise, 12).mean(axis=0) / exact_forward(X, noise, 12).mean(axis=0)).min() >= 0.995


def test_a_pool_full_of_multiples_of_one_feature_does_not_stall_the_search():
    rng = np.random.default_rng(0)
    X = np.zeros((60, 6000))
    X[np.arange(6000) % 60, np.arange(6000)] = rng.lognormal(size=6000)
    noise = residualise(noise_for(X, 20).T).T
    found = best_models(ResidentMatrix.of(X), noise, 15).fits
    assert (found.mean(axis=0) / exact_forward(np.eye(60), noise, 15).mean(axis=0)).min() >= 0.995
    assert gd.select(X, rng.normal(size=60), replicates=39, rng=0).features == []


@pytest.mark.parametrize(
    "name", ["golub", "riboflavin", "dlbcl", "pickrell", pytest.param("mice", marks=pytest.mark.slow)]
)
def test_search_matches_exact_forward_selection_on_published_data(shared, name):
    X = published(shared, name)[0].to_numpy()
    noise, max_size = noise_for(X, 100), min(50, len(X) // 4)
    exact = exact_forward(X, noise, max_size, np.float32).mean(axis=0)
    for layout in ("resident", "blockwise"):
        with dask.config.set({"gosf.layout": layout}):
            assert (draws(X, noise, max_size).mean(axis=0) / exact).min() >= 0.995


@pytest.mark.slow
def test_thorough_search_beats_exact_forward_selection_on_published_data(shared):
    ratios = []
    for name in ("golub", "riboflavin", "dlbcl", "pickrell"):
        X = published(shared, name)[0].to_numpy()
        noise = noise_for(X, 40)
        thorough = draws(X, noise, 10, search="thorough")
        assert (thorough >= draws(X, noise, 10)).all()
        ratios.append((thorough.mean(axis=0) / exact_forward(X, noise, 10).mean(axis=0))[4:])
    assert np.mean(ratios) >= 1.01
