"""Many outcomes in one run: the statistics, and the ways to give them."""

from itertools import combinations

import dask.config
import numpy as np
import pandas as pd
import pytest
from oracles import explained, residualise
from scipy import stats

import gosf_dist as gd
from gosf_dist.stats.labels import Labels
from gosf_dist.stats.normal_scores import Scorer
from gosf_dist.stats.tails import Reference

N = 80
FEW = {"max_size": 3, "replicates": 1000, "rng": 0}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def X(rng):
    return pd.DataFrame(rng.normal(size=(N, 40)), [f"s{k}" for k in range(N)], [f"g{k}" for k in range(40)])


@pytest.fixture
def Y(X, rng):
    noise = rng.normal(size=(6, N))
    return pd.DataFrame(
        {
            "one": np.exp(2 * X["g3"] + noise[0]),
            "null": noise[1],
            "two": 2 * X["g5"] - 2 * X["g7"] + noise[2],
            "binary": 4 * X["g9"] + noise[3] > 1,
            "gappy": (2 * X["g11"] + noise[4]).mask(np.arange(N) % 4 == 0),
            "constant": 7.0,
            "empty": np.nan,
            "names": X.index,
        }
    )


def test_each_kind_of_outcome_gets_its_row(X, Y):
    table = gd.scan(X, Y, **FEW).table
    assert list(table.index) == list(Y)
    assert list(table)[:5] == ["p_value", "q_value", "beats_chance", "lead", "features"]
    assert table["features"].map(sorted).tolist() == [["g3"], [], ["g5", "g7"], ["g9"], ["g11"], [], [], []]
    assert table["null"].tolist() == ["shared"] * 3 + ["own"] * 2 + [""] * 3
    assert table["note"].tolist()[5:] == ["constant", "no values", "neither numbers nor classes"]
    assert table["p_value"].isna().tolist() == [False] * 5 + [True] * 3
    p = np.sort(table["p_value"].dropna())
    by_hand = [min(5 * p[later] / (later + 1) for later in range(rank, 5)) for rank in range(5)]
    np.testing.assert_allclose(np.sort(table["q_value"].dropna()), by_hand)


def test_at_size_one_it_is_the_permutation_test_of_the_best_correlation(X, rng):
    Y = rng.standard_t(3, size=(N, 30)) + np.linspace(0, 0.6, 30) * X.to_numpy()[:, :30]
    table = gd.scan(X, Y, max_size=1, rng=0).table
    scores = stats.zscore(stats.norm.ppf((stats.rankdata(Y, axis=0) - 0.5) / N))
    squares = (scores.T @ stats.zscore(X.to_numpy()) / N) ** 2
    assert table["lead"].tolist() == X.columns[squares.argmax(axis=1)].tolist()
    np.testing.assert_allclose(table["lead_r2"], squares.max(axis=1), rtol=1e-5)
    null = (
        (rng.permuted(np.tile(scores[:, 0], (20_000, 1)), axis=1) @ stats.zscore(X.to_numpy()) / N) ** 2
    ).max(axis=1)
    p = (null >= squares.max(axis=1)[:, None]).mean(axis=1)
    assert (np.abs(table["p_value"] - p) < 4 * np.sqrt(p * (1 - p) / 1000) + 0.002).all()


def test_a_rare_outcome_gets_the_p_value_of_enumeration(rng):
    X = 1.0 * (rng.random((14, 6)) < 0.3)
    X[:2, 0], X[2:, 0] = 1, 0

    def best(cases):
        y = residualise(1.0 * np.isin(np.arange(14), cases))
        return max(explained(residualise(X[:, [j]]), y) for j in range(6))

    exact = np.mean([best(cases) >= best((0, 1, 2)) - 1e-9 for cases in combinations(range(14), 3)])
    found = gd.scan(X, np.arange(14) < 3, max_size=1, rng=0).table.iloc[0]
    assert found["p_value"] == pytest.approx(exact, abs=3.5 * (exact / found["replicates"]) ** 0.5)


def test_two_features_that_show_only_together_are_found(X, rng):
    X["g1"] = X["g0"] + 0.15 * X["g1"]
    y = (X["g0"] - X["g1"]) / 0.15 + 0.7 * rng.normal(size=N)
    assert not gd.scan(X, y, max_size=1, rng=0).table["beats_chance"].any()
    assert sorted(gd.scan(X, y, rng=0).table["features"].iloc[0]) == ["g0", "g1"]


def test_a_lone_true_outcome_among_thousands_is_called_with_few_replicates(X, rng):
    Y = rng.normal(size=(N, 5000))
    Y[:, 4321] += 1.5 * X["g0"]
    table = gd.scan(X, Y, max_size=2, rng=0).table
    assert table.index[table["beats_chance"]].tolist() == [4321]
    assert table.loc[4321, "p_value"] < 1e-5 < 1 / table.loc[4321, "replicates"]
    assert table.loc[4321, "p_from"] != "counted"
    assert stats.kstest(table["p_value"], "uniform").statistic < 0.06


def test_plainly_null_outcomes_with_ties_stop_early(X, rng):
    table = gd.scan(X, rng.poisson(0.5, (N, 300)), **FEW).table
    assert table["replicates"].median() == 40
    assert (table["p_value"] <= 0.05).mean() < 0.09


def test_the_tail_errs_on_the_safe_side_of_a_known_law(rng):
    """The largest of 100 shares of variance, each Beta(1/2, 49), as for independent features."""
    draws = 100 * stats.beta(0.5, 49).isf(1 - rng.random((4000, 1)) ** 0.01)
    p = Reference(draws, 100).evidence(100 * stats.beta(0.5, 49).isf([[1e-8]])).p[0]
    assert 0.5e-6 < p < 3e-5


