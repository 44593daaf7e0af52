"""A fixed score in a new cohort."""

import itertools
import json
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from commands import gosf, walk_through
from scipy import stats
from sklearn.metrics import brier_score_loss, roc_auc_score

import gosf_dist as gd
from gosf_dist.report.tables.model_files import model_files
from gosf_dist.stats.families import FAMILIES

ROOT = Path(__file__).resolve().parents[2]
PAIR = ROOT.parent / "shared" / "data" / "breast_pair"
FEW = {"max_size": 3, "replicates": 39, "rng": 0}
WEIGHTS = pd.Series({"g0": 0.6, "g1": -0.4})


def cohort(family="gaussian", n=150, p=3, seed=0, strength=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, p)), [f"s{seed}_{i}" for i in range(n)]).add_prefix("g")
    age = pd.Series(rng.normal(size=n), X.index, name="age")
    y = FAMILIES[family].draw((strength * X[WEIGHTS.index] @ WEIGHTS + 0.5 * age).to_numpy(), rng)
    return X, pd.DataFrame(y, X.index).squeeze(), age


def standard(values):
    return (values - values.mean()) / values.std(ddof=0)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "lad", "cox"])
def test_a_true_score_passes_and_a_reversed_one_fails(family):
    X, y, age = cohort(family)
    right, wrong = (
        gd.validate(sign * WEIGHTS, X, y, covariates=age, family=family, replicates=99, rng=0)
        for sign in (1, -1)
    )
    assert (right.beats_chance, wrong.beats_chance, wrong.p_value > 0.99) == (True, False, True)
    assert "direction is reversed" in " ".join(repr(wrong).split())
    np.testing.assert_allclose(right.scores, standard(X[WEIGHTS.index]) @ WEIGHTS)
    first, guess = right.accuracy.iloc[0], 0 if "r2" in right.accuracy.index else 0.5
    assert wrong.accuracy["high"].iloc[0] < guess < first["low"] < first["score"] < first["high"]
    assert wrong.accuracy["added"].iloc[0] == 0 < first["added"]


def test_the_figures_are_those_of_a_regression_on_the_score():
    X, y, age = cohort("logistic", strength=0.6)
    result = gd.validate(WEIGHTS, X, y, covariates=age, rng=0)
    columns = sm.add_constant(np.column_stack([age, result.scores / result.scores.std()]))
    both, alone = (sm.Logit(y.to_numpy(), own).fit(disp=0) for own in (columns, columns[:, :2]))
    assert [result.effect_low, result.effect_high] == pytest.approx(np.exp(both.conf_int()[2]))
    assert result.p_nominal == pytest.approx(both.pvalues[2])
    expected = [roc_auc_score(y, each) for each in (result.scores, alone.predict(), both.predict())]
    assert result.accuracy.loc["auc", ["score", "covariates", "combined"]].tolist() == pytest.approx(expected)


def test_the_p_value_is_half_that_of_a_correlation():
    X, y, _ = cohort(strength=0.3)
    result = gd.validate(WEIGHTS, X, y, rng=0)
    outside = stats.pearsonr(result.scores, y, alternative="greater")
    assert result.p_value == pytest.approx(outside.pvalue, rel=0.05)
    assert result.accuracy.loc["r2", "score"] == pytest.approx(outside.statistic**2)


def test_where_few_permutations_differ_they_are_counted():
    carrier, y = np.eye(40)[:, :1], np.arange(40) < 4
    result = gd.validate({0: 1.0}, carrier, y, rng=0)  # 4 of the 40 samples would do as well
    assert (result.p_counted, result.p_value) == (True, pytest.approx(0.1, abs=0.025))


def test_the_p_value_of_skewed_data_within_strata_is_that_of_all_permutations():
    rng = np.random.default_rng(3)
    x, y = rng.lognormal(size=(2, 3, 5))
    y = y + 0.5 * x
    sums = [
        [own @ order for order in itertools.permutations(theirs)] for own, theirs in zip(x, y, strict=True)
    ]
    exact = np.mean(sum(np.ix_(*sums)) >= np.sum(x * y) - 1e-9)
    result = gd.validate(
        {0: 1.0}, x.reshape(-1, 1), y.ravel(), strata=np.arange(15) // 5, replicates=4000, rng=0
    )
    assert result.p_value == pytest.approx(exact, abs=3 * (exact / 4000) ** 0.5)


