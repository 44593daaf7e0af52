"""Calls that are legal but unusual, and that must not mislead."""

import warnings
from dataclasses import replace

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import exact_forward, residualise

import gosf_dist as gd
from gosf_dist.sklearn import GosfSelector


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("blank", [None, np.nan, pd.NA, "", "  "])
def test_a_blank_in_a_list_matches_no_feature(rng, blank):
    values = rng.normal(size=(60, 20))
    labels = {"feature": [f"p{j}" for j in range(20)], "symbol": ("feature", ["A", "B", *[""] * 18])}
    X = xr.DataArray(values, dims=("sample", "feature"), coords=labels)
    with pytest.warns(gd.GosfWarning, match="blank"):
        assert gd.assess(X, values[:, 9], ["A", blank, "B"], replicates=19, rng=0).features == ["p0", "p1"]
    with pytest.warns(gd.GosfWarning), pytest.raises(gd.InputError, match="names no feature"):
        gd.assess(X, values[:, 9], [blank])


def test_assess_runs_no_search_that_memory_cannot_hold(rng):
    X, y = rng.normal(size=(2000, 300)).astype("f4"), rng.normal(size=2000)
    X[:, 1] = X[:, 0] + 0.005 * y
    with dask.config.set({"gosf.memory-limit": "450MB", "num_workers": 1}):
        with pytest.raises(gd.InputError, match="need at least"):
            gd.assess(X, y, [0, 1], search="thorough")
        with pytest.warns(gd.GosfWarning, match="threshold may be too low. The thorough search has no room"):
            assert gd.assess(X, y, [0, 1], rng=0).settings["search"] == "standard"


@pytest.fixture
def twins(rng):
    return np.repeat(rng.normal(size=(100, 12)), 60, axis=1) + 0.2 * rng.normal(size=(100, 720))


def test_the_simulated_law_is_that_of_the_null_table_among_near_twins(rng, twins):
    y, options = rng.normal(size=100), {"max_size": 20, "replicates": 20, "rng": 1}
    table = gd.null_quantiles(twins, y, multipliers="permutation", **options)
    np.testing.assert_allclose(gd.simulate_gosf(twins, y, **options)["draws"], table["draws"], rtol=1e-3)


def test_a_best_subset_among_near_twins_is_as_good_as_forward_selection(rng, twins):
    y = residualise(rng.normal(size=(100, 1)))[:, 0]
    fit = gd.best_subset(twins, y, 12)
    assert 2 * (fit.null_loss - fit.loss) >= 0.995 * exact_forward(twins, y[None], 12)[0, -1]


@pytest.mark.parametrize("family", ["logistic", "gaussian", "poisson"])
@pytest.mark.parametrize("layout", ["resident", "blockwise"])
def test_features_that_enter_together_past_max_size_still_give_a_model(rng, family, layout):
    X, y = 1.0 * (rng.random((200, 100)) < 0.1), 1 * (np.arange(200) < 70)
    X[:, :3] = np.arange(200)[:, None] // 20 == np.arange(3)  # three mutations, each in 20 cases
    with (
        dask.config.set({"gosf.layout": layout}),
        pytest.warns(gd.GosfWarning, match="3 features enter the path"),
    ):
        result = gd.select(X, y, family=family, max_size=1, replicates=99, rng=0)
    assert result.features in ([0], [1], [2])
    assert result.path["statistic"].iloc[0] == pytest.approx(200 * np.corrcoef(X[:, 0], y)[0, 1] ** 2)


def survival_by_year(rng, first_year, slope):
    X, year = rng.normal(size=(200, 30)), pd.Series(first_year + rng.integers(6, size=200), name="year")
    eta = X[:, 3] + slope * (year.to_numpy() - first_year)
    y = np.column_stack([rng.exponential(np.exp(-eta)), np.ones(200)])
    return X, year, gd.select(X, y, covariates=year, max_size=3, replicates=19, rng=0)


@pytest.mark.parametrize("slope", [-0.6, 0.6])
def test_hazards_that_would_overflow_are_relative_to_the_average_sample(rng, slope):
    X, year, result = survival_by_year(rng, 2015, slope)
    link = result.predict(X, covariates=year, scale="link")
    with pytest.warns(gd.GosfWarning, match="average of the original samples"):
        np.testing.assert_allclose(result.predict(X[:5], covariates=year[:5]), np.exp(link - link.mean())[:5])
    with pytest.warns(gd.GosfWarning, match="average of these samples"):
        hazards = replace(result, average_predictor=None).predict(X, covariates=year)
    np.testing.assert_allclose(hazards, np.exp(link - link.mean()))


def test_other_hazards_are_relative_to_a_sample_of_zeros(rng):
    X, year, result = survival_by_year(rng, 300, 0.6)
    link = result.predict(X, covariates=year, scale="link")
    np.testing.assert_array_equal(result.predict(X, covariates=year), np.exp(link))


def test_a_result_is_saved_at_its_url(rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X = rng.normal(size=(40, 20))
    result = gd.select(X, X[:, 0] + X[:, 1], max_size=2, replicates=19, rng=0)
    result.save(f"memory://{tmp_path.name}/result.gosf")
    assert gd.load(f"memory://{tmp_path.name}").features == result.features
    assert list(tmp_path.iterdir()) == []
    result.save((tmp_path / "here.gosf").as_uri())
    assert [path.name for path in tmp_path.iterdir()] == ["here.gosf"]


@pytest.mark.parametrize("names", [[" a", "b ", "c"], ["a", "a ", "c"], ["", " ", "c"]])
def test_the_selector_keeps_columns_whatever_their_names(rng, names):
    X = pd.DataFrame(rng.normal(size=(100, 3)), columns=names)
    selector = GosfSelector(replicates=19, max_size=1, random_state=0).fit(
        X, X.iloc[:, 1] + 0.3 * rng.normal(size=100)
    )
    assert selector.get_feature_names_out().tolist() == [names[1]]


def test_warnings_name_the_callers_line(rng, tmp_path):
    counts = pd.DataFrame(np.ceil(np.exp(3 + 1.5 * rng.normal(size=(40, 50))))).rename(index="s{}".format)
    counts.rename_axis("sample").to_csv(tmp_path / "a.tsv", sep="\t")
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        gd.select(counts, rng.normal(size=40), method="paper", max_size=2, replicates=19, rng=0)
        gd.assess(counts, rng.normal(size=40), [0, 999], replicates=19, rng=0)
        gd.open_matrix(tmp_path / "a.tsv")
    ours = [warning for warning in seen if warning.category is gd.GosfWarning]
    assert len(ours) >= 5
    assert {warning.filename for warning in ours} == {__file__}
