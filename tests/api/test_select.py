import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr
from oracles import explained, planted, published, residualise
from sklearn.linear_model import Lasso
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gosf_dist as gd
from gosf_dist.stats.folds import stratified_folds
from gosf_dist.stats.multipliers import FOLD_STREAM, generator

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def select(X, y, **options):
    return gd.select(X, y, **{"replicates": 99, "max_size": 6, "rng": 0, **options})


@pytest.mark.parametrize(
    ("name", "column", "case", "features", "statistic"),
    [
        ("golub", "ALL.AML", None, {"X95735_at"}, 45.4),
        ("pickrell", "gender", None, {"ENSG00000129824"}, 68.0),
        ("mice", "CoatColour", "albino", {"rs6180537_G"}, 879.1),
    ],
)
@pytest.mark.slow
def test_published_verdicts(shared, name, column, case, features, statistic):
    X, sheet = published(shared, name)
    result = gd.select(X, sheet[column], case=case, max_size=10 if name == "mice" else None, rng=0)
    assert set(result.features) == features
    assert result.p_value == 1 / 1001
    assert result.path.loc[result.step, "statistic"] == pytest.approx(statistic, abs=0.05)


def test_riboflavin_gives_its_known_genes_under_both_rules(shared):
    X, sheet = published(shared, "riboflavin")
    earned, margin = (gd.select(X, sheet["y"], rule=rule, rng=0) for rule in (None, "margin"))
    assert (
        set() < set(earned.features) <= set(margin.features) == {"XHLA_at", "YCKE_at", "YOAB_at", "YXLD_at"}
    )
    assert margin.path.loc[margin.step, "statistic"] == pytest.approx(54.9, abs=0.05)
    assert earned.p_value == margin.p_value == 1 / 1001


def test_dlbcl_has_one_gene_that_beats_chance_and_no_larger_model(shared):
    X, sheet = published(shared, "dlbcl")
    result = gd.select(X, sheet["death_3y"], rng=0)
    assert result.data.dropped_samples == {"no_outcome": 13}
    # glmnet's grid steps from no gene to two, and on that grid nothing passes.
    assert result.path.query("size > 1")["p_value"].min() > 0.1
    assert (result.features, result.largest_size) == (["24376"], 1)
    assert result.path["statistic"].iloc[0] == pytest.approx(227 * X["24376"].corr(sheet["death_3y"]) ** 2)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "lad", "cox"])
def test_planted_features_are_found_in_every_family(family):
    X, y = planted(n=200, noise=0.4)
    y = {
        "logistic": y > 0,
        "poisson": np.floor(np.exp(y / 2 + 1)),
        "cox": pd.DataFrame({"event": np.arange(200) % 5 > 0, "time": np.exp(-y)}),
    }.get(family, y)
    result = select(X, y, family=family)
    assert set(result.features) == {"g3", "g7"}
    assert result.coefficients["g3"] > 0 > result.coefficients["g7"]


def test_the_statistic_is_n_times_r_squared_and_the_table_agrees_with_itself():
    X, y = planted()
    result = select(X, y)
    for step, row in result.path.iterrows():
        chosen = result.lasso["feature"].to_numpy()[result.lasso["coefficient"][step] != 0]
        share = explained(residualise(X[chosen].to_numpy()), y.to_numpy()) / (y.var(ddof=0) * 80)
        assert row["statistic"] == pytest.approx(80 * share)
        assert row["beats_chance"] == (row["statistic"] > row["threshold"]) == (row["p_value"] <= 0.05)
        assert row["threshold"] == result.null["threshold"].sel(alpha=0.05, size=row["size"])


def test_one_dominant_feature_does_not_hide_the_others():
    X, y = planted(noise=0.3)
    assert set(select(X, y + 300 * X["g0"]).features) >= {"g0", "g3", "g7"}


def test_a_perfect_fit_is_selected_and_nothing_more():
    X, _ = planted()
    with pytest.warns(gd.GosfWarning, match="like the outcome"):
        assert select(X, 2 * X["g5"] + 1).features == ["g5"]


