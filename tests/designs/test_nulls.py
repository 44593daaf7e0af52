"""What every null must respect, wherever it is drawn, and what ties a checkpoint to it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gosf_dist as gd
from gosf_dist.engine.draws.replicates import Search
from gosf_dist.inference import evaluation
from gosf_dist.inference.null import adjustment, discounts

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")
FEW = {"max_size": 2, "replicates": 99, "rng": 0}


def unequal_noise(n=120):
    """A batch of a quarter of the samples, in which both the outcome and the features vary far more."""
    rng = np.random.default_rng(0)
    batch = pd.Series(np.where(np.arange(n) % 4 == 0, "noisy", "quiet"), name="batch")
    spread = np.where(batch == "noisy", 6.0, 1.0)
    covariates = pd.DataFrame({"batch": batch, "age": rng.normal(size=n)})
    return (
        rng.normal(size=(n, 40)) * spread[:, None],
        spread * rng.normal(size=n) + 20 * covariates["age"],
        covariates,
    )


def best_scores(X, vectors, covariates):
    """By least squares, with nothing of the package."""
    design = np.column_stack([np.ones(len(X)), covariates])
    X, vectors = (side - design @ np.linalg.lstsq(design, side)[0] for side in (X, vectors.T))
    return len(X) * (np.corrcoef(X.T, vectors.T)[: X.shape[1], X.shape[1] :] ** 2).max(axis=0)


@pytest.fixture
def undiscounted(monkeypatch):
    """As the plain scores above are."""
    monkeypatch.setattr(discounts, "WORTH_DISCOUNTING", np.inf)


def test_the_main_null_keeps_noisy_samples_in_their_batch(undiscounted):
    X, y, covariates = unequal_noise()
    design = pd.get_dummies(covariates, drop_first=True).to_numpy(float)
    fresh = np.random.default_rng(2).normal(size=(999, 120)) * np.where(covariates["batch"] == "noisy", 6, 1)
    draws = gd.select(X, y, covariates=covariates, **FEW | {"replicates": 299}).null["draws"].sel(size=1)
    assert draws.mean() == pytest.approx(best_scores(X, fresh, design).mean(), rel=0.15)


def test_a_scans_null_keeps_samples_in_their_strata():
    rng = np.random.default_rng(0)
    centre = np.arange(120) % 4 == 0
    X = rng.normal(size=(120, 40)) * np.where(centre, 6.0, 1.0)[:, None]
    # These outcomes vary in one centre only, which is where the features vary most.
    Y = np.zeros((120, 200))
    Y[centre] = rng.permuted(np.tile(np.arange(30.0)[:, None], 200), axis=0)
    p = gd.scan(X, Y, strata=centre, max_size=1, replicates=199, rng=0).table["p_value"]
    assert 0.4 < p.mean() < 0.6


@pytest.fixture
def searches(monkeypatch):
    """The noise of every search, as the real code draws it."""
    seen, call = [], Search.__call__
    monkeypatch.setattr(
        Search, "__call__", lambda self, *given, **more: seen.append(self) or call(self, *given, **more)
    )
    return seen


def test_the_nulls_of_folds_and_of_signals_keep_samples_in_their_strata(searches):
    rng = np.random.default_rng(0)
    centre, X = np.arange(120) % 2, rng.normal(size=(120, 20))
    y = 4 * X[:, 0] + X[:, 1] + rng.standard_t(2, 120) * np.where(centre, 1, 0.1)
    gd.select(X, y, strata=centre, evaluate=3, **FEW)
    assert {len(search.multipliers.residuals) for search in searches} == {120, 80}
    for noise in (search.multipliers for search in searches):
        assert pd.Series(noise.geometry.strata.codes).groupby(noise.blocks).nunique().max() == 1


def test_a_signal_beside_a_strong_one_is_judged_by_the_heavy_tails_that_are_left():
    """The strong feature hides one wild residual, and a feature that is wild in the same sample fits only that."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 30))
    X[:, 1:] += 12 * np.eye(100)[:, 1:30]
    y = 30 * X[:, 0] + rng.normal(size=100) + 12 * (np.arange(100) == 5)
    assert gd.select(X, y, **FEW | {"replicates": 199}).signals["feature"].tolist() == [0]


def test_a_later_signals_score_is_put_on_the_scale_of_the_first():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(20, 6))
    y = 3 * X[:, 0] + 2 * X[:, 1] + 0.5 * rng.normal(size=20)
    share = best_scores(X[:, [1]], y[None], X[:, 0])[0] / 20
    signals = gd.select(X, y, **FEW).signals.set_index("feature")
    assert signals.loc[1, "statistic"] == pytest.approx(20 * (1 - (1 - share) ** (18 / 19)))


def test_concordance_is_counted_within_strata():
    rng = np.random.default_rng(0)
    centre, X = np.arange(300) % 2, rng.normal(size=(300, 10))
    y = rng.random(300) < np.where(centre, 0.85, 0.15)
    result = gd.select(X, y, strata=centre, evaluate=3, **FEW | {"alpha": 0.01})
    assert (result.fold_sizes, result.accuracy.loc["auc", "model"]) == ([0, 0, 0], 0.5)


