from itertools import combinations

import dask.config
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog, minimize
from scipy.special import logsumexp, xlogy

import gosf_dist as gd
from gosf_dist.stats.families import FAMILIES

# Each loss written out again, for outside solvers to minimise.
LOSSES = {
    "gaussian": lambda y, eta: np.sum((y - eta) ** 2) / 2,
    "logistic": lambda y, eta: np.sum(np.log1p(np.exp(eta)) - y * eta),
    "poisson": lambda y, eta: np.sum(np.exp(eta) - y * eta + xlogy(y, y) - y),
    "exponential": lambda y, eta: np.sum(np.exp((1 - 2 * y) * eta)),
    "cox": lambda y, eta: y[:, 1] @ (logsumexp(np.where(y[:, 0] >= y[:, :1], eta, -np.inf), axis=1) - eta),
    "lad": lambda y, eta: np.sum(np.abs(y - eta)),
    "hinge": lambda y, eta: np.sum(np.maximum(1 - (2 * y - 1) * eta, 0)),
}


def least_loss(family, y, X, radius=1e3, offset=0.0):
    """With an intercept, and the other coefficients, split into two positive parts, in an L1 ball."""
    n, k = X.shape
    design, ball = np.column_stack([np.ones(n), X, -X]), np.append(0, np.ones(2 * k))
    bounds = [(None, None)] + [(0, None)] * (2 * k)
    if family in ("lad", "hinge"):
        signs, target = ([2 * y - 1], 2 * y - 1) if family == "hinge" else ([np.ones(n), -np.ones(n)], y)
        rows = [np.hstack([-sign[:, None] * design, -np.eye(n)]) for sign in signs]
        limits = [*np.concatenate([sign * (offset - target) for sign in signs]), radius]
        rows, cost = np.vstack([*rows, np.append(ball, np.zeros(n))]), np.append(0 * ball, np.ones(n))
        return linprog(cost, rows, limits, bounds=bounds + [(0, None)] * n).fun
    return n * minimize(
        lambda b: LOSSES[family](y, offset + design @ b) / n,
        0 * ball,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": lambda b: radius - ball @ b},
        options={"ftol": 1e-12, "maxiter": 500},
    ).fun  # fmt: skip