def test_a_confounder_passes_until_it_is_a_covariate():
    X, _ = planted()
    batch = pd.Series(np.repeat(["a", "b", "c", "d"], 20), X.index, name="batch")
    shift = batch.map({"a": 0, "b": 3, "c": -2, "d": 6})
    X["g1"] += shift
    y = shift + np.random.default_rng(5).normal(size=80)
    assert select(X, y).features == ["g1"]
    for adjustment in ({"covariates": batch}, {"strata": batch}, {"offset": shift}):
        assert select(X, y, **adjustment).features == []
    result = select(X, y, covariates=batch)
    assert (result.largest_size, result.step, len(result.coefficients)) == (0, None, 0)
    assert result.covariate_coefficients["batch=d"] == pytest.approx(y[60:].mean() - y[:20].mean())


def test_rare_variants_whose_draws_all_tie_do_not_pass():
    result = select(np.eye(40), np.arange(40) < 3)
    assert (result.features, result.p_value) == ([], 1)


def test_a_matrix_that_the_outcome_is_orthogonal_to_gives_an_empty_path():
    result = select(np.tile([[1.0], [-1]], (4, 1)), np.repeat([0, 1], 4), max_size=1, folds=2)
    assert (len(result.path), result.p_value, result.features) == (0, 1, [])


def test_samples_are_joined_by_id_and_drops_are_counted():
    X, y = planted()
    X["flat"], X["copy"], X["gone"] = 0.1, X["g3"], np.where(np.arange(80) < 60, np.nan, X["g1"])
    X.loc["s9", "g20"] = np.nan
    sheet = pd.concat([y.drop("s0").mask(y.index[1:] == "s1"), pd.Series({"stranger": 1.0})])[::-1]
    before = X.copy()
    result = select(X, sheet)
    data = result.data
    assert data.dropped_samples == {"not_in_sheet": 1, "no_outcome": 1}
    assert data.dropped_features == {"constant": 1, "mostly_missing": 1}
    assert (data.samples_not_in_matrix, data.imputed_values, data.duplicate_features, data.n_features) == (
        1,
        1,
        1,
        151,
    )
    assert result.duplicates == {"g3": ["copy"]}
    clean = X.iloc[2:, :150]
    pd.testing.assert_frame_equal(
        result.path, select(clean.fillna(clean.mean()).to_numpy(), y.to_numpy()[2:]).path
    )
    pd.testing.assert_frame_equal(X, before)


def test_consecutive_ids_are_ids_even_where_pandas_keeps_them_as_a_range():
    X, y = planted()
    X, y = X.set_axis(range(1, 81)), y.set_axis(range(1, 81))
    shuffled = y.sample(frac=1, random_state=0)
    for matrix, outcome in [
        (X, shuffled),
        (X[::-1], y),
        (X.loc[shuffled.index[:70]], y),
        (planted()[0][5:], y[5:]),
    ]:
        assert set(select(matrix, outcome).features) == {"g3", "g7"}
    assert set(select(X.to_numpy(), y, covariates=X["g0"][shuffled.index]).features) == {3, 7}
    with pytest.warns(gd.GosfWarning, match="taken for sample ids"):
        assert select(X.rename(index={1: 999}), y).data.dropped_samples == {"not_in_sheet": 1}


def test_survival_outcomes_come_as_datasets_and_as_records():
    X, y = planted()
    time, event = np.exp(-y.to_numpy()), np.arange(80) % 5 > 0
    dataset = xr.Dataset({"time": ("sample", time), "event": ("sample", event)}, {"site": ("sample", event)})
    expected = select(X, np.column_stack([time, event])).path
    for outcome in (dataset, np.rec.fromarrays([event, time], names="died,days")):
        pd.testing.assert_frame_equal(select(X, outcome).path, expected)