@pytest.mark.parametrize("flaw", ["curve", "noisy batch", "strata"])
def test_what_outcomes_and_features_share_with_the_design_is_allowed_for(rng, flaw):
    age, batch = rng.normal(size=120), np.arange(120) < 35
    shift = {"curve": age**2, "strata": 2.0 * batch}.get(flaw, 0 * age)[:, None]
    spread = np.where(batch & (flaw != "curve"), 3, 1)[:, None]
    X, Y = (shift + spread * rng.normal(size=(120, count)) for count in (60, 300))
    design = (
        {"strata": batch} if flaw == "strata" else {"covariates": pd.DataFrame({"age": age, "batch": batch})}
    )
    assert (gd.scan(X, Y, **design, **FEW).table["p_value"] <= 0.05).mean() < 0.1
    assert (gd.scan(X, Y, **FEW).table["p_value"] <= 0.05).mean() > 0.2


def test_slight_ties_and_gaps_are_settled_by_luck_and_keep_the_order(rng):
    y = np.round(rng.normal(size=200), 1)
    y[[5, 50]] = np.nan
    scorer = Scorer(np.empty((0, 200)), None, Labels(np.zeros(200, np.int64)))
    first, second = (scorer(y, rng.random(200)) for _ in range(2))
    np.testing.assert_allclose(first.template, stats.norm.ppf((np.arange(200) + 0.5) / 200))
    ordered = y[np.argsort(first.values)]
    assert (np.diff(ordered[~np.isnan(ordered)]) >= 0).all()
    assert first.values[5] != second.values[5]


def test_outcomes_are_joined_by_id_from_any_source(X, Y, tmp_path):
    Y = Y[["one", "null", "two", "gappy"]]
    expected = gd.scan(X.iloc[5:], Y.iloc[5:].to_numpy(), **FEW).table
    shuffled = pd.concat([Y.iloc[5:], Y.iloc[:2].add_prefix("other", axis=0)]).sample(frac=1, random_state=0)
    shuffled.T.to_csv(tmp_path / "wide.tsv", sep="\t")
    shuffled.to_csv(tmp_path / "long.csv")
    for given in (
        shuffled,
        shuffled.T,
        tmp_path / "wide.tsv",
        str(tmp_path / "long.csv"),
        gd.open_matrix(shuffled),
    ):
        result = gd.scan(X, given, **FEW)
        assert (result.data.dropped_samples, result.data.samples_not_in_matrix) == ({"not_in_sheet": 5}, 2)
        assert list(result.table.index) == list(Y)
        np.testing.assert_allclose(result.table["p_value"], expected["p_value"], rtol=1e-4)


def test_classes_are_set_against_the_rest(X):
    kind = X[["g0", "g1", "g2"]].idxmax(axis=1).str.replace("g", "type")
    assert gd.scan(X, kind, **FEW).table["lead"].to_dict() == {f"type{k}": f"g{k}" for k in range(3)}
    assert gd.scan(X, pd.DataFrame({"kind": kind, "other": X["g4"]}), **FEW).table.index[0] == "kind=type0"
    lowered = X.assign(absent=1.0 * (kind != "type0") + 0.1 * np.cos(np.arange(N)))
    assert gd.scan(lowered, kind, **FEW).table.loc["type0", ["lead", "features"]].tolist() == [
        "g0",
        ["absent"],
    ]
    with pytest.raises(gd.InputError, match="gosf scan"):
        gd.select(X, kind)


def test_combined_samples_take_their_outcomes_along(X, Y):
    donor = np.arange(2 * N) // 2
    cells, outcomes = X.to_numpy()[donor], Y[["one", "gappy"]].to_numpy()[donor]
    expected = gd.scan(X, Y[["one", "gappy"]], **FEW).table
    np.testing.assert_allclose(
        gd.scan(cells, outcomes, combine=donor, **FEW).table["lead_r2"], expected["lead_r2"], rtol=1e-5
    )
    outcomes[3, 1] += 1
    with pytest.raises(gd.InputError, match="outcome 1 cannot be combined: it varies within '1'"):
        gd.scan(cells, outcomes, combine=donor, **FEW)


@pytest.mark.parametrize("option", ["groups", "kinship", "offset"])
def test_what_a_shared_null_cannot_serve_is_refused(X, Y, option):
    with pytest.raises(gd.InputError, match=f"cannot take {option}.*Use select"):
        gd.scan(X, Y, **{option: np.arange(N)})


@pytest.mark.parametrize(
    "settings", [{"gosf.layout": "streamed"}, {"gosf.batch-size": 333, "num_workers": 1}]
)
def test_layout_and_batches_do_not_change_the_result(X, Y, settings):
    with dask.config.set(settings):
        other = gd.scan(X, Y, **FEW).table
    pd.testing.assert_frame_equal(other, gd.scan(X, Y, **FEW).table, rtol=1e-3)


def test_outcomes_are_read_in_waves_and_a_checkpoint_never_serves_other_outcomes(
    X, rng, tmp_path, monkeypatch
):
    Y = rng.normal(size=(N, 40)) + 2 * X.to_numpy()
    monkeypatch.setattr("gosf_dist.study.many_outcomes.MOST_AT_ONCE", 16)
    for order in (1, -1):
        assert (
            gd.scan(X, Y[:, ::order], checkpoint=tmp_path, **FEW).table["lead"].tolist() == list(X)[::order]
        )
