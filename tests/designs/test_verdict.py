"""The default rule, the weights over sizes, and the test for any signal."""

import dask
import numpy as np
import pytest

import gosf_dist as gd
from gosf_dist.stats.any_signal import any_signal_p
from gosf_dist.stats.thresholds import Chance


def test_each_feature_is_charged_the_plain_threshold_of_size_one():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 1000))
    y = X[:, :5].sum(axis=1) + 0.5 * rng.normal(size=120)
    result = gd.select(X, y, max_size=12, replicates=199, rng=0)
    price = np.sort(result.null["draws"].sel(size=1))[-10]
    rows = result.path[result.path["beats_chance"]]
    merit = -np.log(1 - rows["statistic"] / 120) + rows["size"] * np.log(1 - price / 120)
    assert merit[result.step] == pytest.approx(merit.max())
    assert sorted(result.features) == [0, 1, 2, 3, 4]
    assert result.settings["rule"] == "earned"


def test_the_level_goes_mostly_to_the_small_sizes_and_holds_over_all():
    draws, fresh = np.sort(np.random.default_rng(0).chisquare(1, (2, 4000, 200)))[..., :-31:-1].cumsum(
        axis=-1
    )
    weighted, even = (
        Chance.of(draws, adjusted=True, **more).threshold(0.05) for more in ({}, {"handicap": 0})
    )
    assert np.isfinite(weighted).all()
    assert np.mean((fresh > weighted).any(axis=1)) == pytest.approx(0.05, abs=0.012)
    assert np.mean(fresh[:, 0] > weighted[0]) > 0.04 > np.mean(fresh[:, 0] > even[0])


def test_any_signal_gives_every_row_its_own_rank():
    rng = np.random.default_rng(0)
    fits, squares = rng.normal(10, 1, (40, 6)).cumsum(axis=1), rng.normal(100, 5, 40)
    p_values = [any_signal_p(np.roll(fits, -row, axis=0), np.roll(squares, -row)) for row in range(40)]
    np.testing.assert_allclose(np.sort(p_values), np.arange(1, 41) / 40)
    assert any_signal_p(np.ones((40, 6)), np.ones(40)) == 1


@pytest.mark.parametrize("layout", ["resident", "blockwise"])
def test_many_small_effects_are_reported_when_no_model_passes(layout):
    rng = np.random.default_rng(0)
    y = rng.normal(size=60)
    noise = rng.normal(size=(60, 1500))
    X = noise * np.where(np.abs(np.corrcoef(noise.T, y)[-1, :-1]) < 0.1, 1, 0) + 0.22 * y[:, None]
    X = X[:, X.std(axis=0) > 0.5]  # every gene follows the outcome a little, and none stands out
    with dask.config.set({"gosf.layout": layout, "gosf.batch-size": 60}):
        result, unrelated = (
            gd.select(X, each, max_size=3, replicates=99, rng=0) for each in (y, rng.normal(size=60))
        )
    assert (result.beats_chance, result.any_signal_p) == (False, pytest.approx(0.01, abs=0.011))
    assert "nevertheless related to the matrix" in " ".join(repr(result).split())
    assert "Nor does a test for any signal" in " ".join(repr(unrelated).split())
    assert gd.select(X, y, method="lr", max_size=3, replicates=19).any_signal_p is None
