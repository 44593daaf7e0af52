"""New samples are prepared as the original ones were."""

import anndata
import numpy as np
import pandas as pd
import pytest
from commands import gosf
from scipy.special import expit

import gosf_dist as gd

FEW = {"max_size": 2, "replicates": 39, "rng": 0}
FEW_FLAGS = ["--max-size", 2, "--replicates", 39]


def predicted(*arguments):
    said = gosf("predict", "fit", *arguments, "--out", "p.tsv").output
    return pd.read_csv("p.tsv", sep="\t", index_col=0)["prediction"], " ".join(said.split())


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def layered():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.exp(4 + rng.normal(size=(60, 20)))).astype("float32")
    obs = pd.DataFrame(
        {"y": np.log1p(counts[:, 3]) + 0.1 * rng.normal(size=60)}, [f"s{i}" for i in range(60)]
    )
    data = anndata.AnnData(
        np.sqrt(counts), obs, pd.DataFrame(index=[f"g{j}" for j in range(20)]), layers={"counts": counts}
    )
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad("a.h5ad")
    return data


def test_the_command_reads_the_layer_that_was_fitted_on(layered):
    gosf(
        "select",
        "a.h5ad",
        "--layer",
        "counts",
        "--transform",
        "log1p",
        "--outcome",
        "y",
        *FEW_FLAGS,
        "--out",
        "fit",
    )
    np.testing.assert_allclose(predicted("a.h5ad")[0], layered.obs["y"], atol=0.4)
    layered.to_df("counts").T.to_csv("counts.tsv", sep="\t")
    from_a_table, said = predicted("counts.tsv")
    np.testing.assert_allclose(from_a_table, layered.obs["y"], atol=0.4)
    assert "Warning" not in said


def test_python_reads_that_layer_too_and_warns_where_it_is_absent(layered):
    model = gd.select(
        gd.open_matrix("a.h5ad", layer="counts"), layered.obs["y"], transform="log1p", **FEW
    ).model
    for X in ("a.h5ad", layered, layered.to_df("counts")):
        np.testing.assert_allclose(model.predict(X), layered.obs["y"], atol=0.4)
    layered.layers["other"] = layered.layers.pop("counts")
    with pytest.warns(gd.GosfWarning, match="fitted on the layer 'counts', which this input lacks"):
        model.predict(layered)


def test_a_condition_within_combined_samples_is_repeated_and_one_between_them_is_not():
    rng = np.random.default_rng(0)
    donor, kind, level = np.repeat(np.arange(60), 6), np.tile(list("BBTTTT"), 60), rng.normal(size=60)
    X = pd.DataFrame(rng.normal(size=(360, 10)), [f"c{i}" for i in range(360)]).add_prefix("g")
    X["g3"] = np.where(kind == "B", 3 * level[donor], 10) + 0.05 * rng.normal(size=360)
    columns = {"donor": [f"d{i}" for i in donor], "type": kind, "set": np.where(donor < 40, "train", "test")}
    X.T.to_csv("x.tsv", sep="\t")
    pd.DataFrame(columns | {"y": level[donor]}, X.index).to_csv("s.tsv", sep="\t", index_label="sample")
    study, chosen = ["x.tsv", "--samples", "s.tsv"], ["--where", "type=B", "--where", "set=train"]
    gosf("select", *study, *chosen, "--combine", "donor", "--outcome", "y", *FEW_FLAGS, "--out", "fit")
    everyone, said = predicted(*study)
    np.testing.assert_allclose(everyone, level, atol=0.1)
    assert "type=B, so only those are combined" in said
    assert "set=train. All samples here are predicted" in said
    np.testing.assert_allclose(predicted(*study, "--where", "set=test")[0], level[40:], atol=0.1)
    np.testing.assert_allclose(predicted(*study, "--where", "type=T")[0], 10 / 3, atol=0.2)
    with pytest.warns(gd.GosfWarning, match="fitted on the samples with"):
        gd.load("fit").model.predict(X, combine=columns["donor"])


@pytest.mark.parametrize("summed", [False, True])
def test_new_samples_are_summed_or_averaged_as_the_original_ones_were(summed):
    rng = np.random.default_rng(0)
    subject, level = np.repeat(np.arange(40), 5), rng.normal(size=40)
    X = pd.DataFrame(rng.poisson(4, (200, 10)) + (0 if summed else 0.5)).add_prefix("g")
    X["score"] = np.clip(np.rint(8 + 3 * level[subject] + rng.normal(size=200)), 0, None)
    result = gd.select(X, level[subject], combine=subject, **FEW)
    new = X[result.features] + (0.5 if summed else 0)  # which looks like the other kind
    combined = new.groupby(subject).agg("sum" if summed else "mean")
    for model in (result.model, result):
        np.testing.assert_allclose(
            model.predict(new, combine=subject), model.intercept + combined @ model.coefficients
        )


