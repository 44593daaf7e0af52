from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gosf_dist.stats import rules
from gosf_dist.stats.exchange import neighbour_blocks
from gosf_dist.stats.families import Cox, Logistic, Median, Poisson, density_at_zero
from gosf_dist.stats.folds import stratified_folds
from gosf_dist.stats.geometry import Geometry
from gosf_dist.stats.multipliers import GaussianMultipliers, Permutations
from gosf_dist.stats.null_model import NullModel
from gosf_dist.stats.thresholds import Chance, fewest_replicates, tail_rank


def test_p_values_count_ties_against_the_statistic_and_are_never_zero():
    chance = Chance.of(np.arange(1.0, 20)[:, None], adjusted=False)
    statistics = np.array([99, 19 + 1e-9, 17.5, 0])
    np.testing.assert_allclose(chance.p_values(statistics, np.zeros(4, int)), [1 / 20, 2 / 20, 3 / 20, 1])
    assert (chance.threshold(0.05), chance.threshold(0.1)) == (19, 18)


@pytest.mark.parametrize(("alpha", "fewest"), [(0.05, 19), (0.01, 99), (0.03, 33)])
def test_fewest_replicates(alpha, fewest):
    assert fewest_replicates(alpha) == fewest
    assert (tail_rank(alpha, fewest), tail_rank(alpha, fewest - 1)) == (1, 0)


def test_a_statistic_equal_to_constant_draws_does_not_pass():
    draws = np.column_stack([np.full(99, 7.0), np.r_[np.full(97, 8.0), 9, 9]])
    assert (Chance.of(draws, adjusted=True).p_values(np.array([7 + 1e-12, 8.0]), np.arange(2)) > 0.9).all()


def test_adjusted_thresholds_hold_the_level_over_all_sizes_even_with_few_replicates():
    rng = np.random.default_rng(0)
    passes = {True: 0, False: 0}
    for _ in range(3000):
        observed, *draws = rng.chisquare(3, size=(20, 8))
        for adjusted in passes:
            passes[adjusted] += (
                observed > Chance.of(np.array(draws), adjusted=adjusted).threshold(0.05)
            ).any()
    assert passes[True] <= stats.binom.ppf(0.999, 3000, 0.05)
    assert passes[False] / 3000 == pytest.approx(1 - 0.95**8, abs=0.03)


def test_monte_carlo_error_matches_the_asymptotic_formula():
    draws = np.random.default_rng(0).normal(size=(4000, 60))
    expected = np.sqrt(0.05 * 0.95 / 4000) / stats.norm.pdf(stats.norm.ppf(0.95))
    assert Chance.of(draws, adjusted=False).threshold_error(0.05).mean() == pytest.approx(expected, rel=0.08)


def test_rules():
    passes = np.array([False, True, True, False, True])
    candidates = rules.Candidates(
        passes,
        np.array([1, 2, 2, 3, 4]),
        np.array([9.0, 4, 4, 8, 5]),
        np.array([1.0, 1, 1, 1, 1.5]),
        0.4,
        error=np.array([0.0, 3, 2, 0, 1]),
    )
    assert [rules.RULES[name].pick(candidates) for name in ("stop", "margin", "cv", "earned")] == [2, 4, 4, 4]
    assert rules.RULES["earned"].pick(replace(candidates, price=0.6)) == 2
    assert rules.RULES["stop"].pick(replace(candidates, passes=passes & False)) is None
    assert np.isfinite(rules.by_what_is_left(np.array([50.0]), 50)).all()


@given(st.integers(0, 999), st.integers(4, 90), st.integers(1, 40), st.integers(1, 4))
def test_blocks_keep_ties_together_and_strata_apart(seed, n, levels, n_strata):
    rng = np.random.default_rng(seed)
    predictor, strata = rng.integers(levels, size=n) / 7, rng.integers(n_strata, size=n)
    blocks = neighbour_blocks(predictor, strata)
    same_block, same_stratum = blocks[:, None] == blocks, strata[:, None] == strata
    assert same_stratum[same_block].all()
    assert same_block[same_stratum & (predictor[:, None] == predictor)].all()


def test_blocks_are_runs_of_about_five_or_whole_batches():
    assert np.bincount(neighbour_blocks(np.arange(22.0))).tolist() == [5, 5, 5, 7]
    assert np.bincount(neighbour_blocks(np.repeat([0.1, 0.2, 0.3], [9, 3, 20]))).tolist() == [9, 3, 20]