def test_cox_cross_validation_is_the_partial_likelihood_that_each_fold_adds():
    from gosf_dist.stats.families import Cox

    rng = np.random.default_rng(0)
    y, eta = np.column_stack([rng.exponential(size=30), rng.random(30) < 0.7]), rng.normal(size=30)

    def deviance(rows):
        return -2 * sum(
            eta[i] - np.log(np.exp(eta[rows][y[rows, 0] >= y[i, 0]]).sum()) for i in rows if y[i, 1]
        )

    train, test = np.arange(20), np.arange(20, 30)
    assert Cox(y).held_out_error(eta, train, test) == pytest.approx(deviance(np.arange(30)) - deviance(train))


def test_the_cross_validated_error_of_cox_on_noise_rises_along_the_path():
    rng = np.random.default_rng(0)
    y = np.column_stack([rng.exponential(size=60), np.ones(60)])
    errors = gd.select(rng.normal(size=(60, 200)), y, folds=5, **FEW | {"max_size": 14}).path["cv_error"]
    assert errors.iloc[-1] > errors.iloc[0]


@pytest.mark.parametrize("name", ["offset", "groups", "kinship", "strata", "covariates"])
def test_another_value_of_an_option_never_gets_the_draws_of_the_first(name, tmp_path):
    rng = np.random.default_rng(0)
    family, X = np.arange(60) // 4, rng.normal(size=(60, 10))
    y, labels = 3 * rng.normal(size=15)[family] + rng.normal(size=60), (family, family // 3)
    values = {
        "groups": labels,
        "strata": labels,
        "kinship": [np.eye(60) + (each[:, None] == each) for each in labels],
    }
    first, second = values.get(name, rng.normal(size=(2, 60)))
    gd.select(X, y, **{name: first}, checkpoint=tmp_path, **FEW)
    resumed, fresh = (
        gd.select(X, y, **{name: second}, checkpoint=folder, **FEW) for folder in (tmp_path, None)
    )
    np.testing.assert_array_equal(resumed.null["draws"], fresh.null["draws"])


def test_the_folds_of_a_released_checkpoint_are_not_drawn_again(tmp_path, searches):
    shutil.copytree(Path(__file__).with_name("checkpoint-of-folds"), tmp_path / "kept")
    rng = np.random.default_rng(5)
    X = rng.integers(0, 9, (30, 6))
    y = X[:, 0] + rng.integers(0, 5, 30)
    gd.select(X, y, max_size=2, replicates=19, evaluate=2, rng=7, checkpoint=tmp_path / "kept")
    assert searches == []


def test_draws_that_crossed_a_noisy_batch_are_not_resumed(tmp_path, monkeypatch):
    X, y, covariates = unequal_noise()
    with monkeypatch.context() as patch:
        patch.setattr(adjustment, "compartments", lambda *given: (None, []))
        gd.select(X, y, covariates=covariates, checkpoint=tmp_path, **FEW)
    resumed, fresh = (
        gd.select(X, y, covariates=covariates, checkpoint=folder, **FEW) for folder in (tmp_path, None)
    )
    np.testing.assert_array_equal(resumed.null["draws"], fresh.null["draws"])


def test_a_samples_own_outcome_has_no_part_in_its_held_out_prediction(monkeypatch):
    rng = np.random.default_rng(0)
    centre, X = np.arange(72) % 4, rng.normal(size=(72, 150))
    y, seen, measures = 3 * X[:, :4].sum(axis=1) + centre + rng.normal(size=72), [], evaluation.measures
    monkeypatch.setattr(
        evaluation, "measures", lambda *given: seen.append(given[1][y.argmax()]) or measures(*given)
    )
    for rise in (0, 10):  # of the highest outcome, which keeps the folds as they are
        gd.select(X, y + rise * (y == y.max()), strata=centre, evaluate=3, **FEW | {"max_size": 5})
    model, lasso, _, later_model, later_lasso, _ = seen
    assert later_model == pytest.approx(model)
    assert later_lasso == pytest.approx(lasso, abs=0.1)  # its grid of lambdas moves a little


def test_a_prespecified_lists_null_keeps_samples_in_their_strata(undiscounted):
    X, y, covariates = unequal_noise()
    y, spread = y - 20 * covariates["age"], np.where(covariates["batch"] == "noisy", 6, 1)
    fresh = np.random.default_rng(2).normal(size=(4999, 120)) * spread
    result = gd.assess(X, y, [0], strata=covariates["batch"], prespecified=True, replicates=4999, rng=0)
    assert result.null["draws"].mean() == pytest.approx(best_scores(X[:, :1], fresh, spread).mean(), rel=0.15)


def test_a_kinship_loses_the_rows_of_the_samples_that_are_left_out():
    rng = np.random.default_rng(0)
    family, X = np.arange(62) // 4, rng.normal(size=(62, 10))
    y, kinship = (
        3 * rng.normal(size=16)[family] + rng.normal(size=62),
        np.eye(62) + (family[:, None] == family),
    )
    y[:2] = np.nan
    whole, cut = (
        gd.select(X, y, kinship=kinship, **FEW),
        gd.select(X[2:], y[2:], kinship=kinship[2:, 2:], **FEW),
    )
    np.testing.assert_allclose(whole.path["statistic"], cut.path["statistic"])


def test_under_lr_the_whole_paths_p_value_allows_for_its_sizes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 30))
    y = 0.3 * X[:, 0] + rng.normal(size=100)  # weak, so that no p-value is at its floor
    result = gd.select(X, y, method="lr", **FEW | {"max_size": 8, "replicates": 999})
    least = result.path["p_value"].min()
    assert least < result.p_value <= 8 * least