def test_a_score_that_only_follows_a_covariate_adds_nothing():
    X, y, age = cohort(strength=0)
    X["g0"] = age + 0.5 * X["g0"]
    assert [gd.validate({"g0": 1}, X, y, covariates=given, rng=0).beats_chance for given in (None, age)] == [
        True,
        False,
    ]


def test_a_model_keeps_its_case_and_is_judged_by_its_own_probabilities():
    (X, y, _), (new, truth, _) = (cohort("logistic", seed=seed, strength=4) for seed in (0, 1))
    model = gd.select(X, y, case=0, **FEW).model
    result = gd.validate(model, new, truth, rng=0)
    assert (result.beats_chance, result.data.case, result.rescaled, result.warnings) == (True, "0", False, [])
    assert result.accuracy.loc["brier", "score"] == pytest.approx(
        brier_score_loss(1 - truth, model.predict(new))
    )
    slope = sm.Logit(1 - truth, sm.add_constant(model.predict(new, scale="link"))).fit(disp=0).params.iloc[1]
    assert result.calibration["slope"] == pytest.approx(slope)
    moved = gd.validate(model, 10 * new + 50, truth, rng=0)
    assert (moved.rescaled, moved.accuracy["score"].iloc[0]) == (
        True,
        pytest.approx(result.accuracy["score"].iloc[0], abs=0.01),
    )
    with pytest.warns(gd.GosfWarning, match="the samples that it was fitted on"):
        gd.validate(model, X, y)


def test_plinks_codes_do_not_inherit_the_case_of_zero_and_one():
    (X, y, _), (new, truth, _) = (cohort("logistic", seed=seed, strength=4) for seed in (0, 1))
    assert gd.validate(gd.select(X, y, **FEW), new, truth + 1, rng=0).data.case == "2"


def test_a_models_transform_is_applied_unless_it_is_turned_off():
    (X, y, _), (new, truth, _) = (cohort(seed=seed, strength=3) for seed in (0, 1))
    model = gd.select(2**X, y, transform="log2", **FEW).model
    for values, transform in ((2**new, None), (new, "none")):
        found = gd.validate(model, values, truth, transform=transform, replicates=39)
        np.testing.assert_allclose(found.scores, new[model.features] @ model.coefficients)


def test_a_models_detection_limit_goes_with_it_and_with_its_table(tmp_path):
    (X, y, _), (new, truth, _) = (cohort(seed=seed, strength=3) for seed in (0, 1))
    result = gd.select((X + 20).where(X > -1, 0), y, zeros="missing", missing="low", **FEW)
    (tmp_path / "model.tsv").write_text(model_files(result)["model.tsv"])
    filled = (new + 20).where(new > -1).fillna(result.model.feature_lows)
    for model in (result, tmp_path / "model.tsv"):
        found = gd.validate(model, (new + 20).where(new > -1, 0), truth, replicates=39)
        np.testing.assert_allclose(found.scores, filled[result.features] @ result.model.coefficients)


@pytest.mark.parametrize("size", [5, 110])
def test_most_random_lists_do_as_well_only_where_most_features_follow_the_outcome(size):
    X, y, _ = cohort(n=60, p=230, strength=0)
    weights, shift = pd.Series(1.0, X.columns[:size]), y.to_numpy()[:, None]
    weights.iloc[1:] = 0.01
    assert gd.validate(weights, X + 0.7 * shift, y, rng=0).random_lists["as_good"] > 0.9
    assert gd.validate(weights, X + 2 * shift * (X.columns == "g0"), y, rng=0).random_lists["as_good"] < 0.1


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (pd.Series({"g0": 1, "g1": np.nan}), {}, "1 of the weights are not numbers"),
        (
            {"g0": 1, "TP53": 3},
            {},
            "lacks 1 of the model's 2 features, with 75% of its weight: 'TP53'.*--annotation",
        ),
        (WEIGHTS, {"min_overlap": 75}, "a share from 0 to 1"),
        (["g0"], {}, "not a list"),
        (WEIGHTS, {"kinship": "estimate"}, "cannot estimate a kinship"),
        ({"g2": 1}, {}, "the same in every sample"),
    ],
)
def test_what_cannot_be_tested_is_refused(model, options, message):
    X, y, _ = cohort()
    with pytest.raises(gd.InputError, match=message):
        gd.validate(model, X.assign(g2=3.5), y, **options)


