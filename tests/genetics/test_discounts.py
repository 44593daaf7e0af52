"""A feature's discount: its size against exact tails, and its use against a plain ridge regression."""

import dask
import numpy as np
import pandas as pd
import pytest
from oracles import published, residualise
from scipy import stats

import gosf_dist as gd
from benchmarks.genotypes import genotypes
from gosf_dist.inference.null import distribution
from gosf_dist.solvers.genotypes import Genotypes
from gosf_dist.solvers.least_squares.search import best_models
from gosf_dist.solvers.least_squares.strides import TALL
from gosf_dist.solvers.resident import ResidentMatrix
from gosf_dist.solvers.single.tails import Tails
from gosf_dist.stats.exchange import neighbour_blocks
from gosf_dist.stats.families import Gaussian, Logistic
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.null_model import NullModel
from validation import genetic_studies as studies

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")


def unit_columns(X, covariates=None):
    parts = residualise(np.asarray(X, float), covariates)
    return parts / np.linalg.norm(parts, axis=0)


def ridge_score(columns, discounts, vector):
    products = columns.T @ vector
    return products @ np.linalg.solve(columns.T @ columns + np.diag(1 / discounts - 1), products)


def forward(columns, discounts, vector, sizes):
    gram, products = columns.T @ columns + np.diag(1 / discounts - 1), columns.T @ vector
    left, steps, gains = np.diag(gram).copy(), np.zeros((0, len(gram))), []
    for _ in range(sizes):
        best = np.argmax(products**2 / np.maximum(left, 1e-6))
        step = (gram[best] - steps[:, best] @ steps) / np.sqrt(left[best])
        gains.append(products[best] ** 2 / left[best])
        products, left, steps = (
            products - step * products[best] / step[best],
            left - step**2,
            np.vstack([steps, step]),
        )
    return np.cumsum(gains)


@pytest.mark.parametrize(
    ("n", "kind"),
    [
        (150, "values"),
        (400, "linked"),
        (TALL + 3, "linked"),
        pytest.param(TALL + 3, "independent", marks=pytest.mark.slow),
        pytest.param(TALL + 3, "shuffled", marks=pytest.mark.slow),
    ],
)
def test_the_search_finds_the_best_discounted_models(n, kind):
    rng, p = np.random.default_rng(0), 1200
    X = np.asarray(genotypes(n, p, missing=0, linked=kind in ("linked", "shuffled"))).T
    X = {"values": rng.normal(size=(n, p)), "shuffled": X[:, rng.permutation(p)]}.get(kind, X)
    age, roots = (
        rng.normal(size=n),
        np.sqrt(rng.uniform(0.05, 1, p) ** (rng.random(p) < 0.7)).astype(np.float32),
    )
    noise, discounts = residualise(rng.normal(size=(n, 40)), age).T, roots.astype(float) ** 2
    found = best_models(ResidentMatrix.of(X, Geometry.of(age[None]), roots), noise, 6)
    columns = unit_columns(X, age)
    exact = np.array([forward(columns, discounts, vector, 6) for vector in noise])
    np.testing.assert_allclose(found.fits[:, 0], exact[:, 0], rtol=1e-5)
    assert (found.fits.mean(axis=0) / exact.mean(axis=0)).min() >= 0.99
    members = found.members[0, 6, :6]
    assert found.fits[0, 5] == pytest.approx(
        ridge_score(columns[:, members], discounts[members], noise[0]), rel=1e-5
    )


@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize("carriers", [1, 2, 5, 20, 100, 600])
def test_a_discounted_score_passes_no_more_often_than_a_chi_square(carriers, packed):
    n, cases, threshold = 5000, 100, 20.0
    null_model = NullModel.of(Logistic(1.0 * (np.arange(n) < cases)), np.empty((0, n)), np.zeros(n))
    values = 1.0 * (np.arange(n) >= n - carriers)[None]
    tails = Tails.of(null_model, np.zeros(n, int))
    (discount,) = tails.by_class.discounts(
        tails.histograms(Genotypes.of(values) if packed else values), threshold
    )

    counts, share = np.arange(min(carriers, cases) + 1), cases / n
    scores = (counts - carriers * share) ** 2 / (carriers * (1 - carriers / n) * share * (1 - share))
    chances = stats.hypergeom.pmf(counts, n, cases, carriers)
    # The count is a whole number, so its tail can only lie to one side of any level.
    assert chances[scores * discount > threshold].sum() <= 2 * stats.chi2.sf(threshold, 1)
    if carriers >= 5:
        assert chances[scores * discount > 0.7 * threshold].sum() >= stats.chi2.sf(threshold, 1)


def test_a_normal_outcome_needs_no_discount():
    y = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    tails = Tails.of(NullModel.of(Gaussian(y), np.empty((0, 2000)), np.zeros(2000)), np.zeros(2000, int))
    values = Genotypes.of(studies.sequenced()[0].T)
    assert tails.by_class.discounts(tails.histograms(values), 15.0).min() > 0.95


@pytest.fixture(scope="module")
def study():
    study = studies.sequencing(np.random.default_rng(0), "log-normal", studies.COMMON, 0.3)
    return study | {"max_size": 4, "replicates": 99, "rng": 0}


