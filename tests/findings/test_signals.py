"""Independent signals, their effects and their stand-ins."""

import dask
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from oracles import explained, published, residualise

import gosf_dist as gd
from gosf_dist.inference.single import conditional
from gosf_dist.solvers.any_loss import given
from gosf_dist.stats.families import FAMILIES

FEW = {"max_size": 6, "replicates": 99, "rng": 0}
EFFECTS = {"gaussian": 0.7, "logistic": 1.4, "poisson": 0.7, "lad": 1.2, "cox": 0.8}


def study(family="gaussian", n=250):
    """Features 0 and 1 are real. Feature 2 is a near twin of 0, 3 its copy, and 4 a blend of both."""
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(n, 150)), rng.normal(size=n)
    X[:, 2], X[:, 3], X[:, 4] = X[:, 0] + 0.03 * X[:, 2], X[:, 0], X[:, 0] - X[:, 1] + X[:, 4]
    return X, FAMILIES[family].draw(EFFECTS[family] * (X[:, 0] - X[:, 1]) + 0.4 * age, rng), age


@pytest.mark.parametrize("design", ["covariates", "strata", "groups"])
@pytest.mark.parametrize("family", EFFECTS)
def test_the_real_features_replace_a_blend_that_enters_first(family, design):
    X, y, age = study(family)
    result = gd.select(
        X, y, family=family, **{design: age if design == "covariates" else np.arange(250) // 25}, **FEW
    )
    assert sorted(map(sorted, result.signals["stand_ins"])) == [[0, 2, 3], [1]]
    assert result.signals["localised"].all()
    assert (result.signals["p_value"] == 0.01).all()
    marks = dict.fromkeys(result.signals["feature"], "holds")
    assert result.support.to_dict() == {
        name: marks.get(name, "stand-in" if name < 4 else "unproven") for name in result.features
    }


@pytest.mark.parametrize("family", ["gaussian", "logistic", "poisson", "cox"])
def test_effects_are_those_of_one_fit_per_standard_deviation(family):
    X, y, age = study(family)
    signals = gd.select(X, y, family=family, covariates=age, **FEW).signals
    columns = np.column_stack([(X / X.std(axis=0))[:, list(signals["feature"])], age])
    if family == "cox":
        fitted = sm.PHReg(y[:, 0], columns, status=y[:, 1]).fit().params
    else:
        kind = {
            "gaussian": sm.families.Gaussian,
            "logistic": sm.families.Binomial,
            "poisson": sm.families.Poisson,
        }
        fitted = sm.GLM(y, sm.add_constant(columns), kind[family]()).fit().params[1:]
    np.testing.assert_allclose(
        signals["effect"], fitted[:2] if family == "gaussian" else np.exp(fitted[:2]), rtol=1e-5
    )
    assert set(signals["effect_per"]) == {"SD"}


def test_matched_pairs_get_the_conditional_odds_ratio_per_allele():
    rng = np.random.default_rng(0)
    X, pair = rng.binomial(2, 0.4, (400, 30)), np.arange(400) // 2
    risk = (0.9 * X[:, 7] + rng.gumbel(size=400)).reshape(-1, 2)
    y = 1 * (risk == risk.max(axis=1, keepdims=True)).ravel()
    (signal,) = gd.select(X, y, strata=pair, **FEW).signals.itertuples()
    paired = sm.Logit(np.ones(200), X[y == 1, 7] - X[y == 0, 7]).fit(disp=0).params[0]
    assert (signal.feature, signal.effect_per) == (7, "allele")
    assert signal.effect == pytest.approx(np.exp(paired), rel=1e-5)


def test_stand_ins_are_the_fewest_that_hold_95_percent_of_the_weight():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 300))
    X[:, 1:30] = X[:, :1] + np.linspace(0.1, 0.9, 29) * X[:, 1:30]
    y = 0.7 * X[:, 0] + rng.normal(size=120)
    (signal,) = gd.select(X, y, **FEW).signals.itertuples()
    weights = (1 - np.corrcoef(X.T, y)[-1, :-1] ** 2) ** (-119 / 2)
    order = np.argsort(-weights)
    assert (
        signal.stand_ins
        == order[: 1 + np.searchsorted(np.cumsum(weights[order]), 0.95 * weights.sum())].tolist()
    )
    assert len(signal.stand_ins) > 3


