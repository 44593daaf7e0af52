"""What a study could have found, and competing events."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gosf_dist as gd
from gosf_dist.stats.power import detectable_share, samples_needed

RNG = np.random.default_rng(0)
FEW = {"max_size": 2, "replicates": 99, "rng": 0}


def test_a_feature_of_the_detectable_size_passes_four_times_in_five():
    result = gd.select(RNG.normal(size=(100, 200)), RNG.normal(size=100), **FEW)
    x, noise = RNG.normal(size=(2, 4000, 100))
    y = result.detectable**0.5 * x + (1 - result.detectable) ** 0.5 * noise
    scores = 100 * stats.pearsonr(x, y, axis=1).statistic ** 2
    assert np.mean(scores > result.null["threshold"].sel(size=1, alpha=0.05).item()) == pytest.approx(
        0.8, abs=0.03
    )
    assert f"explains {100 * result.detectable:.2g}% of the variance" in " ".join(repr(result).split())


def test_the_samples_needed_are_the_fewest_that_detect_the_share():
    n = samples_needed(0.05, 18.0)
    assert detectable_share(18.0, n) <= 0.05 < detectable_share(18.0, n - 1)


def times(labels):
    return pd.DataFrame({"time": RNG.exponential(size=90), "status": np.resize(labels, 90)})


def test_competing_events_are_named_with_what_is_done_to_them():
    X, y = RNG.normal(size=(90, 5)), times([0, 1, 2])
    with pytest.warns(gd.GosfWarning, match=r"competing events \(2: 30\).*cause-specific"):
        result = gd.select(X, y, case=1, **FEW)
    assert (result.data.n_samples, result.data.n_events) == (90, 30)
    with pytest.warns(gd.GosfWarning, match=r"30 samples are dropped .*\(2: 30\).*competing"):
        gd.select(X, y, case=1, control=0, **FEW)


@pytest.mark.filterwarnings("error")
def test_two_words_for_censoring_are_no_competing_event():
    gd.select(RNG.normal(size=(90, 5)), times(["alive", "censored", "dead"]), case="dead", **FEW)
