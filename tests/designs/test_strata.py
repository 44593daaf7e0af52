"""Strata act as one unpenalised indicator each, without being columns."""

import dask
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import explained, residualise
from sklearn.linear_model import Lasso

import gosf_dist as gd
from gosf_dist.stats.families import FAMILIES
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel

FEW = {"max_size": 4, "replicates": 39, "rng": 0}


def centres(family, n=180, count=3, seed=0):
    """Half of the genes mark the centres, which differ in outcome. Gene 0 is real."""
    rng = np.random.default_rng(seed)
    centre, age = np.arange(n) % count, rng.normal(size=n)
    X = rng.normal(size=(n, 60))
    X[:, 30:] += 2 * rng.normal(size=(count, 30))[centre]
    eta = (
        np.linspace(-1, 1, count)[centre]
        + 0.5 * age
        + {"poisson": 0.6, "logistic": 2}.get(family, 1.2) * X[:, 0]
    )
    return X, FAMILIES[family].draw(eta, rng), centre, age


def outside_fit(family, y, columns, centre):
    design = np.column_stack([columns, pd.get_dummies(centre, dtype=float)])
    if family == "cox":
        return sm.PHReg(y[:, 0], columns, status=y[:, 1], strata=centre, ties="breslow").fit().params
    if family == "lad":
        return sm.QuantReg(y, design).fit(0.5, p_tol=1e-10, max_iter=20_000).params[: columns.shape[1]]
    kind = {
        "gaussian": sm.families.Gaussian,
        "logistic": sm.families.Binomial,
        "poisson": sm.families.Poisson,
    }
    return sm.GLM(y, design, kind[family]()).fit().params[: columns.shape[1]]


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "lad", "cox"])
def test_the_null_model_is_that_of_an_indicator_for_each_stratum(family):
    X, y, centre, age = centres(family, count=4)
    if family == "cox":
        y[:, 0] = np.ceil(5 * y[:, 0])  # with ties
    columns = np.column_stack([age, X[:, 0]])
    fit = NullModel.of(FAMILIES[family](y), columns.T, np.zeros(len(X)), Labels(centre)).fit
    np.testing.assert_allclose(fit.coefficients, outside_fit(family, y, columns, centre), atol=2e-4)


def test_the_gaussian_path_and_score_are_those_of_centring_within_strata():
    X, y, centre, _ = centres("gaussian", count=45)
    result = gd.select(X, y, strata=centre, **FEW)
    indicators = pd.get_dummies(centre, dtype=float).to_numpy()
    within, target = residualise(X, indicators), residualise(y[:, None], indicators)[:, 0]
    step = result.lasso.isel(step=-1)
    outside = Lasso(step["lambda"].item(), tol=1e-12).fit(within / within.std(axis=0), target).coef_
    np.testing.assert_allclose(
        step["coefficient"], (outside / within.std(axis=0))[step["feature"]], atol=1e-5
    )
    share = explained(within[:, np.flatnonzero(outside)], target) / (target @ target)
    assert result.path["statistic"].iloc[-1] == pytest.approx(len(X) * share)


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "lad", "cox"])
def test_the_real_gene_is_found_with_or_without_the_stratum_as_a_covariate(family):
    X, y, centre, age = centres(family)
    frame = pd.DataFrame({"age": age, "centre": centre.astype(str)})
    alone = gd.select(X, y, family=family, strata=centre, covariates=frame[["age"]], folds=3, **FEW)
    with dask.config.set({"gosf.layout": "blockwise"}):
        both = gd.select(X, y, family=family, strata=centre, covariates=frame, folds=3, **FEW)
    assert alone.features == both.features == [0]
    np.testing.assert_allclose(both.path.astype(float), alone.path.astype(float), rtol=1e-4)
    # New samples are predicted from their centre where that is a covariate.
    assert 0 < both.covariate_coefficients["centre=1"] < both.covariate_coefficients["centre=2"]
    if family in ("gaussian", "logistic", "poisson"):
        left = pd.Series(y - both.predict(X, covariates=frame))
        np.testing.assert_allclose(left.groupby(centre).mean(), 0, atol=1e-6)
        assert alone.predict(X, covariates=frame[["age"]]).mean() == pytest.approx(y.mean())


def test_thousands_of_pairs_become_no_columns():
    rng = np.random.default_rng(0)
    pair = np.arange(8000) // 2
    X = rng.normal(size=(8000, 20)) + 3 * rng.normal(size=(4000, 20))[pair]
    y = np.arange(8000) % 2
    X[:, 5] += 0.2 * y
    result = gd.select(
        X,
        y,
        strata=pair,
        covariates=pd.Series(pair.astype(str), name="pair"),
        max_size=1,
        replicates=19,
        rng=0,
    )
    differences = X[1::2, 5] - X[::2, 5]
    assert result.features == [5]
    assert result.path["statistic"].iloc[0] == pytest.approx(
        8000 * differences.mean() ** 2 / np.mean(differences**2)
    )
    assert len(result.covariate_coefficients) == 3999


def test_strata_without_a_case_say_nothing():
    X, y, centre, _ = centres("logistic", count=4)
    y[centre == 3] = 0
    whole, rest = (
        gd.assess(X[rows], y[rows], [0], strata=centre[rows], replicates=19, rng=0)
        for rows in (centre < 4, centre < 3)
    )
    assert whole.statistic / 180 == pytest.approx(rest.statistic / 135, rel=1e-6)
    assert whole.warnings == []


def test_a_covariate_that_follows_from_the_strata_and_another_is_no_obstacle():
    X, y, subject, _ = centres("gaussian", count=60)
    visit = np.arange(180) // 60
    frame = pd.DataFrame({"visit": visit, "age": 40 + subject % 7 + visit})
    both, one = (
        gd.select(X, y, strata=subject, covariates=given, **FEW) for given in (frame, frame[["visit"]])
    )
    np.testing.assert_allclose(both.path["statistic"], one.path["statistic"])