def test_a_signal_is_scored_given_the_others():
    X, y, _ = study()
    signals = gd.select(X, y, **FEW).signals
    for feature, other, statistic in zip(
        signals["feature"], signals["feature"][::-1], signals["statistic"], strict=True
    ):
        column, target = residualise(np.c_[X[:, feature], y], X[:, [other]]).T
        share = explained(column[:, None], target) / (target @ target)
        assert statistic == pytest.approx(250 * share, rel=0.01)


def test_all_that_pass_alone_are_listed_with_their_copies():
    X, y, _ = study()
    result = gd.select(X, y, **FEW)
    scores = 250 * np.corrcoef(X.T, y)[-1, :-1] ** 2
    threshold = np.sort(result.null["draws"].sel(size=1))[-5]
    assert (
        sorted(result.passing_alone["feature"])
        == np.flatnonzero(scores > threshold).tolist()
        == [0, 1, 2, 3, 4]
    )
    np.testing.assert_allclose(
        result.passing_alone["statistic"], scores[list(result.passing_alone["feature"])], rtol=1e-4
    )


def test_the_search_stops_at_max_size_and_says_so():
    X, y, _ = study()
    with pytest.warns(gd.GosfWarning, match="more than 1 signals.*max_size"):
        result = gd.select(X[:, :2], y, max_size=1, replicates=99, rng=0)
    assert (len(result.signals), result.signals_stopped) == (1, "max_size")


def test_it_stops_with_a_finite_effect_where_a_feature_separates_the_outcome():
    X, _, _ = study(n=60)
    result = gd.select(X, X[:, 9] > 0, **FEW)
    assert (list(result.signals["feature"]), result.signals_stopped) == ([9], "separation")
    assert 10 < result.signals["effect"][0] < 1e6


def test_no_feature_is_named_where_nothing_beats_chance(tmp_path):
    X, _, age = study()
    gd.select(X, age, **FEW).save(tmp_path / "r")
    result = gd.load(tmp_path / "r")
    assert result.signals.empty
    assert {"feature", "p_value", "effect", "stand_ins", "localised"} <= set(result.signals)


@pytest.mark.parametrize("options", [{}, {"method": "lr"}])
def test_a_blockwise_run_and_a_saved_result_have_the_same_signals(tmp_path, options):
    X, y, age = study("logistic")
    with dask.config.set({"gosf.layout": "streamed"}):
        gd.select(X, y, covariates=age, **options, **FEW).save(tmp_path / "r")
    expected = gd.select(X, y, covariates=age, **options, **FEW).signals
    assert len(expected) == 2
    pd.testing.assert_frame_equal(
        gd.load(tmp_path / "r").signals, expected, check_dtype=False, check_index_type=False
    )


@pytest.mark.parametrize(
    ("outcome", "true"), [("y1", ["v0403", "v0653", "v0773"]), ("y2", ["v0614", "v0795"])]
)
def test_each_known_variant_of_the_finemapping_set_is_in_a_signal_of_its_own(shared, outcome, true):
    folder = shared / "data" / "finemapping"
    y = pd.read_csv(folder / "samples.tsv", sep="\t", index_col=0)[outcome]
    signals = gd.select(folder / "genotypes.tsv.gz", y, max_size=4, replicates=199, rng=0).signals
    assert sorted([name for name in true if name in stand_ins] for stand_ins in signals["stand_ins"]) == [
        [name] for name in true
    ]


def test_golub_has_one_signal_among_many_genes_that_pass_alone(shared):
    X, sheet = published(shared, "golub")
    result = gd.select(X, sheet["ALL.AML"], max_size=4, rng=0)
    assert result.signals["feature"][0] == "X95735_at"
    assert 100 < len(result.passing_alone) < 180


@pytest.mark.parametrize(
    ("family", "layout"), [("gaussian", "streamed"), ("logistic", "blockwise"), ("cox", "streamed")]
)
def test_candidates_that_stay_with_the_tasks_give_the_same_signals(family, layout, monkeypatch):
    X, y, age = study(family)
    options = {"family": family, "covariates": age, "strata": np.arange(250) // 50, **FEW}
    expected = gd.select(X, y, **options).signals
    monkeypatch.setattr(conditional, "SIGNALS_IN_TASKS_FROM", 0)
    monkeypatch.setattr(given, "CELLS_AT_ONCE", 0)
    with dask.config.set({"gosf.layout": layout}):
        pd.testing.assert_frame_equal(gd.select(X, y, **options).signals, expected, rtol=1e-8)