def test_permutations_stay_within_blocks_and_are_uniform():
    residuals = np.array([-2.0, -1, 0, 0.5, 1, 1.5])
    drawn = Permutations(Geometry.of(np.empty((0, 6))), 0, residuals, np.array([0, 1, 0, 1, 0, 1])).draw(
        0, 1800
    )
    drawn = np.round(drawn * residuals.std(), 9)
    assert (np.sort(drawn[:, ::2]) == [-2, 0, 1]).all()
    counts = np.unique(drawn, axis=0, return_counts=True)[1]
    assert len(counts) == 36
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    noise = GaussianMultipliers(Geometry.of(np.random.default_rng(0).normal(size=(3, 41))), 7)
    np.testing.assert_array_equal(noise.draw(0, 50)[17:18], noise.draw(17, 18))


@pytest.mark.parametrize("kind", [Logistic, Poisson])
def test_score_is_raos_statistic_over_the_pearson_dispersion(kind):
    rng = np.random.default_rng(0)
    covariates, X, offset = rng.normal(size=(2, 90)), rng.normal(size=(3, 90)), rng.normal(size=90) / 3
    y = (
        rng.binomial(1, 0.3 + 0.3 * (covariates[0] > 0))
        if kind is Logistic
        else rng.poisson(np.exp(covariates[0]))
    )
    family = sm.families.Binomial() if kind is Logistic else sm.families.Poisson()
    fit = sm.GLM(y, sm.add_constant(covariates.T), family, offset=offset).fit(tol=1e-13)
    rao = float(np.squeeze(fit.score_test(exog_extra=X.T)[0]))
    score = NullModel.of(kind(y.astype(float)), covariates, offset).scores(X, [np.arange(3)])
    assert score[0] == pytest.approx(rao * 90 / fit.pearson_chi2, rel=1e-6)


def test_cox_likelihood_and_curvature_match_statsmodels():
    rng = np.random.default_rng(0)
    X, time, event, beta = (
        rng.normal(size=(40, 3)),
        rng.integers(0, 9, 40),
        rng.random(40) < 0.7,
        np.array([0.3, -1, 0]),
    )
    family, model = Cox(np.column_stack([time, event]).astype(float)), sm.PHReg(time + 1, X, event)
    drop = family.loss(np.zeros(40)) - family.loss(X @ beta)
    assert drop == pytest.approx(model.loglike(beta) - model.loglike(0 * beta))
    np.testing.assert_allclose(family.curvature(X @ beta, X.T), -model.hessian(beta))


def test_median_null_model_has_signs_for_residuals():
    y = np.array([5.0, 1, 9, 3, 1000])
    assert NullModel.of(Median(y), np.empty((0, 5)), np.zeros(5)).residuals.tolist() == [0, -1, 1, -1, 1]


def test_density_estimate_is_near_the_normal_density():
    quantiles = stats.norm.ppf(np.linspace(0, 1, 200_001)[1:-1], scale=2)
    assert density_at_zero(quantiles) == pytest.approx(stats.norm.pdf(0, scale=2), rel=0.01)


def test_folds_spread_rare_cases():
    classes = np.r_[np.ones(5), np.zeros(48)]
    fold = stratified_folds(classes, 5, np.random.default_rng(0))
    assert sorted(fold[:5]) == [0, 1, 2, 3, 4]
    assert np.ptp(np.bincount(fold)) == 1


def test_rows_that_are_worked_on_in_strips_give_the_scores_of_plain_least_squares():
    rng, n = np.random.default_rng(0), 300_007
    covariates, columns = rng.normal(size=(2, 4, n))
    columns[3] = columns[0] + covariates[1]
    y = 1.0 * (covariates[0] + 0.1 * columns[0] + rng.logistic(size=n) > 0)
    model = NullModel.of(Logistic(y), covariates, np.zeros(n))
    p = sm.GLM(y, sm.add_constant(covariates.T), sm.families.Binomial()).fit().mu
    root = np.sqrt(p * (1 - p))
    fit = sm.OLS((y - p) / root, (np.vstack([np.ones(n), covariates, columns[:3]]) * root).T).fit()
    expected = n * (1 - fit.ssr / np.sum(((y - p) / root) ** 2))
    span = model.geometry.span(columns)
    assert len(span) == 3
    np.testing.assert_allclose(
        [model.scores(columns, [np.arange(4)])[0], np.sum((span @ model.target) ** 2)], expected, rtol=1e-6
    )
