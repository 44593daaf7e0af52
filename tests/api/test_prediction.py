import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.linear_model import Lasso

import gosf_dist as gd

FAST = {"replicates": 99, "max_size": 4, "rng": 0}


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        rng.normal(5, rng.uniform(1, 3, 30), size=(90, 30)),
        [f"s{i}" for i in range(90)],
        [f"g{j}" for j in range(30)],
    )
    return X, X.g3 / X.g3.std() - 2 * X.g17 / X.g17.std() + 0.3 * rng.normal(size=90)


@pytest.fixture(scope="module")
def linear(study):
    return gd.select(*study, **FAST)


@pytest.fixture(scope="module")
def adjusted(study):
    """Counts with a numeric and a categorical covariate, and an offset."""
    X, signal = study
    rng = np.random.default_rng(1)
    covariates = pd.DataFrame({"age": rng.normal(50, 9, 90), "batch": list("ABC") * 30}, X.index)
    offset = pd.Series(rng.normal(2, 0.3, 90), X.index)
    eta = 0.3 * (signal - signal.mean()) + 0.02 * (covariates.age - 50) + 0.4 * (covariates.batch == "B")
    y = pd.Series(rng.poisson(np.exp(eta + offset)), X.index)
    result = gd.select(X, y, family="poisson", covariates=covariates, offset=offset, **FAST)
    assert result.features
    return result, y, covariates, offset


def test_new_samples_get_the_predictions_of_scikit_learns_lasso(study, linear):
    X, y = study
    new = pd.DataFrame(np.random.default_rng(2).normal(5, 2, (6, 30)), list("uvwxyz"), X.columns)
    oracle = Lasso(linear.path["lambda"][linear.step], tol=1e-12).fit((X - X.mean()) / X.std(ddof=0), y)
    predicted = linear.predict(new)
    np.testing.assert_allclose(predicted, oracle.predict((new - X.mean()) / X.std(ddof=0)), atol=1e-3)
    assert list(predicted.index) == list("uvwxyz")


def test_features_are_matched_by_id(study, linear, tmp_path):
    X = study[0]
    expected = linear.predict(X)
    X.T.to_csv(tmp_path / "new.tsv", sep="\t")
    for new in (X.iloc[:, ::-1], X[linear.features].assign(other=1.0), tmp_path / "new.tsv"):
        pd.testing.assert_series_equal(linear.predict(new), expected, check_names=False, rtol=1e-5)
    assert linear.predict(X.iloc[[4]]).to_dict() == pytest.approx({"s4": expected["s4"]})
    with pytest.raises(gd.InputError, match="g17"):
        linear.predict(X.drop(columns="g17"))
    with pytest.raises(gd.InputError, match="has none"):
        linear.predict(X.to_numpy())


def test_a_model_without_ids_needs_the_same_columns(study, linear):
    X = study[0].to_numpy()
    result = gd.select(X, study[1].to_numpy(), **FAST)
    np.testing.assert_allclose(result.predict(sparse.csr_array(X)), linear.predict(study[0]))
    with pytest.raises(gd.InputError, match="30 columns"):
        result.predict(X[:, 1:])
    with pytest.raises(gd.InputError, match="column numbers"):
        result.predict(study[0])


def test_a_missing_value_gets_the_original_mean_and_infinity_is_refused(study, linear):
    X = study[0]
    new = X.iloc[:5]
    np.testing.assert_allclose(
        linear.predict(new.assign(g17=np.nan)), linear.predict(new.assign(g17=X.g17.mean()))
    )
    with pytest.raises(gd.InputError, match="'g17' in sample s0"):
        linear.predict(new.assign(g17=np.inf))


def test_a_logistic_model_gives_the_probability_of_the_case(study):
    X, signal = study
    y = pd.Series(np.where(signal > signal.quantile(0.7), "ill", "well"), X.index)
    result = gd.select(X, y, case="ill", **FAST)
    p = result.predict(X)
    # An unpenalised intercept makes the fitted probabilities average to the share of cases.
    assert p.mean() == pytest.approx(0.3, abs=1e-4)
    np.testing.assert_allclose(result.predict(X, scale="link"), np.log(p / (1 - p)))
    with pytest.raises(gd.InputError, match="'response' or 'link'"):
        result.predict(X, scale="class")


@pytest.mark.parametrize(
    ("transform", "by_hand"),
    [("log1p", np.log1p), ("log-cpm", lambda X: np.log2(1 + 1e6 * X.div(X.sum(axis=1), axis=0)))],
)
def test_the_transform_is_applied_to_new_samples(study, transform, by_hand):
    X, y = study
    counts = (100 * np.exp(X / 8)).astype(np.int32)
    new = counts.iloc[:7] * 3
    result = gd.select(counts, y, transform=transform, **FAST)
    assert result.features
    expected = gd.select(by_hand(counts), y, **FAST).predict(by_hand(new))
    np.testing.assert_allclose(result.predict(new), expected, atol=1e-3)
    if transform == "log-cpm":
        with pytest.warns(gd.GosfWarning, match="total"):
            result.predict(new[result.features])


def test_covariates_and_the_offset_are_joined_by_sample_id(study, adjusted):
    result, y, covariates, offset = adjusted
    mean = result.predict(study[0], covariates=covariates.iloc[::-1, ::-1], offset=offset.iloc[::-1])
    # Residuals are orthogonal to every unpenalised column.
    unpenalised = pd.get_dummies(covariates, dtype=float)
    np.testing.assert_allclose(mean @ unpenalised, y @ unpenalised, rtol=1e-4)
    one = result.predict(study[0].iloc[[1]], covariates=covariates, offset=offset)
    assert one["s1"] == pytest.approx(mean["s1"])


def test_covariates_that_do_not_match_the_models_are_refused(study, linear, adjusted):
    result, _, covariates, offset = adjusted
    for given, message in [
        ({"offset": offset}, "age"),
        ({"covariates": covariates}, "offset"),
        ({"covariates": covariates[["age"]], "offset": offset}, "batch"),
        ({"covariates": covariates.replace("C", "D"), "offset": offset}, "'D'"),
        ({"covariates": covariates.assign(age="old"), "offset": offset}, "age"),
    ]:
        with pytest.raises(gd.InputError, match=message):
            result.predict(study[0], **given)
    with pytest.raises(gd.InputError, match="covariates"):
        linear.predict(study[0], covariates=covariates)


def test_a_sample_without_its_covariates_gets_no_prediction(study, adjusted):
    result, _, covariates, offset = adjusted
    gaps = covariates.drop("s0").assign(batch=covariates.batch.mask(covariates.index == "s1"))
    predicted = result.predict(study[0], covariates=gaps, offset=offset)
    assert list(predicted.index[predicted.isna()]) == ["s0", "s1"]


def test_when_nothing_beats_chance_the_null_model_predicts():
    X = np.tile([[1.0, 1], [1, -1], [-1, 1], [-1, -1]], (5, 1))
    result = gd.select(X, 7 + X[:, 0] * X[:, 1] + 0.01 * X[:, 0], family="gaussian", replicates=99, rng=0)
    assert result.features == []
    np.testing.assert_allclose(result.predict(X), 7)
