import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import correlated, published, residualise
from scipy.optimize import minimize
from sklearn.linear_model import ElasticNet, Lasso, QuantileRegressor

import gosf_dist as gd
from gosf_dist.solvers.path import descent


def scaled(X):
    return (X - X.mean(axis=0)) / X.std(axis=0)


def coefficients(path, p, standardised=True):
    found = path["coefficient"] * (path["feature_sd"] if standardised else 1)
    return found.reindex(feature=np.arange(p), fill_value=0.0).to_numpy()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    X = correlated(70, 120) * rng.uniform(0.1, 9, 120) + 5
    return X, scaled(X)[:, :3] @ [0.8, -0.6, 0.5], rng.normal(size=(70, 2)) + 3, rng.normal(size=70)


@pytest.mark.parametrize("name", ["golub_logistic", "riboflavin_gaussian", "dlbcl_cox"])
def test_path_matches_glmnet(shared, name):
    X, sheet = published(shared, name.split("_")[0])
    y = {
        "golub_logistic": lambda: sheet["ALL.AML"],
        "riboflavin_gaussian": lambda: sheet["y"],
        "dlbcl_cox": lambda: sheet.loc[sheet["time_years"] > 0, ["time_years", "death"]],
    }[name]()
    reference = pd.read_csv(shared / "reference" / f"glmnet_{name}.tsv", sep="\t", dtype={"features": str})
    path = gd.lasso_path(X, y, lambdas=reference["lambda"])
    np.testing.assert_allclose(path["lr"], reference["lr"], rtol=1e-3)
    for row, listed in zip(path["coefficient"].to_numpy(), reference["features"].fillna(""), strict=True):
        assert set(path["feature"].to_numpy()[row != 0]) == set(listed.split(",")) - {""}

    own = gd.lasso_path(X, y, max_size=25)
    assert own["lambda"][0] == pytest.approx(reference["lambda"][0], rel=1e-8)
    assert set(own["size"].to_numpy()) == set(range(26))


def test_gaussian_path_with_covariates_matches_scikit_learn(data):
    X, signal, covariates, noise = data
    y = signal + covariates @ [1, -2] + noise
    path = gd.lasso_path(X, y, covariates=covariates, max_size=20)
    assert set(path["size"].to_numpy()) == set(range(21))
    columns, target = residualise(scaled(X), covariates), residualise(y, covariates)
    for step in range(1, path.sizes["step"], 5):
        fit = Lasso(float(path["lambda"][step]), tol=1e-12, max_iter=10**5).fit(columns, target)
        np.testing.assert_allclose(coefficients(path, 120)[step], fit.coef_, atol=1e-5)
        fitted = (
            X @ coefficients(path, 120, False)[step] + covariates @ path["covariate_coefficient"][step].values
        )
        np.testing.assert_allclose(
            y - fitted - float(path["intercept"][step]), target - fit.predict(columns), atol=1e-4
        )
        assert path["lr"][step] == pytest.approx(70 * fit.score(columns, target), rel=1e-4)


def test_elastic_net_matches_scikit_learn(data):
    X, signal, _, noise = data
    y = signal + noise
    path = gd.lasso_path(X, 10 * y, penalty="elastic-net", lambdas=[3 * y.std()])
    fit = ElasticNet(alpha=0.3, l1_ratio=0.5, tol=1e-12).fit(scaled(X), y / y.std())
    np.testing.assert_allclose(coefficients(path, 120)[0], 10 * y.std() * fit.coef_, atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "logistic"])
def test_glm_path_with_covariates_and_offset_matches_an_outside_solver(data, family):
    X, signal, covariates, noise = data
    X, offset, rng = X[:, :15], 0.3 * noise, np.random.default_rng(4)
    eta = signal + 0.3 * covariates[:, 0] - 0.9 + offset
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.binomial(1, 1 / (1 + np.exp(-eta)))
    path = gd.lasso_path(X, y, family=family, covariates=covariates, offset=offset, lambdas=[0.06])
    kind = sm.families.Poisson() if family == "poisson" else sm.families.Binomial()
    model = sm.GLM(y, np.column_stack([np.ones(70), scaled(covariates), scaled(X)]), kind, offset=offset)
    weights = np.tile(np.r_[0, 0, 0, np.full(15, 0.06)], 2)

    def objective(parts):
        """Smooth in each coefficient's positive and negative part."""
        beta = parts[:18] - parts[18:]
        score = model.score(beta) / 70
        return weights @ parts - model.loglike(beta) / 70, weights + np.r_[-score, score]

    parts = minimize(objective, np.zeros(36), jac=True, bounds=[(0, None)] * 36, tol=1e-15).x
    assert path["size"][0] > 1
    np.testing.assert_allclose(coefficients(path, 15)[0], (parts[:18] - parts[18:])[3:], atol=1e-5)


