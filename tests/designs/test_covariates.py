"""Curves, interactions and unequal noise are allowed for."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import explained, residualise

import gosf_dist as gd
from gosf_dist.stats.exchange import compartments
from gosf_dist.stats.labels import Labels
from validation import ordinary_studies

FEW = {"max_size": 2, "replicates": 39, "rng": 0}


def test_a_curve_joins_the_null_model_the_report_and_the_predictions(tmp_path):
    rng = np.random.default_rng(0)
    age = pd.Series(rng.normal(50, 10, 200), name="age")
    curve = ((age - 45) / 10).to_numpy() ** 2
    X = rng.normal(size=(200, 50)) + np.outer(curve, np.arange(50) >= 25)
    y = curve + 0.7 * X[:, 0] + rng.normal(size=200)
    gd.select(X, y, covariates=age, **FEW).save(tmp_path / "r")
    result = gd.load(tmp_path / "r")
    assert (result.features, list(result.data.added_terms)) == ([0], ["age^2"])
    assert "allowing for age and age^2" in " ".join(repr(result).split())
    column, target = residualise(np.c_[X[:, 0], y], np.c_[age, age**2]).T
    assert result.path["statistic"].iloc[0] == pytest.approx(
        200 * explained(column[:, None], target) / (target @ target)
    )
    left = y - result.predict(X, covariates=age)
    np.testing.assert_allclose(left @ np.c_[age**0, age, age**2] / 200, 0, atol=1e-2)
    assert gd.select(X, y, covariates=age, method="lr", **FEW).data.added_terms == {}


@pytest.mark.parametrize(("as_strata", "term"), [(False, "age x batch=0"), (True, "0 x stratum 1")])
def test_a_slope_that_differs_in_one_batch_is_found(as_strata, term):
    study = ordinary_studies.interaction(np.random.default_rng(0), as_strata)
    result = gd.select(**study, **FEW)
    assert list(result.data.added_terms) == [term]
    assert np.isfinite(result.predict(study["X"], covariates=study["covariates"])).all()


def test_a_wave_is_followed_by_a_broken_line():
    study = ordinary_studies.curved(np.random.default_rng(0), "gaussian", "wave")
    result = gd.select(**study, **FEW)
    assert "a curve in 0" in " ".join(repr(result).split())
    age, sex = study["covariates"].T
    predicted = result.model.predict(study["X"], covariates=study["covariates"])
    assert np.corrcoef(predicted, np.sin(2 * age) + 0.5 * sex)[0, 1] > 0.9


def test_straight_covariates_seldom_get_a_term():
    studies = (ordinary_studies.straight(np.random.default_rng(seed), "gaussian") for seed in range(20))
    assert (
        sum(
            bool(gd.assess(**study, features=[0], prespecified=True, replicates=19).data.added_terms)
            for study in studies
        )
        <= 3
    )


@pytest.mark.parametrize("kind", ["category", "measurement"])
def test_no_block_mixes_noisy_samples_with_quiet_ones(kind):
    rng = np.random.default_rng(0)
    age, other = rng.uniform(size=(2, 200))
    noise = np.where(age > 0.6, 4.0, 1.0)
    given = {"other": other, "cause": Labels.of(noise) if kind == "category" else age}
    found, respected = compartments(noise * rng.normal(size=200), other, None, given)
    assert respected == ["cause"]
    assert (pd.Series(age > 0.6).groupby(found.codes).nunique() == 1).mean() >= (
        1 if kind == "category" else 0.8
    )


@pytest.mark.parametrize(
    ("draw", "column"),
    [(lambda rng: ordinary_studies.noisy(rng, "batch"), "batch"), (ordinary_studies.follow_up, "cohort")],
)
def test_the_result_says_what_was_never_crossed(draw, column):
    assert gd.select(**draw(np.random.default_rng(0)), **FEW).data.shuffled_within[0] == column


@pytest.mark.parametrize(("name", "reused"), [("covariate", True), ("strata", False)])
def test_a_released_checkpoint_is_reused_unless_its_noise_was_corrected(name, reused, tmp_path, caplog):
    shutil.copytree(Path(__file__).with_name("checkpoints-v1") / name, tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.npz")}
    values = (np.arange(20 * 30).reshape(20, 30) ** 3 % 101).astype(float)
    design = {"covariates": np.arange(20.0) * 7 % 20} if reused else {"strata": np.arange(20) % 2}
    options = {"max_size": 3, "replicates": 19, "rng": 7, **design}
    with caplog.at_level("INFO"):
        result = gd.select(values, values[:, 0] + values[:, 1] % 17, checkpoint=tmp_path, **options)
    assert ("19 of 19 replicates" in caplog.text) == reused
    assert ("Earlier releases drew other noise" in caplog.text) != reused
    assert all(path.read_bytes() == content for path, content in before.items())
    fresh = gd.select(values, values[:, 0] + values[:, 1] % 17, **options)
    assert (result.p_value, result.any_signal_p) == (fresh.p_value, fresh.any_signal_p)