def test_the_command_uses_the_models_covariates_and_writes_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (X, y, age), (new, truth, ages) = (cohort("logistic", p=8, seed=seed, strength=4) for seed in (0, 1))
    result = gd.select(X, y.rename("status"), covariates=age, **FEW)
    result.save("fit/result.gosf")
    new.T.to_csv("new.tsv", sep="\t")
    sheet = pd.DataFrame({"status": truth, "age": ages, "set": np.resize(["a", "b", "b"], 150)})
    sheet.rename_axis("sample").to_csv("sheet.tsv", sep="\t")
    line = (
        "validate fit new.tsv --samples sheet.tsv --outcome status --where set=b --no-rescale --out".split()
    )
    assert "allowing for age" in " ".join(gosf(*line, "out").stdout.split())

    summary, saved, kept = (
        json.loads(Path("out/summary.json").read_text()),
        gd.load("out"),
        sheet["set"] == "b",
    )
    jsonschema.validate(summary, json.loads((ROOT / "io" / "summary.schema.json").read_text()))
    expected = roc_auc_score(truth[kept], result.model.predict(new[kept], covariates=ages))
    assert (
        summary["accuracy"]["auc"]["model"] == saved.accuracy.loc["auc", "model"] == pytest.approx(expected)
    )
    scores = pd.read_csv("out/scores.tsv", sep="\t", index_col="sample")["score"]
    pd.testing.assert_series_equal(
        scores, new.loc[kept, result.features] @ result.model.coefficients, check_names=False
    )
    assert "--no-rescale" in saved.command
    assert Path("out/report.html").read_text().count("<img") == 3
    assert "is the input" in gosf(*line, "fit", status=2).stderr


@pytest.mark.parametrize(("sign", "said"), [(1, "the score passes"), (-1, "its direction is reversed")])
def test_assess_tells_how_a_lists_own_weights_fare(sign, said, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y, _ = cohort()
    X.T.to_csv("x.tsv", sep="\t")
    y.rename("y").rename_axis("sample").to_csv("s.tsv", sep="\t")
    (sign * WEIGHTS).rename("weight").rename_axis("gene").to_csv("w.tsv", sep="\t")
    line = (
        "assess x.tsv --samples s.tsv --outcome y --features w.tsv --prespecified --replicates 39 --out out"
    )
    assert said in gosf(*line.split()).stderr
    assert said in gd.load("out").warnings[-1]


@pytest.mark.skipif(not PAIR.exists(), reason="needs the shared breast cancer cohorts")
def test_the_manuals_example_runs_and_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = walk_through("second-cohort.md", PAIR)
    exec(next(code for kind, code in blocks if kind == "py"), names := {})
    np.testing.assert_allclose(names["calls"], pd.read_csv("calls.tsv", sep="\t")["prediction"])


@pytest.mark.skipif(not PAIR.exists(), reason="needs the shared breast cancer cohorts")
@pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
@pytest.mark.parametrize(
    ("name", "signature", "matched", "ratio", "p", "c_index", "error"),
    [
        ("nki", "oncotype", 16, 1.66, 0.0003, 0.680, 0.036),
        ("vdx", "oncotype", 11, 1.14, 0.35, 0.552, 0.042),
        ("vdx", "ggi", 97, 1.24, 0.15, 0.575, 0.042),
    ],
)
def test_published_signatures_get_the_figures_of_r(name, signature, matched, ratio, p, c_index, error):
    y = pd.read_csv(PAIR / f"{name}_samples.tsv", sep="\t", index_col=0)[["t.dmfs", "e.dmfs"]]
    matrix, probes = PAIR / f"{name}_expression.tsv.gz", PAIR / f"{name}_probes.tsv"
    result = gd.validate(PAIR / f"sig_{signature}.tsv", matrix, y, annotation=probes, rng=0)
    assert (result.data.n_features, round(result.effect, 2)) == (matched, ratio)
    assert result.p_nominal == pytest.approx(p, abs=min(0.005, p / 6))
    assert result.accuracy.loc["c_index", ["score", "standard_error"]].tolist() == pytest.approx(
        [c_index, error], abs=6e-4
    )