def test_missing_values_are_counted_or_refused_before_they_are_combined():
    rng = np.random.default_rng(0)
    subject, X = np.repeat(np.arange(20), 3), rng.normal(size=(60, 8))
    X[4::3, 2:4] = np.nan
    y = rng.normal(size=20)[subject]
    assert gd.select(X, y, combine=subject, **FEW).data.combined["missing"] == 38
    with pytest.raises(gd.InputError, match=r"feature 2 in sample 4 is missing \(38 in all\)"):
        gd.select(X, y, combine=subject, missing="error", **FEW)


def test_beside_a_plain_array_labelled_inputs_are_joined_to_each_other_by_id():
    rng = np.random.default_rng(0)
    ids, X = [f"s{i}" for i in range(80)], rng.normal(size=(80, 10))
    age, offset = pd.Series(rng.normal(size=80), ids, name="age"), pd.Series(3 * rng.normal(size=80), ids)
    y, given = (
        X[:, 1] + age + offset + 0.02 * rng.normal(size=80),
        {"covariates": age, "offset": offset.sort_index()},
    )
    np.testing.assert_allclose(gd.select(X, y, **given, **FEW).model.predict(X, **given), y, atol=0.1)


@pytest.fixture
def centres():
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(300, 8)), [f"s{i}" for i in range(300)]).add_prefix("g")
    centre = pd.Series(np.repeat(["north", "south", "west"], 100), X.index, name="centre")
    return rng, X, centre, 1.3 * X["g3"] + centre.map({"north": -2.0, "south": 2.0, "west": 0.0})


def test_each_stratum_gets_the_level_of_a_fit_with_a_term_for_it(centres):
    import statsmodels.api as sm

    rng, X, centre, eta = centres
    y = (rng.random(300) < expit(eta)).astype(int)
    X.T.to_csv("x.tsv", sep="\t")
    pd.DataFrame({"y": y, "centre": centre}).to_csv("s.tsv", sep="\t", index_label="sample")
    gosf(
        "select",
        "x.tsv",
        "--samples",
        "s.tsv",
        "--outcome",
        "y",
        "--strata",
        "centre",
        *FEW_FLAGS,
        "--out",
        "fit",
    )
    result = gd.load("fit")
    expected = sm.Logit(y, pd.get_dummies(centre, dtype=float).join(X[result.features])).fit(disp=0).predict()
    np.testing.assert_allclose(predicted("x.tsv", "--samples", "s.tsv")[0], expected, atol=1e-5)
    np.testing.assert_allclose(
        result.predict(X, strata=centre).groupby(centre).mean(), y.groupby(centre).mean()
    )
    assert "300 of the 300 samples are not known to be in one of the model's strata" in predicted("x.tsv")[1]
    with pytest.warns(gd.GosfWarning, match="100 of the 300 samples"):
        elsewhere = result.model.predict(X, strata=centre.replace("west", "east"))
    np.testing.assert_allclose(elsewhere[:200], expected[:200], atol=1e-5)


def test_a_slope_that_differs_between_strata_is_predicted_with_them(centres):
    rng, X, centre, eta = centres
    age = pd.Series(rng.normal(size=300), X.index, name="age")
    y = eta + age * np.where(centre == "south", 3, -1) + 0.05 * rng.normal(size=300)
    model = gd.select(X, y, covariates=age, strata=centre, **FEW).model
    np.testing.assert_allclose(model.predict(X, covariates=age, strata=centre), y, atol=0.25)


def test_a_stratum_without_cases_gets_a_small_risk_and_not_none(centres):
    rng, X, centre, eta = centres
    y = (rng.random(300) < expit(eta)) & (centre != "north")
    risk = gd.select(X, y, strata=centre, **FEW).model.predict(X, strata=centre)
    assert 0.001 < risk[:100].mean() < 0.01


def test_held_out_samples_are_predicted_with_their_stratums_level(centres):
    rng, X, centre, eta = centres
    y = eta + 0.5 * rng.normal(size=300)
    accuracy = gd.select(X, y, strata=centre, evaluate=3, **FEW).accuracy
    assert accuracy.loc["r2", "model"] == pytest.approx(1 - ((y - eta) ** 2).mean() / y.var(), abs=0.01)


def test_each_stratum_has_its_own_survival_curve(centres):
    rng, X, centre, eta = centres
    y = pd.DataFrame({"time": rng.exponential(np.exp(-eta)), "event": 1}, X.index)
    curves = gd.select(X, y, strata=centre, **FEW).model.survival(X, [1.0], strata=centre)
    np.testing.assert_allclose(
        curves[1.0].groupby(centre).mean(), np.exp(-np.exp(eta)).groupby(centre).mean(), atol=0.07
    )
