"""A family is one class: nothing else need be touched for it to work from end to end."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from commands import gosf

import gosf_dist as gd
from gosf_dist.report.page import page
from gosf_dist.stats.families import FAMILIES, Family


@pytest.fixture
def gamma():
    class Gamma(Family):
        name = "gamma"
        label = "gamma regression"
        rising = "longer waits"
        planted_predictor = (0, 2)
        inverse_link = staticmethod(np.exp)

        def loss(self, eta):
            ratio = self.y * np.exp(-eta)
            return float(np.sum(ratio - 1 - np.log(ratio)))

        def residual(self, eta):
            return self.y * np.exp(-eta) - 1

        def curvature(self, eta, columns):
            return (columns * self.y * np.exp(-eta)) @ columns.T

        def start(self, offset):
            return float(np.log(np.mean(self.y * np.exp(-offset))))

        def impossible(self):
            return (int(self.y.argmin()), "a wait is positive") if self.y.min() <= 0 else None

        @classmethod
        def draw(cls, eta, rng):
            return rng.gamma(5, np.exp(eta) / 5)

    yield Gamma
    del FAMILIES["gamma"]


@pytest.fixture
def study(gamma):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(150, 200))).add_prefix("g").rename(index="s{}".format)
    return X, gamma.draw(0.4 * X["g3"] + 0.4 * X["g7"], rng)


def test_it_selects_predicts_and_reports(study):
    X, y = study
    result = gd.select(X, y, family="gamma", max_size=2, replicates=99, folds=3, rng=0)
    assert sorted(result.features) == ["g3", "g7"]
    by_hand = np.exp(result.intercept + X[result.features] @ result.coefficients)
    np.testing.assert_allclose(result.predict(X), by_hand)
    assert "gamma regression" in page(result)
    assert "goes with longer waits" in page(result)


def test_its_fit_is_that_of_an_outside_solver(study):
    X, y = study
    fit = gd.best_subset(X, y, 2, family="gamma")
    outside = sm.GLM(y, sm.add_constant(X[fit.features]), sm.families.Gamma(sm.families.links.Log())).fit()
    np.testing.assert_allclose([fit.intercept, *fit.coefficients], outside.params, atol=1e-5)


def test_its_own_check_refuses_an_outcome(study):
    X, y = study
    with pytest.raises(gd.InputError, match="sample 's4', but a wait is positive"):
        gd.select(X, np.where(X.index == "s4", 0, y), family="gamma")


def test_the_command_takes_it(gamma, tmp_path):
    gosf("simulate", tmp_path / "a.zarr", "--n-samples", 60, "--n-features", 30, "--family", "gamma")
    sheet = ["--samples", tmp_path / "a.samples.tsv", "--outcome", "outcome"]
    gosf(
        "select",
        tmp_path / "a.zarr",
        *sheet,
        "--family",
        "gamma",
        "--replicates",
        19,
        "--out",
        tmp_path / "out",
    )
    assert gd.load(tmp_path / "out").data.family == "gamma"