@pytest.mark.parametrize(
    "convert",
    [
        lambda X: X.astype(np.int8),
        lambda X: X.astype(np.int64) * 2**55,
        lambda X: np.asfortranarray(X, np.float32),
        scipy.sparse.csr_array,
        lambda X: da.from_array(X, chunks=(30, 40)),
        lambda X: xr.DataArray(X.T, dims=("feature", "sample")),
    ],
)
def test_every_kind_of_array_gives_the_same_answer(convert):
    X, y = planted()
    X = np.round(X.to_numpy() * 25)
    result = select(convert(X), y.to_numpy())
    assert sorted(result.features) == [3, 7]
    np.testing.assert_allclose(result.null["draws"], select(X, y.to_numpy()).null["draws"], rtol=1e-9)


@pytest.mark.parametrize(
    ("transform", "by_hand"),
    [
        ("log1p", np.log1p),
        ("log2", np.log2),
        ("log-cpm", lambda X: np.log2(1 + 1e6 * X.div(X.sum(axis=1), axis=0))),
    ],
)
def test_transforms(transform, by_hand):
    X, y = planted()
    X = np.ceil(np.exp(3 + 1.5 * X))
    pd.testing.assert_frame_equal(select(X, y, transform=transform).path, select(by_hand(X), y).path)


def test_raw_counts_draw_a_hint():
    X, y = planted()
    with pytest.warns(gd.GosfWarning, match="raw counts"):
        assert "raw counts" in select(np.ceil(np.exp(3 + 1.5 * X)), y).warnings[0]


def test_case_and_control_pick_groups():
    X, y = planted()
    groups = pd.Series(np.where(np.arange(80) < 9, "lost", np.where(y > 0, "dead", "well")), y.index)
    result = select(X, groups, case="WELL", control="dead")
    assert (result.data.case, result.data.dropped_samples) == ("well", {"other_group": 9})
    assert select(X, groups.where(groups != "lost")).data.case == "dead"
    assert select(X, groups, case="dead").data.control == "all others"


def test_the_recorded_seed_repeats_the_run():
    X, y = planted()
    for rng in (None, np.random.default_rng(1)):
        first = select(X, y, rng=rng)
        xr.testing.assert_equal(first.null, select(X, y, rng=first.settings["seed"]).null)
    assert not first.null.equals(select(X, y, rng=None).null)


def test_the_method_paper_credits_the_intercept_and_says_how_much():
    X, _ = planted(n=246)
    y = np.arange(246) < 56
    with pytest.warns(gd.GosfWarning, match="intercept alone contributes 77.1"):
        paper = select(X, y, method="paper")
    np.testing.assert_allclose(paper.path["statistic"] - paper.path["lr"], 77.1, atol=0.05)
    assert paper.features
    assert not select(X, y, method="lr").features


def test_poisson_lr_is_scaled_by_the_dispersion():
    X, y = planted()
    counts = np.floor(np.exp(2 + y / 3))
    result = select(X, counts, family="poisson", method="lr")
    assert result.settings["scale_value"] == pytest.approx(counts.var() / counts.mean())


def test_variance_estimates_see_through_the_signal():
    X, y = planted(n=400, noise=0.5)
    scales = {
        name: select(X, y, method="lr", scale=name).settings["scale_value"]
        for name in ("refitted-cv", "scaled-lasso", "null")
    }
    assert scales["null"] == pytest.approx(y.var(ddof=0))
    assert scales["refitted-cv"] == pytest.approx(0.25, rel=0.25)
    lasso = make_pipeline(
        StandardScaler(), Lasso(np.sqrt(scales["scaled-lasso"] * 2 * np.log(150) / 400), tol=1e-10)
    )
    assert scales["scaled-lasso"] == pytest.approx(np.mean((y - lasso.fit(X, y).predict(X)) ** 2), rel=1e-4)


def test_cross_validation_matches_scikit_learn_and_picks_among_passing_models():
    X, y = planted()
    result = select(X, y, folds=4, rule="cv")
    fold = stratified_folds(np.zeros(80), 4, generator(0, FOLD_STREAM))
    row = result.path.loc[result.step]
    model = make_pipeline(StandardScaler(), Lasso(row["lambda"], tol=1e-10))
    errors = [y[fold == k] - model.fit(X[fold != k], y[fold != k]).predict(X[fold == k]) for k in range(4)]
    assert row["cv_error"] == pytest.approx(np.mean(np.concatenate(errors) ** 2), rel=1e-5)
    assert row["cv_error"] == result.path.query("beats_chance")["cv_error"].min()