def study(family, n=70, p=7, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    kind = "logistic" if family in ("hinge", "exponential") else family
    return X, FAMILIES[kind].draw(0.8 * X[:, 1] - 0.6 * X[:, 4], rng)


@pytest.mark.parametrize("family", LOSSES)
def test_a_small_problem_gives_the_enumerated_optimum_and_the_least_loss_in_the_ball(family):
    X, y = study(family)
    fit = gd.best_subset(X, y, 2, family=family, certificate=True, rng=0)
    losses = {pair: least_loss(family, y, X[:, pair]) for pair in combinations(range(7), 2)}
    assert tuple(sorted(fit.features)) == min(losses, key=losses.get)
    assert fit.loss == pytest.approx(min(losses.values()), rel=1e-6)
    assert not fit.separated

    bound = fit.certificate
    assert bound.radius == pytest.approx(fit.coefficients.abs().sum())
    in_ball = least_loss(family, y, X, bound.radius)
    assert in_ball * (1 - 1e-4) <= bound.loss <= in_ball * (1 + 1e-7)
    assert bound.lr >= fit.lr
    assert "assumes" in repr(fit)


@pytest.mark.parametrize("family", LOSSES)
def test_coefficients_are_in_the_datas_units_beside_covariates_and_an_offset(family):
    X, y = study(family)
    offset, age, raw = 0.2 * X[:, 6], 50 + 10 * X[:, 0], 100 + X[:, 1:6] * [1e-3, 1, 5, 1e3, 2]
    fit = gd.best_subset(raw, y, 2, family=family, covariates=pd.Series(age, name="age"), offset=offset)
    eta = (
        offset
        + fit.intercept
        + raw[:, fit.features] @ fit.coefficients
        + age * fit.covariate_coefficients["age"]
    )
    assert LOSSES[family](y, eta - eta.mean() * (family == "cox")) == pytest.approx(fit.loss, rel=1e-7)
    own = X[:, [0, *np.add(fit.features, 1)]]
    assert fit.loss == pytest.approx(least_loss(family, y, own, offset=offset), rel=1e-6)
    assert fit.null_loss == pytest.approx(least_loss(family, y, X[:, :1], offset=offset), rel=1e-6)


def test_the_maximum_spurious_correlation_of_size_one_is_the_largest_correlation():
    X, y = np.split(np.random.default_rng(1).standard_normal((40, 901)), [900], axis=1)
    largest = np.abs(np.corrcoef(y.T, X.T)[0, 1:]).max()
    fit = gd.best_subset(X, y[:, 0], 1)
    assert fit.correlation == pytest.approx(largest)
    assert fit.lr == pytest.approx(40 * largest**2)


@pytest.mark.parametrize("family", ["logistic", "hinge", "exponential"])
def test_complete_separation_is_reported_and_ends_the_search(family):
    X = study(family)[0]
    with pytest.warns(gd.GosfWarning, match="separate the outcome: they predict every sample"):
        fit = gd.best_subset(X, X[:, 2] > X[:, 5], 4, family=family, certificate=True)
    assert fit.separated
    assert sorted(fit.features) == [2, 5]
    assert fit.loss == pytest.approx(0, abs=1e-6)
    assert fit.certificate.loss == 0


@pytest.mark.parametrize("family", ["logistic", "exponential", "poisson", "cox"])
def test_a_variant_whose_carriers_have_no_events_is_partial_separation(family):
    X, y = study(family)
    X[:, 3] = np.arange(70) < 25
    (y[:, 1] if family == "cox" else y)[:25] = 0
    with pytest.warns(gd.GosfWarning, match="some samples"):
        fit = gd.best_subset(X, y, 2, family=family)
    assert fit.separated
    assert 3 in fit.features


def test_a_batch_of_controls_is_not_blamed_on_the_features():
    X, y = study("logistic")
    y[:15] = 0
    with pytest.warns(gd.GosfWarning, match="determine the outcome of 15"):
        assert not gd.best_subset(X, y, 2, covariates=np.arange(70) < 15).separated


@pytest.mark.parametrize("family", ["gaussian", "logistic", "lad"])
def test_copies_and_sums_of_features_do_not_fill_a_subset(family):
    X, y = study(family)
    X = np.column_stack([X[:, 1], X[:, 1], X[:, 4], X[:, 1] + X[:, 4], -2 * X[:, 4], np.ones(70)])
    with pytest.warns(gd.GosfWarning, match="2 of the 4 features"):
        fit = gd.best_subset(X, y, 4, family=family)
    assert fit.loss == pytest.approx(least_loss(family, y, X[:, 1:3]), rel=1e-6)


@pytest.mark.parametrize(("family", "layout"), [("logistic", "blockwise"), ("lad", "streamed")])
@pytest.mark.slow
def test_a_matrix_in_blocks_gives_the_same_subset_and_certificate(family, layout):
    X, y = study(family, n=50, p=300)
    whole = gd.best_subset(X, y, 2, family=family, radius=1.0, rng=0)
    with dask.config.set({"gosf.layout": layout}):
        cut = gd.best_subset(X, y, 2, family=family, radius=1.0, rng=0)
    assert cut.features == whole.features
    assert (cut.loss, cut.certificate.loss) == pytest.approx((whole.loss, whole.certificate.loss), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "size must be a whole number"),
        ({"size": None}, "size must be a whole number"),
        ({"size": 69}, "at most 68"),
        ({"radius": -1}, "radius"),
        ({"family": "svm"}, "hinge"),
        ({"family": "hinge"}, "70 values"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gd.InputError, match=message):
        gd.best_subset(*study("gaussian"), **{"size": 2, **options})


@pytest.fixture(scope="module")
def riboflavin(shared):
    folder = shared / "data" / "riboflavin"
    X = pd.read_csv(folder / "expression.tsv.gz", sep="\t", index_col=0, nrows=40).T
    y = pd.read_csv(folder / "samples.tsv", sep="\t", index_col=0)["y"]
    return (X - X.mean()) / X.std(ddof=0), y[X.index]


@pytest.mark.parametrize("size", range(1, 9))
def test_the_exhaustive_least_squares_optima_of_leaps_are_bracketed(shared, riboflavin, size):
    X, y = riboflavin
    best = pd.read_csv(shared / "reference" / "leaps_riboflavin_first40.tsv", sep="\t", index_col=0).loc[size]
    radius = np.abs(np.linalg.lstsq(X[best["features"].split(",")], y - y.mean())[0]).sum()
    fit = gd.best_subset(X, y, size, radius=radius)
    assert 0.99 * best["r2"] <= fit.correlation**2 <= best["r2"] + 1e-7
    assert fit.certificate.lr / len(y) >= best["r2"] - 1e-7


@pytest.mark.parametrize("size", range(1, 4))
@pytest.mark.slow
def test_the_exhaustive_median_optima_of_quantreg_are_found_and_bracketed(shared, riboflavin, size):
    path = shared / "reference" / "quantreg_riboflavin_first40.tsv"
    best = pd.read_csv(path, sep="\t", index_col=0).loc[size]
    fit = gd.best_subset(*riboflavin, size, family="lad", certificate=True, rng=0)
    assert (fit.null_loss, fit.loss) == pytest.approx((best["null_loss"], best["loss"]), rel=1e-7)
    assert 0 < fit.certificate.loss < best["loss"]