@pytest.fixture(scope="module")
def found(study):
    """With the discounts that it used."""
    seen, draw = [], distribution.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(distribution, "draw", lambda placed, *rest: seen.append(placed) or draw(placed, *rest))
        return gd.select(**study), seen[0].discounts.observed.astype(float) ** 2


def test_singletons_do_not_hide_a_common_variant(found):
    result, _ = found
    assert result.signals["feature"].tolist() == [studies.COMMON]
    assert result.path["threshold"].iloc[0] < 1.3 * stats.chi2.isf(0.05 / studies.VARIANTS, 1)
    assert result.data.discounted_features > 200
    assert result.warnings == []


def test_the_lasso_has_a_penalty_factor_for_each_discount(study, found):
    (result, discounts), X = found, study["X"].astype(float)
    step = result.lasso.isel(step=-1)
    slopes = step["coefficient"].to_pandas().reindex(range(X.shape[1]), fill_value=0).to_numpy()
    residuals = residualise(study["y"] - X @ slopes, study["covariates"])
    pulls = np.abs(unit_columns(X, study["covariates"]).T @ residuals) * np.sqrt(discounts)
    assert np.count_nonzero(slopes) >= 3
    np.testing.assert_allclose(pulls[slopes != 0], pulls.max(), rtol=1e-3)


def test_a_list_and_the_path_are_scored_with_the_discounts(study, found):
    result, discounts = found
    listed = [0, 1, 2, 3]
    columns, target = (unit_columns(each, study["covariates"]) for each in (study["X"], study["y"][:, None]))
    given = {name: value for name, value in study.items() if name != "max_size"}
    expected = len(target) * ridge_score(columns[:, listed], discounts[listed], target[:, 0])
    assert gd.assess(**given, features=listed).statistic == pytest.approx(expected, rel=1e-5)
    first = len(target) * discounts[0] * (columns[:, 0] @ target[:, 0]) ** 2
    assert result.path["statistic"].iloc[0] == pytest.approx(first, rel=1e-5)


@pytest.mark.parametrize("layout", ["blockwise", "streamed"])
def test_every_layout_discounts_alike(study, found, layout):
    with dask.config.set({"gosf.layout": layout}):
        result = gd.select(**study)
    np.testing.assert_allclose(result.null["threshold"], found[0].null["threshold"], rtol=0.005)
    np.testing.assert_allclose(result.path["statistic"], found[0].path["statistic"], rtol=1e-5)
    pd.testing.assert_frame_equal(result.associations, found[0].associations, rtol=1e-5)


def test_expression_values_count_in_full(shared):
    X, sheet = published(shared, "golub")
    assert gd.select(X, sheet["ALL.AML"], max_size=1, replicates=19, rng=0).data.discounted_features == 0


def test_a_variant_of_one_family_counts_as_much_as_so_many_cases_among_sibs_are_rare():
    rng = np.random.default_rng(0)
    study = studies.sibships(rng)
    study["y"][:10], study["X"][:, 0] = np.arange(10) < 4, np.arange(600) < 5
    liability = 0.45**0.5 * rng.normal(size=(400_000, 1)) + 0.55**0.5 * rng.normal(size=(400_000, 5))
    chance = np.mean(np.sum(liability > 1.88, axis=1) >= 4)
    assert stats.fisher_exact(pd.crosstab(study["y"], study["X"][:, 0])).pvalue < chance / 50
    statistic = gd.assess(**study, features=[0], replicates=19, rng=0).statistic
    assert chance / 5 < stats.chi2.sf(statistic, 1) < 5 * chance


@pytest.mark.parametrize("given", ["covariate", "strata", "category"])
def test_a_major_locus_does_not_stay_in_the_null(given):
    rng, n = np.random.default_rng(0), 6000
    G, age, centre = studies.common_variants(rng, n, 30), rng.normal(size=n), np.arange(n) % 3
    y = 2 * G[:, 0] + 0.1 * age + rng.normal(size=n)
    covariates = pd.DataFrame({"age": age} | ({"centre": centre.astype(str)} if given == "category" else {}))
    options = {
        "covariates": covariates,
        "strata": centre if given == "strata" else None,
        "max_size": 1,
        "rng": 0,
    }
    threshold = gd.select(G, y, replicates=199, **options).path["threshold"].iloc[0]
    assert threshold < 1.5 * stats.chi2.isf(0.05 / 30, 1)


def test_nor_in_the_null_that_a_scan_shares():
    rng, n = np.random.default_rng(0), 6000
    G, age = studies.common_variants(rng, n, 30), rng.normal(size=n)
    y = 2 * G[:, 0] + 0.1 * G[:, 1] + 0.1 * age + rng.normal(size=n)
    table = gd.scan(G, y[:, None], covariates=age, max_size=3, replicates=199, rng=0).table
    assert table["features"].iloc[0] == [0, 1]


def test_blocks_grow_with_the_samples():
    sizes = [np.median(np.bincount(neighbour_blocks(np.arange(float(n))))) for n in (100, 10_000, 40_000)]
    assert sizes == [5, 50, 100]
