"""The refitted model, its accuracy on held-out samples, and `gosf predict`."""

import shlex
from pathlib import Path

import anndata
import dask
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from commands import gosf
from hypothesis import given
from hypothesis import strategies as st
from oracles import published
from sklearn.metrics import roc_auc_score

import gosf_dist as gd
from gosf_dist.inference.crossvalidation import assign_folds
from gosf_dist.options import Options
from gosf_dist.stats.accuracy import concordance, kaplan_meier
from gosf_dist.stats.labels import Labels
from gosf_dist.study.preparation import prepare

FEW = {"max_size": 4, "replicates": 39, "rng": 0}


def study(family, n=200, p=40):
    X, sheet, _ = gd.simulated(n, p, family=family, n_signals=2, design="independent")
    frame = pd.DataFrame(
        {"age": np.random.default_rng(0).normal(60, 9, n), "batch": ["a", "b"] * (n // 2)}, X.index
    )
    return X.astype(float), sheet.squeeze(), frame


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson"])
def test_the_model_is_the_maximum_likelihood_fit_of_the_selected_features(family, tmp_path):
    X, y, frame = study(family)
    gd.select(X, y, family=family, covariates=frame, **FEW).save(tmp_path / "r")
    result = gd.load(tmp_path / "r")
    design = sm.add_constant(X[result.features].assign(age=frame["age"], b=1.0 * (frame["batch"] == "b")))
    kind = {
        "gaussian": sm.families.Gaussian,
        "logistic": sm.families.Binomial,
        "poisson": sm.families.Poisson,
    }
    outside = sm.GLM(y, design, kind[family]()).fit()
    np.testing.assert_allclose(result.model.coefficients, outside.params[result.features], rtol=1e-5)
    np.testing.assert_allclose(
        result.model.predict(X, covariates=frame), outside.fittedvalues, rtol=1e-4, atol=1e-9
    )


def test_among_relatives_it_is_generalised_least_squares():
    X, y, _ = study("gaussian")
    cage = np.arange(200) // 5
    y = y + 2 * np.random.default_rng(0).normal(size=40)[cage]
    result = gd.select(X, y, groups=cage, **FEW)
    covariance = result.variance_share * (cage[:, None] == cage) + (1 - result.variance_share) * np.eye(200)
    outside = sm.GLS(y, sm.add_constant(X[result.features]), covariance).fit()
    np.testing.assert_allclose(result.model.coefficients, outside.params[result.features], rtol=1e-6)


def test_hazards_are_centred_and_survival_curves_are_breslows():
    X, y, frame = study("cox")
    year = frame["age"] + 2000
    model = gd.select(X, y, covariates=year, **FEW).model
    design = X[model.features].assign(year=year)
    outside = sm.PHReg(y["outcome"], design - design.mean(), status=y["event"]).fit()
    risk = np.exp((design - design.mean()) @ outside.params)
    np.testing.assert_allclose(model.predict(X, covariates=year), risk, rtol=1e-4)
    hazard = sum(
        1 / risk[y["outcome"] >= time].sum() for time in y["outcome"][(y["outcome"] <= 1) & (y["event"] == 1)]
    )
    curves = model.survival(X, [0, 1], covariates=year)
    np.testing.assert_allclose(curves, np.c_[np.ones(200), np.exp(-hazard * risk)], rtol=1e-3, atol=1e-9)


def test_under_separation_it_is_finite_and_still_classifies():
    X, _, _ = study("gaussian", n=60)
    y = X.iloc[:, 3] > 0.2
    model = gd.select(X, y, **FEW).model
    assert model.separated
    assert 0 < model.predict(X).min() < 0.01
    assert ((model.predict(X) > 0.5) == y).mean() > 0.95


def test_it_is_calibrated_on_new_samples_where_the_penalised_one_warns():
    X, y, _ = study("logistic", n=4000)
    result = gd.select(X[:1000], y, **FEW | {"max_size": 2})
    slope = (
        sm.Logit(y[1000:], sm.add_constant(result.model.predict(X[1000:], scale="link")))
        .fit(disp=0)
        .params.iloc[1]
    )
    assert 0.8 < slope < 1.25
    with pytest.warns(gd.GosfWarning, match="shrunk almost to zero.*result.model"):
        gd.select(
            X.assign(rival=X[result.features[0]] + 0.1 * X.iloc[:, -1]), y, max_size=1, replicates=19
        ).predict(X.assign(rival=0))


def test_genotypes_that_count_the_other_allele_draw_a_warning():
    rng = np.random.default_rng(0)
    X = rng.binomial(2, 0.2, (200, 20))
    model = gd.select(X, X[:, 3] + 0.5 * rng.normal(size=200), **FEW).model
    with pytest.warns(gd.GosfWarning, match="count their other allele"):
        model.predict(2 - X)


@given(st.integers(0, 999), st.integers(2, 40))
def test_concordance_is_that_of_counting_pairs(seed, levels):
    rng = np.random.default_rng(seed)
    time, event, risk, fold = (rng.integers(top, size=40) for top in (9, 2, levels, 3))
    first = (
        (event[:, None] == 1)
        & ((time[:, None] < time) | ((time[:, None] == time) & (event == 0)))
        & (fold[:, None] == fold)
    )
    expected = ((risk[:, None] > risk) + 0.5 * (risk[:, None] == risk))[first].mean()
    assert concordance(time, event, risk, Labels.of(fold)).value == pytest.approx(expected)
    assert concordance(1 - event, event, risk, Labels(0 * fold)).value == pytest.approx(
        roc_auc_score(event, risk)
    )
    outside = sm.SurvfuncRight(time, event)
    np.testing.assert_allclose(kaplan_meier(time, event)[1][1:-1], outside.surv_prob)


def test_accuracy_is_that_of_running_select_on_each_training_set():
    X, y, frame = study("gaussian")
    result = gd.select(X, y, covariates=frame["age"], evaluate=3, **FEW)
    fold = assign_folds(
        prepare(X, y, Options()), 3, np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0x60F5,)))
    )
    predicted = [
        gd.select(X[fold != index], y, covariates=frame["age"], **FEW).model.predict(
            X[fold == index], covariates=frame["age"]
        )
        for index in range(3)
    ]
    errors = y - pd.concat(predicted)
    assert result.accuracy.loc["r2", "model"] == pytest.approx(1 - np.mean(errors**2) / y.var(ddof=0))
    assert result.accuracy.loc["r2", "lasso"] == pytest.approx(0.9, abs=0.04)  # the planted share
    lines = np.array([np.polyfit(frame["age"][fold != index], y[fold != index], 1) for index in range(3)])
    errors = y - lines[fold, 0] * frame["age"] - lines[fold, 1]
    assert result.accuracy.loc["r2", "covariates"] == pytest.approx(1 - np.mean(errors**2) / y.var(ddof=0))
    assert "where the covariates alone give" in " ".join(repr(result).split())


