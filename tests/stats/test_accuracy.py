"""The intervals of the measures of accuracy."""

import numpy as np
import pytest

from gosf_dist.stats.accuracy import concordance, measures
from gosf_dist.stats.families import Gaussian, Logistic
from gosf_dist.stats.labels import Labels

RNG = np.random.default_rng(0)


def together(n):
    return Labels(np.zeros(n, np.int64))


def test_a_samples_influence_on_concordance_is_the_derivative_in_its_weight():
    time, event, risk = RNG.integers(0, 9, 40), RNG.integers(0, 2, 40), RNG.integers(0, 12, 40)
    fold = np.arange(40) % 2
    later = (time[:, None] < time) | ((time[:, None] == time) & (event == 0))
    pairs = later & (event[:, None] == 1) & (fold[:, None] == fold)
    agree = pairs * ((risk[:, None] > risk) + 0.5 * (risk[:, None] == risk))
    weighted = np.array([w @ agree @ w / (w @ pairs @ w) for w in 1 + 1e-6 * np.eye(40)])
    found = concordance(time, event, risk, Labels(fold))
    np.testing.assert_allclose(found.influence, (weighted - agree.sum() / pairs.sum()) / 1e-6, atol=1e-6)


def test_matched_pairs_have_the_error_of_a_proportion():
    y, risk = np.arange(200.0) % 2, RNG.normal(size=200) + np.arange(200) % 2
    share = np.mean(risk[1::2] > risk[::2])
    found = concordance(1 - y, y, risk, Labels(np.arange(200) // 2))
    assert (found.value, found.error) == pytest.approx((share, np.sqrt(share * (1 - share) / 99)))


@pytest.mark.parametrize("family", [Gaussian, Logistic])
def test_copies_of_a_sample_in_one_group_do_not_narrow_the_interval(family):
    eta = RNG.normal(size=60)
    y, copies = family.draw(eta, RNG), np.arange(180) // 3
    once = measures(family(y), eta, together(60))
    thrice = measures(family(y[copies]), eta[copies], together(180), Labels(copies))
    for name, estimate in once.items():
        assert thrice[name].interval() == pytest.approx(estimate.interval())


def test_the_error_of_r_squared_is_the_jackknifes():
    eta = RNG.normal(size=400)
    y = eta + RNG.normal(size=400)
    without = [1 - np.delete((y - eta) ** 2, i).mean() / np.delete(y, i).var() for i in range(400)]
    found = measures(Gaussian(y), eta, together(400))["r2"]
    assert found.error == pytest.approx(np.sqrt(399 * np.var(without)), rel=0.02)


def test_a_perfect_ranking_of_few_samples_is_not_certain():
    def interval(n, sign=1):
        y = np.arange(float(n)) % 2
        return measures(Logistic(y), sign * y, together(n))["auc"].interval()

    assert 0.5 < interval(10)[0] < 0.8 < 0.99 < interval(200)[0] < interval(200)[1] == 1
    assert interval(10, -1) == pytest.approx((0, 1 - interval(10)[0]))
    assert interval(10, 0) == (0.5, 0.5)
