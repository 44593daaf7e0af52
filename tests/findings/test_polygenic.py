"""Hundreds of signals, and long paths."""

import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import gosf_dist as gd
from gosf_dist.inference import evaluation
from gosf_dist.inference.single import signals
from gosf_dist.report.page import page
from gosf_dist.report.terminal import describe
from gosf_dist.solvers.any_loss.refit import refit, refit_many, standard_errors
from gosf_dist.solvers.genotypes import Genotypes
from gosf_dist.solvers.path import lasso
from gosf_dist.stats.families import FAMILIES
from gosf_dist.stats.folds import share_of_units
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.rules import RULES, Candidates
from gosf_dist.stats.thresholds import Chance

N, P = 4200, 560
CAUSAL = np.arange(1, P, 8)
RNG = np.random.default_rng(0)
AGE = RNG.normal(size=N)


def linked_calls():
    """In runs of four, whose neighbours correlate 0.7. Their frequencies follow age."""
    frequencies = np.repeat(RNG.uniform(0.1, 0.4, P // 4), 4) + np.outer(np.tanh(AGE), np.full(P, 0.03))
    alleles = RNG.random((2, N, P)) < frequencies
    for j in np.flatnonzero(np.arange(P) % 4):
        alleles[..., j] = np.where(RNG.random((2, N)) < 0.7, alleles[..., j - 1], alleles[..., j])
    return alleles.sum(axis=0).astype(np.int8)


G = linked_calls()
STANDARD = (G - G.mean(axis=0)) / G.std(axis=0)
GENETIC = STANDARD[:, CAUSAL] @ RNG.choice([-1, 1], len(CAUSAL)) / np.sqrt(len(CAUSAL))
TRAIT = 1.5 * GENETIC + 0.5 * AGE + RNG.normal(size=N)
QUICK = {"covariates": pd.DataFrame({"age": AGE}), "replicates": 39, "rng": 0}


def outcome_of(family):
    return FAMILIES[family].draw(0.8 * GENETIC + 0.5 * AGE, np.random.default_rng(1))


def residuals_of(family, y, eta):
    if family != "cox":
        return y - {"gaussian": eta, "logistic": 1 / (1 + np.exp(-eta)), "poisson": np.exp(eta)}[family]
    order = np.argsort(y[:, 0])
    at_risk = np.cumsum(np.exp(eta[order])[::-1])[::-1]
    return y[:, 1] - np.exp(eta) * np.cumsum(y[order, 1] / at_risk)[np.argsort(order)]


@pytest.fixture(scope="module")
def result():
    with dask.config.set({"gosf.layout": "blockwise"}):
        return gd.select(G, TRAIT, evaluate=0.02, **QUICK)


@pytest.mark.parametrize(
    ("family", "penalty"),
    [
        ("gaussian", "lasso"),
        ("logistic", "lasso"),
        ("poisson", "lasso"),
        ("cox", "lasso"),
        ("logistic", "elastic-net"),
    ],
)
def test_a_long_path_meets_the_optimality_conditions_of_all_features(family, penalty):
    y, share = outcome_of(family), 0.5 if penalty == "elastic-net" else 1
    lambdas = np.array([0.03, 0.008, 0.006]) / share
    X = np.column_stack([G, 2 - G[:, CAUSAL[0]]])
    path = gd.lasso_path(X, y, family=family, covariates=AGE, lambdas=lambdas, penalty=penalty)
    assert path["size"][-1] > lasso.LONG
    assert path["converged"].all()
    assert P not in path["feature"]  # the mirror image of a feature
    for step, lambda_ in enumerate(lambdas):
        own = path.isel(step=step)
        beta = own["coefficient"].reindex(feature=np.arange(P), fill_value=0).to_numpy()
        eta = own["intercept"].item() + G @ beta + own["covariate_coefficient"].item() * AGE
        residuals = residuals_of(family, y, eta)
        gradient = (residuals @ STANDARD / N - (1 - share) * lambda_ * beta * G.std(axis=0)) / (
            share * lambda_
        )
        assert np.where(beta, np.abs(gradient - np.sign(beta)), np.abs(gradient) - 1).max() < 1e-5
        assert abs(residuals @ AGE) / N < 1e-5 * lambda_


def test_a_long_path_ends_close_to_the_size_that_was_asked_for(monkeypatch):
    monkeypatch.setattr(lasso, "LONG", 10)
    assert 195 <= gd.lasso_path(G, TRAIT, max_size=200)["size"][-1] <= 200


@pytest.mark.parametrize("design", ["strata", "groups"])
def test_blocks_and_whole_columns_give_one_path(design, monkeypatch):
    labels = np.arange(N) // 3
    y = TRAIT + np.random.default_rng(2).normal(size=N)[labels]
    paths = []
    for long in (2, 1000):
        monkeypatch.setattr(lasso, "LONG", long)
        found = gd.select(G[:, :40], y, max_size=12, **{design: labels}, **QUICK).lasso
        paths.append(found["coefficient"].assign_coords(step=found["lambda"].round(10).to_numpy()))
    shared = np.intersect1d(*(path["step"] for path in paths))
    assert len(shared) > 5
    blocks, whole = (path.sel(step=shared).reindex(feature=np.arange(40), fill_value=0) for path in paths)
    np.testing.assert_allclose(blocks, whole, atol=1e-5)


def test_the_signals_go_beyond_the_null_table_and_are_those_that_were_planted(result):
    assert result.null.sizes["size"] == 50
    assert result.signals_stopped is None
    assert not result.warnings
    assert set(CAUSAL) <= {feature for features in result.signals["stand_ins"] for feature in features}
    assert len(result.signals) <= len(CAUSAL) + 1
    assert set(CAUSAL) <= set(result.features)
    assert result.settings["max_size"] is None


def test_each_signal_has_the_score_and_effect_of_a_regression_on_the_others(result):
    features = result.signals["feature"].to_numpy(int)
    design = np.column_stack([G[:, features], AGE, np.ones(N)])
    beta, (left,) = np.linalg.lstsq(design, TRAIT)[:2]
    variances = np.diag(np.linalg.inv(design.T @ design))[:-2]
    np.testing.assert_allclose(result.signals["beta"], beta[:-2], rtol=1e-6)
    errors = np.sqrt(variances * left / (N - len(beta)))
    np.testing.assert_allclose(result.signals["standard_error"], errors, rtol=1e-6)
    shares = 1 - left / (left + beta[:-2] ** 2 / variances)
    scores = N * (1 - (1 - shares) ** (1 - (len(features) - 1) / (N - 2)))
    np.testing.assert_allclose(result.signals["statistic"], scores, rtol=1e-6)


def test_no_feature_outside_the_signals_would_pass(result):
    features = result.signals["feature"].to_numpy(int)
    basis = np.linalg.qr(np.column_stack([G[:, features], AGE, np.ones(N)]))[0]
    others, left = (each - basis @ (basis.T @ each) for each in (np.delete(STANDARD, features, 1), TRAIT))
    shares = (left @ others) ** 2 / (others**2).sum(axis=0) / (left @ left)
    best = N * (1 - (1 - shares.max()) ** (1 - len(features) / (N - 2)))
    assert best <= np.sort(result.null["draws"][:, 0])[-2]


@pytest.mark.parametrize("blended", [False, True])
def test_a_few_signals_are_the_same_by_either_search(blended, monkeypatch):
    rng = np.random.default_rng(3)
    X = STANDARD[:, :120].copy()
    X[:, 50] = X[:, 10] + X[:, 90] + 0.4 * rng.normal(size=N)
    y = X[:, [10, 90 if blended else 12, 30]] @ [0.3, 0.3, 0.062] + rng.normal(size=N)
    by_products = gd.select(X, y, max_size=5, **QUICK).signals
    monkeypatch.setattr(signals, "TALL", 10**6)
    pd.testing.assert_frame_equal(by_products, gd.select(X, y, max_size=5, **QUICK).signals, rtol=1e-6)
    assert 50 not in set(by_products["feature"])


@pytest.mark.slow
def test_like_effects_that_hide_each_other_are_found_backward_from_the_model(monkeypatch):
    monkeypatch.setattr("gosf_dist.study.samples.USUAL_SIZE", 10)
    rng, search, counts = np.random.default_rng(6), signals.ManySignals.search, []

    def counted(self, ranking):
        counts.append(len((found := search(self, ranking)).chosen))
        return found

    monkeypatch.setattr(signals.ManySignals, "search", counted)
    X = rng.normal(size=(N, 700))
    found = gd.select(X, X[:, :600] @ rng.choice([-1, 1], 600) + 4 * rng.normal(size=N), replicates=39, rng=0)
    assert len(found.signals) == counts[1] > counts[0]
    assert found.signals["feature"].max() < 600


def test_a_short_study_goes_beyond_its_table_too(monkeypatch):
    monkeypatch.setattr("gosf_dist.study.samples.USUAL_SIZE", 4)
    X = np.random.default_rng(4).normal(size=(600, 80))
    found = gd.select(X, X[:, :12].sum(axis=1) + X[:, -1] ** 3 / 9 + AGE[:600], replicates=99, rng=0)
    assert found.null.sizes["size"] == 4
    assert set(range(12)) <= set(found.signals["feature"]) & set(found.features)


def test_a_given_max_size_still_ends_every_list_and_is_named():
    with pytest.warns(gd.GosfWarning, match="more than 20 signals.*--max-size"):
        found = gd.select(G, TRAIT, max_size=20, **QUICK)
    assert len(found.signals) == len(found.features) == found.settings["max_size"] == 20
    assert found.signals_stopped == found.path_stopped == "max_size"
    assert "To try larger ones, raise --max-size" in " ".join(describe(found).split())


def test_a_list_that_memory_ends_names_the_memory_limit(monkeypatch):
    monkeypatch.setattr("gosf_dist.study.samples.USUAL_SIZE", 4)
    monkeypatch.setattr("gosf_dist.engine.planning.plan.Plan.most_features", 20)
    with pytest.warns(gd.GosfWarning, match="more than 20 signals.*--memory-limit"):
        assert gd.select(G, TRAIT, **QUICK).signals_stopped == "memory_limit"


def test_thresholds_go_on_by_their_mean_step():
    draws = np.cumsum(np.random.default_rng(5).chisquare(9, (199, 30)) / np.sqrt(np.arange(1, 31)), axis=1)
    chance = Chance.of(draws, adjusted=True)
    short, long = chance.threshold(0.05), chance.continued(40, 0.05).threshold(0.05)
    np.testing.assert_allclose(
        long, [*short, *(short[-1] + np.arange(1, 11) * (short[-1] - short[-11]) / 10)]
    )
    assert (
        chance.continued(40, 0.05)
        .p_values(long[-1] * np.array([0.999, 1.001]), np.array([39, 39]))
        .tolist()[1]
        <= 0.05
    )


def test_the_output_stays_short(result):
    text = describe(result)
    assert len(text.splitlines()) < 120
    assert f"and {len(result.signals) - 15} more. All are in signals.tsv" in text
    assert "repeated without 2% of the samples" in page(result)


@pytest.mark.parametrize("family", ["logistic", "poisson", "cox"])
def test_many_features_are_refitted_as_a_few_are(family):
    null_model = NullModel.of(FAMILIES[family](outcome_of(family)), AGE[None], np.zeros(N))
    dense = refit(null_model, STANDARD.T[:60])
    found, errors = refit_many(null_model, Genotypes.of(G.T[:60]))
    np.testing.assert_allclose(found.coefficients * G.std(axis=0)[:60], dense.coefficients, atol=1e-5)
    expected = standard_errors(null_model, STANDARD.T[:60], dense)
    np.testing.assert_allclose(errors * G.std(axis=0)[:60], expected, rtol=0.01 if family == "cox" else 1e-4)
    assert not found.separated


def test_a_variant_that_only_cases_carry_is_kept_finite_among_many():
    y, values = outcome_of("logistic"), G.T[:60].copy()
    values[0] = y * (np.arange(N) < 40)
    found, _ = refit_many(NullModel.of(FAMILIES["logistic"](y), AGE[None], np.zeros(N)), Genotypes.of(values))
    assert found.separated
    assert 2 < found.coefficients[0] < 12


def test_a_killed_path_goes_on_from_its_last_run(result, tmp_path, monkeypatch):
    calls, whole = [], lasso.long_run

    def dying(*arguments):
        calls.append(arguments[3][0])
        if len(calls) == 2:
            raise KeyboardInterrupt
        return whole(*arguments)

    monkeypatch.setattr(lasso, "long_run", dying)
    with pytest.raises(KeyboardInterrupt):
        gd.select(G, TRAIT, checkpoint=tmp_path, **QUICK)
    resumed = gd.select(G, TRAIT, checkpoint=tmp_path, **QUICK)
    assert calls[0] > calls[1] == calls[2]
    pd.testing.assert_frame_equal(resumed.path, result.path, rtol=1e-5)


@pytest.mark.slow
def test_long_fits_run_on_workers(result):
    with (
        Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client,
        dask.config.set({"gosf.layout": "blockwise"}),
    ):
        found = gd.select(G, TRAIT, client=client, **QUICK)
    pd.testing.assert_frame_equal(found.path, result.path, rtol=1e-5)
    pd.testing.assert_frame_equal(found.signals, result.signals, rtol=1e-6)


def test_one_share_is_held_out_and_its_accuracy_is_near_the_truth(result):
    assert len(result.fold_sizes) == 1
    row, truth = result.accuracy.iloc[0], 1 - 1 / TRAIT.var()
    assert row["lasso_low"] < truth < row["lasso_high"]
    new = result.lasso_model.predict(G, covariates=QUICK["covariates"])
    assert np.corrcoef(new, 1.5 * GENETIC + 0.5 * AGE)[0, 1] > 0.98


@pytest.mark.parametrize("tall", [50, 10**6])
def test_the_penalty_is_chosen_without_the_held_out_families(tall, monkeypatch):
    families, tuned, measured = np.arange(300) // 3, [], []
    best_step, accuracy = evaluation._best_step, evaluation._accuracy
    monkeypatch.setattr(evaluation, "TALL", tall)
    monkeypatch.setattr(
        evaluation, "_best_step", lambda whole, folds: tuned.append(folds.rows) or best_step(whole, folds)
    )
    monkeypatch.setattr(
        evaluation, "_accuracy", lambda family, *rest: measured.append(family.y) or accuracy(family, *rest)
    )
    gd.select(G[:300, :40], TRAIT[:300], groups=families, evaluate=0.2, max_size=2, replicates=19, rng=0)
    tested = np.isin(TRAIT[:300], measured[0])
    assert tested.sum() == 60
    assert not set(families[tested]) & set(families[tuned[0]])


def test_on_noise_a_held_out_share_finds_nothing_to_predict_with():
    found = gd.select(G[:, :40], np.random.default_rng(7).normal(size=N), evaluate=0.02, max_size=1, **QUICK)
    assert found.fold_sizes == [0]
    assert found.accuracy.iloc[0]["lasso"] < 0.05


def test_a_share_takes_its_part_of_each_class():
    classes = 1.0 * (np.arange(1000) < 50)
    taken = share_of_units(classes, Labels(np.arange(1000)), 0.1, np.random.default_rng(0))
    assert (taken.sum(), classes[taken].sum()) == (100, 5)


@pytest.mark.parametrize(
    ("share", "words"), [(0.01, "holds out 1 of the 100"), (0.99, "must remain"), (1.5, "share")]
)
def test_a_share_that_cannot_serve_is_refused(share, words):
    with pytest.raises(gd.InputError, match=words):
        gd.select(G[:100], TRAIT[:100], evaluate=share)


@pytest.mark.parametrize(("entry", "size"), [([0, 0, 0, 0], 60), ([0, 30, 25, 15], 90)])
def test_beyond_the_table_a_model_grows_while_entering_takes_more_than_the_price(entry, size):
    sizes, fits = np.array([30, 60, 90, 120]), np.array([900.0, 1600, 2100, 2400])
    candidates = Candidates(np.ones(4, bool), sizes, fits, fits / 2, price=20, entry=np.array(entry))
    assert sizes[RULES["earned"].pick(candidates)] == size
