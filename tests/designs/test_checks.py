"""Each check speaks on its kind of flaw, and is silent once the remedy is taken."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import explained, published, residualise

import gosf_dist as gd
from gosf_dist.stats.diagnostics import scores_without_each
from gosf_dist.stats.exchange import smallest_p_value
from gosf_dist.stats.families import Gaussian
from gosf_dist.stats.null_model import NullModel

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def said(X, y, **options):
    return " ".join(gd.select(X, y, **{"max_size": 1, "replicates": 39, "rng": 0, **options}).warnings)


@pytest.mark.parametrize(
    ("n", "blur", "words"), [(40, 0, "duplicates"), (40, 0.1, "near duplicate"), (6000, 0, "duplicates")]
)
def test_one_repeated_sample_is_named(rng, n, blur, words):
    X, y = rng.normal(size=(n, 100)), rng.normal(size=n)
    assert said(X, y) == ""
    X[n - 3] = X[7] + blur * rng.normal(size=100)
    assert words in (message := said(X, y))
    assert f" {n - 3}" in message


def test_siblings_are_noticed_unless_their_families_are_named(rng):
    family = np.arange(120) // 4
    parents = rng.binomial(1, 0.3, (30, 4, 600))[family]
    X = sum(
        np.take_along_axis(parents, side + rng.integers(2, size=(120, 1, 600)), 1)[:, 0] for side in (0, 2)
    )
    y = rng.normal(size=120)
    assert "a relative among the others" in said(X, y)
    assert said(X, y, groups=family) == said(X, y, kinship="estimate") == said(X[::4], y[::4]) == ""


def test_a_measurement_that_the_outcome_was_cut_from_is_no_column_of_subjects(rng):
    age = rng.integers(30, 50, 100)
    X = xr.DataArray(
        rng.normal(size=(100, 40)), {"sample": [f"s{i}" for i in range(100)]}, ("sample", "feature")
    )
    assert (
        said(
            X.assign_coords(age=("sample", age), stage=("sample", np.where(age > 40, "late", "early"))),
            age > 40,
        )
        == ""
    )
    assert "'tank'" in said(X.assign_coords(tank=("sample", [f"t{value}" for value in age])), age > 40)


@pytest.mark.parametrize("transform", ["log-cpm", "log1p", "by the user"])
def test_depth_that_follows_the_outcome_is_noticed_until_it_is_a_covariate(rng, transform):
    y = np.arange(60) % 2
    depth = np.where(y, 0.5, 1) * rng.lognormal(0, 0.2, 60)
    X = rng.poisson(np.outer(depth, rng.lognormal(1, 2, 500)))
    totals = X.sum(axis=1)
    if transform == "by the user":
        X, transform = np.log1p(1e6 * X / totals[:, None]), None
    assert "Sequencing depth follows" in said(X, y, transform=transform)
    assert "depth" not in said(X, y, transform=transform, covariates=np.log(totals))
    assert "depth" not in said(X, np.arange(60) // 30, transform=transform)


def test_the_sample_that_carries_a_verdict_is_named(rng):
    X, y = rng.normal(size=(100, 50)), rng.normal(size=100)
    X[17, 3], y[17] = 30, 4.8
    assert "One sample, 17, carries the verdict" in said(X, y)
    assert "One sample, 17" in gd.assess(X, y, [3], prespecified=True, replicates=999, rng=0).warnings[0]
    assert said(X, y + 2 * X[:, 0]) == ""


def test_scores_without_a_sample_are_those_of_leaving_it_out(rng):
    X, age, y = rng.normal(size=(20, 2)), rng.normal(size=(20, 1)), rng.normal(size=20)
    expected = []
    for rows in ~np.eye(20, dtype=bool):
        *columns, target = residualise(np.c_[X, y][rows], age[rows]).T
        expected.append(20 * explained(np.transpose(columns), target) / (target @ target))
    np.testing.assert_allclose(
        scores_without_each(NullModel.of(Gaussian(y), age.T, np.zeros(20)), X.T), expected
    )


def test_values_that_dominate_the_outcome_are_named(rng):
    X, y = rng.normal(size=(100, 40)), rng.normal(size=100)
    y[[5, 9]] = 14, -13
    assert "dominate the outcome: '5', '9' hold" in said(X, y)
    assert said(X, y, family="lad") == ""


@pytest.mark.parametrize(
    ("outcome", "blocks"),
    [
        ([0, 0, 0, 1, 1, 1], [0] * 6),
        ([0, 0, 1, 1, 1, 1], [0] * 6),
        ([0, 1] * 3, [0, 0, 1, 1, 2, 2]),
        ([0, 1, 5, 5, 2, 3], [0, 0, 0, 0, 1, 1]),
    ],
)
def test_the_smallest_p_value_is_that_of_enumeration(outcome, blocks):
    blocks = np.array(blocks)
    residuals = (pd.Series(outcome) - pd.Series(outcome).groupby(blocks).transform("mean")).to_numpy()
    orders = [
        list(order) for order in itertools.permutations(range(6)) if (blocks[list(order)] == blocks).all()
    ]
    as_good = [np.isclose(abs(residuals[order] @ residuals), residuals @ residuals) for order in orders]
    assert smallest_p_value(residuals, blocks) == pytest.approx(np.mean(as_good))


def test_too_few_permutations_are_counted_against_alpha(rng):
    X, y = rng.normal(size=(8, 50)), np.arange(8) % 2
    assert "no p-value can be much below 0.1," in said(X[:6], y[:6])
    assert "below 0.12" in said(X, y, strata=np.arange(8) // 2)
    assert said(X, y) == said(X[:6], y[:6], alpha=0.2) == ""


def test_a_list_that_is_too_long_is_called_so(rng):
    X, y = rng.normal(size=(30, 500)), rng.normal(size=30)
    assert (
        "A list of 12 is too long to be tested on 30 samples"
        in gd.assess(X, y, range(12), replicates=39, rng=0).warnings[0]
    )
    assert gd.assess(X, y, range(2), replicates=39, rng=0).warnings == []


def test_a_prespecified_list_is_set_beside_random_ones(rng):
    y = rng.normal(size=80)
    X = rng.normal(size=(80, 30)) + 0.5 * y[:, None]
    result = gd.assess(X, y, [0, 1], prespecified=True, rng=0)
    centred = residualise(np.c_[X, y])
    every = (
        np.array(
            [
                explained(centred[:, list(pair)], centred[:, -1])
                for pair in itertools.combinations(range(30), 2)
            ]
        )
        / y.var()
    )
    assert result.random_lists["passing"] == pytest.approx(np.mean(every > result.threshold), abs=0.03)
    assert result.random_lists["p_value"] == pytest.approx(np.mean(every >= result.statistic), abs=0.05)
    assert "random lists of its size" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("name", "column"),
    [("golub", "ALL.AML"), ("dlbcl", "death_3y"), ("pickrell", "gender"), ("riboflavin", "y")],
)
def test_published_expression_data_draws_no_warning(shared, name, column):
    X, sheet = published(shared, name)
    assert said(X, sheet[column], max_size=5) == ""


@pytest.mark.parametrize("shape", [np.exp, lambda latent: 1.0 * (latent > 2)], ids=["skewed", "sparse"])
def test_samples_at_one_end_of_a_covariate_are_not_taken_for_relatives(rng, shape):
    messages = []
    for _ in range(10):
        age = rng.normal(size=100)
        X = shape(rng.normal(size=(100, 200)) + np.outer(age, rng.uniform(0, 1, 200)))
        messages.append(said(X, age + rng.normal(size=100), covariates=age))
    assert sum("relative" in message for message in messages) <= 1


def test_a_diffuse_signal_beside_unequal_depth_is_doubted_even_with_depth_as_a_covariate(rng):
    y = np.arange(200) % 2
    # The larger libraries are of another make, so at a given depth the thinned cases are of that make more often.
    size = rng.normal(0, 0.4, 200)
    rates = rng.lognormal(1, 2, 3000) * np.exp(0.12 * np.outer(size, rng.normal(size=3000)))
    X = rng.poisson(rates * rng.gamma(4, 0.25, rates.shape) * (np.exp(size) * np.where(y, 0.5, 1))[:, None])
    result = gd.select(
        X, y, transform="log-cpm", covariates=np.log(X.sum(axis=1)), max_size=2, replicates=99, rng=0
    )
    assert (result.beats_chance, result.any_signal_p <= 0.05) == (False, True)
    assert "even with depth as a covariate" in " ".join(result.warnings)
