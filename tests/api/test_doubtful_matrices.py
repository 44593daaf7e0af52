"""Matrices and sheets that can be analysed as they are, but hold something that was not meant."""

import numpy as np
import pandas as pd
import pytest

import gosf_dist as gd
from gosf_dist.errors import keeping_cautions
from gosf_dist.study.doubts import doubt_covariates, doubt_lost_times

pytestmark = pytest.mark.filterwarnings("ignore::gosf_dist.GosfWarning")

RNG = np.random.default_rng(0)
IDS = [f"S{at}" for at in range(60)]
X = pd.DataFrame(RNG.normal(size=(60, 40)), IDS).add_prefix("f")
Y = X["f7"] + RNG.normal(size=60)
COUNTS = pd.DataFrame(RNG.poisson(20, (60, 40)), IDS).add_prefix("f")


def said(matrix, y=Y, **options):
    return " ".join(gd.select(matrix, y.rename("y"), replicates=39, max_size=1, rng=0, **options).warnings)


def test_samples_without_values_are_named_and_not_called_relatives():
    text = said(X.mask(np.broadcast_to(np.arange(60)[:, None] < 2, X.shape)))
    assert "missing in 2 of the samples: 'S0', 'S1'" in text
    assert "relative" not in text


def test_a_feature_that_is_the_outcome_is_named():
    assert "'code' is a copy of the outcome" in said(X.assign(code=1 - 2 * Y))
    assert said(X) == ""


@pytest.mark.parametrize("options", [{}, {"covariates": X[["f7"]]}], ids=["plain", "adjusted"])
def test_a_row_of_class_codes_is_named_however_clearly_it_passes(options):
    classes = (Y.median() < Y).astype(int)
    code = (1.0 + classes).mask(np.arange(60) < 2)
    assert "'code' is a copy of the outcome" in said(X.assign(code=code), classes, **options)


def test_samples_of_zeros_are_named_and_not_called_relatives():
    text = said((X + 8).mask(np.broadcast_to(np.arange(60)[:, None] < 2, X.shape), 0))
    assert "are 0 in 2 of the samples: 'S0', 'S1'" in text
    assert "relative" not in text


def test_log_cpm_warns_of_logged_values_and_of_pooled_files(tmp_path):
    assert "logged already" in said(np.log1p(COUNTS), transform="log-cpm")
    assert "log-cpm" not in said(10.5 * COUNTS, transform="log-cpm")
    for name in "ab":
        COUNTS.add_prefix(name).to_csv(tmp_path / f"{name}.csv")
    assert "one total for each sample, over all 2 files" in said(tmp_path / "*.csv", transform="log-cpm")


@pytest.mark.parametrize(
    ("label", "is_slip"), [("South.", True), ("Suoth", True), ("North", False), ("stage III", False)]
)
def test_a_lone_label_that_resembles_a_common_one_is_named(label, is_slip):
    with keeping_cautions() as cautions:
        doubt_covariates(pd.DataFrame({"place": ["South", "stage II"] * 9 + [label]}))
    assert [label in each for each in cautions] == [True] * is_slip


@pytest.mark.parametrize(
    ("timed", "untimed", "words"),
    [("0:Free", "1:Recurred", "time of their event"), ("dead", "alive", "last follow-up")],
)
def test_the_group_that_lacks_its_times_is_named_rightly(timed, untimed, words):
    with pytest.warns(gd.GosfWarning, match=f"{untimed}.*{words}"):
        doubt_lost_times(pd.DataFrame({"time": [1, 2, np.nan], "status": [timed, timed, untimed]}))