def test_median_path_reaches_the_objective_of_an_outside_solver(data):
    X, signal, _, noise = data
    y = signal + noise**3
    path = gd.lasso_path(X, y, family="lad", lambdas=[0.3, 0.2, 0.12])
    for step, strength in enumerate(path["lambda"].to_numpy()):
        fit = QuantileRegressor(alpha=strength / 2).fit(scaled(X), y)
        theirs = np.abs(y - fit.predict(scaled(X))).mean() + strength * np.abs(fit.coef_).sum()
        fitted = X @ coefficients(path, 120, False)[step] + float(path["intercept"][step])
        ours = np.abs(y - fitted).mean() + strength * np.abs(coefficients(path, 120)[step]).sum()
        assert ours == pytest.approx(theirs, rel=1e-8)
    assert path["size"][-1] > 3


def test_cox_path_with_ties_meets_the_optimality_conditions_of_statsmodels(data):
    X, signal, covariates, noise = data
    time, event = np.ceil(3 * np.exp(noise - signal)), np.arange(70) % 4 > 0
    path = gd.lasso_path(X, np.column_stack([time, event]), covariates=covariates, lambdas=[0.12])
    beta = coefficients(path, 120)[0]
    model = sm.PHReg(time, np.column_stack([covariates, scaled(X)]), event, ties="breslow")
    gradient = model.score(np.r_[path["covariate_coefficient"][0], beta]) / 70
    assert (beta != 0).sum() > 2
    np.testing.assert_allclose(gradient[:2], 0, atol=1e-6)
    np.testing.assert_allclose(gradient[2:][beta != 0], 0.12 * np.sign(beta[beta != 0]), atol=1e-6)
    assert np.abs(gradient[2:]).max() < 0.12 + 1e-6


@pytest.mark.parametrize("penalty", ["scad", "mcp"])
def test_concave_penalties_follow_their_closed_form_on_orthogonal_features(penalty):
    X = np.linalg.qr(residualise(correlated(40, 6)))[0] * np.sqrt(40)
    z = np.array([0.5, 1.5, -2.5, 3.3, 5.0, -0.9])
    soft = np.sign(z) * np.maximum(np.abs(z) - 1, 0)
    expected = {
        "mcp": np.where(np.abs(z) <= 3, soft / (1 - 1 / 3), z),
        "scad": np.select([np.abs(z) <= 2, np.abs(z) <= 3.7], [soft, (2.7 * z - np.sign(z) * 3.7) / 1.7], z),
    }[penalty]
    path = gd.lasso_path(X, X @ z, penalty=penalty, lambdas=[1.0])
    np.testing.assert_allclose(coefficients(path, 6)[0], expected, atol=1e-5)


def test_optimality_holds_over_features_that_the_first_screen_misses():
    X = correlated(60, 4000, factors=1)
    y = X[:, 0] - X[:, 1] + np.random.default_rng(1).normal(size=60)
    path = gd.lasso_path(X, y, max_size=45)
    residuals = y - coefficients(path, 4000) @ scaled(X).T - y.mean()
    assert (np.abs(residuals @ scaled(X)).max(axis=1) / 60 <= path["lambda"] * (1 + 1e-5)).all()
    assert path["size"].max() == 45


@pytest.mark.parametrize("strength", [0.03, 0.001])
def test_a_single_small_lambda_is_reached_from_a_cold_start(strength):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(71, 4000)), rng.normal(size=71)
    path = gd.lasso_path(X, y, lambdas=[strength])
    beta = coefficients(path, 4000)[0]
    gradient = (y - scaled(X) @ beta) @ scaled(X) / 71 / strength
    assert 60 < path["size"][0] < 71
    np.testing.assert_allclose(gradient[beta != 0], np.sign(beta[beta != 0]), atol=1e-5)
    assert np.abs(gradient).max() < 1 + 1e-5


def test_given_lambdas_keep_their_order_and_repeats(data):
    X, signal, _, noise = data
    path = gd.lasso_path(X, signal + noise, lambdas=[0.1, 99, 0.3, 0.1])
    assert path["lambda"].values.tolist() == [0.1, 99, 0.3, 0.1]
    assert path["size"][1] == 0 < path["size"][2] < path["size"][0] == path["size"][3]


def test_copies_and_multiples_of_a_feature_never_share_a_model(data):
    X, signal, _, noise = data
    path = gd.lasso_path(np.hstack([X, X, 2 - 3 * X]), signal + noise, max_size=12)
    np.testing.assert_allclose(path["lr"], gd.lasso_path(X, signal + noise, max_size=12)["lr"], rtol=1e-5)
    assert len(set(path["feature"].to_numpy() % 120)) == path.sizes["feature"]


def test_a_fit_that_does_not_converge_says_so(data, monkeypatch):
    X, signal, _, noise = data
    monkeypatch.setattr(descent, "MOST_STEPS", 1)
    with pytest.warns(gd.GosfWarning, match="did not converge"):
        path = gd.lasso_path(X, signal + noise > 0, lambdas=[0.05])
    assert not path["converged"].any()