@pytest.mark.parametrize(
    ("family", "measures", "options"),
    [
        ("logistic", ["auc", "brier"], {}),
        ("cox", ["c_index"], {"groups": np.arange(100) // 4}),
        ("poisson", ["r2", "mean_absolute_error"], {"method": "lr", "rule": "cv", "folds": 2}),
        ("gaussian", ["r2", "mean_absolute_error"], {"strata": np.arange(100) // 2}),
    ],
)
def test_each_family_has_its_measures(family, measures, options):
    X, y, _ = study(family, n=100, p=12)
    accuracy = gd.select(X, y, family=family, evaluate=2, **options, **FEW).accuracy
    assert (list(accuracy.index), list(accuracy)[:3]) == (measures, ["model", "lasso", "covariates"])
    for name in ("model", "lasso"):
        assert accuracy[name].iloc[0] > (0.5 if "r2" in measures else 0.75)
        assert accuracy[name].between(accuracy[f"{name}_low"], accuracy[f"{name}_high"], "neither").all()


def test_the_plain_lasso_is_not_held_to_max_size():
    X, sheet, planted = gd.simulated(100, 30, family="gaussian", n_signals=6, design="independent")
    with pytest.warns(gd.GosfWarning, match="max_size"):
        result = gd.select(X, sheet, evaluate=2, max_size=2, replicates=19, rng=0)
    assert set(planted) <= set(result.lasso_model.features)
    assert result.accuracy.loc["r2", "lasso"] > result.accuracy.loc["r2", "model"] + 0.3


def test_folds_that_select_nothing_predict_from_the_covariates(tmp_path):
    y = study("logistic", n=100)[1]
    noise = np.random.default_rng(0).normal(size=(100, 30))
    alone = gd.select(noise, y, evaluate=4, alpha=0.025, **FEW)
    assert (alone.fold_sizes, alone.accuracy.loc["auc", "model"]) == ([0] * 4, 0.5)
    options = {
        "covariates": y + np.random.default_rng(1).normal(size=100),
        "evaluate": 4,
        "checkpoint": tmp_path,
        **FEW,
    }
    with dask.config.set({"gosf.layout": "blockwise"}):
        beside = gd.select(noise, y, **options)
    assert beside.accuracy.loc["auc", "model"] > 0.65
    assert len(list(tmp_path.glob("*/fold-*/batch-*.npz"))) == 4
    pd.testing.assert_frame_equal(gd.select(noise, y, **options).accuracy, beside.accuracy, rtol=1e-4)


@pytest.mark.parametrize("option", ["groups", "strata"])
def test_no_fold_splits_a_group_or_a_pair(option):
    X, y, _ = study("gaussian")
    labels = np.random.default_rng(0).permutation(200) // 2
    fold = assign_folds(prepare(X, y, Options(**{option: labels})), 5, np.random.default_rng(0))
    assert (pd.Series(fold).groupby(labels).nunique() == 1).all()
    assert np.bincount(fold).tolist() == [40] * 5


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    X, y, frame = study("logistic", n=140)
    X[:100].T.to_csv(folder / "old.tsv", sep="\t")
    frame.assign(y=y, batch=[1, 2] * 70).to_csv(folder / "my sheet.tsv", sep="\t")
    columns = [
        "--samples",
        folder / "my sheet.tsv",
        "--outcome",
        "y",
        "--covariates",
        "age",
        "--categorical",
        "batch",
    ]
    said = gosf(
        "select",
        folder / "old.tsv",
        *columns,
        "--evaluate",
        2,
        "--max-size",
        3,
        "--replicates",
        19,
        "--quiet",
        "--out",
        folder / "out",
    )
    assert said.output == ""
    return folder, X[100:], frame.assign(batch=[1, 2] * 70)


@pytest.mark.parametrize(("form", "model"), [("tsv", "selected"), ("h5ad", "lasso")])
def test_the_command_predicts_a_new_matrix(trained, tmp_path, form, model):
    folder, X, frame = trained
    X.iloc[:, ::-1].T.to_csv(tmp_path / "new.tsv", sep="\t")
    anndata.AnnData(X).write_h5ad(tmp_path / "new.h5ad")
    command = [
        "predict",
        folder / "out",
        tmp_path / f"new.{form}",
        "--model",
        model,
        "--out",
        tmp_path / "p.tsv",
    ]
    assert "--samples" in gosf(*command, status=2).output
    assert "the probability of 1" in " ".join(
        gosf(*command, "--samples", folder / "my sheet.tsv").output.split()
    )
    table, result = pd.read_csv(tmp_path / "p.tsv", sep="\t"), gd.load(folder / "out")
    expected = (result.lasso_model if model == "lasso" else result.model).predict(X, covariates=frame)
    assert (list(table), list(table["sample"])) == (["sample", "prediction"], list(X.index))
    np.testing.assert_allclose(table["prediction"], expected)


def test_the_reports_command_reproduces_the_run(trained, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gosf(*shlex.split(gd.load(trained[0] / "out").command)[1:])
    for name in ("report.html", "signals.tsv", "result.gosf"):
        assert (tmp_path / "results" / name).read_bytes() == (trained[0] / "out" / name).read_bytes()


def test_new_cells_are_combined_as_the_old_ones_were(tmp_path):
    rng = np.random.default_rng(0)
    obs = pd.DataFrame(
        {"donor": [f"d{i % 20}" for i in range(200)], "ill": np.arange(200) % 2},
        [f"c{i}" for i in range(200)],
    )
    counts = pd.DataFrame(
        rng.poisson(2 + 3 * np.outer(obs["ill"], np.arange(10) == 4)), obs.index
    ).add_prefix("g")
    anndata.AnnData(counts, obs).write_h5ad(tmp_path / "a.h5ad")
    gosf(
        "select",
        tmp_path / "a.h5ad",
        "--outcome",
        "ill",
        "--combine",
        "donor",
        "--transform",
        "log-cpm",
        "--replicates",
        19,
        "--out",
        tmp_path / "out",
    )
    gosf("predict", tmp_path / "out", tmp_path / "a.h5ad", "--where", "ill=1", "--out", tmp_path / "p.tsv")
    table = pd.read_csv(tmp_path / "p.tsv", sep="\t", index_col=0)["prediction"]
    with pytest.warns(gd.GosfWarning, match="combined by donor"):
        expected = gd.load(tmp_path / "out").model.predict(counts.groupby(obs["donor"]).sum())
    np.testing.assert_allclose(table, expected[table.index])
    assert len(table) == 10


def test_a_released_result_still_predicts_from_the_command(tmp_path):
    path = Path(__file__).parents[1] / "report" / "version-1" / "selection.gosf"
    old = gd.load(path)
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(5, len(old.features))),
        [f"n{i}" for i in range(5)],
        old.features,
    )
    sheet = pd.DataFrame(
        {name: 1.0 if levels is None else levels[0] for name, levels in old.data.covariates.items()}
        | {"x": 1},
        X.index,
    )
    X.T.to_csv(tmp_path / "x.tsv", sep="\t")
    sheet.rename_axis("sample").to_csv(tmp_path / "s.tsv", sep="\t")
    command = [
        "predict",
        path,
        tmp_path / "x.tsv",
        "--samples",
        tmp_path / "s.tsv",
        "--out",
        tmp_path / "p.tsv",
    ]
    assert "only the penalised coefficients" in gosf(*command).output
    expected = old.predict(X, covariates=sheet if old.data.covariates else None)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"], expected)
    assert "--evaluate 5" in gosf(*command, "--model", "lasso", status=2).output


@pytest.mark.slow
def test_trained_on_golubs_first_38_samples_it_classifies_the_others(shared, tmp_path):
    X, sheet = published(shared, "golub")
    new = X.index.astype(int) > 38
    gd.select(X[~new], sheet["ALL.AML"], evaluate=5, rng=0).save(tmp_path / "r.gosf")
    X[new].to_csv(tmp_path / "new.tsv", sep="\t")  # with samples in rows, and no sheet to say so
    for model, fewest in (("selected", 27), ("lasso", 29)):
        gosf(
            "predict",
            tmp_path / "r.gosf",
            tmp_path / "new.tsv",
            "--model",
            model,
            "--out",
            tmp_path / "p.tsv",
        )
        called = pd.read_csv(tmp_path / "p.tsv", sep="\t")["prediction"].to_numpy() > 0.5
        assert (called == (sheet["ALL.AML"][X.index[new]] == "AML")).sum() >= fewest