@pytest.mark.parametrize("family", ["logistic", "lad", "cox"])
def test_held_out_error_falls_as_true_features_enter(family):
    X, y = planted(p=20, noise=0.3)
    y = {"logistic": y > 0, "cox": pd.DataFrame({"time": np.exp(y), "event": 1})}.get(family, y)
    error = select(X, y, family=family, folds=3, max_size=3).path["cv_error"]
    assert error.iloc[-1] < 0.9 * error.iloc[0]


def test_a_saved_gaussian_table_serves_other_outcomes_and_no_other_data():
    X, y = planted()
    table = gd.null_quantiles(X, max_size=6, replicates=99, rng=0)
    pd.testing.assert_frame_equal(
        gd.select(X, y > 0, method="lr", null=table).path, select(X, y > 0, method="lr").path
    )
    for other in ({"X": X.iloc[1:]}, {"X": X.iloc[:, 1:]}, {"X": X**3}, {"X": X, "covariates": X["g0"]}):
        with pytest.raises(gd.InputError, match="other samples, features or covariates"):
            gd.select(y=y, method="lr", null=table, **other)
    with pytest.raises(gd.InputError, match="cannot reuse"):
        gd.select(X, y, null=table)


def test_a_batch_without_cases_is_noted_and_the_rest_is_analysed():
    X, y = planted(n=160, noise=0.3)
    batch = pd.Series(np.where(np.arange(160) < 20, "a", np.where(np.arange(160) % 2, "b", "c")), X.index)
    with pytest.warns(gd.GosfWarning, match="20 of the 160 samples"):
        result = select(X, (y > 0) & (batch != "a"), covariates=batch)
    assert set(result.features) == {"g3", "g7"}
    assert result.path["converged"].all()


X, y = planted()
REFUSED = {
    "constant": {"y": y * 0},
    "share no sample ids": {"y": y.rename(lambda name: f"patient-{name}")},
    "'g5' in sample 's2' is infinite": {"X": X.assign(g5=X["g5"].mask(X.index == "s2", np.inf))},
    "'g5' in sample 's2' is missing": {"X": X.assign(g5=X["g5"].mask(X.index == "s2")), "missing": "error"},
    "infinite for sample 's4'": {"y": y.mask(y.index == "s4", np.inf)},
    "has no log2": {"transform": "log2"},
    "at most 78 features": {"max_size": 79},
    "at least 19 replicates": {"replicates": 18},
    "between 0 and 1": {"alpha": 5},
    "79 rows": {"y": y.to_numpy()[1:]},
    "has 3 values": {"y": np.resize(["a", "b", "c"], 80)},
    "case label 'z'": {"y": y > 0, "case": "z"},
    "count cannot be negative": {"family": "poisson"},
    "time cannot be negative": {"y": pd.DataFrame({"time": y, "event": 1})},
    "no sample has an event": {"y": pd.DataFrame({"time": y.abs(), "event": 0})},
    "'b' follows from 'a'": {"covariates": pd.DataFrame({"a": X["g0"], "c": X["g1"], "b": 2 * X["g0"]})},
    "determine the outcome completely": {"covariates": 3 * y},
    r"\(y\) determine the outcome": {"y": y > 0, "covariates": y},
    "constant within every stratum": {"y": y > 0, "strata": y > 0},
    "cannot respect them": {"strata": X["g0"] > 0, "method": "lr"},
    "every feature is constant": {"X": X * 0},
    "one of score, lr, paper": {"method": "wald"},
    "no ridge term": {"family": "lad", "penalty": "elastic-net"},
    "seed must be": {"rng": -1},
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_names_its_cause(message):
    with pytest.raises(gd.InputError, match=message):
        select(**{"X": X, "y": y, **REFUSED[message]})
